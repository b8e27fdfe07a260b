"""The team that profits most from a run: its users' worths, less their prices."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Singles
from mcnoma_service.solvers.core.intrinsics import unsigned
from mcnoma_service.solvers.core.jit import formula, leaf
from mcnoma_service.solvers.core.vectors import (
    Vector,
    bits,
    first_bit,
    larger,
    largest,
    load16,
    smaller,
)
from mcnoma_service.solvers.searches.formats.model import (
    ALONE,
    NOBODY,
    OVERHEARD,
    STRONG,
    WEAK,
    Model,
)
from mcnoma_service.solvers.searches.formats.offers import Offers
from mcnoma_service.solvers.searches.formats.teams import Team, team_of
from mcnoma_service.solvers.searches.formats.worths import WORTHLESS, worth_of

BARRED = np.inf  # the price of a user who may not be chosen
LEAST_PROFIT = WORTHLESS / 2  # any team that can be sent makes more


class Choice(NamedTuple):
    """If no team makes as much as was asked, it has ``NOBODY``, and a profit that none passes."""

    profit: float
    team: Team


class Market(NamedTuple):
    offers: Offers
    price: Singles  # by user


@formula
def _profits(market: Market, r: int, k: int, role: int) -> Vector:
    return load16(market.offers.paired, (r, k, role, 0)) - market.price[k]


@formula
def _weak_worths(model: Model, paired: Singles, r: int, strong: int, weak: int) -> Vector:
    """The weak user's MCS falls to one that its partner can decode too."""
    if not model.decodes:
        return load16(paired, (r, weak, WEAK, 0))
    own, heard = load16(paired, (r, weak, OVERHEARD, 0)), load16(paired, (r, strong, OVERHEARD, 0))
    return worth_of(model.worths, weak, smaller(own, heard))


@formula
def _better(best: Choice, profits: Vector, strong: int, weak: int) -> Choice:
    if not bits(profits > best.profit) or largest(profits) <= best.profit:
        return best
    profit = largest(profits)
    return Choice(profit, team_of(strong, weak, first_bit(bits(profits == profit))))


@leaf
def _best_partner(model: Model, market: Market, r: int, holder: int, best: Choice) -> Choice:
    paired = market.offers.paired
    for k in range(len(market.price)):
        if market.price[k] < BARRED:
            above = _profits(market, r, k, STRONG) + load16(paired, (r, holder, WEAK, 0))
            below = _weak_worths(model, paired, r, holder, k) - market.price[k]
            best = _better(best, above, k, holder)
            best = _better(best, below + load16(paired, (r, holder, STRONG, 0)), holder, k)
    return best


@formula
def _pair_limits(model: Model, market: Market, r: int) -> tuple[Vector, Vector]:
    """By split: the most that two users make if all can be overheard, and that a weak one does."""
    most = top_strong = top_weak = load16(model.rough_share, (0,)) + WORTHLESS
    for k in range(len(market.price)):
        if market.price[k] < BARRED:
            strong, weak = _profits(market, r, k, STRONG), _profits(market, r, k, WEAK)
            most = larger(most, larger(strong + top_weak, top_strong + weak))
            top_strong, top_weak = larger(top_strong, strong), larger(top_weak, weak)
    return most, top_weak


@formula
def _best_pair(model: Model, market: Market, r: int, top_weak: Vector, best: Choice) -> Choice:
    price, paired = market.price, market.offers.paired
    for b in range(len(price)):
        if price[b] < BARRED and bits(_profits(market, r, b, STRONG) + top_weak > best.profit):
            strong = _profits(market, r, b, STRONG)
            for a in range(len(price)):
                is_open = a != b and price[a] < BARRED
                if is_open and bits(strong + _profits(market, r, a, WEAK) > best.profit):
                    weak = _weak_worths(model, paired, r, b, a) - price[a]
                    best = _better(best, strong + weak, b, a)
    return best


@formula
def _best_alone(market: Market, r: int) -> Choice:
    best, most = NOBODY, LEAST_PROFIT
    for k in range(len(market.price)):
        profit = np.float64(market.offers.alone[r, k]) - market.price[k]
        best, most = k if profit > most else best, max(most, profit)
    return Choice(most, team_of(best, NOBODY, ALONE))


@formula
def best_team(model: Model, market: Market, r: int, holder: int, room: int, least: float) -> Choice:
    """It must make more than ``least``, with at most ``room`` new users. A pair loses a tie."""
    r, nobody = unsigned(r), team_of(NOBODY, NOBODY, ALONE)
    has_pairs, best = len(market.offers.paired) > 0, Choice(LEAST_PROFIT, nobody)
    if holder != NOBODY and room > 0 and has_pairs:
        best = _best_partner(model, market, r, holder, best)
    elif holder == NOBODY and room > 0:
        best = _best_alone(market, r)
    if holder == NOBODY and room > 1 and has_pairs:
        most, top_weak = _pair_limits(model, market, r)
        if largest(most) <= least:
            best = Choice(max(best.profit, largest(most)), best.team)
        elif largest(most) > best.profit:
            best = Choice(max(best.profit, least), best.team)
            best = _best_pair(model, market, r, top_weak, best)
    return best if best.profit > least else Choice(best.profit, nobody)
