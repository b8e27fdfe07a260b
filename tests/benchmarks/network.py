"""What each scheduler gains in `nr-macro`, over the classic one without prices."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from mcnoma_client import emulate
from mcnoma_client.emulator.scenario.loading import setting
from mcnoma_client.figures.intervals import half_width
from tests.benchmarks.timing import header, row
from tests.support.servers import ROOT

TEXTBOOK = f"{ROOT}/client/examples/python/textbook_noma.py:textbook"
PRICES = "scheduler.coordination=prices"
SCHEMES = "classic", "oma", "noma"
RUNS = *((name,) for name in (*SCHEMES, "textbook")), *((name, PRICES) for name in SCHEMES)
FLAT = "scheduler.power=flat"
FILES = "traffic.model=poisson-file traffic.file_bits=2e5 traffic.offered_rate="
# Each case's seeds, and its changes to the preset.
CASES = {
    "as it is": (5, ""),
    "flat power": (5, FLAT),
    "one cell, 4 users": (5, "cells=1 cell.users=4"),
    "one cell, 4 users, flat power": (5, f"cells=1 cell.users=4 {FLAT}"),
    "one cell, 14 users": (5, "cells=1"),
    "one cell, 14 users, flat power": (5, f"cells=1 {FLAT}"),
    "TDD, DDDSU": (3, "cell.tdd_pattern=DDDSU"),
    "1% residual": (3, "channel.residual_interference=0.01"),
    "CSI 10 ms old": (3, "channel.csi_delay_slots=20"),
    "messages 20 slots late": (3, "scheduler.backhaul_slots=20"),
    "files, 8 Mbit/s a user": (3, FILES + "8e6"),
    "files, 3 Mbit/s a user": (3, FILES + "3e6"),
}
MEASURES = "geometric_mean_throughput", "p5_user_throughput", "mean_power_w", "mean_delay_s"


def measured(seed, scheme, *settings):
    changes = {"seed": seed, "slots": 1000, "warm_up_slots": 300}
    changes |= {
        key: setting("value", text)["value"] for key, text in (each.split("=") for each in settings)
    }
    own, only = (TEXTBOOK, ()) if scheme == "textbook" else ((), scheme)
    report = emulate("nr-macro", own, only=only, **changes)[scheme]
    return [report[key] or np.nan for key in MEASURES]


def matters(change, scheme, priced):
    """Runs that a change cannot affect are made once."""
    if "residual" in change:
        return scheme == "noma"
    if change == FLAT:
        return scheme != "classic"
    return bool(priced) or "backhaul" not in change


def is_shown(case, scheme, priced):
    if scheme == "textbook":
        return case == "as it is"
    if case.startswith("one cell"):
        return not priced
    return scheme != "oma" or case in ("as it is", "flat power")


def run():
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(2, context) as pool:
        start = functools.cache(functools.partial(pool.submit, measured))
        started = {
            (case, scheme, *priced): [
                start(
                    seed,
                    scheme,
                    *priced,
                    *(c for c in changes.split() if matters(c, scheme, priced)),
                )
                for seed in range(seeds)
            ]
            for case, (seeds, changes) in CASES.items()
            for scheme, *priced in RUNS
            if is_shown(case, scheme, priced)
        }
        header("case", "scheduler", "Mbit/s", "gain", "5th percentile", "power", "mean delay")
        for (case, scheme, *priced), futures in started.items():
            own, rival = (
                np.array([each.result() for each in some])
                for some in (futures, started[case, "classic"])
            )
            gain, edge, _, _ = 100 * (own / rival - 1).T
            rate, _, power_w, delay_s = own.mean(axis=0)
            row(
                case,
                scheme + " with prices" * len(priced),
                "" if np.isnan(rate) else f"{rate / 1e6:.2f}",  # some user had nothing to send
                "" if np.isnan(rate) else f"{gain.mean():+.1f} ± {half_width(gain):.1f}%",
                f"{edge.mean():+.0f}%",
                f"{power_w:.1f} W",
                "" if np.isnan(delay_s) else f"{delay_s * 1e3:.1f} ms",
            )
