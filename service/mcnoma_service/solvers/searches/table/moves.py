"""A move: one user's best level and places, with the others' levels fixed."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints, Singles
from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.intrinsics import int64, unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.slot import total
from mcnoma_service.solvers.core.vectors import (
    Vector,
    bits,
    first_bit,
    larger,
    largest,
    load16,
    load32,
    smaller,
    store,
    where,
)
from mcnoma_service.solvers.links.table.cell import (
    ALONE,
    LEVELS_A_VECTOR,
    LOAD,
    RATE,
    ROOM,
    ROUGHLY,
    STRONG,
    USERS_A_VECTOR,
    WEAK,
    Cell,
    Option,
    option,
)
from mcnoma_service.solvers.searches.table.pairing import (
    NO_ROOM,
    Holders,
    check_place,
    holders_of,
    pair_anew,
    pair_in,
    place_worths,
)
from mcnoma_service.solvers.searches.table.schedule import (
    INDEX,
    LACKING,
    URGENCY,
    VALUE,
    WANTED,
    WEIGHT,
    Schedule,
    holds,
    leave,
    set_level,
    worth,
)
from mcnoma_service.solvers.searches.table.starts import level_at
from mcnoma_service.solvers.searches.table.tuning import TUNING

_NEVER = -1e30  # the gain of a place that cannot be had


class Workspace(NamedTuple):
    """A *row* is a subcarrier that may be worth having to the user being weighed."""

    gain: Singles  # rows x levels: how the subcarrier's profit changes, the user's own worth aside
    subcarrier: Ints  # by row
    ranked: Singles  # rows x 2 x levels: gains for each unit of bandwidth from the best, and that
    # The subcarriers that are of use at the best level, and their gains for each unit of bandwidth:
    wanted: Ints
    wanted_gain: Floats
    paid: Floats  # by user: what a nat cost it in its dearest place, at its last move


class Move(NamedTuple):
    gain: float
    level: int
    places: int  # in ``Workspace.wanted``


class MoveRule(NamedTuple):
    price: float  # of power
    least_gain: float  # for which the user is scheduled
    thorough: bool  # its poor links are weighed too


class _Bar(NamedTuple):
    """What a new pair on a subcarrier is up against."""

    price: float
    present: float  # the subcarrier's profit now
    hope: float  # the most that the user being weighed would earn there alone
    holders: Holders


@routine
def new_workspace(cell: Cell) -> Workspace:
    rows = len(cell.cap) + 1
    return Workspace(
        gain=np.empty((rows, LEVELS_A_VECTOR), np.float32),
        subcarrier=np.empty(rows, np.int32),
        ranked=np.empty((rows, 2, LEVELS_A_VECTOR), np.float32),
        wanted=np.empty(rows, np.int32),
        wanted_gain=np.empty(rows),
        paid=np.zeros(cell.nobody + 1),
    )


@formula
def _worths(schedule: Schedule, k: int, before: Vector, more: Vector) -> Vector:
    """``worth``, for a vector of levels and for a user that holds no place."""
    terms = schedule.terms
    counted = larger(smaller(terms[WANTED, k] - before, more), 0.0)
    lacking = larger(smaller(terms[LACKING, k] - before, more), 0.0)
    return counted * terms[WEIGHT, k] + lacking * terms[URGENCY, k]


@formula
def _beside(cell: Cell, schedule: Schedule, lowest: Option, p: int, i: int) -> Vector:
    """The power for a user at each level from the one given, paired with ``p`` at its own."""
    (k, j), needs, terms, p = lowest, cell.rough_needs, schedule.terms, unsigned(p)
    own, other = cell.rough_noise[i, k], cell.rough_noise[i, p]
    # Choosing the terms, and not the formula, spares a branch that would often be mispredicted.
    own_fixed, own_share, other_fixed, other_share, sign = STRONG, LOAD, WEAK, ROOM, 1
    if own > other:
        own_fixed, own_share, other_fixed, other_share, sign = WEAK, ROOM, STRONG, LOAD, -1
    fixed = (
        load32(needs, (k, unsigned(own_fixed), j)) * own + terms[unsigned(other_fixed), p] * other
    )
    room = (terms[unsigned(other_share), p] - load32(needs, (k, unsigned(own_share), j))) * sign
    power = fixed / larger(room, NO_ROOM)
    if own == other:
        fixed = load32(needs, (k, WEAK, j)) * own + terms[STRONG, p] * other
        room = load32(needs, (k, ROOM, j)) - terms[LOAD, p]
        power = smaller(power, fixed / larger(room, NO_ROOM))
    return power


@formula
def _with_partners(cell: Cell, schedule: Schedule, lowest: Option, i: int, bar: _Bar) -> Vector:
    """The profit at each level with the best partner, the user's own worth aside."""
    (price, present, hope, holders), terms, share = bar, schedule.terms, TUNING.added_share
    cap = np.float32(cell.cap[i] * ROUGHLY)
    profit = load32(cell.rough_needs, (lowest.user, RATE, lowest.level)) * 0.0 + _NEVER
    # What a partner must earn alone, for the pair to beat the present one:
    least_solo = max(min(present - share * hope, (present - hope) * (1 / share)), 0.0)
    if (
        terms[LACKING, lowest.user] > 0 and len(cell.cap) > TUNING.ranked
    ):  # its hope rules out nobody
        least_solo = max(least_solo, TUNING.partner_share * present)
    for x in range(0, cell.nobody, USERS_A_VECTOR):
        value = place_worths(cell, schedule, i, holders, x)
        cost = load16(terms, (ALONE, x)) * load16(cell.rough_noise, (i, x)) * price
        solo, index = value - cost, load16(terms, (INDEX, x))
        holding = (index == holders.strong) | (index == holders.weak)
        partners = bits(solo > where(holding, solo * 0.0 + max(present - hope, 0.0), least_solo))
        store(terms, (VALUE, x), value)
        while partners:
            p, partners = unsigned(x + first_bit(partners)), partners & (partners - 1)
            power = _beside(cell, schedule, lowest, p, i)
            profit = larger(profit, where(power <= cap, terms[VALUE, p] - power * price, _NEVER))
    return profit


@formula
def _same_pair(schedule: Schedule, i: int, j: int) -> bool:
    return bool(
        schedule.user[0, i] == schedule.user[0, j] and schedule.user[1, i] == schedule.user[1, j]
    )


@formula
def _weigh(
    cell: Cell,
    schedule: Schedule,
    lowest: Option,
    price: float,
    work: Workspace,
    worst_noise: float,
) -> int:
    """Fill in the rows, for the user alone or with its best partner. Returns how many there are."""
    (k, j), rows = lowest, 0
    rate, alone = load32(cell.rough_needs, (k, RATE, j)), load32(cell.rough_needs, (k, ALONE, j))
    for turn in range(len(cell.cap)):
        i = unsigned(turn)
        if cell.noise[i, k] > worst_noise:
            continue
        if cell.repeats[i] and _same_pair(schedule, i, i - 1):
            if rows and work.subcarrier[unsigned(rows - 1)] == i - 1:
                store(work.gain, (rows, 0), load32(work.gain, (rows - 1, 0)))
                work.subcarrier[unsigned(rows)], rows = i, rows + 1
            continue
        own, cap = cell.rough_noise[i, k], np.float32(cell.cap[i] * ROUGHLY)
        power, first = alone * own, _worths(schedule, k, rate * 0.0, rate * cell.bandwidth[i])
        profit = where(power <= cap, power * -price, _NEVER)
        hope = largest(profit + first)
        if hope <= 0:
            continue
        holders, resent = holders_of(cell, schedule, i), cell.resent[0, i]
        present = holders.strong_worth + holders.weak_worth - price * schedule.power[i]
        if resent != cell.nobody:
            other = cell.rough_noise[i, resent]
            in_between = other < own < other * cell.combining_gain[resent] / ROUGHLY
            if schedule.layers == 1 or cell.resent[1, i] != cell.nobody or in_between:
                continue
            power = _beside(cell, schedule, lowest, resent, i)
            profit = where(power <= cap, power * -price, _NEVER)
        elif schedule.layers == 2:
            profit = larger(
                profit,
                _with_partners(cell, schedule, lowest, i, _Bar(price, present, hope, holders)),
            )
        gain = profit - present
        store(work.gain, (rows, 0), gain)
        work.subcarrier[unsigned(rows)] = i
        rows += bits(gain + first > 0.0) != 0  # a branch here would be mispredicted often
    return rows


@formula
def _rank(cell: Cell, work: Workspace, rows: int, depth: int, stride: int) -> int:
    """An insertion sort at every level, which keeps the best ``depth`` of every ``stride``-th row.

    Each of those stands for its neighbours too. Returns how many it kept.
    """
    ranked, count = work.ranked, 0
    for row in range(0, rows, stride):
        bandwidth = cell.bandwidth[unsigned(work.subcarrier[row])]
        gain = load32(work.gain, (row, 0)) * (1 / bandwidth)
        width = where(gain > np.inf, gain, bandwidth * (rows / ((rows + stride - 1) // stride)))
        if count < depth or bits(gain > load32(ranked, (depth - 1, 0, 0))):
            for y in range(count):
                held = load32(ranked, (y, 0, 0))
                if not cell.even:
                    held_width = load32(ranked, (y, 1, 0))
                    store(ranked, (y, 1, 0), where(gain > held, width, held_width))
                    width = where(gain > held, held_width, width)
                store(ranked, (y, 0, 0), larger(gain, held))
                gain = smaller(gain, held)
            store(ranked, (count, 0, 0), gain)
            store(ranked, (count, 1, 0), width)
            count = min(count + 1, depth)
    return count


@formula
def _depth(cell: Cell, bandwidth: float, rows: int) -> int:
    """For a user that needs about ``bandwidth``. It would hardly spread over twice that."""
    places = bandwidth if cell.even else bandwidth * len(cell.cap) / total(cell.bandwidth)
    return min(1 + int(min(2 * (1 + places), rows)), rows)


@formula
def _total_gains(
    cell: Cell, schedule: Schedule, lowest: Option, work: Workspace, rows: int
) -> Vector:
    """What the user would gain at each level, less the cost of any shortfall that is left.

    Without limits it takes every place that pays. With one that binds, it takes them from the
    cheapest for as long as they pay.
    """
    (k, j), terms = lowest, schedule.terms
    rate = load32(cell.rough_needs, (k, RATE, j))
    gained = sent = rate * 0.0
    for row in range(rows):
        more = rate * cell.bandwidth[unsigned(work.subcarrier[row])]
        net = load32(work.gain, (row, 0)) + smaller(more, terms[WANTED, k]) * terms[WEIGHT, k]
        gained, sent = gained + larger(net, 0.0), sent + where(net > 0.0, more, 0.0)
    best = gained == largest(gained)
    most_sent = largest(where(best, sent, 0.0))
    if terms[LACKING, k] <= most_sent <= terms[WANTED, k]:
        return where((sent >= terms[LACKING, k]) & best, gained, _NEVER)

    depth = rows
    if most_sent > terms[WANTED, k] and (cell.even or rows > TUNING.ranked):
        depth = _depth(cell, terms[WANTED, k] / largest(where(best, rate, 0.0)), rows)
    elif rows > TUNING.ranked:
        borne = level_at(cell, k, 1 / (len(cell.cap) * cell.mean_noise[k]))
        depth = _depth(
            cell,
            terms[LACKING, k] / cell.needs[k, RATE, max(int(borne * TUNING.first_level), 1)],
            rows,
        )
    stride = max((depth + TUNING.ranked - 1) // TUNING.ranked, 1)
    gained = sent = rate * 0.0
    for row in range(_rank(cell, work, rows, (depth + stride - 1) // stride, stride)):
        width = load32(work.ranked, (row, 1, 0))
        unit_gain = load32(work.ranked, (row, 0, 0))
        if stride > 1:  # of the places that it stands for, the user takes only those that it needs
            is_welcome = unit_gain + rate * terms[WEIGHT, k] > 0.0
            aim = where(is_welcome, rate * 0.0 + terms[WANTED, k], terms[LACKING, k])
            width = smaller(larger((aim - sent) / rate, 0.0) + width * (1 / (2 * stride)), width)
        gain, more = unit_gain * width, rate * width
        pays = gain + _worths(schedule, k, sent, more) > 0.0
        gained, sent = gained + where(pays, gain, 0.0), sent + where(pays, more, 0.0)
    gained = gained + smaller(sent, terms[WANTED, k]) * terms[WEIGHT, k]
    return gained - larger(terms[LACKING, k] - sent, 0.0) * terms[URGENCY, k]


@formula
def best_move(
    cell: Cell, schedule: Schedule, user: int, price: float, work: Workspace, worst_noise: float
) -> Move:
    """For a user that is silent. The move's level is 0 if it can gain nothing."""
    k, terms = unsigned(user), schedule.terms
    silent = -max(terms[LACKING, k], 0.0) * terms[URGENCY, k]
    best = Move(silent * (1 - FEASIBILITY_TOLERANCE), 0, 0)
    for j in range(0, len(cell.mcs), LEVELS_A_VECTOR):
        rows = _weigh(cell, schedule, option(k, j), price, work, worst_noise)
        gains = _total_gains(cell, schedule, option(k, j), work, rows)
        top = largest(gains)
        if top > best.gain:
            element, count = unsigned(first_bit(bits(gains == top))), 0
            rate = cell.needs[k, RATE, j + element]
            for row in range(rows):
                i = unsigned(work.subcarrier[row])
                gain, bandwidth = work.gain[row, element], cell.bandwidth[i]
                work.wanted[unsigned(count)] = i
                work.wanted_gain[unsigned(count)] = gain / bandwidth
                if gain + worth(cell, schedule, k, 0.0, rate * bandwidth) > 0:
                    count += 1
            best = Move(top, j + int64(element), count)
    return Move(best.gain - silent, best.level, best.places)


@leaf
def _sift(work: Workspace, top: int, size: int) -> None:
    """Restore the binary heap of wanted subcarriers, with the best gain first, below ``top``."""
    wanted, gain = work.wanted, work.wanted_gain
    i, own = wanted[top], gain[top]
    while 2 * top + 1 < size:
        child = unsigned(2 * top + 1)
        other = unsigned(min(child + 1, size - 1))
        child = other if gain[other] > gain[child] else child
        if gain[child] <= own:
            break
        wanted[top], gain[top], top = wanted[child], gain[child], int64(child)
    wanted[top], gain[top] = i, own


@formula
def _accept(
    cell: Cell, schedule: Schedule, k: int, chosen: Move, price: float, work: Workspace
) -> None:
    """Put the user at the move's level, and pair it into the wanted subcarriers while they pay."""
    set_level(cell, schedule, k, chosen.level)
    wanted, gain, rate = work.wanted, work.wanted_gain, cell.needs[k, RATE, chosen.level]
    is_limited = cell.demand.floor[k] > 0 or cell.demand.ceiling[k] < np.inf
    if is_limited:  # then the cheapest go first
        for top in range(chosen.places // 2 - 1, -1, -1):
            _sift(work, top, chosen.places)
    for x in range(chosen.places):
        i, cost = wanted[x], -gain[x]
        if is_limited:
            i, cost, last = wanted[0], -gain[0], chosen.places - 1 - x
            wanted[0], gain[0] = wanted[last], gain[last]
            _sift(work, 0, last)
        value = worth(cell, schedule, k, schedule.user_rate[k], rate * cell.bandwidth[i])
        if value > max(cost * cell.bandwidth[i], 0.0):
            check_place(cell, schedule, k, i, price, value - cost * cell.bandwidth[i])
            pair_in(cell, schedule, k, i, price)
            work.paid[k] = (
                cost * cell.bandwidth[i] / min(rate * cell.bandwidth[i], cell.demand.ceiling[k])
            )
        elif cell.even or value == 0:
            break


@leaf
def silence(cell: Cell, schedule: Schedule, k: int, price: float, work: Workspace) -> None:
    """Take the user out of the slot, and give its places to the others."""
    count = 0
    if schedule.places[k] > 0:
        for i in range(len(cell.cap)):
            work.wanted[unsigned(count)] = i
            count += holds(schedule, k, i)  # a branch here would be mispredicted often
    for x in range(count):
        leave(cell, schedule, k, work.wanted[x])
    set_level(cell, schedule, k, 0)
    for x in range(count):
        pair_anew(cell, schedule, work.wanted[x], price, 1.0)


@formula
def move(
    cell: Cell,
    schedule: Schedule,
    k: int,
    rule: MoveRule,
    work: Workspace,
) -> None:
    (price, least_gain, thorough), level, worst_noise = rule, schedule.level[k], np.inf
    has_few = schedule.places[k] + 1 <= TUNING.few_places * len(cell.cap)
    if has_few and cell.demand.floor[k] == 0 and not thorough:
        worst_noise = TUNING.poor_link * cell.mean_noise[k]
    silence(cell, schedule, k, price, work)
    chosen = best_move(cell, schedule, k, price, work, worst_noise)
    if chosen.level > 0 and chosen.gain > least_gain:
        _accept(cell, schedule, k, chosen, price, work)
    elif cell.grants == cell.nobody:
        set_level(cell, schedule, k, level)  # a pairing may yet find it a place
