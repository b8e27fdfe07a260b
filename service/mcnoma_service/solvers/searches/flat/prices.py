"""Prices for the users' rates, and the bound that any such prices prove.

At prices μ, each subcarrier takes the users and the span that earn most, and the limits add what
``prices.demand`` says. The sum bounds every allocation. A price then falls while its user gets more
than its ceiling, and rises while it gets less than its floor: a subgradient method, in ratios.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Singles
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.intrinsics import unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import NEGLIGIBLE
from mcnoma_service.solvers.core.vectors import bits, first_bit, larger, largest, load16
from mcnoma_service.solvers.prices.demand import Demand, aim, floors_cost, limit_terms
from mcnoma_service.solvers.searches.flat.splits import Splits
from mcnoma_service.solvers.searches.flat.tuning import TUNING
from mcnoma_service.solvers.searches.table.eesm.visit import STRONG_ROLE, WEAK_ROLE
from mcnoma_service.solvers.searches.table.proof import Reach, first_proof

# These cover single precision: a few roundings of each term, and terms too small for it to hold.
_ROUNDED_UP, _UNDERFLOW = 1 + 1e-6, 1e-30
_USUAL_PLACE = 1.0  # nats: a small buffer's excess is measured against this much more
_FLOORS_HASTE = 2.0  # a shortfall is at most the floor, so it would move a price too slowly


class Pricing(NamedTuple):
    demand: Demand  # with ceilings that no user can pass
    price: Floats  # for the next round
    mean_price: Floats
    step: float
    bound: float  # on allocations that meet the floors
    impossible: bool  # the floors cannot be met


@formula
def _best_span(splits: Splits, bid: Singles, i: int) -> int:
    order, paired, listed = splits.order, splits.paired, 0
    strong = best = load16(paired, (i, 0, 0, 0)) * 0.0
    for x in range(len(bid)):
        while listed < splits.stronger[i, x]:
            b, listed = unsigned(order[i, listed]), listed + 1
            strong = larger(strong, load16(paired, (i, b, STRONG_ROLE, 0)) * bid[b])
        a = unsigned(order[i, x])
        best = larger(best, load16(paired, (i, a, WEAK_ROLE, 0)) * bid[a] + strong)
    return first_bit(bits(best == largest(best)))


@formula
def _take_pair(splits: Splits, bid: Singles, i: int, got: Floats) -> float:
    j, order, paired = unsigned(_best_span(splits, bid, i)), splits.order, splits.paired
    nothing, listed = np.float32(0.0), 0
    strong, strongest, most, chosen_strong, chosen_weak = nothing, -1, nothing, -1, -1
    for x in range(len(bid)):
        while listed < splits.stronger[i, x]:
            b = unsigned(order[i, listed])
            own = paired[i, b, STRONG_ROLE, j] * bid[b]
            strongest, strong = listed if own > strong else strongest, max(strong, own)
            listed += 1
        a = unsigned(order[i, x])
        both = paired[i, a, WEAK_ROLE, j] * bid[a] + strong
        chosen_strong = strongest if both > most else chosen_strong
        chosen_weak = x if both > most else chosen_weak
        most = max(most, both)
    for role, rank in (STRONG_ROLE, chosen_strong), (WEAK_ROLE, chosen_weak):
        if rank >= 0:
            got[order[i, rank]] += paired[i, order[i, rank], role, j]
    return float(most)


@formula
def _take_alone(splits: Splits, bid: Singles, i: int, got: Floats) -> float:
    best, most = 0, np.float32(0.0)
    for k in range(len(bid)):
        own = splits.alone[i, k] * bid[k]
        best, most = k if own > most else best, max(most, own)
    if most > 0:
        got[best] += splits.alone[i, best]
    return float(most)


@leaf
def respond(splits: Splits, bid: Singles, got: Floats) -> float:
    """The subcarriers' profit, if each user bids so much for its ``most``. Fills in its share."""
    for k in range(len(got)):
        got[k] = 0.0
    profit = 0.0
    for i in range(len(splits.alone)):
        if splits.has_pairs[i]:
            profit += _take_pair(splits, bid, i, got)
        else:
            profit += _take_alone(splits, bid, i, got)
    return profit


@routine
def first_prices(splits: Splits, reach: Reach) -> Pricing:
    """The weights. No user can count more than it would get with every subcarrier to itself."""
    (weight, floor, ceiling), users = reach.demand, splits.alone.shape[1]
    demand, price = Demand(weight, floor, ceiling.copy()), weight.copy()
    impossible = False
    for k in range(users):
        share = 0.0
        for i in range(len(splits.alone)):
            share += splits.alone[i, k]
        demand.ceiling[k] *= min(share * _ROUNDED_UP + _UNDERFLOW, 1.0)
        impossible |= floor[k] > demand.ceiling[k]
        if floor[k] > 0:
            price[k] = max(price[k], TUNING.least_price)
    return Pricing(demand, price, price.copy(), TUNING.first_step, np.inf, impossible)


@routine
def within_grants(demand: Demand, grants: int) -> float:
    """The bound if every user with a grant gets all that it could."""
    return first_proof(Reach(demand, grants), grants).bound


@leaf
def _step(demand: Demand, splits: Splits, price: Floats, got: Floats, step: float) -> bool:
    """Move each price by its user's excess over its aim. Returns whether any moved."""
    has_moved = False
    for k in range(len(got)):
        rate = got[k] * splits.most[k]
        wanted = aim(demand, k, price[k], rate)
        if wanted.low < wanted.high:
            excess = (rate - wanted.rate) / (wanted.rate + _USUAL_PLACE)
            moved = price[k] * np.exp(-step * min(excess, TUNING.most_excess))
            if wanted.high > demand.weight[k] and excess < 0:
                moved = max(moved, TUNING.least_price) * np.exp(-step * excess * _FLOORS_HASTE)
            has_moved, price[k] = True, min(max(moved, wanted.low), wanted.high)
    return has_moved


@routine
def lower_the_bound(pricing: Pricing, splits: Splits, rounds: int, deadline_s: float) -> Pricing:
    """So many more rounds, unless the prices come to rest or time is up."""
    (demand, price, _, step, bound, impossible), users = pricing, splits.alone.shape[1]
    bid, got, mean_price = np.empty(users, np.float32), np.empty(users), price.copy()
    for turn in range(rounds):
        top = NEGLIGIBLE
        for k in range(users):
            top = max(top, price[k] * splits.most[k])
        for k in range(users):
            bid[k] = price[k] * splits.most[k] / top
            # Of the later half of the rounds, since the last one's alone would swing.
            mean_price[k] += (price[k] - mean_price[k]) / max(turn + 1 - rounds // 2, 1)
        profit = (respond(splits, bid, got) * _ROUNDED_UP + _UNDERFLOW) * top
        bound = min(bound, profit + limit_terms(demand, price, True))
        impossible |= profit < floors_cost(demand, price)
        if not _step(demand, splits, price, got, step) or clock_s() >= deadline_s:
            break
        step = max(step * TUNING.step_fall, TUNING.least_step)
    return Pricing(demand, price, mean_price, step, bound, impossible)
