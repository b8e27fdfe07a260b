"""A longer time limit never gives less. The clock here counts its own readings, so cuts repeat."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from mcnoma_service.solvers.core import clock
from mcnoma_service.solvers.core.stop import UNLIMITED, Stop
from mcnoma_service.solvers.online import search
from tests.fixed_set.families import LINK, buffered
from tests.support.antennas import fair_slot
from tests.support.greedy import with_mild_floors
from tests.support.slots import coarse_table, flat_slot, masked, nr_slot, urban

CUTS = 5
# With antennas the engine ranks its schedules under a leakage that is only an estimate, and with
# Shannon rates only the last round's samples become an answer. So a later cut can end lower.
SLOTS = {
    "ideal": (lambda rng: masked(rng, 6, 8), 1),
    "limits": (lambda rng: buffered(rng, with_mild_floors(rng, urban(rng, 4, 10)), 1e3), 1),
    "table": (lambda rng: nr_slot(rng, 6, 18).replace(mcs_table=coarse_table(4)), 1),
    "flat": (
        lambda rng: buffered(rng, flat_slot(rng, 14, 18)).replace(mcs_table=coarse_table(6)),
        1,
    ),
    "formats": (
        lambda rng: flat_slot(rng, 6, 9).replace(mcs_table=coarse_table(6), grant_format="bitmap"),
        1,
    ),
    "Shannon": (lambda rng: urban(rng, 4, 18).replace(**LINK), 0.998),
    "antennas": (lambda rng: fair_slot(rng, 6, 6, 8, False, mcs_table=coarse_table(4)), 0.97),
}


@pytest.mark.parametrize("engine", SLOTS)
def test_each_later_cut_gives_at_least_as_much(rng, monkeypatch, engine):
    def cut_after(readings):
        ticks = itertools.count()
        monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: next(ticks)))
        found = search(problem, 2, Stop(1e-6, readings, UNLIMITED))
        return found.weighted_sum_rate, next(ticks)

    draw, kept = SLOTS[engine]
    problem = draw(rng)
    whole, readings = cut_after(np.inf)
    cuts = np.unique(np.r_[0, 2, np.linspace(0, readings, CUTS)[1:-1]].round())
    values = np.array([*(cut_after(cut)[0] for cut in cuts), whole])
    assert (values >= kept * np.maximum.accumulate(values) * (1 - 1e-9)).all()
