"""Keeping to the limit on users in the slot."""

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.slot import descending
from mcnoma_service.solvers.links.impairments import Impairments
from mcnoma_service.solvers.links.table.cell import Cell
from mcnoma_service.solvers.searches.flat.tuning import TUNING
from mcnoma_service.solvers.searches.table.eesm.plan import Plan, drop
from mcnoma_service.solvers.searches.table.eesm.tally import Tally, worth_of


@routine
def keep_to_grants(cell: Cell, link: Impairments, plan: Plan, tally: Tally, grants: int) -> None:
    """After a sweep that had more: the users who earned least in it leave the plan."""
    earned, must_go = np.zeros(cell.nobody), np.full(cell.nobody + 1, False)
    for k in range(cell.nobody):
        earned[k] = worth_of(tally, k) if tally.places[k] else -1.0
    for k in descending(earned)[grants:]:
        must_go[k] = tally.places[k] > 0
    for i in range(len(cell.cap)):
        for m in 1, 0:
            if must_go[plan.user[m, i]]:
                drop(cell, link, plan, plan.user[m, i], i)


@routine
def bar_the_unlikely(cell: Cell, tally: Tally, alone: Floats, grants: int) -> None:
    """For the next sweep, only users with a floor and the best ``alone`` have any weight."""
    for k in descending(alone)[grants + TUNING.runners_up :]:
        if cell.demand.floor[k] == 0:
            tally.blocks[k]["weight"] = 0.0
