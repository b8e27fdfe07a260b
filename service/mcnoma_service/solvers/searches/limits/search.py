"""The online search under rate limits: a paced allocation first, and then ever better ones.

An iteration is a round of prices, or a pairing whose powers are solved for.
"""

from typing import Any, NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats, Ints
from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.debugging import stage
from mcnoma_service.solvers.core.jit import kernel, routine
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.core.slot import Posed, in_callers_units, normalise, posed, unpaired
from mcnoma_service.solvers.core.stop import NO_LIMIT, Stop, limit_hit
from mcnoma_service.solvers.links.impairments import Impairments, impairments
from mcnoma_service.solvers.links.publish import publish
from mcnoma_service.solvers.prices.demand import Demand, demand_of
from mcnoma_service.solvers.searches.greedy import greedy
from mcnoma_service.solvers.searches.limits.dual import (
    Bound,
    Found,
    Market,
    bound_at,
    choices_at,
    gap_of,
    is_open,
    lower_the_bound,
    members_of,
    mixed_members,
    open_market,
    standing,
    tighter,
)
from mcnoma_service.solvers.searches.limits.improve import (
    follow_proposals,
    shuffle,
    start_again,
)
from mcnoma_service.solvers.searches.limits.members import admit_everyone, everyone_fits
from mcnoma_service.solvers.searches.limits.model import (
    Model,
    Plan,
    better_plan,
    is_drained,
    limit_merit,
    make_model,
    rough_bound,
    scored,
    stake,
)
from mcnoma_service.solvers.searches.limits.pacing import first_plan, later_pass
from mcnoma_service.solvers.searches.limits.powers import best_powers
from mcnoma_service.solvers.searches.limits.tuning import TUNING
from mcnoma_service.solvers.solution import Outcome, Solution


class Searched(NamedTuple):
    """An outcome, with what branching needs to know about it."""

    outcome: Outcome
    price: Floats  # those of the best bound
    offered: Ints  # N x M: the best users at those prices


@routine
def _with_best_powers(
    model: Model, best: Plan, start: Plan, members: Ints, price: Floats, stop: Stop
) -> Plan:
    """The better of ``best`` and ``members`` at their best powers, which wins a tie."""
    if limit_hit(stop, 0):
        return best
    everyone = admit_everyone(model, members)
    rival = best_powers(model, everyone, start, price, best.merit, stop.deadline_s)
    return rival if rival.merit >= best.merit - SIGNIFICANT * abs(best.merit) else best


@routine
@stage(standing)
def _solve_powers(found: Found, model: Model, market: Market, stop: Stop) -> Found:
    """Also the first bound, at the prices that the passes ended on."""
    paced = found.plan
    plan = _with_best_powers(model, paced, paced, paced.members, paced.price, stop)
    gap = TUNING.first_gap * stake(model, plan) if plan.shortfall == 0 else 0.0
    price = paced.price.copy()
    for k in range(len(price) - 1):
        price[k] = min(price[k], TUNING.most_first_price)
    price[-1] = min(price[-1], TUNING.most_first_price * len(market.group))
    return Found(plan, bound_at(model, market, price, gap, stop.deadline_s), 1)


@routine
@stage(standing)
def _try_greedy(found: Found, model: Model, market: Market, stop: Stop) -> Found:
    """It seldom wins, and is here so that no uncut answer is below it."""
    if limit_hit(stop, 0):
        return found
    weight, _, ceiling = model.demand
    user, power, user_rate = greedy(model.slot, model.link.distortion, weight, ceiling)
    shape = found.plan.members.shape
    members, share = np.full(shape, -1, np.int32), np.zeros(shape)
    for i in range(len(user)):
        members[i, 0], share[i, 0] = user[i], power[i]
    plain = scored(model, members, share, found.bound.price, user_rate)
    return Found(better_plan(found.plan, plain), found.bound, found.iterations)


@routine
@stage(standing)
def _pace_less_power(found: Found, model: Model, market: Market, stop: Stop) -> Found:
    """With power to spare, a pass drains each buffer on a few subcarriers, which is dear.

    One that has a little less than is needed spreads them out, whatever the budget is.
    """
    plan, bound, used = found
    power = 1.0
    for _ in range(TUNING.most_economies):
        if not is_drained(model, plan) or limit_hit(stop, used):
            break
        power = TUNING.economy * min(power, plan.power)
        paced, before = first_plan(model, power, stop.deadline_s), plan.power
        plan, used = (
            _with_best_powers(model, plan, paced, paced.members, plan.price, stop),
            used + 1,
        )
        if plan.power >= before and power < TUNING.economy**2 * before:
            break
    return found if used == found.iterations else Found(plan, bound, used)


@routine
@stage(standing)
def _bound_at_own_prices(found: Found, model: Model, market: Market, stop: Stop) -> Found:
    """Where the pairing is the best at the prices of its own powers, these prove it."""
    if not is_open(model, found, 0.0, stop):
        return found
    plan, bound, used = found
    own = bound_at(model, market, plan.price, gap_of(model, plan, bound), stop.deadline_s)
    return Found(plan, tighter(bound, own), used + 1)


@routine
@stage(standing)
def _pair_as_mixed(found: Found, model: Model, market: Market, stop: Stop) -> Found:
    """The pairing that the search for prices ended on."""
    plan, bound, used = found
    plan = _with_best_powers(model, plan, plan, mixed_members(market), bound.price, stop)
    return Found(plan, bound, used + 1)


@routine
@stage(standing)
def _pace_again(found: Found, model: Model, market: Market, stop: Stop) -> Found:
    plan, bound, used = found
    if not is_open(model, Found(plan, bound, 0), TUNING.good_gap, stop):
        return found
    paced = later_pass(model, bound.price, stop.deadline_s)
    plan = better_plan(plan, paced)
    return Found(
        _with_best_powers(model, plan, paced, paced.members, bound.price, stop), bound, used
    )


@routine
@stage(standing)
def _prove_if_convex(found: Found, model: Model, market: Market, stop: Stop) -> Found:
    """If everyone fits on the subcarriers, their best powers have prices that prove them."""
    if not (everyone_fits(model) and is_open(model, found, 0.0, stop)):
        return found
    plan, bound, used = found
    members = admit_everyone(model, plan.members)
    own = best_powers(model, members, plan, plan.price, -np.inf, stop.deadline_s)
    own_bound = bound_at(model, market, own.price, 0.0, stop.deadline_s)
    return Found(better_plan(plan, own), tighter(bound, own_bound), used + 1)


@routine
def _needs_second_turn(found: Found, model: Model, stop: Stop) -> bool:
    """For a missed floor, or a wide slot whose prices stalled: its gap should be small."""
    if found.plan.shortfall > 0:
        return not (found.bound.impossible or model.hopeless)
    is_wide = len(model.noise) > TUNING.narrow
    return is_wide and is_open(model, found, TUNING.first_gap, stop)


@routine
def refine(paced: Plan, model: Model, market: Market, stop: Stop) -> Found:
    """A plan that drains every buffer starts a second turn: the least power has its own prices."""
    found = Found(paced, Bound(paced.price, np.inf, False, paced.members), 0)
    found = _solve_powers(found, model, market, stop)
    found = _try_greedy(found, model, market, stop)
    for is_first_turn in True, False:
        found = _pace_less_power(found, model, market, stop)
        was_drained = is_drained(model, found.plan)
        found = _bound_at_own_prices(found, model, market, stop)
        if is_open(model, found, 0.0, stop):
            found = lower_the_bound(found, model, market, stop)
            found = _pair_as_mixed(found, model, market, stop)
            found = _pace_again(found, model, market, stop)
        if is_first_turn and is_drained(model, found.plan) and not was_drained:
            continue
        found = follow_proposals(found, model, market, stop)
        found = start_again(found, model, market, stop)
        found = shuffle(found, model, market, stop)
        if not _needs_second_turn(found, model, stop):
            break
    return _prove_if_convex(found, model, market, stop)


@routine
def _merit_without_pairing(found: Found, model: Model, market: Market, stop: Stop) -> float:
    """A bound. An answer that passes it needs no second search without pairing."""
    plan, bound, _ = found
    if model.slot.layers == 1 or not is_open(model, Found(plan, bound, 0), 0.0, stop):
        return np.inf
    alone, gap = unpaired(market.slot), gap_of(model, plan, bound)
    profit = choices_at(model, alone, bound.price, gap, stop.deadline_s).bound
    return profit + limit_merit(model, bound.price)


@kernel
def _search(fields: tuple[tuple[Any, ...], ...], rule: tuple[Any, ...]) -> tuple[Any, ...]:
    """Plain tuples cross into numba several times faster than named ones."""
    started_s, slot, limits = clock_s(), normalise(Posed(*fields[0])), Demand(*fields[1])
    model = make_model(slot, Impairments(*fields[2]), limits)
    # Finishing the step in hand and publishing take about as long as that did.
    tolerance, deadline_s, max_iterations = rule
    reserve_s = clock_s() - started_s + TUNING.handover_s
    stop = Stop(tolerance, deadline_s - reserve_s, max_iterations)
    plan = first_plan(model, 1.0, stop.deadline_s)
    most = alone = rough = rough_bound(model, plan.price)
    price, offered, used, impossible = plan.price, plan.members, 1, model.hopeless
    most_merit = np.inf
    if not limit_hit(stop, 0):
        market = open_market(model)
        found = refine(plan, model, market, stop)
        plan, bound, used = found
        price, offered, most_merit = bound.price, members_of(market, bound), bound.merit
        impossible |= bound.impossible
        most = min(rough, model.ceiling_value + bound.merit)
        alone = min(most, model.ceiling_value + _merit_without_pairing(found, model, market, stop))

    published = publish(slot, model.link, plan.members.T.copy(), plan.share.T.copy(), most)
    shortfall = 0.0
    for k in range(len(slot.weight)):  # the floors as given: a model clips those out of reach
        if published.user_rate[k] < limits.floor[k] * (1 - FEASIBILITY_TOLERANCE):
            shortfall += limits.floor[k] - published.user_rate[k]
    impossible = impossible and shortfall > 0
    closed = published.weighted_sum_rate >= published.upper_bound * (1 - tolerance)
    if is_drained(model, plan):  # what was left to search for was the least power
        closed = most_merit - plan.merit <= tolerance * stake(model, plan)
    limit = NO_LIMIT if impossible or (shortfall == 0 and closed) else limit_hit(stop, used)
    solution = (*published[:], min(used, max_iterations), limit, impossible)
    bounds = in_callers_units(slot, rough), in_callers_units(slot, alone)
    return solution, shortfall, bounds, price, offered


def search_for_branching(problem: Problem, slot: Posed, stop: Stop) -> Searched:
    """``slot`` takes the place of the problem's own channel and layers."""
    fields = slot[:], demand_of(problem)[:], impairments(problem)[:]
    solution, shortfall, bounds, price, offered = _search(fields, stop[:])
    return Searched(Outcome(Solution(*solution), shortfall, False, *bounds), price, offered)


def search_limited(problem: Problem, layers: int, stop: Stop) -> Outcome:
    return search_for_branching(problem, posed(problem)._replace(layers=layers), stop).outcome
