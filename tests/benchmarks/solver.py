"""``allocate`` in process: against a greedy guess, and against itself at ten times the size."""

import functools
import tracemalloc

import numpy as np

from mcnoma import Options
from mcnoma_client.radio.paper_cell import paper_slot
from mcnoma_service import allocate
from tests.benchmarks.timing import in_turns, ratio_header, ratio_row
from tests.support.slots import flat

SLOTS = 40


def solving(problem, options=None):
    return functools.partial(allocate, problem, options)


def greedy(problem):
    w, H = problem.weights, problem.gain / problem.noise_power_w
    p = problem.power_budget_w / problem.num_subcarriers
    return lambda: (w[:, None] * np.log2(1 + H * p)).argmax(0)


def medians(pairs, count=30):
    """Each pair of calls' median durations: one round a slot."""
    return np.array([np.median(in_turns(pair, 3, count), axis=(1, 2)) for pair in pairs]).T


def peak_bytes(problem):
    tracemalloc.start()
    allocate(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run():
    rng = np.random.default_rng(0)
    ratio_header()
    for name, make in (
        ("6 × 64", lambda: paper_slot(rng)),
        ("64 × 273", lambda: paper_slot(rng, 64, 273)),
        ("64 × 273, flat to ±3%, PF weights", lambda: flat(rng, 64, 273, 2, 0.03, 46, True)),
        ("64 × 273, exactly flat, PF weights", lambda: flat(rng, 64, 273, 2, 0, 46, True)),
    ):
        slots = [make() for _ in range(SLOTS)]
        ratio_row(f"{name}, over greedy", *medians((solving(p), greedy(p)) for p in slots))

    slots, exact = [paper_slot(rng) for _ in range(SLOTS)], Options("monotonic")
    ratio_row(
        "monotonic over online, 6 × 64",
        *medians((solving(p, exact), solving(p)) for p in slots),
    )

    for shape in (64, 2730), (640, 273):
        pairs = [(paper_slot(rng, *shape), paper_slot(rng, 64, 273)) for _ in range(15)]
        name = f"{shape[0]} × {shape[1]} over 64 × 273"
        ratio_row(f"{name}, time", *medians([tuple(map(solving, pair)) for pair in pairs], 5))
        peaks = np.array([list(map(peak_bytes, pair)) for pair in pairs]).T
        ratio_row(f"{name}, memory", *peaks, lambda size: f"{size / 1e6:.2f} MB")
