"""Bounds from the core's pairing step with prices for weights, and a search for the least."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.slot import Slot
from mcnoma_service.solvers.core.stop import Stop, limit_hit
from mcnoma_service.solvers.core.subcarriers import Merged
from mcnoma_service.solvers.links.ideal.chains import build_chains
from mcnoma_service.solvers.links.ideal.pairing import Pairing, lagrangian, pick, price
from mcnoma_service.solvers.links.ideal.waterfill import Filled, divide, water_fill
from mcnoma_service.solvers.prices.demand import floors_cost, step_prices
from mcnoma_service.solvers.searches.limits.model import Model, limit_merit


class Bound(NamedTuple):
    """The best pairing at some prices, and what that proves."""

    price: Floats
    merit: float  # no allocation that meets the floors has more; infinite if time ran out
    impossible: bool  # no allocation earns as much at these prices as the floors would
    pairing: Pairing  # of the merged subcarriers
    power: Floats


class Descent(NamedTuple):
    best: Bound
    rounds: int


@routine
def bound_at(model: Model, wide: Merged, prices: Floats, deadline_s: float) -> Bound:
    slot = Slot(wide.slot.strength, prices[:-1], *wide.slot[2:])
    chains = build_chains(slot, deadline_s)
    offer = price(slot, chains, 1 / prices[-1], np.zeros(len(slot.cap)), slot.cap)
    most = lagrangian(offer) * (1 + 1e-14) if chains.complete else np.inf
    impossible = most < floors_cost(model.demand, prices)
    merit = most + limit_merit(model, prices)
    return Bound(prices, merit, impossible, pick(slot, chains, offer.rank), offer.power)


@routine
def tighter(first: Bound, second: Bound) -> Bound:
    """The lower bound, carrying either's proof that the floors are impossible."""
    prices, merit, _, pairing, power = second if second.merit < first.merit else first
    return Bound(prices, merit, first.impossible or second.impossible, pairing, power)


@routine
def members_of(model: Model, wide: Merged, bound: Bound) -> Ints:
    """The bound's pairing as N x M members."""
    user = bound.pairing.user
    members = np.full((len(wide.group), model.slot.layers), -1, np.int32)
    for i in range(len(members)):
        count = 0
        for m in range(len(user)):
            if user[m, wide.group[i]] >= 0:
                members[i, count], count = user[m, wide.group[i]], count + 1
    return members


@routine
def _user_rates(slot: Slot, pairing: Pairing, filled: Filled) -> Floats:
    user_rate, height = np.zeros(len(slot.weight)), np.zeros(len(filled.power))
    for m in range(len(filled.user)):
        for i in range(len(height)):
            own = filled.share[m, i]
            if own > 0:
                rate = slot.bandwidth[i] * capacity(own, pairing.noise[m, i] + height[i])
                user_rate[filled.user[m, i]] += rate
                height[i] += own
    return user_rate


@routine
def descend(model: Model, wide: Merged, start: Bound, hold_cost: bool, stop: Stop) -> Descent:
    """Move the users' prices towards their limits, for at most ``stop.max_iterations`` rounds.

    Water-filling sets the cost of power, unless it is held, as it is to find the least power.
    """
    best = latest = start
    stride, rounds = np.zeros(len(model.place_rate)), 0
    while not limit_hit(stop, rounds):
        prices, level = latest.price.copy(), 1 / latest.price[-1]
        if hold_cost:
            filled = divide(latest.pairing, latest.power, level)
        else:
            filled = water_fill(latest.pairing, wide.slot.cap, level)
            prices[-1] = max(1 / filled.level, model.least_cost)
        moved = step_prices(
            model.demand, _user_rates(wide.slot, latest.pairing, filled), prices, stride
        )
        if max(moved, abs(math.log(prices[-1] * level))) < 2e-3:
            break
        latest, rounds = bound_at(model, wide, prices, stop.deadline_s), rounds + 1
        best = tighter(best, latest)
    return Descent(best, rounds)
