"""Prices for the users' grants, the best path over the runs at those prices, and its bound.

Drop the rule that a user has one grant, and charge it p for each. Each run then goes to the team
that profits most, and the best runs are a shortest path. A user who has no grant is worth 0, or its
``absence`` less. So if no p is below that, every schedule on these runs is worth at most

    the path's profit + the sum of the prices + λ x the limit on grants

where λ >= 0 is a further charge on every grant. A subgradient method moves the prices.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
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

    market: Market
    rest: Floats  # by segment: the most profit from there on
    step: Ints  # by segment: where the first run of that ends, and its users
    most: Floats  # by run: a profit that no team passes
    charges: float  # what the bound adds to the profit


class Pricing(NamedTuple):
    price: Floats  # by user, and then λ
    best_price: Floats  # those of the bound
    step: float
    bound: float


class Auction(NamedTuple):
    """What stays the same while the prices move."""

    runs: Runs
    offers: Offers
    grants: int  # for new data


@routine
def first_pricing(model: Model) -> Pricing:
    price = np.zeros(len(model.wants) + 1)
    for k in range(len(model.wants)):
        if model.worths.absence[k] > 0:
            price[k] = TUNING.floor_price
    return Pricing(price, price.copy(), 1.0, np.inf)


@routine
def restarted(pricing: Pricing) -> Pricing:
    """The same prices, for other offers."""
    return Pricing(pricing.best_price.copy(), pricing.best_price.copy(), 1.0, np.inf)


@routine
def best_path(model: Model, auction: Auction, price: Floats) -> Path:
    runs, segments = auction.runs, len(auction.runs.holder)
    market = Market(auction.offers, np.full(len(model.wants), BARRED, np.float32))
    charges = price[-1] * auction.grants
    for k in range(len(model.wants)):
        if model.wants[k]:
            market.price[k] = price[k] + price[-1]
            charges += max(market.price[k] - price[-1], -model.worths.absence[k])
            charges += _PRICE_ERROR * abs(price[k] + price[-1])
    rest, step = np.zeros(segments + 1), np.full((segments, 3), NOBODY, np.int32)
    most = np.empty(len(runs.width))
    for s in range(segments - 1, -1, -1):
        rest[s], step[s, _END] = rest[s + 1], s + 1
        for r in range(runs.first[s], runs.first[s + 1]):
            end = end_of(runs, s, r)
            least = rest[s] - rest[end]
            most[r], team = best_team(model, market, r, runs.holder[s], auction.grants, least)
            if team.strong != NOBODY:
                rest[s], step[s, _END] = most[r] + rest[end], end
                step[s, _STRONG], step[s, _WEAK] = team.strong, team.weak
    return Path(market, rest, step, most, charges)


@leaf
def bound_of(path: Path) -> float:
    dual = path.rest[0] + path.charges
    return float(dual + _WORTH_ERROR * abs(dual) + _UNDERFLOW)


@routine
def _excess(model: Model, path: Path, price: Floats, grants: int) -> Floats:
    """The grants that each price's rule is over by, or 0 if that price can go no lower."""
    excess, s = np.full(len(price), -1.0), 0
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
    price, best_price, step, bound = pricing
    for _ in range(rounds):
        path = best_path(model, auction, price)
        if bound_of(path) < bound:
            best_price, bound = price.copy(), bound_of(path)
        else:
            step = max(step * TUNING.step_fall, TUNING.least_step)
        excess, norm = _excess(model, path, price, auction.grants), 0.0
        for each in excess:
            norm += each * each
        if norm == 0 or bound <= target:
            break
        move, price = step * (bound_of(path) - target) / norm, price.copy()
        for k in range(len(model.wants)):
            price[k] = max(price[k] + move * excess[k], -model.worths.absence[k])
        price[-1] = max(price[-1] + move * excess[-1], 0.0)
    return Pricing(price, best_price, step, bound)
