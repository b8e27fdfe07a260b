"""The best pair for a subcarrier while every user's level is fixed."""

from typing import NamedTuple

import numpy as np

from mcnoma_service.solvers.core.debugging import debug_only
from mcnoma_service.solvers.core.intrinsics import int64, unsigned
from mcnoma_service.solvers.core.jit import formula, leaf
from mcnoma_service.solvers.core.vectors import (
    Vector,
    bits,
    first_bit,
    larger,
    largest,
    load16,
    smaller,
    store,
    where,
)
from mcnoma_service.solvers.links.table.cell import (
    ALONE,
    LOAD,
    RATE,
    ROOM,
    ROUGH_MOST,
    ROUGHLY,
    STRONG,
    USERS_A_VECTOR,
    WEAK,
    Cell,
    Order,
    best_order,
    no_option,
    pair_power,
)
from mcnoma_service.solvers.links.table.resend import resent_power
from mcnoma_service.solvers.searches.table.schedule import (
    INDEX,
    LACKING,
    SOLO,
    URGENCY,
    VALUE,
    WANTED,
    WEIGHT,
    Schedule,
    at_level,
    check_gain,
    held_worth,
    place,
    profit_of,
)
from mcnoma_service.solvers.searches.table.tuning import TUNING

NO_ROOM = 1 / ROUGH_MOST  # for a pair that no power serves: it makes the rough power huge


class Pair(NamedTuple):
    profit: float
    order: Order


class Supply(NamedTuple):
    """The power that a subcarrier may have."""

    price: float
    most_power: float


class Holders(NamedTuple):
    """A subcarrier's users, and what their places are worth to them."""

    strong: int
    weak: int
    strong_worth: float
    weak_worth: float


@formula
def holders_of(cell: Cell, schedule: Schedule, i: int) -> Holders:
    b, a = int64(schedule.user[0, unsigned(i)]), int64(schedule.user[1, unsigned(i)])
    return Holders(b, a, held_worth(cell, schedule, b, i), held_worth(cell, schedule, a, i))


@formula
def place_worths(cell: Cell, schedule: Schedule, i: int, holders: Holders, x: int) -> Vector:
    """What a place on subcarrier ``i`` is worth to each of the users from ``x`` on."""
    terms = schedule.terms
    rate, index = load16(terms, (RATE, x)) * cell.bandwidth[unsigned(i)], load16(terms, (INDEX, x))
    counted = larger(smaller(load16(terms, (WANTED, x)), rate), 0.0)
    lacking = larger(smaller(load16(terms, (LACKING, x)), rate), 0.0)
    new = load16(terms, (WEIGHT, x)) * counted + load16(terms, (URGENCY, x)) * lacking
    new = where(index == holders.weak, holders.weak_worth, new)
    return where(index == holders.strong, holders.strong_worth, new)


@formula
def _best_alone(cell: Cell, schedule: Schedule, i: int, price: float, most_power: float) -> Pair:
    """Also fills in each user's VALUE, and its SOLO profit if it had the subcarrier alone."""
    terms, holders, k, most = schedule.terms, holders_of(cell, schedule, i), cell.nobody, 0.0
    for x in range(0, cell.nobody, USERS_A_VECTOR):
        value = place_worths(cell, schedule, i, holders, x)
        power = load16(terms, (ALONE, x)) * load16(cell.rough_noise, (i, x))
        solo = where(power <= most_power * ROUGHLY, value - power * price, -1.0)
        store(terms, (VALUE, x), value)
        store(terms, (SOLO, x), solo)
        top = largest(solo)
        if top > most:
            k, most = x + first_bit(bits(solo == top)), top
    power = pair_power(cell, at_level(schedule, k), no_option(cell), i)
    if power > most_power:
        return Pair(0.0, Order(cell.nobody, cell.nobody, 0.0))
    return Pair(most, Order(k, cell.nobody, power))


@formula
def _with_best_partner(
    cell: Cell, schedule: Schedule, k: int, i: int, supply: Supply, best: Pair
) -> Pair:
    """``best``, or user ``k`` with a partner if that beats it."""
    terms, k, (price, most_power) = schedule.terms, unsigned(k), supply
    own, own_value = cell.rough_noise[unsigned(i), k], terms[VALUE, k]
    own_as_strong = own * max(cell.combining_gain[k] / ROUGHLY, 1.0)  # ties must pass
    for x in range(0, cell.nobody, USERS_A_VECTOR):
        other = load16(cell.rough_noise, (i, x))
        below = (load16(terms, (WEAK, x)) * other + terms[STRONG, k] * own) / larger(
            load16(terms, (ROOM, x)) - terms[LOAD, k], NO_ROOM
        )
        above = (load16(terms, (STRONG, x)) * other + terms[WEAK, k] * own) / larger(
            terms[ROOM, k] - load16(terms, (LOAD, x)), NO_ROOM
        )
        power = smaller(
            where(other >= own_as_strong, below, np.inf), where(other <= own, above, np.inf)
        )
        able = (power <= most_power * ROUGHLY) & (load16(terms, (SOLO, x)) > 0.0)
        profit = where(able, load16(terms, (VALUE, x)) + own_value - power * price, -np.inf)
        profit = where(load16(terms, (INDEX, x)) == k, -np.inf, profit)
        if bits(profit > best.profit):
            top = largest(profit)
            partner = x + first_bit(bits(profit == top))
            order = best_order(cell, at_level(schedule, k), at_level(schedule, partner), i)
            best = Pair(top, order) if order.power <= most_power else best
    return best


@formula
def best_pair(cell: Cell, schedule: Schedule, i: int, supply: Supply, anchor: int) -> Pair:
    """The best user alone, or the best pair. With an ``anchor``, only pairs that it is in.

    A pair earns no more than its two users would alone, so one must earn half of the best.
    """
    (price, most_power), terms = supply, schedule.terms
    best = _best_alone(cell, schedule, i, price, most_power)
    k, tries = (best.order.strong, TUNING.most_rivals) if anchor == cell.nobody else (anchor, 0)
    if cell.resent[0, i] != cell.nobody:
        k, tries, power = int64(cell.resent[0, i]), 0, resent_power(cell, i)
        best = Pair(-price * power, Order(k, int64(cell.resent[1, i]), power))
    if schedule.layers == 1 or k == cell.nobody or best.order.weak != cell.nobody:
        return best
    x, rivals = -USERS_A_VECTOR, 0
    while True:
        best = _with_best_partner(cell, schedule, k, i, supply, best)
        terms[SOLO, unsigned(k)] = -1.0  # all its pairs have been tried
        while tries and rivals == 0 and x + USERS_A_VECTOR < cell.nobody:
            x += USERS_A_VECTOR
            rivals = bits(load16(terms, (SOLO, x)) > best.profit / 2)
        if rivals == 0 or tries == 0:
            return best
        k, rivals, tries = x + first_bit(rivals), rivals & (rivals - 1), tries - 1


@formula
def present_profit(cell: Cell, schedule: Schedule, i: int, price: float) -> float:
    holders = holders_of(cell, schedule, i)
    return float(holders.strong_worth + holders.weak_worth - price * schedule.power[i])


@debug_only
def _profit_elsewhere(cell: Cell, schedule: Schedule, i: int, price: float) -> float:
    return profit_of(cell, schedule, price) - present_profit(cell, schedule, i, price)


@leaf
def pair_anew(cell: Cell, schedule: Schedule, i: int, price: float, most_power: float) -> None:
    """Give subcarrier ``i`` its best pair."""
    supply = Supply(price, min(most_power, cell.cap[unsigned(i)]))
    place(cell, schedule, i, best_pair(cell, schedule, i, supply, cell.nobody).order)


@formula
def pair_in(cell: Cell, schedule: Schedule, k: int, i: int, price: float) -> None:
    """Put user ``k`` on subcarrier ``i`` with its best partner, if that gains."""
    pair = best_pair(cell, schedule, i, Supply(price, cell.cap[i]), k)
    if pair.profit > present_profit(cell, schedule, i, price):
        elsewhere = _profit_elsewhere(cell, schedule, i, price)
        place(cell, schedule, i, pair.order)
        check_gain(cell, schedule, price, elsewhere, pair.profit)


@debug_only
def check_place(cell: Cell, schedule: Schedule, k: int, i: int, price: float, gain: float) -> None:
    """A move gains on subcarrier ``i`` at least what it predicted, to within single precision.

    Other users' limits make a place's worth depend on the places taken before it. The prediction
    leaves that out, and so is then only an estimate.
    """
    others = np.arange(cell.nobody + 1) != k
    is_limited = (cell.demand.floor > 0) | (cell.demand.ceiling < np.inf) & (cell.demand.weight > 0)
    if not (is_limited & others).any():
        best = best_pair(cell, schedule, i, Supply(price, cell.cap[i] * ROUGHLY**2), k)
        before = present_profit(cell, schedule, i, price)
        scale = abs(before) + abs(best.profit) + price * best.order.power + gain
        assert best.profit - before >= gain - 10 * (ROUGHLY - 1) * scale, (before, gain, best)
