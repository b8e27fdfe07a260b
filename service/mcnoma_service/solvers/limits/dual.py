"""Bounds from the core's pairing step at shifted weights, and a search for the least."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.chains import build_chains
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.pairing import Pairing, lagrangian, pick, price, proved_bound
from mcnoma_service.solvers.core.slot import recast
from mcnoma_service.solvers.core.stop import Stop, limit_hit
from mcnoma_service.solvers.core.waterfill import Filled, divide, water_fill
from mcnoma_service.solvers.limits.terms import FLOOR_SLACK, Terms, aim, limit_terms


class Quote(NamedTuple):
    """The best pairing at some prices, and what that proves."""

    price: Floats
    bound: float  # on the merit of any allocation that meets the floors
    impossible: bool  # no allocation earns as much at these prices as the floors would
    pairing: Pairing
    power: Floats  # N


@routine
def quote(terms: Terms, prices: Floats, deadline_s: float) -> Quote:
    slot = recast(terms.slot, terms.slot.strength, prices[:-1], terms.slot.layers)
    chains, level = build_chains(slot, deadline_s), 1 / prices[-1]
    offer = price(slot, chains, level, np.zeros(len(slot.cap)), slot.cap)
    most = lagrangian(offer) if chains.complete else proved_bound(slot, chains, level)
    most *= 1 + 1e-14
    needed = 0.0
    for k in terms.limited:
        needed += prices[k] * terms.floor[k] * (1 - 10 * FLOOR_SLACK)
    bound = most + limit_terms(terms, prices)
    return Quote(prices, bound, most < needed, pick(slot, chains, offer.rank), offer.power)


@routine
def better(first: Quote, second: Quote) -> Quote:
    """The quote with the lower bound, carrying either's proof that the floors are impossible."""
    prices, bound, _, pairing, power = second if second.bound < first.bound else first
    return Quote(prices, bound, first.impossible or second.impossible, pairing, power)


@routine
def _user_rates(terms: Terms, filled: Filled) -> Floats:
    user_rate, height = np.zeros(len(terms.weight)), np.zeros(len(filled.power))
    for m in range(len(filled.user)):
        for i in range(len(height)):
            k, own = filled.user[m, i], filled.share[m, i]
            if own > 0:
                rate = capacity(own, terms.noise[k, i] + height[i])
                user_rate[k] += terms.slot.bandwidth[i] * rate
                height[i] += own
    return user_rate


@routine
def descend(terms: Terms, start: Floats, frugal: np.bool_, stop: Stop) -> tuple[Quote, int]:
    """Move each price towards its limit, by a stride that grows until it overshoots (Rprop).

    Water-filling sets the cost of power, unless ``frugal`` holds it to find the least power.
    Returns the best quote and the number of rounds, which is at most ``stop.max_iterations``.
    """
    best = latest = quote(terms, start, stop.deadline_s)
    stride, rounds = np.zeros(len(terms.weight)), 1
    while not limit_hit(stop, rounds):
        prices, level = latest.price.copy(), 1 / latest.price[-1]
        if frugal:
            filled = divide(latest.pairing, latest.power, level)
        else:
            filled = water_fill(latest.pairing, terms.slot.cap, level)
            prices[-1] = max(1 / filled.level, terms.least_cost)
        user_rate, longest = _user_rates(terms, filled), abs(math.log(prices[-1] * level))
        drained = terms.drainable and not frugal
        for k in terms.limited:
            drained &= user_rate[k] >= terms.ceiling[k]
            target, low, high = aim(terms, k, prices[k], user_rate[k])
            miss = (target - user_rate[k]) / max(target, user_rate[k]) if low < high else 0.0
            if stride[k] == 0:
                stride[k] = 0.3 * miss
            elif miss != 0:
                stride[k] *= 1.4 if (miss > 0) == (stride[k] > 0) else -0.4
            stride[k] = math.copysign(min(abs(stride[k]), 3.0), stride[k])
            moved = min(max(prices[k] * math.exp(stride[k]), low), high)
            longest, prices[k] = max(longest, abs(math.log(moved / prices[k]))), moved
        if drained:
            return latest, rounds
        if longest < 2e-3:
            break
        latest, rounds = quote(terms, prices, stop.deadline_s), rounds + 1
        best = better(best, latest)
    return best, rounds
