"""How close the online answer is to the optimum, on slots where that is hardest."""

import numpy as np

from mcnoma import Options
from mcnoma_service import allocate
from tests.benchmarks.timing import header, row
from tests.support import slots

KINDS = slots.cell, slots.masked, slots.flat, slots.small


def drawn(rng, users, subcarriers):
    make = KINDS[rng.integers(len(KINDS))]
    return make(rng, rng.integers(*users), rng.integers(*subcarriers), rng.integers(1, 4))


def with_exact_bound(problem):
    return problem, allocate(problem, Options("monotonic", time_limit_us=2_000_000)).upper_bound


def run():
    rng = np.random.default_rng(0)
    header("slots", "count", "mean share of the optimum", "worst")
    for name, draw in {
        "2 to 32 users, 16 to 273 subcarriers": lambda: with_exact_bound(
            drawn(rng, (2, 33), (16, 274))
        ),
        "up to 8 × 8, picked for a duality gap": lambda: with_exact_bound(
            slots.with_duality_gap(rng, lambda r: drawn(r, (2, 9), (2, 9)))
        ),
        "4 to 16 users, 16 to 100 subcarriers, a third limited": lambda: (
            slots.with_known_limited_optimum(rng, drawn(rng, (4, 17), (16, 101)))
        ),
    }.items():
        known = (draw() for _ in range(2000))
        shares = [allocate(problem).weighted_sum_rate / optimum for problem, optimum in known]
        row(name, len(shares), f"{np.mean(shares):.4%}", f"{min(shares):.3%}")
