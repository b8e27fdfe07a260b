"""Prices for the users' grants, the best path over the runs at those prices, and its bound.

Drop the rule that a user has one grant, and charge it p for each. Each run then goes to the team
that profits most, and the best runs are a shortest path. A user who has no grant is worth 0, or its
``absence`` less. So if no p is below that, every schedule on these runs is worth at most

    the path's profit + the sum of the prices + λ x the limit on grants

where λ >= 0 is a further charge on every grant. A subgradient method moves the prices.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints, Singles
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.searches.formats.choice import BARRED, Market, best_team
from mcnoma_service.solvers.searches.formats.model import NOBODY, Model
from mcnoma_service.solvers.searches.formats.offers import Offers
from mcnoma_service.solvers.searches.formats.runs import Runs, end_of
from mcnoma_service.solvers.searches.formats.tuning import TUNING

# These cover single precision: shares of the worths and of the prices, and terms too small for it.
_WORTH_ERROR, _PRICE_ERROR, _UNDERFLOW = 6e-7, 2e-7, 1e-30
_END, _STRONG, _WEAK = range(3)


class Path(NamedTuple):
    """At one set of prices."""

    price: Floats  # by user, and then λ
    market: Market
    rest: Floats  # by segment: the most profit from there on
    step: Ints  # by segment: where the first run of that ends, and its users
    most: Floats  # by run: a profit that no team passes
    charges: float  # what the bound adds to the profit
    bound: float


class Pricing(NamedTuple):
    step: float
    last: Path
    best: Path  # the one whose bound is least


class Auction(NamedTuple):
    """What stays the same while the prices move."""

    runs: Runs
    offers: Offers
    grants: int  # for new data


@routine
def first_prices(model: Model) -> Floats:
    price = np.zeros(len(model.wants) + 1)
    for k in range(len(model.wants)):
        if model.worths.absence[k] > 0:
            price[k] = TUNING.floor_price
    return price


@leaf
def _most_rise(before: Singles, after: Singles) -> float:
    """Of any team's profit, from one set of prices to another, and a little for rounding."""
    first = second = top = 0.0
    for k in range(len(after)):
        if after[k] < BARRED:
            fall, top = np.float64(before[k]) - after[k], max(top, abs(before[k]), abs(after[k]))
            first, second = max(first, fall), max(second, min(first, fall))
    return first + second + _WORTH_ERROR * (1 + top)


@routine
def _best_path(
    model: Model, auction: Auction, price: Floats, asked: Singles, known: Floats
) -> Path:
    """At the prices ``asked``, no team made more than is ``known`` of its run. That skips most."""
    runs, segments = auction.runs, len(auction.runs.holder)
    market = Market(auction.offers, np.full(len(model.wants), BARRED, np.float32))
    charges = price[-1] * auction.grants
    for k in range(len(model.wants)):
        if model.wants[k]:
            market.price[k] = price[k] + price[-1]
            charges += max(market.price[k] - price[-1], -model.worths.absence[k])
            charges += _PRICE_ERROR * abs(price[k] + price[-1])
    rest, step = np.zeros(segments + 1), np.full((segments, 3), NOBODY, np.int32)
    most, rise = known.copy(), _most_rise(asked, market.price)
    for s in range(segments - 1, -1, -1):
        rest[s], step[s, _END] = rest[s + 1], s + 1
        for r in range(runs.first[s], runs.first[s + 1]):
            end, most[r] = end_of(runs, s, r), most[r] + rise
            least = rest[s] - rest[end]
            if most[r] > least:
                most[r], team = best_team(model, market, r, runs.holder[s], auction.grants, least)
                if team.strong != NOBODY:
                    rest[s], step[s, _END] = most[r] + rest[end], end
                    step[s, _STRONG], step[s, _WEAK] = team.strong, team.weak
    bound = rest[0] + charges + _WORTH_ERROR * abs(rest[0] + charges) + _UNDERFLOW
    return Path(price, market, rest, step, most, charges, bound)


@routine
def start_pricing(model: Model, auction: Auction, price: Floats) -> Pricing:
    unknown = np.full(len(auction.runs.width), np.inf)
    path = _best_path(model, auction, price, np.zeros(len(model.wants), np.float32), unknown)
    return Pricing(1.0, path, path)


@routine
def _excess(model: Model, path: Path, grants: int) -> Floats:
    """The grants that each price's rule is over by, or 0 if that price can go no lower."""
    price, excess, s = path.price, np.full(len(path.price), -1.0), 0
    excess[-1] = -grants
    while s < len(path.step):
        for k in path.step[s, _STRONG], path.step[s, _WEAK]:
            if k != NOBODY and model.wants[k]:
                excess[k] += 1
                excess[-1] += 1
        s = path.step[s, _END]
    wanting = 0
    for k in range(len(model.wants)):
        wanting += 1 if model.wants[k] else 0
        if not model.wants[k] or (excess[k] < 0 and price[k] <= -model.worths.absence[k]):
            excess[k] = 0.0
    if wanting <= grants or (excess[-1] < 0 and price[-1] <= 0):
        excess[-1] = 0.0
    return excess


@routine
def lower_the_bound(
    pricing: Pricing, model: Model, auction: Auction, rounds: int, target: float
) -> Pricing:
    """So many more rounds, with Polyak's steps towards ``target``, unless the bound meets that."""
    step, last, best = pricing
    for _ in range(rounds):
        excess, norm = _excess(model, last, auction.grants), 0.0
        for each in excess:
            norm += each * each
        if norm == 0 or best.bound <= target:
            break
        move, price = step * (last.bound - target) / norm, last.price.copy()
        for k in range(len(model.wants)):
            price[k] = max(price[k] + move * excess[k], -model.worths.absence[k])
        price[-1] = max(price[-1] + move * excess[-1], 0.0)
        last = _best_path(model, auction, price, last.market.price, last.most)
        if last.bound < best.bound:
            best = last
        else:
            step = max(step * TUNING.step_fall, TUNING.least_step)
    return Pricing(step, last, best)
