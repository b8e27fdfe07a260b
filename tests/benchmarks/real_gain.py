"""NOMA's gain in `nr-uma`, from an ideal receiver to all of a real base station's limits."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from mcnoma_client import emulate
from mcnoma_client.figures.intervals import half_width
from tests.benchmarks.timing import header, row

SEEDS = 4
CONTIGUOUS = {"link.grant_format": "contiguous"}
LTE = {"link.superposition": "lte-must", "channel.receiver": "symbol"}
REPORTS = {"link.csi_reports": "cqi", "link.max_scheduled_users": 8}
# Each case's changes to the preset, and those of them that bind a rival without pairs too.
CASES = {
    "ideal receiver": ({"link.grant_format": "", "channel.receiver": "ideal"}, {}),
    "codeword receiver": ({"link.grant_format": ""}, {}),
    "bitmap grants": ({}, {}),
    "contiguous grants": (CONTIGUOUS, CONTIGUOUS),
    "LTE's superposition, symbol receiver": (CONTIGUOUS | LTE, CONTIGUOUS),
    "CQI reports, 8 grants": (CONTIGUOUS | LTE | REPORTS, CONTIGUOUS | REPORTS),
    "bitmap, codeword, CQI reports, 8 grants": (REPORTS, REPORTS),
}


def measured(seed, scheme, coordination, *changes):
    keys = dict(changes) | {"scheduler.coordination": coordination}
    report = emulate("nr-uma", only=scheme, seed=seed, warm_up_slots=250, **keys)[scheme]
    return report["geometric_mean_throughput"], report["p5_user_throughput"]


def gain(own, rival):
    percent = 100 * (own / rival - 1)
    return f"{percent.mean():+.1f} ± {half_width(percent):.1f}%"


def run():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        submit = functools.cache(functools.partial(pool.submit, measured))

        def start(scheme, coordination, changes):
            return [submit(seed, scheme, coordination, *changes.items()) for seed in range(SEEDS)]

        started = {}
        for coordination in "none", "prices":
            for case, (changes, limits) in CASES.items():
                rival = "oma" if "link.grant_format" in limits else "classic"
                bitmaps = REPORTS if "link.csi_reports" in limits else {}
                runs = ("noma", changes), (rival, limits), ("classic", bitmaps)
                started[case, coordination, rival] = [start(s, coordination, c) for s, c in runs]

        names = "Mbit/s", "rival's", "gain", "5th percentile", "over classic's bitmaps"
        header("case", "coordination", "rival", *names)
        for names, runs in started.items():
            own, rival, classic = (np.array([each.result() for each in some]).T for some in runs)
            rates = f"{own[0].mean() / 1e6:.2f}", f"{rival[0].mean() / 1e6:.2f}"
            row(*names, *rates, *map(gain, own, rival), gain(own[0], classic[0]))
