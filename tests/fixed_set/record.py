"""What is known of the fixed slots: the best value of each, and each family's bars."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcnoma import Options, Termination, check
from mcnoma_service import allocate, audit
from tests.fixed_set.families import FAMILIES, SLOTS_EACH, generator

PATH = Path(__file__).with_name("best_known.json")


class Shares(NamedTuple):
    """Of the best known values, over the answers that meet their floors."""

    mean: float
    worst: float
    missed: int  # answers that miss floors which are known to be within reach


def load():
    return json.loads(PATH.read_text())


def save(record):
    """A line a slot, so that a change shows which values moved."""
    families = []
    for name, known in record.items():
        rows = ",\n".join(f"  {json.dumps(slot)}" for slot in known["slots"])
        families.append(f'"{name}": {{"bars": {json.dumps(known["bars"])}, "slots": [\n{rows}]}}')
    PATH.write_text("{\n" + ",\n".join(families) + "\n}\n")


def fingerprint(problem):
    return float(f"{np.log1p(problem.gain / problem.noise_power_w).sum():.9g}")


def new_slot(family, turn):
    """The entry for a slot of which nothing is known yet."""
    rng, (draw, floors) = generator(family, turn), FAMILIES[family]
    problem = draw(rng, turn)
    entry = {"fingerprint": fingerprint(problem), "best": None}
    if floors:
        entry["min_rate"] = [float(f"{rate:.5g}") for rate in floors(rng, problem, turn)]
    return entry


def problems(family, entries):
    assert len(entries) == SLOTS_EACH
    for turn, entry in enumerate(entries):
        problem = FAMILIES[family].draw(generator(family, turn), turn)
        assert np.isclose(fingerprint(problem), entry["fingerprint"]), "the generator has changed"
        yield problem.replace(min_rate=entry["min_rate"]) if "min_rate" in entry else problem


def checked_value(problem, result):
    """None if the answer misses an obligation. The checker finds the value, not the solver."""
    report = check(problem, result.allocation)
    assert report.feasible == (result.termination <= Termination.FEASIBLE), report.violations
    return report.weighted_sum_rate if report.feasible else None


def searched_value(problem):
    """The best of the online answer, a long search, and the exact method where there is one."""
    online = allocate(problem)
    exact = audit(problem, online.allocation, Options(time_limit_us=3_000_000)).optimum
    long = allocate(problem, Options(max_iterations=1000, time_limit_us=10_000_000))
    values = (checked_value(problem, result) for result in (online, long, exact))
    return max((value for value in values if value is not None), default=None)


def shares(values, entries):
    pairs = [(value, e["best"]) for value, e in zip(values, entries, strict=True)]
    met = [value / best if best else 1.0 for value, best in pairs if value is not None]
    missed = sum(value is None and best is not None for value, best in pairs)
    return Shares(float(np.mean(met)), min(met), missed)
