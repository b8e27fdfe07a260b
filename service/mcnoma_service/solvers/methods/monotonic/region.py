"""A region of subcarrier powers, and its Lagrangian bound."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.slot import Slot
from mcnoma_service.solvers.entries import best_response
from mcnoma_service.solvers.links.ideal.chains import Chains
from mcnoma_service.solvers.links.ideal.pairing import FREE, Response
from mcnoma_service.solvers.prices.bracket import (
    Tangent,
    crossing,
    has_both_sides,
    narrowed,
    next_price,
    open_bracket,
)

_FIRST_STRIDE = 1.03  # a child's price is near its parent's
_MOST_STEPS = 100
_SETTLED = 1e-3  # of the gap: what a better price could still take off it


class Count(NamedTuple):
    """Between ``least`` and ``most`` of ``members`` have at least their ``threshold`` of power."""

    members: Ints
    threshold: Floats  # N
    least: int
    most: int


class Region(NamedTuple):
    """A box of powers, cut by counts over disjoint groups of subcarriers."""

    low: Floats
    high: Floats
    counts: tuple[Count, ...]
    water_level: float


class Relaxed(NamedTuple):
    """A region's bound, and the responses on either side of the budget if it has both."""

    bound: float
    under: Response | None
    over: Response | None


def response_in(slot: Slot, chains: Chains, region: Region, water_level: float) -> Response:
    """The pairing step within ``region``. Its profit is minus infinity if the region is empty."""
    low, high = region.low, region.high
    response = best_response(slot, chains, water_level, low, high)
    for members, threshold, least, most in region.counts:
        below = best_response(slot, chains, water_level, low, np.clip(threshold, low, high))
        above = best_response(slot, chains, water_level, np.clip(threshold, low, high), high)
        below.profit[threshold < low] = above.profit[threshold > high] = -np.inf
        gain = above.profit[members] - below.profit[members]
        order = members[np.argsort(-gain, kind="stable")]
        taken = min(max(int((gain > 0).sum()), least), most)
        for side, chosen in (above, order[:taken]), (below, order[taken:]):
            response.rank[chosen] = side.rank[chosen]
            response.power[chosen] = side.power[chosen]
            response.profit[chosen] = side.profit[chosen]
    return response


def relax(slot: Slot, chains: Chains, region: Region, incumbent: float) -> Relaxed:
    """Minimise the bound over the price, until it is clear how it compares with ``incumbent``."""
    under = over = None
    bound, water_level, bracket = math.inf, region.water_level, open_bracket(_FIRST_STRIDE)
    for _ in range(_MOST_STEPS):
        response = response_in(slot, chains, region, water_level)
        price, profit, spent = 1 / water_level, response.profit.sum(), response.power.sum()
        bound = min(bound, float(profit + price))
        bracket = narrowed(bracket, Tangent(price, profit + price * spent, 1 - spent))
        if spent <= 1:
            under = response
        else:
            over = response
        if bound <= incumbent:
            break
        if has_both_sides(bracket):
            if bound - crossing(bracket).least_bound <= _SETTLED * (bound - incumbent):
                break
        elif not 2 / FREE < water_level < FREE / 2:
            break
        water_level = 1 / min(max(next_price(bracket), 1 / FREE), FREE)
    return Relaxed(bound, under, over)
