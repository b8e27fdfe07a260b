"""The price of power at which the bound is least, when power is all that has a price.

The subcarriers' best response to any price has some value, and leaves some of the budget spare. At
every price the bound is at least value + price x spare, and at that one it is equal: the response
is a tangent to a convex curve. Two tangents that slope opposite ways bracket the least bound, and
the next price to try is where they cross. That is Kelley's cutting-plane method (1960), in one
variable.
"""

from typing import NamedTuple

import numpy as np

from mcnoma_service.solvers.core.jit import formula
from mcnoma_service.solvers.core.precision import HUGE, NEGLIGIBLE, TINY
from mcnoma_service.solvers.prices.tuning import TUNING


class Tangent(NamedTuple):
    price: float
    value: float
    spare: float  # of the budget; negative if the response overspends


class Bracket(NamedTuple):
    under: Tangent  # the lowest price known to keep within the budget; infinite if none is
    over: Tangent  # the highest known not to; negative if none is
    stride: float  # the factor on the price while a side is missing


class Crossing(NamedTuple):
    price: float
    least_bound: float  # no price gives a lower one


@formula
def open_bracket(first_stride: float) -> Bracket:
    return Bracket(Tangent(np.inf, 0.0, 1.0), Tangent(-1.0, 0.0, -1.0), np.sqrt(first_stride))


@formula
def has_both_sides(bracket: Bracket) -> bool:
    return bracket.under.price < np.inf and bracket.over.price >= 0


@formula
def narrowed(bracket: Bracket, tangent: Tangent) -> Bracket:
    """The stride is squared each time, so any price is a few steps away."""
    stride = min(bracket.stride * bracket.stride, HUGE)
    if tangent.spare >= 0:
        return Bracket(tangent, bracket.over, stride)
    return Bracket(bracket.under, tangent, stride)


@formula
def crossing(bracket: Bracket) -> Crossing:
    under, over = bracket.under, bracket.over
    price = max((over.value - under.value) / (under.spare - over.spare), 0.0)
    return Crossing(price, under.value + price * under.spare)


@formula
def next_price(bracket: Bracket) -> float:
    """Far apart, the tangents say little of the curve between them, and it bisects instead."""
    high, low = bracket.under.price, bracket.over.price
    if low < 0:
        return high / bracket.stride
    if high == np.inf:
        return min(max(low, NEGLIGIBLE) * bracket.stride, 1 / TINY)
    price = crossing(bracket).price
    if low < price < high and (low == 0 or high <= TUNING.widest_crossing * low):
        return price
    return float(np.sqrt(low) * np.sqrt(high))
