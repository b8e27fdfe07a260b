"""Blocks judged by their effective SINR, against the same slots without the mapping."""

import numpy as np

from mcnoma import Options
from mcnoma_service import allocate, audit
from tests.benchmarks.link import buffered
from tests.benchmarks.timing import duration, header, row, unit_s
from tests.support.slots import at_equal_power, flat_slot, nr_slot

CASES = {
    "1 × 18": lambda rng: nr_slot(rng, 1, 18),
    "4 × 18": lambda rng: nr_slot(rng, 4, 18),
    "16 × 18": lambda rng: nr_slot(rng, 16, 18),
    "16 × 18, buffers": lambda rng: buffered(rng, nr_slot(rng, 16, 18)),
    "32 × 18, 8 grants": lambda rng: nr_slot(rng, 32, 18, max_scheduled_users=8),
    "64 × 18, buffers": lambda rng: buffered(rng, nr_slot(rng, 64, 18)),
    "16 × 100": lambda rng: nr_slot(rng, 16, 100),
    "64 × 273, buffers": lambda rng: buffered(rng, nr_slot(rng, 64, 273)),
}


def figures(slots):
    """Times are taken in a pass of their own, so that the long searches do not empty the caches."""
    problems, timed = [slot.replace(sinr_mapping="eesm") for slot in slots], []
    for problem in problems:
        timed.append((allocate(problem), unit_s(*problem.gain.shape)))
    for slot, problem, (found, unit) in zip(slots, problems, timed, strict=True):
        long = allocate(problem, Options(max_iterations=100))
        value, seconds = found.weighted_sum_rate, found.solve_seconds
        shares = value / allocate(slot).weighted_sum_rate - 1, value / long.weighted_sum_rate
        yield *shares, found.relative_gap, seconds / unit, seconds


def audits(rng):
    header("without pairs", "online share: mean", "worst", "widest gap left", "time")
    for users, has_buffers in (4, False), (16, False), (16, True):
        found = []
        for _ in range(12):
            slot = flat_slot(rng, users, 18).replace(max_users_per_subcarrier=1)
            problem = buffered(rng, slot) if has_buffers else slot
            verdict = audit(problem, allocate(problem).allocation)
            exact = verdict.optimum
            found.append((1 - verdict.least_relative_loss, exact.relative_gap, exact.solve_seconds))
        share, gap, seconds = np.transpose(found)
        shown = f"{share.mean():.1%}", f"{share.min():.1%}", f"{gap.max():.2%}"
        row(f"{users} × 18" + ", buffers" * has_buffers, *shown, duration(np.median(seconds)))


def run():
    rng = np.random.default_rng(0)
    header("slots", "power", "gain", "share of a long search", "its worst", "gap", "units", "time")
    for power, limit in ("flat", at_equal_power), ("free", lambda slot: slot):
        for name, draw in CASES.items():
            slots = [limit(draw(rng)) for _ in range(8 if "273" in name else 40)]
            gain, share, *rest = np.transpose(list(figures(slots)))
            gap, units, seconds = np.median(rest, axis=1)
            shares = f"{gain.mean():+.1%}", f"{share.mean():.1%}", f"{share.min():.1%}"
            row(name, power, *shares, f"{gap:.0%}", f"{units:.0f}", duration(seconds))
    print()
    audits(rng)
