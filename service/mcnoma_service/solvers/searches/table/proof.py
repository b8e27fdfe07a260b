"""The search for the prices at which the relaxation's bound is least."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import descending, total
from mcnoma_service.solvers.core.stop import Stop, gap_closed, limit_hit
from mcnoma_service.solvers.links.table.cell import ALONE, RATE, Cell, is_resent
from mcnoma_service.solvers.links.table.relaxation import (
    Lists,
    Prices,
    new_offers,
    relax,
)
from mcnoma_service.solvers.prices.demand import FLOOR_SLACK, Demand, floors_cost, limit_terms
from mcnoma_service.solvers.prices.step import first_trust, learn, next_prices
from mcnoma_service.solvers.searches.table.schedule import Score, score
from mcnoma_service.solvers.searches.table.search import BEST, GRANT, Search

# The search's prices need these factors, since the relaxation makes better use of power and rate.
_PAID_FACTOR, _GRANT_FACTOR = 1.15, 1.2
_NEARLY_FULL = 0.75  # a user with this share of its ceiling starts at the price that it paid
_STALLED = 0.02  # of the gap: the search ends when it hopes for less


class Proof(NamedTuple):
    bound: float  # on allocations that meet the floors
    floorless_bound: float
    unpaired_bound: float  # on those that meet the floors without pairing
    impossible: bool  # the floors cannot be met
    prices: Prices  # those of ``bound``
    rest: float  # what that adds to the subcarriers' profits
    rounds: int


class Limits(NamedTuple):
    """Here no ceiling is above what its user could be sent."""

    demand: Demand
    grants: int  # for new data


@routine
def _most_rate(cell: Cell, k: int) -> float:
    """With the slot to itself and no caps. The last subcarrier may be used in part."""
    strength = np.empty(len(cell.cap))
    for i in range(len(strength)):
        strength[i] = cell.bandwidth[i] / cell.noise[i, k]
    order, most, count, noise, bandwidth = descending(strength), 0.0, 0, 0.0, 0.0
    for j in range(len(cell.mcs) - 1, 0, -1):
        room = 1 / cell.needs[k, ALONE, j]
        while count < len(order) and noise + cell.noise[order[count], k] <= room:
            noise += cell.noise[order[count], k]
            bandwidth, count = bandwidth + cell.bandwidth[order[count]], count + 1
        part = 0.0 if cell.even or count == len(order) else (room - noise) * strength[order[count]]
        most = max(most, cell.needs[k, RATE, j] * (bandwidth + part))
    return most * (1 + 1e-13)


@routine
def limits_of(cell: Cell) -> Limits:
    weight, floor, ceiling = cell.demand
    most, resent, bandwidth = ceiling.copy(), np.zeros(len(weight)), total(cell.bandwidth)
    for i in range(len(cell.cap)):
        resent[cell.resent[0, i]] = resent[cell.resent[1, i]] = 1
    grants = cell.grants - int(total(resent) - resent[cell.nobody])
    for k in range(cell.nobody):
        most[k] = min(most[k], cell.needs[k, RATE, len(cell.mcs) - 1] * bandwidth * (1 + 1e-13))
        if cell.grants < cell.nobody and most[k] > 0:
            most[k] = min(most[k], _most_rate(cell, k))
    return Limits(Demand(weight, floor, most), grants)


@leaf
def _charge_grants(limits: Limits, grant_price: float, weight: Floats, price: Floats) -> None:
    """A user with the rate R takes at least R / ceiling of a grant, which comes off its weight."""
    for k in range(len(weight)):
        charge, follows = grant_price / max(limits.demand.ceiling[k], 1e-200), price[k] == weight[k]
        weight[k] = max(limits.demand.weight[k] - charge, 0.0)
        if follows or (price[k] > weight[k] and limits.demand.floor[k] == 0):
            price[k] = weight[k]


@leaf
def _grants_used(limits: Limits, user_rate: Floats) -> float:
    used = 0.0
    for k in range(len(limits.demand.ceiling)):
        used += min(user_rate[k] / max(limits.demand.ceiling[k], 1e-200), 1.0)
    return used


@leaf
def _floors_out_of_reach(limits: Limits) -> bool:
    count, too_high = 0, False
    for k in range(len(limits.demand.floor)):
        count += limits.demand.floor[k] > 0
        too_high |= limits.demand.floor[k] * (1 - 10 * FLOOR_SLACK) > limits.demand.ceiling[k]
    return too_high or count > limits.grants


@routine
def first_proof(demand: Demand, grants: int) -> Proof:
    """Without prices: every user with a grant gets all that it could."""
    most = demand.weight.copy()
    for k in range(len(most)):
        most[k] *= demand.ceiling[k]
    if grants < len(most) - 1:
        for k in descending(most)[grants:]:
            most[k] = 0.0
    bound, free = total(most), Prices(np.zeros(len(most)), 0.0)
    return Proof(bound, bound, bound, _floors_out_of_reach(Limits(demand, grants)), free, bound, 0)


@routine
def _searched_prices(cell: Cell, search: Search, limits: Limits) -> Floats:
    """A user at a limit has the price that it paid at its last move."""
    (weight, floor, ceiling), best, price = limits.demand, search.best, np.zeros(cell.nobody + 2)
    price[-1] = search.prices[BEST]
    for k in range(cell.nobody):
        price[k] = weight[k] if best.user_rate[k] >= floor[k] else max(3 * weight[k], 0.1)
        if best.places[k] and not is_resent(cell, k):
            paid = max(_PAID_FACTOR * search.work.paid[k], 1e-3 * weight[k])
            if best.user_rate[k] >= _NEARLY_FULL * ceiling[k]:
                price[k] = min(paid, weight[k])
            elif best.user_rate[k] * (1 - 1 / best.places[k]) < floor[k]:
                price[k] = max(paid, price[k], 1e-3)
    return price


@leaf
def _searched_grant_price(search: Search, limits: Limits, found: Score) -> float:
    """It only helps where most users with a grant come near their ceilings."""
    if found.shortfall > 0 or _grants_used(limits, search.best.user_rate) <= 0.6 * limits.grants:
        return 0.0
    return float(min(_GRANT_FACTOR * search.prices[GRANT], found.value / max(limits.grants, 1)))


@routine
def improved(
    proof: Proof, cell: Cell, layers: int, limits: Limits, search: Search, lists: Lists, stop: Stop
) -> Proof:
    """From the search's prices, until no better ones are in sight or ``stop`` says."""
    bound, floorless, unpaired, impossible, best_prices, rest, rounds = proof
    found, price = score(cell, search.best), _searched_prices(cell, search, limits)
    demand = Demand(limits.demand.weight.copy(), limits.demand.floor, limits.demand.ceiling)
    offers, trust = new_offers(cell), first_trust(price, 0.0)
    grant_price = _searched_grant_price(search, limits, found)
    while found.shortfall > 0 or not gap_closed(stop, found.value, bound):
        _charge_grants(limits, grant_price, demand.weight, price)
        relaxed, rounds, power_price = (
            relax(cell, layers, price, lists, offers),
            rounds + 1,
            price[-1],
        )
        most = relaxed.profit + power_price + 1e-13 * (abs(relaxed.profit) + power_price)
        owed = limit_terms(demand, price, True) + grant_price * limits.grants
        impossible |= most < floors_cost(demand, price)
        floorless = min(
            floorless, most + limit_terms(demand, price, False) + grant_price * limits.grants
        )
        unpaired = min(unpaired, relaxed.unpaired_profit + power_price + owed)
        if most + owed < bound:
            bound, rest = most + owed, power_price + owed
            best_prices = Prices(price[:-1].copy(), power_price)
        is_closed = found.shortfall == 0 and gap_closed(stop, found.value, bound)
        if is_closed or impossible or power_price == 0 or limit_hit(stop, rounds - proof.rounds):
            break

        learn(trust, price, most + owed)
        gap = abs(bound - found.value)
        price, hope = next_prices(offers, demand, trust, gap)
        if grant_price > 0:
            used = _grants_used(limits, offers.used) / max(limits.grants, 1)
            grant_price *= min(max(used, 0.5), 2.0)
        # With power to spare, as at the table's top, only a price of 0 can prove the optimum.
        is_cheap = price[-1] < 0.01 * bound or found.value == 0
        if offers.used[-1] < 0.9 and is_cheap and hope < 2 * power_price:
            price[-1] = 0.0
        elif hope <= _STALLED * gap and grant_price == 0:
            break
    return Proof(bound, floorless, unpaired, impossible, best_prices, rest, rounds)
