"""A second way to meet floors: by prices, where the search's one large penalty does badly.

That penalty lets whoever moves first take any place that it needs, at any cost to those who follow.
So here a floor is asked for as a ceiling, at a weight that starts from the bound's price for it.
Each user who is left short then has its weight raised, and the search sweeps again: the
multiplicative weights method (Arora, Hazan and Kale, 2012).
"""

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.links.table.cell import Cell, changed_cell
from mcnoma_service.solvers.prices.demand import FLOOR_SLACK, Demand
from mcnoma_service.solvers.searches.table.schedule import (
    copy_places,
    copy_schedule,
    note_demand,
    score,
)
from mcnoma_service.solvers.searches.table.search import (
    Guide,
    Search,
    begin,
    later_sweep,
    step_after,
    take_step,
)
from mcnoma_service.solvers.searches.table.tuning import TUNING


@routine
def priced_demand(cell: Cell, price: Floats) -> Demand:
    """No floors. A user that its ``price`` lifts to its floor wants just that, at that price."""
    weight, floor, ceiling = cell.demand
    asked = Demand(weight.copy(), np.zeros(len(floor)), ceiling.copy())
    for k in range(cell.nobody):
        if floor[k] > 0 and (price[k] > weight[k] or weight[k] == 0):
            asked.weight[k] = min(max(price[k], TUNING.least_weight), TUNING.most_weight)
            asked.ceiling[k] = floor[k]
    return asked


@leaf
def raise_the_short(asking: Cell, floor: Floats, other: Search) -> None:
    """The top weight is then at most 1, which also leans on power a little more each time."""
    (weight, _, ceiling), top = asking.demand, 0.0
    for k in range(asking.nobody):
        if other.fitted.user_rate[k] < floor[k] * (1 - FLOOR_SLACK):
            weight[k] = max(weight[k], TUNING.least_weight) * TUNING.short_raise
            ceiling[k] = floor[k]
        top = max(top, weight[k])
    for k in range(asking.nobody):
        weight[k] /= max(top, 1.0)
    note_demand(asking, other.trial)


@routine
def price_the_floors(cell: Cell, search: Search, guide: Guide, most_sweeps: int) -> int:
    """Leaves the least short schedule that it finds in ``search.trial``. Returns its sweeps."""
    asking = changed_cell(cell, priced_demand(cell, guide.prices.user), cell.deadline_s)
    other, least, sweeps = begin(asking, search.best.layers), np.inf, 0
    copy_schedule(search.trial, search.best)
    while sweeps < most_sweeps and least > 0:
        step = step_after(sweeps, False)
        if step.is_kick:
            step = later_sweep(1 + sweeps % (TUNING.sweeps - 1))
        in_time, sweeps = take_step(asking, other, guide, step), sweeps + 1
        if sweeps >= TUNING.sweeps:
            shortfall = score(cell, other.fitted).shortfall
            if shortfall < least:
                least = shortfall
                copy_places(cell, search.trial, other.fitted)
            raise_the_short(asking, cell.demand.floor, other)
        if not in_time:
            break
    return sweeps
