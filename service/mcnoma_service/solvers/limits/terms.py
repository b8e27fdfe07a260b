"""The limits in the kernels' units, and the objective that the search climbs.

That objective, the *merit*, ranks allocations by shortfall, then weighted sum rate, then power
left unspent. It leaves out the constant value of all the ceilings, so that the power term is not
lost to rounding when every buffer is drained.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import NEGLIGIBLE, Slot, loosened, recast

# The price of a nat of shortfall, where the top weight is 1.
PENALTY = 1e9
# A floor counts as met within this share of itself: a tenth of what callers are promised.
FLOOR_SLACK = 1e-7


class Terms(NamedTuple):
    slot: Slot  # a user that needs nothing has no strength in it
    noise: Floats  # K x N
    weight: Floats  # K: the price between a user's floor and its ceiling
    floor: Floats  # K
    ceiling: Floats  # K; infinite where it is out of reach
    limited: Ints  # the users with a floor or a ceiling
    least_cost: float  # the worth of unspent power: too small to outbid any user
    ceiling_value: float  # the constant that the merit leaves out
    drainable: bool  # every user with a use for power has a ceiling
    hopeless: bool  # some floor is out of reach even for its user alone


@routine
def make_terms(slot: Slot, min_rate: Floats, max_rate: Floats) -> Terms:
    users, subcarriers = shape = slot.strength.shape
    strength, noise = np.zeros(shape), np.full(shape, 1 / NEGLIGIBLE)
    weight, floor, ceiling = np.zeros(users), np.zeros(users), np.full(users, np.inf)
    limited, count = np.empty(users, np.int32), 0
    least_cost, ceiling_value, drainable, hopeless = 1.0, 0.0, True, False
    for k in range(users):
        reach = last_watt = 0.0
        for i in range(subcarriers):
            snr = slot.strength[k, i] * slot.cap[i]
            reach += slot.bandwidth[i] * capacity(snr, 1.0)
            last_watt = max(last_watt, slot.bandwidth[i] * snr / (1 + snr))
        low, high = min_rate[k] / slot.rate_unit, max_rate[k] / slot.rate_unit
        hopeless |= low * (1 - 10 * FLOOR_SLACK) > reach
        low = min(low, 2 * reach)
        high = high if slot.weight[k] > 0 else low  # a weightless user gets its floor, no more
        if high == 0 or reach < NEGLIGIBLE:
            continue
        for i in range(subcarriers):
            strength[k, i] = slot.strength[k, i]
            noise[k, i] = 1 / max(slot.strength[k, i], NEGLIGIBLE)
        weight[k], floor[k] = slot.weight[k] if slot.weight[k] > 0 else 1.0, low
        if high <= 2 * reach:
            ceiling[k] = high
            ceiling_value += slot.weight[k] * high
        drainable &= ceiling[k] < np.inf
        least_cost = min(least_cost, 1e-9 * weight[k] * last_watt)
        if floor[k] > 0 or ceiling[k] < np.inf:
            limited[count], count = k, count + 1
    return Terms(
        loosened(recast(slot, strength, weight, slot.layers)),
        noise,
        weight,
        floor,
        ceiling,
        limited[:count],
        max(least_cost, NEGLIGIBLE),
        ceiling_value,
        drainable,
        hopeless,
    )


@leaf
def limit_terms(terms: Terms, price: Floats) -> float:
    """What the limits add to the core's Lagrangian: max over allowed r of (weight - price) r."""
    added = 0.0
    for k in terms.limited:
        weight, floor, ceiling = terms.weight[k], terms.floor[k], terms.ceiling[k]
        if ceiling == np.inf:
            added += (weight - price[k]) * floor
        elif price[k] <= weight:
            added -= price[k] * ceiling
        else:
            added -= price[k] * floor + weight * (ceiling - floor)
    return added


@leaf
def aim(terms: Terms, k: int, price: float, rate: float) -> tuple[float, float, float]:
    """The rate that user ``k``'s price should bring about, and the range it may move in for it.

    The price is below the weight only to hold a ceiling, and above it only to lift to a floor.
    """
    weight = terms.weight[k]
    if price < weight or (price == weight and rate > terms.ceiling[k]):
        return terms.ceiling[k], NEGLIGIBLE * weight, weight
    if price > weight or rate < terms.floor[k]:
        return terms.floor[k], weight, PENALTY
    return rate, weight, weight


@leaf
def merit(terms: Terms, user_rate: Floats, power: float) -> tuple[float, float]:
    """The merit of an allocation within the ceilings, and its shortfall."""
    value = shortfall = 0.0
    for k in range(len(terms.weight)):
        rate, ceiling = user_rate[k], terms.ceiling[k]
        if ceiling == np.inf:
            value += terms.weight[k] * rate
        elif rate < ceiling * (1 - FLOOR_SLACK):
            value += terms.weight[k] * (rate - ceiling)
        if rate < terms.floor[k] * (1 - FLOOR_SLACK):
            shortfall += terms.floor[k] - rate
    return value - PENALTY * shortfall + terms.least_cost * (1 - power), shortfall
