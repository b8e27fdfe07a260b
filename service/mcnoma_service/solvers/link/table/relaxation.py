"""The bound: every place chooses its own MCS, and power and users' rates have prices.

Each subcarrier then takes its most profitable pair of *options*, where an option is a user at a
level. Four facts keep that far below (users x levels)^2 steps.

1. A step up in level costs a user at least as much power in a pair as alone. So an option is of
   use only if, alone, it earns more than the user's lower levels.
2. Users are taken from the strongest, so a weak option's partners are all those listed before it.
3. A strong option is not listed if an earlier one at its level needs less and earns more alone.
4. A weak option earns at most its profit alone, plus the best that a strong one could add if the
   weak one had no noise. Only those that could win by that measure are tried against the list.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.clock import compiled_clock_s
from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.link import PERHAPS_TIED, least_power
from mcnoma_service.solvers.link.table.cell import ALONE, STRONG, WEAK, Cell

_STEPS = 16


class Relaxation(NamedTuple):
    profit: float  # of all the subcarriers
    unpaired_profit: float  # the same with one user a subcarrier
    power: float
    user: Ints  # 2 x N: strong, then weak
    level: Ints  # 2 x N
    complete: bool  # if time ran out, the profits are bounds on what they would have been


class Prices(NamedTuple):
    user: Floats
    power: float


class _Choice(NamedTuple):
    """Options are numbered user x levels + level."""

    profit: float
    power: float
    strong: int
    weak: int


class _Lists(NamedTuple):
    """One subcarrier's options. The memory serves every subcarrier in turn."""

    order: Ints  # users, from the strongest
    solo: Floats  # users x levels: an option's profit alone, or 0 if it is of no use
    top: Ints  # each user's highest useful level
    # The strong options:
    option: Ints
    value: Floats
    fixed: Floats  # the power needed, but for the part that grows with P
    per_power: Floats
    latest: Floats  # 3 x levels: solo, fixed and per_power of the last listed at each level
    # For fact 4:
    room: Floats  # a falling grid of the share of P that a weak user leaves
    step: Ints  # users x levels: the last step of that grid with at least the option's room
    added: Floats  # the most that a listed option adds, at each step
    # The weak options that may win:
    weak: Ints
    hope: Floats
    partners: Ints  # by user: how many strong options it may pair with


@routine
def _new_lists(cell: Cell) -> _Lists:
    users, levels = cell.nobody, len(cell.rate)
    order, step = np.empty(users, np.int32), np.empty((users, levels), np.int32)
    room = np.full(_STEPS, -np.inf)
    for k in range(users):
        order[k] = k
        for at in range(_STEPS):
            j = 1 + at * (levels - 1) // _STEPS
            room[at] = max(room[at], 1 - cell.needs[k, j, WEAK + 1])
    for k in range(users):
        at = 0
        for j in range(1, levels):
            while at + 1 < _STEPS and room[at + 1] >= 1 - cell.needs[k, j, WEAK + 1]:
                at += 1
            step[k, j] = at
    options = users * levels
    return _Lists(
        order,
        np.empty((users, levels)),
        np.empty(users, np.int32),
        np.empty(options, np.int32),
        np.empty(options),
        np.empty(options),
        np.empty(options),
        np.empty((3, levels)),
        room,
        step,
        np.empty(_STEPS),
        np.empty(options, np.int32),
        np.empty(options),
        np.empty(users, np.int32),
    )


@formula
def _value(cell: Cell, prices: Prices, k: int, level: int, i: int) -> float:
    """No place counts for more than its user's whole ceiling."""
    return float(prices.user[k] * min(cell.rate[level] * cell.bandwidth[i], cell.demand.ceiling[k]))


@leaf
def _best_alone(cell: Cell, prices: Prices, i: int, lists: _Lists) -> _Choice:
    """Also fills in ``solo`` and ``top``."""
    levels, cap = len(cell.rate), cell.cap[i]
    best = _Choice(0.0, 0.0, cell.nobody * levels, cell.nobody * levels)
    for k in range(cell.nobody):
        noise, most, record, top = cell.noise[k, i], _value(cell, prices, k, levels - 1, i), 0.0, 0
        for j in range(1, levels):
            power = cell.needs[k, j, ALONE] * noise
            if power > cap or most - prices.power * power <= record:
                break
            profit = _value(cell, prices, k, j, i) - prices.power * power
            lists.solo[k, j] = profit if profit > record else 0.0
            top, record = j if profit > record else top, max(record, profit)
        lists.top[k] = top
        if record > best.profit:
            best = _Choice(record, cell.needs[k, top, ALONE] * noise, k * levels + top, best.weak)
    return best


@formula
def _list_strong(cell: Cell, prices: Prices, i: int, lists: _Lists, k: int, count: int) -> int:
    latest, room, added = lists.latest, lists.room, lists.added
    for j in range(1, lists.top[k] + 1):
        solo, per_power = lists.solo[k, j], cell.needs[k, j, STRONG + 1]
        fixed = cell.needs[k, j, STRONG] * cell.noise[k, i]
        if solo == 0 or (
            solo <= latest[0, j] and fixed >= latest[1, j] and per_power >= latest[2, j]
        ):
            continue
        latest[0, j], latest[1, j], latest[2, j] = solo, fixed, per_power
        value, cost = _value(cell, prices, k, j, i), prices.power * fixed
        lists.option[count], lists.value[count] = k * len(cell.rate) + j, value
        lists.fixed[count], lists.per_power[count] = fixed, per_power
        count += 1
        for at in range(len(added)):
            added[at] = max(added[at], value - cost / max(room[at] - per_power, 1e-300))
    return count


@formula
def _try_weak(
    cell: Cell, prices: Prices, i: int, lists: _Lists, option: int, best: _Choice
) -> _Choice:
    k, j = divmod(option, len(cell.rate))
    value, cap = _value(cell, prices, k, j, i), cell.cap[i]
    fixed, room = cell.needs[k, j, WEAK] * cell.noise[k, i], 1 - cell.needs[k, j, WEAK + 1]
    wins = 0
    for at in range(lists.partners[k]):  # most have no winning partner, and this loop vectorises
        needed, left = lists.fixed[at] + fixed, room - lists.per_power[at]
        lead = (lists.value[at] + value - best.profit) * left - prices.power * needed
        wins += (lead > 0) & (needed <= cap * left)
    if wins == 0:
        return best
    for at in range(lists.partners[k]):
        power = least_power(
            lists.fixed[at] + fixed, lists.per_power[at] + cell.needs[k, j, WEAK + 1]
        )
        profit = lists.value[at] + value - prices.power * power
        if profit > best.profit and power <= cap:
            best = _Choice(profit, power, int64(lists.option[at]), option)
    return best


@leaf
def _best_pair(cell: Cell, prices: Prices, i: int, lists: _Lists, best: _Choice) -> _Choice:
    order, noise, levels = lists.order, cell.noise, len(cell.rate)
    for x in range(1, len(order)):
        k, y = order[x], x
        while y > 0 and noise[order[y - 1], i] > noise[k, i]:
            order[y], y = order[y - 1], y - 1
        order[y] = k
    for j in range(levels):
        lists.latest[0, j] = 0.0
    for at in range(_STEPS):
        lists.added[at] = 0.0

    listed = strong = weak = likeliest = 0
    for x in range(len(order)):
        k, before, y = order[x], x, x + 1
        # Users who tie may come in either order, so all are listed first. That lets one pair with
        # itself, which can only raise the bound.
        while y < len(order) and noise[order[y], i] <= noise[k, i] * PERHAPS_TIED:
            before = y = y + 1
        while listed < before:
            strong, listed = _list_strong(cell, prices, i, lists, order[listed], strong), listed + 1
        lists.partners[k] = strong
        for j in range(1, lists.top[k] + 1):
            hope = lists.solo[k, j] + lists.added[lists.step[k, j]]
            if lists.solo[k, j] > 0 and hope > best.profit:
                lists.weak[weak], lists.hope[weak] = k * levels + j, hope
                likeliest, weak = weak if hope > lists.hope[likeliest] else likeliest, weak + 1

    for turn in range(weak):
        at = likeliest + turn - (weak if likeliest + turn >= weak else 0)
        if lists.hope[at] > best.profit:
            best = _try_weak(cell, prices, i, lists, lists.weak[at], best)
    return best


@formula
def _same_as_last(cell: Cell, i: int) -> bool:
    same = i > 0 and cell.cap[i] == cell.cap[i - 1] and cell.bandwidth[i] == cell.bandwidth[i - 1]
    k = 0
    while same and k < cell.nobody:
        same, k = cell.noise[k, i] == cell.noise[k, i - 1], k + 1
    return same


@routine
def relax(cell: Cell, layers: int, prices: Prices, deadline_s: float) -> Relaxation:
    """Past the deadline, a subcarrier is credited its best user's profit for each layer."""
    lists, levels = _new_lists(cell), len(cell.rate)
    shape = 2, len(cell.cap)
    user, level = np.empty(shape, np.int32), np.empty(shape, np.int32)
    profit = unpaired_profit = power = 0.0
    alone = best = _Choice(0.0, 0.0, 0, 0)
    complete = True
    for i in range(shape[1]):
        if not _same_as_last(cell, i):
            alone = best = _best_alone(cell, prices, i, lists)
            complete = complete and (layers == 1 or compiled_clock_s() < deadline_s)
            if layers == 2 and complete:
                best = _best_pair(cell, prices, i, lists, alone)
        profit += best.profit if complete else layers * alone.profit
        unpaired_profit, power = unpaired_profit + alone.profit, power + best.power
        user[0, i], level[0, i] = divmod(best.strong, levels)
        user[1, i], level[1, i] = divmod(best.weak, levels)
    return Relaxation(profit, unpaired_profit, power, user, level, complete)
