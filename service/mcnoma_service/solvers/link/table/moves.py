"""Changes to one user at a time: its level and its places, or its grant."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.front import descending
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.link import OUT_OF_REACH, SURELY_TIED, least_power
from mcnoma_service.solvers.core.slot import total
from mcnoma_service.solvers.link.table.cell import ALONE, STRONG, WEAK, Cell, is_limited
from mcnoma_service.solvers.link.table.schedule import (
    Schedule,
    best_pair,
    copy_schedule,
    empty_schedule,
    holds,
    merit,
    pair_anew,
    place_worth,
    set_level,
    worth,
)

_MOST_TRIED = 8


class Workspace(NamedTuple):
    tried: Ints  # the levels being weighed
    gain: Floats  # tried x N: how a subcarrier's profit changes with the user on it, its own aside
    without: Floats  # N: the profit without the user
    partner_worth: Floats  # N
    wanted: Ints  # tried x N: the subcarriers to take, from the best
    counts: Ints  # of those
    held: Ints
    undo: Schedule


@routine
def new_workspace(cell: Cell, layers: int) -> Workspace:
    subcarriers = len(cell.cap)
    return Workspace(
        np.empty(_MOST_TRIED, np.int32),
        np.empty((_MOST_TRIED, subcarriers)),
        np.empty(subcarriers),
        np.empty(subcarriers),
        np.empty((_MOST_TRIED, subcarriers), np.int32),
        np.empty(_MOST_TRIED, np.int32),
        np.empty(subcarriers, np.int32),
        empty_schedule(cell, layers),
    )


@formula
def _profit(cell: Cell, schedule: Schedule, i: int, price: float) -> float:
    strong, weak = schedule.user[0, i], schedule.user[1, i]
    both = place_worth(cell, schedule, strong, i) + place_worth(cell, schedule, weak, i)
    return float(both - price * schedule.power[i])


@leaf
def _profit_without(cell: Cell, schedule: Schedule, k: int, i: int, price: float) -> float:
    level, schedule.level[k] = schedule.level[k], 0
    profit = best_pair(cell, schedule, i, price, cell.cap[i]).profit
    schedule.level[k] = level
    return profit


@leaf
def _levels_to_try(cell: Cell, k: int, level: int, places: int, turn: int, tried: Ints) -> int:
    """A spread for a user without places. Else its neighbours, and those that just fill a limit."""
    top, count = len(cell.rate) - 1, 0
    if places == 0:
        stride = (top + _MOST_TRIED - 1) // _MOST_TRIED
        for j in range(top - turn % stride, 0, -stride):
            tried[count], count = j, count + 1
        return count
    for j in range(max(level - 1, 1), min(level + 1, top) + 1):
        if j != level or is_limited(cell, k):
            tried[count], count = j, count + 1
    mean_bandwidth = total(cell.bandwidth) / len(cell.bandwidth)
    for limit in cell.demand.floor[k], cell.demand.ceiling[k]:
        for fewer_or_more in places - 1, places + 1:
            j = 1
            while j < top and cell.rate[j] * fewer_or_more * mean_bandwidth < limit:
                j += 1
            if fewer_or_more > 0 and 0 < limit < np.inf and abs(j - level) > 1:
                tried[count], count = j, count + 1
    return count


@leaf
def _weigh(
    cell: Cell, schedule: Schedule, k: int, price: float, work: Workspace, count: int
) -> None:
    """Fill in ``work.gain``: user ``k`` at each tried level, alone or with its best partner."""
    needs, cap, own_noise, other_worth = cell.needs, cell.cap, cell.noise[k], work.partner_worth
    for t in range(count):
        gain, per_noise = work.gain[t], needs[k, work.tried[t], ALONE]
        for i in range(len(cap)):
            power = per_noise * own_noise[i]
            gain[i] = -price * power if power <= cap[i] else -np.inf
    for p in range(cell.nobody):
        m, other_noise = schedule.level[p], cell.noise[p]
        if p == k or m == 0 or schedule.layers == 1:
            continue
        for i in range(len(cap)):
            other_worth[i] = place_worth(cell, schedule, p, i)
        for t in range(count):
            gain, j = work.gain[t], work.tried[t]
            below = least_power(1.0, needs[k, j, STRONG + 1] + needs[p, m, WEAK + 1])
            above = least_power(1.0, needs[k, j, WEAK + 1] + needs[p, m, STRONG + 1])
            if min(below, above) == OUT_OF_REACH:
                continue
            own_below, other_above = below * needs[k, j, STRONG], below * needs[p, m, WEAK]
            own_above, other_below = above * needs[k, j, WEAK], above * needs[p, m, STRONG]
            for i in range(len(cap)):
                own, other = own_noise[i], other_noise[i]
                as_strong = own_below * own + other_above * other
                as_weak = own_above * own + other_below * other
                power = min(
                    as_strong if own <= other * SURELY_TIED else np.inf,
                    as_weak if other <= own * SURELY_TIED else np.inf,
                )
                profit = other_worth[i] - price * power
                gain[i] = max(gain[i], profit if power <= cap[i] else -np.inf)
    for t in range(count):
        for i in range(len(cap)):
            work.gain[t, i] -= work.without[i]


@leaf
def _choose_places(cell: Cell, k: int, work: Workspace, t: int) -> float:
    """Take subcarriers from the cheapest for as long as they pay. Returns the total gain."""
    gain, wanted, bandwidth = work.gain[t], work.wanted[t], cell.bandwidth
    rate, count = cell.rate[work.tried[t]], 0
    for i in range(len(gain)):
        wanted[count] = i
        count += gain[i] + worth(cell, k, 0.0, rate * bandwidth[i]) > 0
    gained = user_rate = 0.0
    work.counts[t] = 0
    for x in range(count):
        if is_limited(cell, k):  # otherwise it takes them all
            for y in range(x + 1, count):
                if gain[wanted[y]] * bandwidth[wanted[x]] > gain[wanted[x]] * bandwidth[wanted[y]]:
                    wanted[x], wanted[y] = wanted[y], wanted[x]
        carried = rate * bandwidth[wanted[x]]
        net = gain[wanted[x]] + worth(cell, k, user_rate, carried)
        if net <= 0:
            break
        gained, user_rate, work.counts[t] = gained + net, user_rate + carried, x + 1
    return gained


@leaf
def improve_user(
    cell: Cell, schedule: Schedule, k: int, price: float, turn: int, work: Workspace
) -> None:
    """Give user ``k`` the best of a few levels, with the places that suit it, if that gains."""
    level, places = schedule.level[k], 0
    present = worth(cell, k, 0.0, schedule.user_rate[k])
    for i in range(len(cell.cap)):
        work.without[i] = profit = _profit(cell, schedule, i, price)
        if holds(schedule, k, i):
            work.without[i] = _profit_without(cell, schedule, k, i, price)
            present += profit - place_worth(cell, schedule, k, i) - work.without[i]
            work.held[places], places = i, places + 1

    count = _levels_to_try(cell, k, level, places, turn, work.tried)
    _weigh(cell, schedule, k, price, work, count)
    best, most = -1, present + 1e-9 * abs(present)
    for t in range(count):
        gained = _choose_places(cell, k, work, t)
        best, most = (t, gained) if gained > most else (best, most)
    if best < 0:
        return

    # The estimate counted a limited partner's last nats once for each subcarrier: check it.
    before = merit(cell, schedule, price)
    copy_schedule(work.undo, schedule)
    set_level(cell, schedule, k, work.tried[best])
    for x in range(work.counts[best]):
        pair_anew(cell, schedule, work.wanted[best, x], price)
    for x in range(places):
        pair_anew(cell, schedule, work.held[x], price)
    if merit(cell, schedule, price) <= before + 1e-12 * abs(before):
        copy_schedule(schedule, work.undo)


@leaf
def grants_in_use(schedule: Schedule) -> int:
    count = 0
    for level in schedule.level:
        count += level > 0
    return count


@routine
def keep_to_grants(cell: Cell, schedule: Schedule, price: float, favourite: int) -> None:
    """Silence the users who would be missed least, but not ``favourite``, until few are left."""
    while grants_in_use(schedule) > cell.grants:
        loss, excess = np.zeros(cell.nobody + 1), grants_in_use(schedule) - cell.grants
        for k in range(cell.nobody + 1):
            spared = schedule.level[k] == 0 or (k == favourite and cell.grants > 0)
            loss[k] = np.inf if spared else worth(cell, k, 0.0, schedule.user_rate[k])
        for i in range(len(cell.cap)):
            for m in range(2):
                held = schedule.user[m, i]
                if held != cell.nobody:
                    rest = _profit(cell, schedule, i, price) - place_worth(cell, schedule, held, i)
                    loss[held] += rest - _profit_without(cell, schedule, held, i, price)
        order = descending(loss)
        for x in range((excess + 2) // 3):
            set_level(cell, schedule, order[cell.nobody - x], 0)
        for i in range(len(cell.cap)):
            if schedule.user[1, i] == cell.nobody:
                pair_anew(cell, schedule, i, price)
