"""A schedule, and the best pair for a subcarrier while every user's level is fixed."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.clock import compiled_clock_s
from mcnoma_service.solvers.core.intrinsics import int64, unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.link import SURELY_TIED, least_power
from mcnoma_service.solvers.core.slot import assign, total
from mcnoma_service.solvers.core.subcarriers import scattered
from mcnoma_service.solvers.limits.demand import FLOOR_SLACK
from mcnoma_service.solvers.link.table.cell import ALONE, STRONG, WEAK, Cell, power_alone

# What a nat of shortfall costs the search, where the top weight is 1.
SHORTFALL_WEIGHT = 1e4
# A rate this near its ceiling has reached it.
_MANY_RIVALS = 128  # with more, and time up, only the best one's pairs are tried
_FULL = 1 - 1e-10
# A share of the budget that is not worth the search for a use.
_CRUMB = 1e-3


class Schedule(NamedTuple):
    """It keeps to the caps, but may be over the budget until it is ``fit``."""

    level: Ints  # by user
    user_rate: Floats
    user: Ints  # 2 x N: strong, then weak
    power: Floats  # N
    layers: int
    # Working memory:
    changed: Ints  # by user: 1 once it has won or lost a place
    rival: Ints  # the users that ``best_pair`` has found worth a place
    value: Floats  # of that place to each
    solo: Floats  # the profit if it had the subcarrier alone


class Pair(NamedTuple):
    profit: float
    power: float
    strong: int
    weak: int


class Score(NamedTuple):
    shortfall: float
    value: float
    power: float


@routine
def empty_schedule(cell: Cell, layers: int) -> Schedule:
    users, subcarriers = cell.noise.shape
    return Schedule(
        np.full(users, 0, np.int32),
        np.zeros(users),
        np.full((2, subcarriers), cell.nobody, np.int32),
        np.zeros(subcarriers),
        layers,
        np.full(users, 0, np.int32),
        np.empty(users, np.int32),
        np.empty(users),
        np.empty(users),
    )


@leaf
def copy_schedule(target: Schedule, source: Schedule) -> None:
    assign(target.level, source.level)
    assign(target.user_rate, source.user_rate)
    assign(target.user, source.user)
    assign(target.power, source.power)


@formula
def worth(cell: Cell, k: int, before: float, more: float) -> float:
    """What user ``k`` gains from ``more`` rate on top of ``before``."""
    weight, floor, ceiling = cell.demand
    counted = max(min(ceiling[k] * _FULL - before, more), 0.0)
    lacking = max(min(floor[k] * (1 - FLOOR_SLACK) - before, more), 0.0)
    return float(weight[k] * counted + SHORTFALL_WEIGHT * lacking)


@formula
def holds(schedule: Schedule, k: int, i: int) -> bool:
    return bool((schedule.user[0, i] == k) | (schedule.user[1, i] == k))


@formula
def place_worth(cell: Cell, schedule: Schedule, k: int, i: int) -> float:
    """What a place on subcarrier ``i`` is worth to ``k``, beside its other places."""
    carried = cell.rate[unsigned(schedule.level[k])] * cell.bandwidth[i]
    return worth(cell, k, schedule.user_rate[k] - carried * holds(schedule, k, i), carried)


@formula
def _pair_power(cell: Cell, level: Ints, b: int, a: int, i: int) -> float:
    needs, b, a, i = cell.needs, unsigned(b), unsigned(a), unsigned(i)
    j, m = unsigned(level[b]), unsigned(level[a])
    fixed = needs[b, j, STRONG] * cell.noise[b, i] + needs[a, m, WEAK] * cell.noise[a, i]
    return least_power(fixed, needs[b, j, STRONG + 1] + needs[a, m, WEAK + 1])


@leaf
def best_pair(cell: Cell, schedule: Schedule, i: int, price: float, most_power: float) -> Pair:
    """A pair earns no more than its two users would alone, which rules out most pairs."""
    level, rival, solo, value = schedule.level, schedule.rival, schedule.solo, schedule.value
    count, top = np.uint64(0), np.uint64(0)
    for k in range(cell.nobody):  # without branches, which the processor could not predict
        power = cell.needs[k, unsigned(level[k]), ALONE] * cell.noise[k, i]
        rival[count], value[count] = k, place_worth(cell, schedule, k, i)
        solo[count] = value[count] - price * power
        useful = (solo[count] > 0) & (power <= most_power)
        top = count if useful & (solo[count] > solo[top]) else top
        count += np.uint64(useful)
    if count == 0:
        return Pair(0.0, 0.0, cell.nobody, cell.nobody)
    k = int64(rival[top])
    best = Pair(solo[top], power_alone(cell, k, level[k], i), k, cell.nobody)

    rival[0], rival[top] = rival[top], rival[0]  # its pairs come first, and rule out the most
    solo[0], solo[top], value[0], value[top] = solo[top], solo[0], value[top], value[0]
    hurried = count > _MANY_RIVALS and compiled_clock_s() >= cell.deadline_s
    for x in range((1 if hurried else int64(count)) * (schedule.layers - 1)):
        for y in range(x + 1, int64(count)):
            if solo[x] + solo[y] > best.profit:
                one, other = int64(rival[x]), int64(rival[y])
                b = one if cell.noise[one, i] < cell.noise[other, i] else other
                a = one + other - b
                power = _pair_power(cell, level, b, a, i)
                if cell.noise[a, i] <= cell.noise[b, i] * SURELY_TIED:
                    swapped = _pair_power(cell, level, a, b, i)
                    b, a, power = (a, b, swapped) if swapped < power else (b, a, power)
                profit = value[x] + value[y] - price * power
                if (profit > best.profit) & (power <= most_power):
                    best = Pair(profit, power, b, a)
    return best


@leaf
def place(cell: Cell, schedule: Schedule, i: int, pair: Pair) -> None:
    if schedule.user[0, i] != pair.strong or schedule.user[1, i] != pair.weak:
        for m in range(2):
            old, new = schedule.user[m, i], pair.weak if m else pair.strong
            schedule.user_rate[old] -= cell.rate[schedule.level[old]] * cell.bandwidth[i]
            schedule.user_rate[new] += cell.rate[schedule.level[new]] * cell.bandwidth[i]
            schedule.user[m, i] = new
            schedule.changed[old] = schedule.changed[new] = 1
    schedule.power[i] = pair.power


@leaf
def pair_anew(cell: Cell, schedule: Schedule, i: int, price: float) -> None:
    """Give subcarrier ``i`` its best pair."""
    place(cell, schedule, i, best_pair(cell, schedule, i, price, cell.cap[i]))


@leaf
def leave(cell: Cell, schedule: Schedule, k: int, i: int) -> None:
    """Take user ``k`` off subcarrier ``i``, which its partner then has alone."""
    other = int64(schedule.user[0, i] + schedule.user[1, i] - k)
    power = power_alone(cell, other, schedule.level[other], i)
    place(cell, schedule, i, Pair(0.0, power, other, cell.nobody))


@leaf
def set_level(cell: Cell, schedule: Schedule, k: int, level: int) -> None:
    """User ``k`` gives up its places, since it may not be able to decode them at the new level."""
    for i in range(len(cell.cap)):
        if holds(schedule, k, i):
            leave(cell, schedule, k, i)
    schedule.level[k], schedule.user_rate[k] = level, 0.0


@leaf
def merit(cell: Cell, schedule: Schedule, price: float) -> float:
    """What the search climbs: the value, less the cost of shortfall and of power."""
    earned = 0.0
    for k in range(cell.nobody):
        earned += worth(cell, k, 0.0, schedule.user_rate[k])
    return earned - price * total(schedule.power)


@leaf
def score(cell: Cell, schedule: Schedule) -> Score:
    weight, floor, ceiling = cell.demand
    shortfall = value = 0.0
    for k in range(cell.nobody):
        rate = schedule.user_rate[k]
        value += weight[k] * min(rate, ceiling[k])
        shortfall += floor[k] - rate if rate < floor[k] * (1 - FLOOR_SLACK) else 0.0
    return Score(shortfall, value, total(schedule.power))


@leaf
def beats(new: Score, old: Score) -> bool:
    """By less shortfall, then by more value, and then by less power."""
    if abs(new.shortfall - old.shortfall) > 1e-9 * old.shortfall:
        return new.shortfall < old.shortfall
    if abs(new.value - old.value) > 1e-12 * old.value:
        return new.value > old.value
    return new.power < old.power * (1 - 1e-9)


@leaf
def fit(cell: Cell, schedule: Schedule, price: float, least_price: float, first: int) -> None:
    """Raise the price until the budget holds, and then lower it to spend what is left."""
    subcarriers, high, rise = len(cell.cap), price, 1.3
    spare = 1 - total(schedule.power)
    while spare < 0:
        high, rise = high * rise, rise**1.5
        for turn in range(first, first + subcarriers):
            i = scattered(turn, subcarriers)
            if spare < 0:
                spare += schedule.power[i]
                place(cell, schedule, i, best_pair(cell, schedule, i, high, schedule.power[i]))
                spare -= schedule.power[i]
        spare = 1 - total(schedule.power)

    for low in 0.5 * price, least_price:
        for turn in range(first, first + subcarriers):
            i = scattered(turn, subcarriers)
            if spare > _CRUMB:
                spare += schedule.power[i]
                place(cell, schedule, i, best_pair(cell, schedule, i, low, min(cell.cap[i], spare)))
                spare = max(spare - schedule.power[i], 0.0)
