"""A region of subcarrier powers, and its Lagrangian bound."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.slot import Slot
from mcnoma_service.solvers.entries import price
from mcnoma_service.solvers.links.ideal.chains import Chains
from mcnoma_service.solvers.links.ideal.pairing import FREE, Offer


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
    level_guess: float


class Relaxed(NamedTuple):
    """A region's bound, and the offers on either side of the budget if it has both."""

    bound: float
    under: Offer | None
    over: Offer | None


def offer_in(slot: Slot, chains: Chains, region: Region, level: float) -> Offer:
    """The pairing step within ``region``. Its profit is minus infinity if the region is empty."""
    low, high = region.low, region.high
    offer = price(slot, chains, level, low, high)
    for members, threshold, least, most in region.counts:
        below = price(slot, chains, level, low, np.clip(threshold, low, high))
        above = price(slot, chains, level, np.clip(threshold, low, high), high)
        below.profit[threshold < low] = above.profit[threshold > high] = -np.inf
        gain = above.profit[members] - below.profit[members]
        order = members[np.argsort(-gain, kind="stable")]
        taken = min(max(int((gain > 0).sum()), least), most)
        for side, chosen in (above, order[:taken]), (below, order[taken:]):
            offer.rank[chosen] = side.rank[chosen]
            offer.power[chosen] = side.power[chosen]
            offer.profit[chosen] = side.profit[chosen]
    return offer


def relax(slot: Slot, chains: Chains, region: Region, incumbent: float) -> Relaxed:
    """Minimise the bound over the level, until it is clear how it compares with ``incumbent``."""
    under = over = None
    bound, level, stride = math.inf, region.level_guess, 1.01
    for _ in range(100):
        offer = offer_in(slot, chains, region, level)
        bound = min(bound, _lagrangian(offer))
        if offer.power.sum() <= 1:
            under = offer
        else:
            over = offer
        if bound <= incumbent:
            break
        if under is None or over is None:
            if not 1 / FREE < level < FREE:
                break
            level = min(max(level * stride if over is None else level / stride, 1 / FREE), FREE)
            stride = min(stride**4, 1e50)
            continue
        spare, excess = 1 - under.power.sum(), over.power.sum() - 1
        slopes = spare / under.level + excess / over.level
        cost = (_lagrangian(over) - _lagrangian(under) + slopes) / (spare + excess)
        least = _lagrangian(under) + spare * (cost - 1 / under.level)
        if bound - least <= 1e-3 * (bound - incumbent):
            break
        near = over.level < 2 * under.level and 1 / over.level < cost < 1 / under.level
        level = 1 / cost if near else math.sqrt(under.level) * math.sqrt(over.level)
    return Relaxed(bound, under, over)


def _lagrangian(offer: Offer) -> float:
    return float(offer.profit.sum()) + 1 / offer.level
