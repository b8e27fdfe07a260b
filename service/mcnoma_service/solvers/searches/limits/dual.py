"""Bounds from the link model with prices for weights, and the search for the least."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import NEGLIGIBLE
from mcnoma_service.solvers.core.slot import Slot, assign, with_weights
from mcnoma_service.solvers.core.stop import Stop, limit_hit
from mcnoma_service.solvers.core.subcarriers import merged
from mcnoma_service.solvers.links.ideal.choices import ideal_choices
from mcnoma_service.solvers.links.shannon.choices import shannon_choices
from mcnoma_service.solvers.prices.demand import PENALTY, floors_cost
from mcnoma_service.solvers.prices.offers import Choices, Offers, add_offer, no_offers
from mcnoma_service.solvers.prices.step import first_trust, learn, next_prices
from mcnoma_service.solvers.searches.limits.members import Stacks, best_stack, stacks_on
from mcnoma_service.solvers.searches.limits.model import Model, Plan, limit_merit, stake

_LOOSENESS = 0.1  # of the gap: how far a real link's bound may be above its samples
_STALLED = 0.01  # of the gap: the search ends when it hopes for less


class Market(NamedTuple):
    """The slot with identical neighbours merged, and what they have offered."""

    slot: Slot
    group: Ints  # by subcarrier of the model: its own in ``slot``
    on: Stacks
    offers: Offers


class Bound(NamedTuple):
    """The best pairing at some prices, and what that proves."""

    price: Floats
    merit: float  # no allocation that meets the floors has more; infinite if time ran out
    impossible: bool  # no allocation earns as much at these prices as the floors would
    members: Ints  # of the merged subcarriers


class Improved(NamedTuple):
    plan: Plan
    bound: Bound
    iterations: int


@routine
def open_market(model: Model) -> Market:
    slot, group = merged(model.slot)
    users, subcarriers = slot.strength.shape
    noise = model.noise
    if subcarriers < len(group):
        noise = np.empty((subcarriers, users))
        for i in range(subcarriers):
            for k in range(users):
                noise[i, k] = 1 / max(slot.strength[k, i], NEGLIGIBLE)
    on = stacks_on(slot, noise, model.link, model.link_matters)
    return Market(slot, group, on, no_offers(slot.bandwidth, users, slot.layers))


@routine
def choices_at(model: Model, slot: Slot, price: Floats, gap: float, deadline_s: float) -> Choices:
    priced = with_weights(slot, price[:-1])
    if model.link_matters:
        return shannon_choices(priced, model.link, price[-1], _LOOSENESS * gap, deadline_s)
    return ideal_choices(priced, price[-1], deadline_s)


@leaf
def _offer(market: Market, i: int, members: Ints, price: Floats) -> None:
    power = best_stack(market.on, i, members, price).power
    add_offer(market.offers, i, members, market.on.rate, power, price)


@routine
def bound_at(model: Model, market: Market, price: Floats, gap: float, deadline_s: float) -> Bound:
    """``gap`` is about how far the bound is above the best plan."""
    most, members = choices_at(model, market.slot, price, gap, deadline_s)
    for row in range(len(members) - 1, -1, -1):
        for i in range(members.shape[1]):
            if row == 0 or members[row, i, 0] >= 0:
                _offer(market, i, members[row, i], price)
    impossible = most < floors_cost(model.demand, price)
    return Bound(price, most + limit_merit(model, price), impossible, members[0])


@routine
def tighter(first: Bound, second: Bound) -> Bound:
    """The lower bound, carrying either's proof that the floors are impossible."""
    price, merit, _, members = second if second.merit < first.merit else first
    return Bound(price, merit, first.impossible or second.impossible, members)


@leaf
def gap_of(model: Model, plan: Plan, bound: Bound) -> float:
    """In merit, but without the cost of any shortfall."""
    if plan.shortfall > 0:
        whole = abs(bound.merit + model.ceiling_value)
        apart = abs(bound.merit - plan.merit - PENALTY * plan.shortfall)
        return min(max(apart, 1e-3 * whole), 0.01 * whole)
    return max(bound.merit - plan.merit, 0.0)


@leaf
def within(model: Model, plan: Plan, bound: Bound, gap: float) -> bool:
    return bound.merit - plan.merit <= gap * stake(model, plan)


@routine
def descend(model: Model, market: Market, found: Improved, stop: Stop) -> Improved:
    """Lower the bound, for at most ``stop.max_iterations`` rounds. The offers are left mixed."""
    plan, bound, used = found
    for i in range(len(market.group)):
        _offer(market, market.group[i], plan.members[i], bound.price)
    trust, rounds = first_trust(bound.price, model.least_cost), 0
    learn(trust, bound.price, bound.merit)
    while True:
        gap = gap_of(model, plan, bound)
        price, hope = next_prices(market.offers, model.demand, trust, gap)
        done = bound.impossible or within(model, plan, bound, stop.tolerance)
        if done or hope <= _STALLED * gap or limit_hit(stop, rounds):
            return Improved(plan, bound, used + rounds)
        tried, rounds = bound_at(model, market, price, gap, stop.deadline_s), rounds + 1
        learn(trust, price, tried.merit)
        bound = tighter(bound, tried)


@routine
def members_of(market: Market, bound: Bound) -> Ints:
    """The bound's pairing, for every subcarrier."""
    members = np.empty((len(market.group), market.slot.layers), np.int32)
    for i in range(len(members)):
        assign(members[i], bound.members[market.group[i]])
    return members


@routine
def mixed_members(market: Market) -> Ints:
    """A pairing in which identical subcarriers are shared out as the offers were last mixed."""
    offers, group = market.offers, market.group
    members, left = np.empty((len(group), market.slot.layers), np.int32), np.empty(0)
    for i in range(len(group)):
        g = group[i]
        if i == 0 or group[i - 1] != g:
            end = i
            while end < len(group) and group[end] == g:
                end += 1
            left = offers.share[g, : offers.held[g]].copy()
            part = 1 / (end - i)
        best = 0
        for c in range(len(left)):
            best = c if left[c] > left[best] else best
        left[best] -= part
        assign(members[i], offers.user[g, best])
    return members
