"""mcnoma beside ns-3's own LTE schedulers, in `lte-cells`."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mcnoma_client.figures.intervals import half_width
from tests.benchmarks.timing import duration, header, row
from tests.support.ns3 import build, lte_cells
from tests.support.servers import ROOT, Server

RUNS = range(11, 16)  # the outer loop's steps were chosen on run 1
RIVALS = {
    "PF": ["--scheduler=ns3::PfFfMacScheduler"],
    "PSS": ["--scheduler=ns3::PssFfMacScheduler", "--ns3::PssFfMacScheduler::nMux=6"],
    "TTA": ["--scheduler=ns3::TtaFfMacScheduler"],
}
SCHEDULERS = RIVALS | {"mcnoma": []}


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
    def one_run(run):
        return [measured(built, server, *case, f"--RngRun={run}", *s) for s in SCHEDULERS.values()]

    with ThreadPoolExecutor(2) as threads:
        runs = np.array(list(threads.map(one_run, RUNS)))
    best = runs[:, : len(RIVALS), 0].mean(axis=0).argmax()
    over = f"over {list(RIVALS)[best]}, %"
    header("scheduler", "fair rate", over, "5th percentile", "delay, ms", "errors, %", "time")
    best_mbps, pf_s = runs[:, best, 0], runs[:, 0, -1]
    for name, (fair_mbps, edge_mbps, delay_ms, errors, wall_s) in zip(
        SCHEDULERS, runs.transpose(1, 2, 0), strict=True
    ):
        row(
            name,
            interval(fair_mbps, ".2f"),
            interval(100 * (fair_mbps / best_mbps - 1), "+.1f"),
            interval(edge_mbps, ".2f"),
            interval(delay_ms, ".0f"),
            interval(errors, ".1f"),
            f"{np.median(wall_s / pf_s):.1f}",
        )


def run():
    built = build(ROOT / "build/ns3")
    with Server("--offline-workers", "0") as server:
        for traffic, rlc in itertools.product(("full-buffer", "bursty"), ("um", "am")):
            print(f"\n{traffic}, {rlc}\n")
            compare(built, server, f"--traffic={traffic}", f"--rlc={rlc}")
        solving, serving = (
            server.metric(f"mcnoma_{name}_seconds_sum") for name in ("solve", "slot")
        )
        calls = server.metric("mcnoma_slots_total")
        print(f"\nA call: {duration(serving / calls)}, {duration(solving / calls)} of it solving.")
