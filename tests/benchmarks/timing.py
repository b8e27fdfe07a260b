"""Timing in turns, and tables of the ratios."""

import functools
import time

import numpy as np

from mcnoma_client.radio.paper_cell import paper_slot
from mcnoma_service import allocate


def time_each(call, count):
    seconds = np.empty(count)
    for i in range(count):
        started = time.perf_counter()
        call()
        seconds[i] = time.perf_counter() - started
    return seconds


def in_turns(calls, rounds, count):
    """For each call, rounds x count durations. The calls take turns, ``count`` at a time."""
    for call in calls:
        call()
    return np.array([[time_each(call, count) for call in calls] for _ in range(rounds)]).swapaxes(
        0, 1
    )


@functools.cache
def _plain_slots(users, subcarriers):
    rng = np.random.default_rng(0)
    return [paper_slot(rng, users, subcarriers) for _ in range(7)]


def unit_s(users, subcarriers):
    """The time just now to solve a Rayleigh slot of this size, with no limits and an ideal link."""
    return np.median([allocate(slot).solve_seconds for slot in _plain_slots(users, subcarriers)])


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names):
    row(*names)
    row(*["---"] * len(names))


def duration(seconds):
    for unit, scale in ("µs", 1e6), ("ms", 1e3):
        if seconds * scale < 999.5:
            return f"{seconds * scale:.3g} {unit}"
    return f"{seconds:.3g} s"


def ratio_header():
    header("measure", "ratio", "p10 to p90", "ours", "reference")


def ratio_row(name, ours, reference, show=duration):
    """``ours`` and ``reference`` hold one figure a round. The ratio is the median round's."""
    low, middle, high = np.percentile(np.divide(ours, reference), (10, 50, 90))
    row(
        name,
        f"{middle:.2f}",
        f"{low:.2f} to {high:.2f}",
        show(np.median(ours)),
        show(np.median(reference)),
    )
