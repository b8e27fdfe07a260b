"""Floors with a table: how often they are met, how good the answer is, and what no limit cuts."""

import numpy as np

from mcnoma import Options, Termination
from mcnoma_service import allocate
from tests.benchmarks.solver import medians, solving
from tests.benchmarks.timing import duration, header, ratio_header, ratio_row, row
from tests.fixed_set.families import resending
from tests.support.greedy import greedy_rates, with_mild_floors
from tests.support.slots import nr_slot, with_tight_floors

SLOTS = 200
RIVALS = {
    "random pairs and powers": lambda rng, slot: with_tight_floors(rng, slot).min_rate,
    "ours, with short buffers": lambda rng, slot: answer(slot, max_rate=rng.exponential(6, 16)),
    "ours, with random weights": lambda rng, slot: answer(
        slot, weights=10 ** rng.uniform(-1, 0, 16)
    ),
}


def answer(slot, **changes):
    return allocate(slot.replace(**changes)).user_rate


def is_met(result):
    return result.termination <= Termination.FEASIBLE


def tight(rng):
    header("the other allocation", "floors", "missed", "median gap", "median time")
    for name, rival in RIVALS.items():
        slots = [nr_slot(rng, 16, 18) for _ in range(SLOTS)]
        rates = [rival(rng, slot) for slot in slots]
        for share in 0.8, 0.9, 0.95:
            found = [
                allocate(s.replace(min_rate=share * r)) for s, r in zip(slots, rates, strict=True)
            ]
            gap = np.median([each.relative_gap for each in found if is_met(each)])
            missed = 1 - np.mean([is_met(each) for each in found])
            seconds = np.median([each.solve_seconds for each in found])
            row(name, f"{share:.0%}", f"{missed:.1%}", f"{gap:.0%}", duration(seconds))


def with_retransmissions(rng):
    shares = []
    while len(shares) < 500:
        slot = resending(rng, len(shares))
        rate = answer(slot, weights=10 ** rng.uniform(-1, 0, 16)) * (rng.random(16) < 0.8)
        problem = slot.replace(min_rate=rate * rng.uniform(0.3, 0.95))
        if is_met(found := allocate(problem)):
            long = allocate(problem, Options(max_iterations=400))
            shares.append(found.weighted_sum_rate / (long.weighted_sum_rate or 1))
    header("slots", "mean share of a long search", "1st percentile", "worst")
    figures = np.mean(shares), np.percentile(shares, 1), min(shares)
    row("16 × 18, floors and three retransmissions", *(f"{each:.1%}" for each in figures))


def uncut_part(rng):
    at_once = Options(time_limit_us=1)
    ratio_header()
    for shape in (64, 273), (4, 4096):
        slots = [nr_slot(rng, *shape) for _ in range(10)]
        for name, floors in {
            "a quarter of the users": lambda slot: with_mild_floors(rng, slot).min_rate,
            "everyone": lambda s: np.full(s.num_users, 0.3 * greedy_rates(s).mean()),
        }.items():
            pairs = [
                (solving(s.replace(min_rate=floors(s)), at_once), solving(s, at_once))
                for s in slots
            ]
            ratio_row(f"{shape[0]} × {shape[1]}, floors for {name}, over none", *medians(pairs, 2))


def run():
    rng = np.random.default_rng(0)
    for table in tight, with_retransmissions, uncut_part:
        table(rng)
        print()
