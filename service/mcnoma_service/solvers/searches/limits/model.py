"""A slot with rate limits in the kernels' units, and the objective that the search climbs.

That objective, the *merit*, ranks allocations by shortfall, then weighted sum rate, then power
left unspent. It leaves out the constant value of all the ceilings, so that the power term is not
lost to rounding when every buffer is drained.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import FEW_ULPS, NEGLIGIBLE, SIGNIFICANT, SUM_ERROR
from mcnoma_service.solvers.core.slot import Slot, loosened, noises, total
from mcnoma_service.solvers.links.impairments import Impairments
from mcnoma_service.solvers.prices.demand import (
    FLOOR_SLACK,
    PENALTY,
    SURELY_NEEDED,
    Demand,
    limit_terms,
)
from mcnoma_service.solvers.searches.limits.tuning import TUNING


class Model(NamedTuple):
    slot: Slot
    link: Impairments
    is_impaired: bool
    link_matters: bool  # if not, the ideal link's bound, which holds for any, is as good
    noise: Floats  # N x K
    # A user that needs nothing has weight 0 here. A weightless one with a floor has weight 1, and
    # its floor as its ceiling. A ceiling that is out of reach is infinite.
    demand: Demand
    limited: Ints  # the users with a floor or a ceiling
    place_rate: Floats  # K: about what one place carries
    least_cost: float  # the worth of unspent power: too small to outbid any user
    ceiling_value: float  # the constant that the merit leaves out
    drainable: bool  # every user with a use for power has a ceiling
    hopeless: bool  # a floor is out of reach even for its user alone, or they outnumber the places


class Plan(NamedTuple):
    """An allocation within every limit on power and every ceiling."""

    members: Ints  # N x M: each subcarrier's users from the strongest, then -1
    share: Floats  # N x M
    price: Floats  # K + 1: those that brought it about
    merit: float
    shortfall: float
    power: float


@routine
def make_model(slot: Slot, link: Impairments, limits: Demand) -> Model:
    """``limits`` are in bit/s."""
    users, subcarriers = slot.strength.shape
    noise, place_rate = noises(slot, users), np.ones(users)
    demand = Demand(np.zeros(users), np.zeros(users), np.full(users, np.inf))
    limited, count = np.empty(users, np.int32), 0
    least_cost, ceiling_value, drainable, hopeless = 1.0, 0.0, True, False
    row, band, harm = np.empty(subcarriers), total(slot.bandwidth), 0.0
    is_impaired = link.distortion + total(link.residual) > 0
    for k in range(users):
        strength = slot.strength[k]
        for i in range(subcarriers):
            row[i] = slot.bandwidth[i] * strength[i] * slot.cap[i]
        mean_snr = total(row) / band
        harm = max(harm, (link.distortion + link.residual[k]) * (1 + mean_snr / subcarriers))
        # As if each subcarrier had all the power that it may take:
        reach = band * capacity(mean_snr, 1 + link.distortion * mean_snr)
        low, high = limits.floor[k] / slot.units.rate, limits.ceiling[k] / slot.units.rate
        hopeless |= low * SURELY_NEEDED > reach
        low = min(low, 2 * reach)
        high = high if slot.weight[k] > 0 else low
        if high == 0 or reach < NEGLIGIBLE:
            continue
        demand.weight[k], demand.floor[k] = slot.weight[k] if slot.weight[k] > 0 else 1.0, low
        if high <= 2 * reach:
            demand.ceiling[k] = high
            ceiling_value += slot.weight[k] * high
        drainable &= demand.ceiling[k] < np.inf
        place_rate[k] = (
            band / subcarriers * capacity(mean_snr, subcarriers + link.distortion * mean_snr)
        )
        least_cost = min(
            least_cost, SIGNIFICANT * demand.weight[k] * min(reach, high) / subcarriers
        )
        if low > 0 or demand.ceiling[k] < np.inf:
            limited[count], count = k, count + 1
    floors = 0
    for low in limits.floor:
        if low > 0:
            floors += 1
    return Model(
        slot=slot if harm > TUNING.harmless else loosened(slot),
        link=link,
        is_impaired=is_impaired,
        link_matters=harm > TUNING.harmless,
        noise=noise,
        demand=demand,
        limited=limited[:count],
        place_rate=place_rate,
        least_cost=max(least_cost, NEGLIGIBLE),
        ceiling_value=ceiling_value,
        drainable=drainable,
        hopeless=hopeless or floors > slot.layers * subcarriers,
    )


@leaf
def limit_merit(model: Model, price: Floats) -> float:
    """``demand.limit_terms`` less the value of the ceilings, worked out without cancellation."""
    added = 0.0
    for k in model.limited:
        weight, floor = model.demand.weight[k], model.demand.floor[k]
        ceiling = model.demand.ceiling[k]
        if ceiling == np.inf:
            added += (weight - price[k]) * floor
        elif price[k] <= weight:
            added -= price[k] * ceiling
        else:
            added -= price[k] * floor + weight * (ceiling - floor)
    return added


@routine
def scored(model: Model, members: Ints, share: Floats, price: Floats, user_rate: Floats) -> Plan:
    weight, floor, ceiling = model.demand
    value = shortfall = power = 0.0
    for k in range(len(weight)):
        if ceiling[k] == np.inf:
            value += weight[k] * user_rate[k]
        elif user_rate[k] < ceiling[k] * (1 - FLOOR_SLACK):
            value += weight[k] * (user_rate[k] - ceiling[k])
        if user_rate[k] < floor[k] * (1 - FLOOR_SLACK):
            shortfall += floor[k] - user_rate[k]
    for own in share.flat:
        power += own
    merit = value - PENALTY * shortfall + model.least_cost * max(1 - power, FEW_ULPS)
    return Plan(members, share, price, merit, shortfall, power)


@routine
def better_plan(first: Plan, second: Plan) -> Plan:
    return second if second.merit > first.merit else first


@leaf
def is_drained(model: Model, plan: Plan) -> bool:
    return model.drainable and plan.merit > 0


@leaf
def stake(model: Model, plan: Plan) -> float:
    """What a gain in merit is measured against: the shortfall, the power spent, or the value."""
    if plan.shortfall > 0:
        return abs(plan.merit)
    if is_drained(model, plan):
        return model.least_cost * plan.power
    return plan.merit + model.ceiling_value


@routine
def rough_bound(model: Model, found: Floats) -> float:
    """A quick bound on the value, with or without the floors, for any M and any link.

    It gives each subcarrier an imaginary user with the highest price and the best first watt.
    """
    slot, prices = model.slot, found.copy()
    cost = min(prices[-1], total(slot.bandwidth))
    worth, highest = np.zeros(len(slot.cap)), NEGLIGIBLE
    for k in range(len(slot.strength)):
        own = prices[k] = min(prices[k], model.demand.weight[k])
        strength = slot.strength[k]
        highest = max(highest, own)
        for i in range(len(worth)):
            worth[i] = max(worth[i], own * strength[i])
    most: float = cost
    for i in range(len(worth)):
        noise = highest / max(worth[i], NEGLIGIBLE)
        power = min(max(highest * slot.bandwidth[i] / cost - noise, 0.0), min(slot.cap[i], 1.0))
        most += highest * slot.bandwidth[i] * capacity(power, noise) - cost * power
    most = most * (1 + SUM_ERROR) + limit_terms(model.demand, prices, False)
    return min(most, model.ceiling_value) if model.drainable else most
