"""The bound: every place chooses its own MCS, and power and users' rates have prices.

Each subcarrier then takes its most profitable pair of *options*, where an option is a user at a
level. Three facts keep that far below (users x levels)^2 steps. All of it is in double precision.

1. A step up in level costs a user at least as much power in a pair as alone. So an option is of
   use only up to the level at which its user, alone, earns most.
2. Users are taken from the strongest, so a weak option's partners are all those listed before it.
3. A weak option earns at most its profit alone, plus the best that a strong one could add if the
   weak one had no noise. Only those that could win by that measure are tried against the list.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.intrinsics import int64, unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import HUGE
from mcnoma_service.solvers.core.vectors import (
    Vector,
    bit_count,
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
from mcnoma_service.solvers.links.impairments import PERHAPS_TIED
from mcnoma_service.solvers.links.table.cell import (
    ALONE,
    LEVELS_A_VECTOR,
    LOAD,
    POWER_ALLOWED,
    RATE,
    ROOM,
    STRONG,
    USERS_A_VECTOR,
    WEAK,
    Cell,
    Option,
    may_join_resent,
    no_option,
    option,
    pair_power,
    sort_users,
)
from mcnoma_service.solvers.links.table.resend import resent_power
from mcnoma_service.solvers.prices.offers import Offers, add_offer, no_offers

_WIDTH = USERS_A_VECTOR
_STEPS = _WIDTH  # of the grid for fact 3
# Rows of ``Lists.strong``: an option's value, STRONG x noise, LOAD, and its user.
_VALUE, _FIXED, _LOAD, _OWNER = range(4)


class Relaxation(NamedTuple):
    """If time runs out, the profit is a bound on what it would have been."""

    profit: float  # of all the subcarriers
    unpaired_profit: float  # the same without pairing


class Prices(NamedTuple):
    user: Floats
    power: float


class Choice(NamedTuple):
    profit: float
    power: float
    strong: Option
    weak: Option


class Lists(NamedTuple):
    """One subcarrier's options. The memory serves every subcarrier in turn."""

    solo: Floats  # users x levels: an option's profit alone, and then its hope as a weak one
    top: Ints  # each user's most profitable level alone
    order: Ints  # users, from the strongest
    strong: Floats  # the strong options, user by user
    start: Ints  # by user: where its own begin
    partners: Ints  # by user: how many of them it may pair with
    # For fact 3:
    stretch: Floats  # a rising grid of 1 / ROOM
    step: Ints  # users x levels: the last step of that grid that is within the option's own
    added: Floats  # the most that a listed option adds, at each step
    # An offer's users and rates:
    offer_user: Ints
    offer_rate: Floats


@routine
def new_lists(cell: Cell) -> Lists:
    users, levels, width = cell.nobody, len(cell.mcs), cell.needs.shape[2]
    stretch, step = np.full(_STEPS, HUGE), np.empty((users, levels), np.int32)
    for k in range(users):
        for at in range(_STEPS):
            room = cell.needs[k, ROOM, 1 + at * (levels - 1) // _STEPS]
            stretch[at] = min(stretch[at], 1 / max(room, 1 / HUGE))
    for at in range(_STEPS - 1, 0, -1):  # a retransmission's level 1 may be out of order
        stretch[at - 1] = min(stretch[at - 1], stretch[at])
    for k in range(users):
        for j in range(1, levels):
            within = load16(stretch, (0,)) * cell.needs[k, ROOM, j] <= 1.0
            step[k, j] = max(bit_count(bits(within)) - 1, 0)
    return Lists(
        solo=np.empty((users, width)),
        top=np.empty(users, np.int32),
        order=np.empty(users, np.int32),
        strong=np.empty((_OWNER + 1, users * levels + width + _WIDTH)),
        start=np.empty(users, np.int32),
        partners=np.empty(users, np.int32),
        stretch=stretch,
        step=step,
        added=np.empty(_STEPS),
        offer_user=np.empty(2, np.int32),
        offer_rate=np.empty(2),
    )


@formula
def _rate(cell: Cell, held: Option, i: int) -> float:
    """No place counts for more than its user's whole ceiling."""
    k, j = unsigned(held.user), unsigned(held.level)
    return float(min(cell.needs[k, RATE, j] * cell.bandwidth[i], cell.demand.ceiling[k]))


@formula
def _values(cell: Cell, prices: Prices, k: int, j: int, i: int) -> Vector:
    rate = load32(cell.needs, (k, RATE, j)) * cell.bandwidth[i]
    return smaller(rate, cell.demand.ceiling[k]) * prices.user[k]


@formula
def _best_alone(cell: Cell, prices: Prices, i: int, lists: Lists) -> Choice:
    """Also fills in ``solo`` and ``top``."""
    best = silent = no_option(cell)
    most = 0.0
    for k in range(cell.nobody):
        top, record = 0, 0.0
        for j in range(0, len(cell.mcs), LEVELS_A_VECTOR):
            power = load32(cell.needs, (k, ALONE, j)) * cell.noise[i, k]
            profit = _values(cell, prices, k, j, i) - smaller(power, POWER_ALLOWED) * prices.power
            solo = where(power <= cell.cap[i] * POWER_ALLOWED, profit, -1.0)
            store(lists.solo, (k, j), solo)
            peak = largest(solo)
            if peak > record:
                top, record = j + first_bit(bits(solo == peak)), peak
        lists.top[k] = top
        best, most = option(k, top) if record > most else best, max(most, record)
    return Choice(most, pair_power(cell, best, silent, i), best, silent)


@formula
def _list_strong(cell: Cell, prices: Prices, i: int, lists: Lists, k: int, count: int) -> int:
    """With g = 1 / ROOM, it adds a power of FIXED g / (1 - LOAD g) >= FIXED g (1 + LOAD g)."""
    strong, top, noise = lists.strong, lists.top[k], cell.noise[i, k]
    lists.start[k] = count
    if top == 0:
        return count
    for j in range(0, top + 1, LEVELS_A_VECTOR):
        value = _values(cell, prices, k, j, i)
        store(strong, (_VALUE, count + j), value)
        store(strong, (_FIXED, count + j), load32(cell.needs, (k, STRONG, j)) * noise)
        store(strong, (_LOAD, count + j), load32(cell.needs, (k, LOAD, j)))
        store(strong, (_OWNER, count + j), value * 0.0 + k)
    stretch, added = load16(lists.stretch, (0,)), load16(lists.added, (0,))
    cost = stretch * prices.power
    for turn in range(count + 1, count + top + 1):
        at = unsigned(turn)
        growth = stretch * (strong[_FIXED, at] * strong[_LOAD, at]) + strong[_FIXED, at]
        added = larger(added, strong[_VALUE, at] - cost * growth)
    store(lists.added, (0,), added)
    return int(count + top + 1)


@formula
def _try_weak(
    cell: Cell, prices: Prices, i: int, lists: Lists, weak: Option, best: Choice
) -> Choice:
    strong, (k, j) = lists.strong, weak
    value, partners = prices.user[k] * _rate(cell, weak, i), lists.partners[k]
    fixed, room = cell.needs[k, WEAK, j] * cell.noise[i, k], cell.needs[k, ROOM, j]
    for x in range(0, partners, _WIDTH):
        needed, left = load16(strong, (_FIXED, x)) + fixed, room - load16(strong, (_LOAD, x))
        both = load16(strong, (_VALUE, x)) + value
        wins = ((both - best.profit) * left > needed * prices.power) & (
            needed <= left * cell.cap[i] * POWER_ALLOWED
        )
        found = bits(wins) & ((1 << min(partners - x, _WIDTH)) - 1)
        while found:
            at, found = unsigned(x + first_bit(found)), found & (found - 1)
            b, power = (
                int(strong[_OWNER, at]),
                (strong[_FIXED, at] + fixed) / (room - strong[_LOAD, at]),
            )
            profit = strong[_VALUE, at] + value - prices.power * power
            if profit > best.profit and b != k:
                best = Choice(profit, power, option(b, int64(at) - lists.start[b]), weak)
    return best


@leaf
def _best_pair(cell: Cell, prices: Prices, i: int, lists: Lists, best: Choice) -> Choice:
    order, noise, hope, step, added = lists.order, cell.noise, lists.solo, lists.step, lists.added
    sort_users(cell, i, order)
    for at in range(_STEPS):
        lists.added[at] = 0.0

    listed = strong = 0
    likeliest, most = 0, 0.0
    for x in range(len(order)):
        k, before, y = unsigned(order[x]), x, x + 1
        # Users who tie may come in either order, so all of them are listed first.
        while y < len(order) and noise[i, order[y]] <= noise[i, k] * PERHAPS_TIED:
            before = y = y + 1
        while listed < before:
            strong = _list_strong(cell, prices, i, lists, unsigned(order[listed]), strong)
            listed += 1
        lists.partners[k] = strong
        highest = 0.0
        for level in range(1, lists.top[k] + 1):
            j = unsigned(level)
            hope[k, j] += added[unsigned(step[k, j])]
            highest = max(highest, hope[k, j])
        likeliest, most = x if highest > most else likeliest, max(most, highest)

    for turn in range(likeliest, likeliest + len(order)):
        k = int64(order[unsigned(turn if turn < len(order) else turn - len(order))])
        for j in range(0, lists.top[k] + 1, LEVELS_A_VECTOR):
            useful = (2 << min(int64(lists.top[k]) - j, LEVELS_A_VECTOR - 1)) - 1  # up to its top
            if j == 0:
                useful -= 1  # silence
            hopes = load32(hope, (k, j))
            while useful := useful & bits(hopes > best.profit):
                best = _try_weak(cell, prices, i, lists, option(k, j + first_bit(useful)), best)
                useful &= useful - 1
    return best


@leaf
def _best_option_beside_resent(
    cell: Cell, prices: Prices, i: int, lists: Lists, best: Choice
) -> Choice:
    """``best`` is the one retransmission alone."""
    resent = best.strong
    for k in range(cell.nobody):
        for is_strong in True, False:
            if not may_join_resent(cell, k, is_strong, i, PERHAPS_TIED):
                continue
            for j in range(1, lists.top[k] + 1):
                new = option(k, j)
                strong, weak = (new, resent) if is_strong else (resent, new)
                power = pair_power(cell, strong, weak, i)
                if power > cell.cap[i] * POWER_ALLOWED:
                    break
                profit = prices.user[k] * _rate(cell, new, i) - prices.power * power
                best = Choice(profit, power, strong, weak) if profit > best.profit else best
    return best


@leaf
def best_options(cell: Cell, prices: Prices, i: int, lists: Lists) -> Choice:
    """For a subcarrier without a retransmission."""
    return _best_pair(cell, prices, i, lists, _best_alone(cell, prices, i, lists))


@formula
def _run_length(cell: Cell, i: int) -> int:
    """How many subcarriers from ``i`` on are alike."""
    length = 1
    while cell.repeats[i + length]:
        length += 1
    return length


@routine
def new_offers(cell: Cell) -> Offers:
    bandwidth, runs = np.zeros(len(cell.cap)), 0
    for i in range(len(cell.cap)):
        if not cell.repeats[i]:
            runs += 1
        bandwidth[runs - 1] += cell.bandwidth[i]
    return no_offers(bandwidth[:runs], cell.nobody + 1, 2)


@formula
def _offer(
    cell: Cell, lists: Lists, offers: Offers, run: int, i: int, choice: Choice, price: Floats
) -> None:
    """For the ``run``-th run of subcarriers that are alike, which begins at ``i``."""
    length = _run_length(cell, i)
    for m, held in enumerate((choice.strong, choice.weak)):
        lists.offer_user[m], lists.offer_rate[m] = held.user, length * _rate(cell, held, i)
    add_offer(offers, run, lists.offer_user, lists.offer_rate, length * choice.power, price)


@leaf
def relax(cell: Cell, layers: int, price: Floats, lists: Lists, offers: Offers) -> Relaxation:
    """Past the deadline, a subcarrier is credited its best user's profit for each layer."""
    prices, silent = Prices(price, price[len(price) - 1]), no_option(cell)
    profit = unpaired_profit = 0.0
    i = run = 0
    while i < len(cell.cap):
        alone = best = _best_alone(cell, prices, i, lists)
        if cell.resent[0, i] != cell.nobody:
            least, resent = resent_power(cell, i), option(cell.resent[0, i], 1)
            alone = best = Choice(-prices.power * least, least, resent, silent)
            if layers == 2 and cell.resent[1, i] == cell.nobody:
                best = _best_option_beside_resent(cell, prices, i, lists, alone)
        elif layers == 2 and clock_s() < cell.deadline_s:
            best = _best_pair(cell, prices, i, lists, alone)
        elif layers == 2:
            best = Choice(2 * alone.profit, alone.power, alone.strong, silent)
        _offer(cell, lists, offers, run, i, best, price)
        length = _run_length(cell, i)
        profit += length * best.profit
        unpaired_profit += length * alone.profit
        i, run = i + length, run + 1
    return Relaxation(profit, unpaired_profit)
