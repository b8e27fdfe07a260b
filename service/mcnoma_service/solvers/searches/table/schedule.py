"""A schedule: each user's level and each subcarrier's pair, and what they are worth."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints, Singles
from mcnoma_service.solvers.core.debugging import debug_only
from mcnoma_service.solvers.core.intrinsics import int64, unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import FEW_ULPS, ROUNDING_MARGIN, SIGNIFICANT
from mcnoma_service.solvers.core.slot import assign, total
from mcnoma_service.solvers.links.impairments import SURELY_TIED
from mcnoma_service.solvers.links.table.cell import (
    RATE,
    ROUGH_MOST,
    ROUGHLY,
    Cell,
    Option,
    Order,
    is_resent,
    may_cancel,
    no_option,
    option,
    pair_power,
)
from mcnoma_service.solvers.links.table.resend import resent_power
from mcnoma_service.solvers.prices.demand import FLOOR_SLACK
from mcnoma_service.solvers.searches.table.tuning import TUNING

# Rows of ``Schedule.terms``, after the cell's: the rate still wanted up to the ceiling and up to
# the floor, what a nat of each is worth, the user's own index, and working memory for pairing.
WANTED, LACKING, WEIGHT, URGENCY, INDEX, VALUE, SOLO = range(RATE + 1, RATE + 8)
_FULL = 1 - SIGNIFICANT  # a rate this near its ceiling has reached it


class Schedule(NamedTuple):
    """It keeps to the caps, but may be over the budget until it is ``fit``."""

    level: Ints  # by user
    user_rate: Floats
    places: Ints  # by user: how many it holds
    user: Ints  # 2 x N: strong, then weak
    power: Floats  # N
    terms: Singles  # terms x users: rough copies for each user at its present level
    layers: int


class Score(NamedTuple):
    shortfall: float
    value: float
    power: float


@formula
def _note_rate(cell: Cell, schedule: Schedule, k: int, rate: float) -> None:
    schedule.user_rate[k] = rate
    schedule.terms[WANTED, k] = min(cell.demand.ceiling[k] * _FULL - rate, ROUGH_MOST)
    schedule.terms[LACKING, k] = min(cell.demand.floor[k] * (1 - FLOOR_SLACK) - rate, ROUGH_MOST)


@formula
def urgency(floor: float) -> float:
    """What a nat under this floor costs, where the top weight is 1."""
    if floor == 0:
        return 0.0
    return float(TUNING.shortfall_weight * min(max(TUNING.least_floor / floor, 1.0), 1 / FEW_ULPS))


@leaf
def note_demand(cell: Cell, schedule: Schedule) -> None:
    """Bring the rough copies of the weights and limits up to date."""
    for k in range(cell.nobody + 1):
        floor = cell.demand.floor[k]
        schedule.terms[WEIGHT, k] = cell.demand.weight[k]
        if floor > 0:
            schedule.terms[URGENCY, k] = urgency(floor)
        _note_rate(cell, schedule, k, schedule.user_rate[k])


@formula
def set_level(cell: Cell, schedule: Schedule, k: int, level: int) -> None:
    """The powers of the user's places are the caller's to mend."""
    k, level, needs = unsigned(k), unsigned(level), cell.needs
    if schedule.places[k]:
        growth = needs[k, RATE, level] / needs[k, RATE, unsigned(schedule.level[k])]
        _note_rate(cell, schedule, k, schedule.user_rate[k] * growth)
    schedule.level[k] = level
    for term in range(RATE + 1):
        schedule.terms[term, k] = cell.rough_needs[k, term, level]


@formula
def carried(cell: Cell, schedule: Schedule, k: int, i: int) -> float:
    """The rate of a place on subcarrier ``i`` at user ``k``'s level."""
    k = unsigned(k)
    return float(cell.needs[k, RATE, unsigned(schedule.level[k])] * cell.bandwidth[unsigned(i)])


@formula
def _count_place(cell: Cell, schedule: Schedule, k: int, i: int, step: int) -> None:
    k = unsigned(k)
    schedule.places[k] += step
    rate = schedule.user_rate[k] + step * carried(cell, schedule, k, i)
    _note_rate(cell, schedule, k, rate if schedule.places[k] else 0.0)


@formula
def place(cell: Cell, schedule: Schedule, i: int, pair: Order) -> None:
    i = unsigned(i)
    for m in range(2):
        old, new = schedule.user[m, i], pair.weak if m else pair.strong
        if old != new:
            _count_place(cell, schedule, old, i, -1)
            _count_place(cell, schedule, new, i, 1)
            schedule.user[m, i] = new
    schedule.power[i] = pair.power


@routine
def empty_schedule(cell: Cell, layers: int) -> Schedule:
    """It holds only the retransmissions."""
    (subcarriers, padded), users = cell.noise.shape, cell.nobody + 1
    schedule = Schedule(
        level=np.full(users, 0, np.int32),
        user_rate=np.zeros(users),
        places=np.full(users, 0, np.int32),
        user=np.full((2, subcarriers), cell.nobody, np.int32),
        power=np.zeros(subcarriers),
        terms=np.full((SOLO + 1, padded), 0, np.float32),
        layers=layers,
    )
    for k in range(padded):
        schedule.terms[INDEX, k] = k
    note_demand(cell, schedule)
    for k in range(users):
        set_level(cell, schedule, k, 0)
    for i in range(subcarriers):
        strong, weak = int64(cell.resent[0, i]), int64(cell.resent[1, i])
        for k in strong, weak:
            if is_resent(cell, k):
                set_level(cell, schedule, k, 1)
        if strong != cell.nobody:
            place(cell, schedule, i, Order(strong, weak, resent_power(cell, i)))
    return schedule


@leaf
def copy_schedule(target: Schedule, source: Schedule) -> None:
    assign(target.level, source.level)
    assign(target.user_rate, source.user_rate)
    assign(target.places, source.places)
    assign(target.user, source.user)
    assign(target.power, source.power)
    assign(target.terms, source.terms)


@leaf
def copy_places(cell: Cell, target: Schedule, source: Schedule) -> None:
    """From a schedule for the same slot under other limits."""
    for i in range(len(cell.cap)):
        place(cell, target, i, Order(cell.nobody, cell.nobody, 0.0))
    for k in range(cell.nobody):
        set_level(cell, target, k, source.level[k])
    for i in range(len(cell.cap)):
        place(
            cell,
            target,
            i,
            Order(int64(source.user[0, i]), int64(source.user[1, i]), source.power[i]),
        )


@formula
def worth(cell: Cell, schedule: Schedule, k: int, before: float, more: float) -> float:
    """What user ``k`` gains from ``more`` rate on top of ``before``."""
    (weight, floor, ceiling), k = cell.demand, unsigned(k)
    counted = max(min(ceiling[k] * _FULL - before, more), 0.0)
    lacking = max(min(floor[k] * (1 - FLOOR_SLACK) - before, more), 0.0)
    return float(weight[k] * counted + schedule.terms[URGENCY, k] * lacking)


@formula
def held_worth(cell: Cell, schedule: Schedule, k: int, i: int) -> float:
    """What its place on subcarrier ``i`` is worth to ``k``, beside its other places."""
    rate = carried(cell, schedule, k, i)
    return worth(cell, schedule, k, schedule.user_rate[unsigned(k)] - rate, rate)


@formula
def holds(schedule: Schedule, k: int, i: int) -> bool:
    return bool((schedule.user[0, i] == k) | (schedule.user[1, i] == k))


@formula
def at_level(schedule: Schedule, k: int) -> Option:
    return option(k, schedule.level[unsigned(k)])


@formula
def leave(cell: Cell, schedule: Schedule, k: int, i: int) -> None:
    """Take user ``k`` off subcarrier ``i``, which its partner then has alone."""
    other = int64(schedule.user[0, i] + schedule.user[1, i] - k)
    power = pair_power(cell, at_level(schedule, other), no_option(cell), i)
    place(cell, schedule, i, Order(other, cell.nobody, power))


@leaf
def score_of(cell: Cell, user_rate: Floats, power: float) -> Score:
    weight, floor, ceiling = cell.demand
    shortfall = value = 0.0
    for k in range(cell.nobody):
        rate = user_rate[k]
        value += weight[k] * min(rate, ceiling[k])
        shortfall += floor[k] - rate if rate < floor[k] * (1 - FLOOR_SLACK) else 0.0
    return Score(shortfall, value, power)


@leaf
def score(cell: Cell, schedule: Schedule) -> Score:
    return score_of(cell, schedule.user_rate, total(schedule.power))


@leaf
def beats(new: Score, old: Score) -> bool:
    """By less shortfall, then by more value, and then by less power."""
    if abs(new.shortfall - old.shortfall) > SIGNIFICANT * old.shortfall:
        return new.shortfall < old.shortfall
    if abs(new.value - old.value) > ROUNDING_MARGIN * old.value:
        return new.value > old.value
    return new.power < old.power * (1 - SIGNIFICANT)


@debug_only
def profit_of(cell: Cell, schedule: Schedule, price: float) -> float:
    """What the search climbs, worked out afresh from the places alone, which it also checks."""
    rate, places = np.zeros(cell.nobody + 1), np.zeros(cell.nobody + 1)
    for i, (b, a) in enumerate(schedule.user.T):
        power = pair_power(cell, at_level(schedule, b), at_level(schedule, a), i)
        assert schedule.power[i] == power <= cell.cap[i] * (1 + SIGNIFICANT)
        assert a == cell.nobody or may_cancel(cell, b, a, i, SURELY_TIED)
        for k in {b, a} - {cell.nobody}:
            rate[k], places[k] = rate[k] + carried(cell, schedule, k, i), places[k] + 1
    assert (places == schedule.places)[:-1].all()
    assert np.allclose(rate, schedule.user_rate, SIGNIFICANT, SIGNIFICANT)
    earned = sum(worth(cell, schedule, k, 0.0, rate[k]) for k in range(cell.nobody))
    return earned - price * total(schedule.power)


@debug_only
def check_gain(cell: Cell, schedule: Schedule, price: float, before: float, gain: float) -> None:
    """A change gained what it predicted, to within single precision."""
    after = profit_of(cell, schedule, price)
    scale = abs(before) + abs(after) + price * total(schedule.power) + 1 / ROUGH_MOST * (1 + price)
    assert abs(after - before - gain) <= (ROUGHLY - 1) * scale, (before, gain, after)
