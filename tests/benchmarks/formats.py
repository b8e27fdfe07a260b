"""Grant formats, against the same flat slots without one."""

import itertools

import numpy as np

from mcnoma import Options
from mcnoma_service import allocate
from tests.benchmarks.link import buffered
from tests.benchmarks.timing import duration, header, row, unit_s
from tests.support.slots import flat_slot

CASES = {
    "4 × 18": lambda rng: flat_slot(rng, 4, 18),
    "16 × 18": lambda rng: flat_slot(rng, 16, 18),
    "16 × 18, buffers": lambda rng: buffered(rng, flat_slot(rng, 16, 18)),
    "64 × 18, buffers": lambda rng: buffered(rng, flat_slot(rng, 64, 18)),
    "64 × 273, buffers": lambda rng: buffered(rng, flat_slot(rng, 64, 273)),
}


def figures(slots, **fields):
    """Times are taken in a pass of their own, so that the long searches do not empty the caches."""
    problems = [slot.replace(**fields) for slot in slots]
    timed = [(allocate(problem), unit_s(*problem.gain.shape)) for problem in problems]
    for slot, problem, (found, unit) in zip(slots, problems, timed, strict=True):
        rivals = allocate(slot), allocate(problem, Options(max_iterations=20))
        shares = (found.weighted_sum_rate / rival.weighted_sum_rate for rival in rivals)
        yield *shares, found.relative_gap, found.solve_seconds / unit, found.solve_seconds


def floors():
    """Each user's floor is a share of what it gets under other weights, so they can be met."""
    header("floors", "format", "missed", "value over the schedule that they came from", "time")
    for share, grant_format in itertools.product((0.5, 0.8, 0.95), ("bitmap", "contiguous")):
        rng, found = np.random.default_rng(0), []
        for _ in range(60):
            slot = flat_slot(rng, 12, 18).replace(grant_format=grant_format)
            other = allocate(slot.replace(weights=slot.weights * 10 ** rng.uniform(-0.5, 0, 12)))
            result = allocate(slot.replace(min_rate=share * other.user_rate))
            value = result.weighted_sum_rate / (slot.weights @ other.user_rate)
            found.append((result.rate_shortfall.any(), value, result.solve_seconds))
        missed, value, seconds = np.transpose(found)
        shown = f"{missed.mean():.0%}", f"{value[missed == 0].mean():.0%}"
        row(f"{share:.0%}", grant_format, *shown, duration(np.median(seconds)))


def run():
    names = "share of no format", "of a long search", "its worst", "gap", "units", "time"
    header("slots", "format", "superposition", *names)
    for name, draw in CASES.items():
        rng = np.random.default_rng(0)
        slots = [draw(rng) for _ in range(8 if "273" in name else 40)]
        for grant_format in "bitmap", "contiguous":
            for superposition in (None, "lte-must") if name == "16 × 18, buffers" else (None,):
                fields = {"grant_format": grant_format, "superposition": superposition}
                free, long, *rest = np.transpose(list(figures(slots, **fields)))
                gap, units, seconds = np.median(rest, axis=1)
                shares = (f"{each:.1%}" for each in (free.mean(), long.mean(), long.min(), gap))
                cost = f"{units:.0f}", duration(seconds)
                row(name, grant_format, superposition or "", *shares, *cost)
    print()
    floors()
