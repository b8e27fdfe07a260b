"""mcnoma beside ns-3's own LTE schedulers, in `lte-cells`."""

import time

import numpy as np

from mcnoma_client.figures.intervals import half_width
from tests.benchmarks.timing import duration, header, row
from tests.support.ns3 import build, lte_cells
from tests.support.servers import ROOT, Server

RUNS = range(11, 16)  # the outer loop's steps were chosen on run 1
SCHEDULERS = {
    "PF": ["--scheduler=ns3::PfFfMacScheduler"],
    "PSS": ["--scheduler=ns3::PssFfMacScheduler"],
    "CQA": ["--scheduler=ns3::CqaFfMacScheduler"],
    "mcnoma, by CQI alone": ["--ns3::McnomaFfMacScheduler::LinkAdaptation=false"],
    "mcnoma": [],
}


def measured(built, server, *flags):
    started_s = time.perf_counter()
    cells = lte_cells(built, server, *flags)
    delay_ms = np.average(cells.delay_ms, weights=cells.packets)
    edge_mbps = np.percentile(cells.rate_mbps, 5)
    return (
        cells.fair_rate_mbps,
        edge_mbps,
        delay_ms,
        cells.error_percent,
        time.perf_counter() - started_s,
    )


def interval(values, form):
    return f"{values.mean():{form}} ± {half_width(values):{form.lstrip('+')}}"


def compare(built, server, *case):
    runs = np.array(
        [
            [measured(built, server, *case, f"--RngRun={run}", *own) for own in SCHEDULERS.values()]
            for run in RUNS
        ]
    )
    header(
        "scheduler", "fair rate", "over PF, %", "5th percentile", "delay, ms", "errors, %", "time"
    )
    pf_mbps, *_, pf_s = runs[:, 0].T
    for name, (fair_mbps, edge_mbps, delay_ms, errors, wall_s) in zip(
        SCHEDULERS, runs.transpose(1, 2, 0), strict=True
    ):
        row(
            name,
            interval(fair_mbps, ".2f"),
            "" if name == "PF" else interval(100 * (fair_mbps / pf_mbps - 1), "+.1f"),
            interval(edge_mbps, ".2f"),
            interval(delay_ms, ".0f"),
            interval(errors, ".1f"),
            f"{np.median(wall_s / pf_s):.1f}",
        )


def run():
    built = build(ROOT / "build/ns3")
    with Server("--offline-workers", "0") as server:
        for traffic in "full-buffer", "bursty":
            for model in "Vienna", "PiroEW2010":
                print(f"\n{traffic}, {model}\n")
                compare(built, server, f"--traffic={traffic}", f"--ns3::LteAmc::AmcModel={model}")
        solving, serving = (
            server.metric(f"mcnoma_{name}_seconds_sum") for name in ("solve", "slot")
        )
        calls = server.metric("mcnoma_slots_total")
        print(f"\nA call: {duration(serving / calls)}, {duration(solving / calls)} of it solving.")
