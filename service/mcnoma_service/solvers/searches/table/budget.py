"""Fitting a schedule to the power budget: giving up what earns least, and spending what is left."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import formula, leaf
from mcnoma_service.solvers.core.precision import ROUNDING_MARGIN
from mcnoma_service.solvers.core.slot import total
from mcnoma_service.solvers.core.subcarriers import scattered
from mcnoma_service.solvers.links.table.cell import (
    RATE,
    ROUGH_MOST,
    Cell,
    is_resent,
    option,
    pair_power,
)
from mcnoma_service.solvers.searches.table.pairing import pair_anew
from mcnoma_service.solvers.searches.table.schedule import (
    Schedule,
    check_gain,
    holds,
    profit_of,
    set_level,
    worth,
)
from mcnoma_service.solvers.searches.table.tuning import TUNING

_HIGHEST_PRICE = ROUGH_MOST**3  # about the most that single precision holds


class Fitting(NamedTuple):
    price: float  # of power, at present
    least_price: float
    first: int  # the subcarrier to begin with, in the scattered order
    may_step: bool  # if not, users give up places only, and keep their levels


@formula
def _stepped_power(cell: Cell, schedule: Schedule, i: int, k: int, step: int) -> float:
    b, a, level = int64(schedule.user[0, i]), int64(schedule.user[1, i]), schedule.level
    if b == k:
        return pair_power(cell, option(b, level[b] + step), option(a, level[a]), i)
    return pair_power(cell, option(b, level[b]), option(a, level[a] + step), i)


@leaf
def step_a_level(cell: Cell, schedule: Schedule, step: int, price: float, extra: Floats) -> bool:
    """Move the user who gains most for each watt up a level, or the one who loses least down.

    Only a step that pays at ``price`` is taken, and upwards only one that the budget allows.
    """
    level, needs, spare = schedule.level, cell.needs, 1 - total(schedule.power)
    for k in range(cell.nobody + 1):
        may_step = schedule.places[k] > 0 and 0 < level[k] + step < len(cell.mcs)
        extra[k] = 0.0 if may_step and k != cell.nobody and not is_resent(cell, k) else np.inf
    for i in range(len(cell.cap)):
        for m in range(2):
            k = int64(schedule.user[m, i])
            if extra[k] < np.inf:
                power = _stepped_power(cell, schedule, i, k, step)
                extra[k] += power - schedule.power[i] if power <= cell.cap[i] else np.inf
    best, record = cell.nobody, step * price
    for k in range(cell.nobody):
        if extra[k] <= max(spare, 0.0):
            rate = schedule.user_rate[k]
            stepped = rate * needs[k, RATE, level[k] + step] / needs[k, RATE, level[k]]
            change = worth(cell, schedule, k, min(rate, stepped), abs(stepped - rate))
            if step * change > record * abs(extra[k]):
                best, record = k, step * change / abs(extra[k])
    if best == cell.nobody:
        return False
    before = profit_of(cell, schedule, 0.0)
    set_level(cell, schedule, best, level[best] + step)
    for i in range(len(cell.cap)):
        if holds(schedule, best, i):
            schedule.power[i] = _stepped_power(cell, schedule, i, best, 0)
    check_gain(cell, schedule, 0.0, before, record * abs(extra[best]))
    return True


@leaf
def _pair_within(cell: Cell, schedule: Schedule, price: float, first: int, saving: bool) -> None:
    """Pair subcarriers anew, each with no more power than it has plus what is spare."""
    subcarriers, spare = len(cell.cap), 1 - total(schedule.power)
    for turn in range(first, first + subcarriers):
        if spare >= 0 if saving else spare < TUNING.crumb:
            return
        i = scattered(turn, subcarriers)
        before = schedule.power[i]
        pair_anew(cell, schedule, i, price, before + max(spare, 0.0))
        spare += before - schedule.power[i]


@leaf
def fit(cell: Cell, schedule: Schedule, how: Fitting, extra: Floats) -> None:
    """Raise the price until the budget holds, and then lower it to spend what is left.

    ``extra`` is working memory, by user.
    """
    price, least_price, first, may_step = how
    high, rise = price, TUNING.first_rise
    while total(schedule.power) > 1 + ROUNDING_MARGIN and high < _HIGHEST_PRICE:
        high, rise = min(high * rise, _HIGHEST_PRICE), rise**TUNING.rise_growth
        while may_step and total(schedule.power) > 1:
            if not step_a_level(cell, schedule, -1, high, extra):
                break
        _pair_within(cell, schedule, high, first, True)
    for low in TUNING.spare_price * price, least_price:
        _pair_within(cell, schedule, low, first, False)
        while step_a_level(cell, schedule, 1, low, extra):
            pass
