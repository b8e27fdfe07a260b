"""One block's best width, which a sweep misses where several places must come or go together."""

import numpy as np

from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.slot import descending
from mcnoma_service.solvers.links.impairments import Impairments, Stacked, sinr_of
from mcnoma_service.solvers.links.table.cell import Cell
from mcnoma_service.solvers.searches.table.eesm.blocks import HARD
from mcnoma_service.solvers.searches.table.eesm.plan import Plan, has_gain, leave_alone, place_sinr
from mcnoma_service.solvers.searches.table.eesm.tally import Tally, empty_block, join


@routine
def refit(cell: Cell, link: Impairments, plan: Plan, tally: Tally, k: int) -> None:
    """User ``k`` keeps the places that it shares, and chooses among those that nobody else holds.

    With equal bandwidths the best choice is the n with the highest SINRs, so every n is tried.
    """
    free, sinr, count = np.empty(len(cell.cap), np.int32), np.empty(len(cell.cap)), 0
    empty_block(tally, k)
    for i in range(len(cell.cap)):
        strong, weak = int64(plan.user[0, i]), int64(plan.user[1, i])
        if weak == cell.nobody and (strong == k or strong == cell.nobody) and has_gain(cell, k, i):
            alone = Stacked(0.0, plan.power[i], 0.0)
            sinr[count] = sinr_of(alone, 1 / cell.noise[i, k], 0.0, link.distortion)
            free[count], count = i, count + 1
        for m in range(2):
            if weak != cell.nobody and plan.user[m, i] == k:
                join(tally, k, place_sinr(cell, link, plan, m, i), cell.bandwidth[i], HARD)

    order, taken, most = descending(sinr[:count]), 0, tally.blocks[k]["rate"]
    for n in range(count):
        if sinr[order[n]] > 0:
            join(tally, k, sinr[order[n]], cell.bandwidth[free[order[n]]], HARD)
        if tally.blocks[k]["rate"] > most:
            taken, most = n + 1, tally.blocks[k]["rate"]
    for n in range(count):
        leave_alone(cell, link, plan, k if n < taken else cell.nobody, free[order[n]])
