"""The search for the prices at which the relaxation's bound is least."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import NEGLIGIBLE, SUM_ERROR
from mcnoma_service.solvers.core.slot import descending, total
from mcnoma_service.solvers.core.stop import Stop, gap_closed, limit_hit
from mcnoma_service.solvers.links.table.cell import ALONE, POWER_ALLOWED, RATE, Cell, is_resent
from mcnoma_service.solvers.links.table.relaxation import (
    Lists,
    Prices,
    Relaxation,
    new_offers,
    relax,
)
from mcnoma_service.solvers.prices.demand import Demand, floors_cost, limit_terms
from mcnoma_service.solvers.prices.step import first_trust, learn, next_prices
from mcnoma_service.solvers.searches.table.schedule import Score, score
from mcnoma_service.solvers.searches.table.search import BEST, FIRST, GRANT, Search
from mcnoma_service.solvers.searches.table.tuning import TUNING


class Reach(NamedTuple):
    """The limits on new data: the floors that the checker asks, and no ceiling out of reach."""

    demand: Demand
    grants: int


class Proof(NamedTuple):
    reach: Reach
    bound: float  # on allocations that meet the floors
    floorless_bound: float
    unpaired_bound: float  # on those that meet the floors without pairing
    impossible: bool  # the floors cannot be met
    prices: Prices  # those of ``bound``
    rest: float  # what that adds to the subcarriers' profits
    rounds: int


class Start(NamedTuple):
    price: Floats  # by user, and then power's
    grant_price: float
    found: Score  # of the best allocation


@routine
def most_rate(cell: Cell, k: int) -> float:
    """With the slot to itself and no caps. The last subcarrier may be used in part."""
    strength = np.empty(len(cell.cap))
    for i in range(len(strength)):
        strength[i] = cell.bandwidth[i] / cell.noise[i, k]
    order, most, count, noise, bandwidth = descending(strength), 0.0, 0, 0.0, 0.0
    for j in range(len(cell.mcs) - 1, 0, -1):
        room = POWER_ALLOWED / cell.needs[k, ALONE, j]
        while count < len(order) and noise + cell.noise[order[count], k] <= room:
            noise += cell.noise[order[count], k]
            bandwidth, count = bandwidth + cell.bandwidth[order[count]], count + 1
        part = 0.0 if cell.even or count == len(order) else (room - noise) * strength[order[count]]
        most = max(most, cell.needs[k, RATE, j] * (bandwidth + part))
    return most * (1 + SUM_ERROR)


@routine
def reach_of(cell: Cell, layers: int) -> Reach:
    most = cell.demand.ceiling.copy()
    bandwidth = total(cell.bandwidth) * (1 + SUM_ERROR)
    for k in range(cell.nobody):
        most[k] = min(most[k], cell.needs[k, RATE, len(cell.mcs) - 1] * bandwidth)
        if cell.grants < cell.nobody and most[k] > 0:
            most[k] = min(most[k], most_rate(cell, k))
    return reach_within(cell, layers, most)


@routine
def reach_within(cell: Cell, layers: int, most: Floats) -> Reach:
    """``most`` has, for each user, a rate that it cannot count more than."""
    weight, floor, _ = cell.demand
    least, resent = floor.copy(), np.zeros(len(weight))
    for i in range(len(cell.cap)):
        resent[cell.resent[0, i]] = resent[cell.resent[1, i]] = 1
    # Each user who is served takes a place, too.
    grants = min(cell.grants, layers * len(cell.cap)) - int(total(resent) - resent[cell.nobody])
    for k in range(cell.nobody):
        least[k] *= 1 - FEASIBILITY_TOLERANCE
    return Reach(Demand(weight, least, most), grants)


@leaf
def _floors_out_of_reach(demand: Demand, grants: int) -> bool:
    for k in range(len(demand.floor)):
        if demand.floor[k] > demand.ceiling[k]:
            return True
        if demand.floor[k] > 0:
            grants -= 1
    return grants < 0


@routine
def first_proof(reach: Reach, grants: int) -> Proof:
    """Without prices: every user with one of ``grants`` gets all that it could."""
    most = reach.demand.weight.copy()
    for k in range(len(most)):
        most[k] *= reach.demand.ceiling[k]
    if grants < len(most) - 1:
        for k in descending(most)[grants:]:
            most[k] = 0.0
    bound, free = total(most), Prices(np.zeros(len(most)), 0.0)
    impossible = _floors_out_of_reach(reach.demand, grants)
    return Proof(reach, bound, bound, bound, impossible, free, bound, 0)


@routine
def searched_prices(cell: Cell, search: Search, reach: Reach) -> Floats:
    """A user at a limit has the price that it paid at its last move."""
    (weight, floor, ceiling), best, price = reach.demand, search.best, np.zeros(cell.nobody + 2)
    price[-1], least = search.prices[BEST], TUNING.least_weight**2
    for k in range(cell.nobody):
        price[k] = weight[k]
        if best.user_rate[k] < floor[k]:
            price[k] = TUNING.short_price * max(weight[k], TUNING.least_weight)
        if best.places[k] and not is_resent(cell, k):
            paid = max(TUNING.markup * search.work.paid[k], least * weight[k])
            if best.user_rate[k] >= TUNING.nearly_full * ceiling[k]:
                price[k] = min(paid, weight[k])
            elif best.user_rate[k] * (1 - 1 / best.places[k]) < floor[k]:  # it needs every place
                price[k] = max(paid, max(price[k], least))
    return price


@routine
def modest_prices(cell: Cell, search: Search, reach: Reach) -> Floats:
    """The search's, without the thousandfold effect of its penalty on shortfall."""
    price = searched_prices(cell, search, reach)
    price[-1] = min(price[-1], TUNING.short_price * search.prices[FIRST])
    for k in range(cell.nobody):
        price[k] = min(
            price[k], TUNING.short_price * max(reach.demand.weight[k], TUNING.least_weight)
        )
    return price


@leaf
def _grants_used(reach: Reach, user_rate: Floats) -> float:
    """As a share of them all. A user with the rate R takes at least R / ceiling of one."""
    used = 0.0
    for k in range(len(reach.demand.ceiling)):
        used += min(user_rate[k] / max(reach.demand.ceiling[k], NEGLIGIBLE), 1.0)
    return used / max(reach.grants, 1)


@leaf
def _searched_grant_price(search: Search, reach: Reach, found: Score) -> float:
    """It only helps where most users with a grant come near their ceilings."""
    if found.shortfall > 0 or _grants_used(reach, search.best.user_rate) <= TUNING.nearly_full**2:
        return 0.0
    return float(min(TUNING.markup * search.prices[GRANT], found.value / max(reach.grants, 1)))


@leaf
def _charge_grants(reach: Reach, grant_price: float, weight: Floats, price: Floats) -> None:
    """The price of the share of a grant that a nat takes comes off each user's ``weight``."""
    for k in range(len(weight)):
        charge = grant_price / max(reach.demand.ceiling[k], NEGLIGIBLE)
        follows, weight[k] = price[k] == weight[k], max(reach.demand.weight[k] - charge, 0.0)
        if follows or (price[k] > weight[k] and reach.demand.floor[k] == 0):
            price[k] = weight[k]


@routine
def _with_round(
    proof: Proof, relaxed: Relaxation, demand: Demand, price: Floats, grants_worth: float
) -> tuple[Proof, float]:
    """``proof`` with all that a relaxation at ``price`` shows, and that round's own bound."""
    budget_worth = price[-1] * POWER_ALLOWED
    most = relaxed.profit + budget_worth + SUM_ERROR * (abs(relaxed.profit) + budget_worth)
    owed = limit_terms(demand, price, True) + grants_worth
    floorless = most + limit_terms(demand, price, False) + grants_worth
    prices, rest = proof.prices, proof.rest
    if most + owed < proof.bound:
        prices, rest = Prices(price[:-1].copy(), price[-1]), budget_worth + owed
    return Proof(
        reach=proof.reach,
        bound=min(proof.bound, most + owed),
        floorless_bound=min(proof.floorless_bound, floorless),
        unpaired_bound=min(proof.unpaired_bound, relaxed.unpaired_profit + budget_worth + owed),
        impossible=proof.impossible or most < floors_cost(demand, price),
        prices=prices,
        rest=rest,
        rounds=proof.rounds + 1,
    ), most + owed


@routine
def improved(
    proof: Proof, cell: Cell, search: Search, price: Floats, layers: int, stop: Stop
) -> Proof:
    """``lowered``, from ``price`` and what the search has found."""
    found = score(cell, search.best)
    start = Start(price, _searched_grant_price(search, proof.reach, found), found)
    return lowered(proof, cell, search.lists, start, layers, stop)


@routine
def lowered(proof: Proof, cell: Cell, lists: Lists, start: Start, layers: int, stop: Stop) -> Proof:
    """From ``start``'s prices, until no better ones are in sight or ``stop`` says."""
    (price, grant_price, found), reach, first_round = start, proof.reach, proof.rounds
    demand = Demand(reach.demand.weight.copy(), reach.demand.floor, reach.demand.ceiling)
    offers, trust = new_offers(cell), first_trust(price, 0.0)
    while found.shortfall > 0 or not gap_closed(stop, found.value, proof.bound):
        _charge_grants(reach, grant_price, demand.weight, price)
        relaxed, power_price = relax(cell, layers, price, lists, offers), price[-1]
        proof, bound = _with_round(proof, relaxed, demand, price, grant_price * reach.grants)
        is_closed = found.shortfall == 0 and gap_closed(stop, found.value, proof.bound)
        is_final = is_closed or proof.impossible or power_price == 0
        if is_final or limit_hit(stop, proof.rounds - first_round):
            break

        learn(trust, price, bound)
        gap = abs(proof.bound - found.value)
        price, hope = next_prices(offers, demand, trust, gap)
        grant_price *= min(max(_grants_used(reach, offers.used), 1 / 2), 2.0)
        is_cheap = price[-1] < TUNING.cheap_power * proof.bound or found.value == 0
        if offers.used[-1] < TUNING.spare_budget and is_cheap and hope < 2 * power_price:
            price[-1] = 0.0
        elif hope <= TUNING.stalled * gap and grant_price == 0:
            break
    return proof
