"""Bounds from the link model with prices for weights, and the search for the least."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.debugging import Standing, stage
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import Slot, assign, noises, with_weights
from mcnoma_service.solvers.core.stop import Stop, limit_hit
from mcnoma_service.solvers.core.subcarriers import merged
from mcnoma_service.solvers.links.ideal.choices import ideal_choices
from mcnoma_service.solvers.links.shannon.choices import shannon_choices
from mcnoma_service.solvers.prices.demand import PENALTY, floors_cost
from mcnoma_service.solvers.prices.offers import Choices, Offers, add_offer, no_offers
from mcnoma_service.solvers.prices.step import first_trust, learn, next_prices
from mcnoma_service.solvers.searches.limits.members import Stacks, best_stack, stacks_on
from mcnoma_service.solvers.searches.limits.model import Model, Plan, limit_merit, stake
from mcnoma_service.solvers.searches.limits.tuning import TUNING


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


class Found(NamedTuple):
    plan: Plan
    bound: Bound
    iterations: int


def standing(found: Found, model: Model, *_: object) -> Standing:
    plan = found.plan
    value = plan.merit + PENALTY * plan.shortfall + model.ceiling_value
    return Standing(value, found.bound.merit + model.ceiling_value, plan.shortfall)


@routine
def open_market(model: Model) -> Market:
    slot, group = merged(model.slot)
    users = len(slot.weight)
    noise = noises(slot, users) if len(slot.cap) < len(group) else model.noise
    on = stacks_on(slot, noise, model.link, model.link_matters)
    return Market(slot, group, on, no_offers(slot.bandwidth, users, slot.layers))


@routine
def choices_at(model: Model, slot: Slot, price: Floats, gap: float, deadline_s: float) -> Choices:
    priced = with_weights(slot, price[:-1])
    if model.link_matters:
        return shannon_choices(priced, model.link, price[-1], TUNING.looseness * gap, deadline_s)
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
        return min(max(apart, TUNING.looseness * TUNING.good_gap * whole), TUNING.good_gap * whole)
    return max(bound.merit - plan.merit, 0.0)


@leaf
def is_open(model: Model, found: Found, gap: float, stop: Stop) -> bool:
    """Whether the plan may be more than ``gap`` from the best, and the search may go on."""
    enough = max(gap, stop.tolerance) * stake(model, found.plan)
    return not (found.bound.merit - found.plan.merit <= enough or limit_hit(stop, found.iterations))


@routine
@stage(standing)
def lower_the_bound(found: Found, model: Model, market: Market, stop: Stop) -> Found:
    """Rounds of the bundle method. The offers are left mixed."""
    plan, bound, used = found
    rounds = min(
        TUNING.least_rounds + TUNING.round_work // len(market.slot.cap), TUNING.most_rounds
    )
    stop = Stop(stop.tolerance, stop.deadline_s, min(used + rounds, stop.max_iterations))
    for i in range(len(market.group)):
        _offer(market, market.group[i], plan.members[i], bound.price)
    trust, enough = (
        first_trust(bound.price, model.least_cost),
        TUNING.gap_a_subcarrier * len(market.group),
    )
    learn(trust, bound.price, bound.merit)
    while True:
        gap, found = gap_of(model, plan, bound), Found(plan, bound, used)
        price, hope = next_prices(market.offers, model.demand, trust, gap)
        has_stalled = hope <= TUNING.stalled * gap
        if bound.impossible or has_stalled or not is_open(model, found, enough, stop):
            return found
        tried, used = bound_at(model, market, price, gap, stop.deadline_s), used + 1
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
