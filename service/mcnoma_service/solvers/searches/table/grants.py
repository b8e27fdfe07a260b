"""Keeping to the limit on users in the slot. Where it binds, a user without a grant is silent."""

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.jit import leaf
from mcnoma_service.solvers.links.table.cell import ALONE, Cell, is_resent
from mcnoma_service.solvers.searches.table.pairing import Supply, best_pair, holders_of
from mcnoma_service.solvers.searches.table.schedule import (
    Schedule,
    worth,
)


@leaf
def grants_in_use(schedule: Schedule) -> int:
    count = 0
    for level in schedule.level:
        if level > 0:
            count += 1
    return count


@leaf
def least_missed(cell: Cell, schedule: Schedule, price: float, spared: int, loss: Floats) -> int:
    """The user, other than ``spared``, whose grant earns least. Fills in what each one earns."""
    for k in range(cell.nobody + 1):
        loss[k] = worth(cell, schedule, k, 0.0, schedule.user_rate[k])
    for i in range(len(cell.cap)):
        b, a, strong_worth, weak_worth = holders_of(cell, schedule, i)
        for k, other, other_worth in (b, a, weak_worth), (a, b, strong_worth):
            if k != cell.nobody and not is_resent(cell, k):
                power_alone = schedule.terms[ALONE, k]
                schedule.terms[ALONE, k] = np.inf  # which no pairing chooses
                without = best_pair(cell, schedule, i, Supply(price, cell.cap[i]), other).profit
                schedule.terms[ALONE, k] = power_alone
                loss[k] += other_worth - price * schedule.power[i] - without
    least, loss[cell.nobody] = cell.nobody, np.inf
    for k in range(cell.nobody):
        may_go = schedule.level[k] > 0 and k != spared and not is_resent(cell, k)
        least = k if may_go and loss[k] < loss[least] else least
    return least
