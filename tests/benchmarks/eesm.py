"""Blocks judged by their effective SINR, against the same slots without the mapping."""

import numpy as np

from mcnoma import Options
from mcnoma_service import allocate
from tests.benchmarks.link import buffered
from tests.benchmarks.timing import duration, header, row
from tests.support.slots import at_equal_power, nr_slot

CASES = {
    "1 × 18": lambda rng: nr_slot(rng, 1, 18),
    "4 × 18": lambda rng: nr_slot(rng, 4, 18),
    "16 × 18": lambda rng: nr_slot(rng, 16, 18),
    "16 × 18, buffers": lambda rng: buffered(rng, nr_slot(rng, 16, 18)),
    "32 × 18, 8 grants": lambda rng: nr_slot(rng, 32, 18, max_scheduled_users=8),
    "64 × 18": lambda rng: nr_slot(rng, 64, 18),
    "16 × 100": lambda rng: nr_slot(rng, 16, 100),
}


def figures(slot):
    problem = slot.replace(sinr_mapping="eesm")
    plain, found = allocate(slot), allocate(problem)
    long = allocate(problem, Options(max_iterations=100))
    value, seconds = found.weighted_sum_rate, found.solve_seconds
    shares = value / plain.weighted_sum_rate - 1, value / long.weighted_sum_rate
    return *shares, found.relative_gap, seconds / plain.solve_seconds, seconds


def run():
    rng = np.random.default_rng(0)
    header("slots", "power", "gain", "share of a long search", "gap", "time over none", "time")
    for power, limit in ("flat", at_equal_power), ("free", lambda slot: slot):
        for name, draw in CASES.items():
            found = np.array([figures(limit(draw(rng))) for _ in range(60)])
            (gain, share), (gap, ratio, seconds) = found.mean(axis=0)[:2], np.median(found, 0)[2:]
            row(
                name,
                power,
                f"{gain:+.1%}",
                f"{share:.1%}",
                f"{gap:.0%}",
                f"{ratio:.1f}",
                duration(seconds),
            )
