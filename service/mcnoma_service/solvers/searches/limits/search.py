"""The online search under rate limits: a paced allocation first, and then ever better ones."""

from typing import Any, NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats, Ints
from mcnoma.result import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.jit import kernel, leaf, routine
from mcnoma_service.solvers.core.slot import Posed, in_callers_units, normalise, posed, unpaired
from mcnoma_service.solvers.core.stop import NO_LIMIT, Stop, limit_hit
from mcnoma_service.solvers.links.impairments import Impairments, impairments
from mcnoma_service.solvers.links.publish import publish
from mcnoma_service.solvers.prices.demand import Demand, demand_of
from mcnoma_service.solvers.searches.greedy import greedy
from mcnoma_service.solvers.searches.limits.dual import (
    Improved,
    Market,
    bound_at,
    choices_at,
    descend,
    gap_of,
    members_of,
    mixed_members,
    open_market,
    tighter,
    within,
)
from mcnoma_service.solvers.searches.limits.improve import improve
from mcnoma_service.solvers.searches.limits.members import admit_everyone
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
from mcnoma_service.solvers.searches.limits.pacing import Pass, first_plan, pace
from mcnoma_service.solvers.searches.limits.powers import best_powers, with_flips
from mcnoma_service.solvers.solution import Outcome, Solution

# Effort is counted in steps, not time, so that the same request gives the same answer. Slots with
# fewer subcarriers need more steps, and there each costs less.
_LEAST_ROUNDS, _ROUND_WORK, _MOST_ROUNDS = 10, 600, 40
_TRIAL_WORK, _MOST_TRIALS = 6000, 400
_DEARER = 12  # a trial on a real link, over one on an ideal link
_NARROW, _FAIR_GAP = 128, 0.005  # a slot this narrow gets a second try past this gap
_FEW = 8  # subcarriers, whose splits are each tried the other way
_GOOD_GAP = 0.01  # within this, a wide slot gets no local search, and none a pass at new prices
_GAP_FOR_EACH_SUBCARRIER = 1e-5  # within this, neither more rounds nor local search pay
_MOST_TURNS = 2  # of prices and local search: the second is for a missed floor, or the least power
_FIRST_GAP = 0.03  # about that of the paced passes
_HANDOVER_S = 15e-6  # to return to Python


class Searched(NamedTuple):
    """An outcome, with what branching needs to know about it."""

    outcome: Outcome
    price: Floats  # those of the best bound
    offered: Ints  # N x M: the best users at those prices


@routine
def _part(stop: Stop, used: int, effort: int) -> Stop:
    return Stop(stop.tolerance, stop.deadline_s, min(effort, stop.max_iterations - used))


@routine
def _with_best_powers(
    model: Model, best: Plan, start: Plan, members: Ints, price: Floats, stop: Stop
) -> Plan:
    """The better of ``best`` and ``members`` at their best powers."""
    if limit_hit(stop, 0):
        return best
    rival = best_powers(
        model, admit_everyone(model, members), start, price, best.merit, stop.deadline_s
    )
    return (
        rival
        if rival.merit >= best.merit - 1e-9 * abs(best.merit) and rival.merit > -np.inf
        else best
    )


@routine
def _greedy_plan(model: Model, price: Floats) -> Plan:
    weight, _, ceiling = model.demand
    user, power, user_rate = greedy(model.slot, model.link.distortion, weight, ceiling)
    shape = len(user), model.slot.layers
    members, share = np.full(shape, -1, np.int32), np.zeros(shape)
    for i in range(len(user)):
        members[i, 0], share[i, 0] = user[i], power[i]
    return scored(model, members, share, price, user_rate)


@leaf
def _worth_more(model: Model, found: Improved, gap: float, stop: Stop) -> bool:
    proved = within(model, found.plan, found.bound, max(gap, stop.tolerance))
    return not (proved or limit_hit(stop, found.iterations))


@routine
def _priced(model: Model, market: Market, found: Improved, stop: Stop) -> Improved:
    """The least bound, and the pairings that it suggests. If all is drained, the least power."""
    if _worth_more(model, found, 0.0, stop):  # the prices of the plan's own powers may prove it
        plan, bound, used = found
        own = bound_at(model, market, plan.price, gap_of(model, plan, bound), stop.deadline_s)
        found = Improved(plan, tighter(bound, own), used + 1)
    if not _worth_more(model, found, 0.0, stop):
        return found
    rounds = min(_LEAST_ROUNDS + _ROUND_WORK // len(market.slot.cap), _MOST_ROUNDS)
    enough = max(stop.tolerance, _GAP_FOR_EACH_SUBCARRIER * len(market.group))
    part = Stop(enough, stop.deadline_s, min(rounds, stop.max_iterations - found.iterations))
    plan, bound, used = descend(model, market, found, part)
    plan = _with_best_powers(model, plan, plan, mixed_members(market), bound.price, stop)
    if not (within(model, plan, bound, _GOOD_GAP) or limit_hit(stop, 0)):
        paced = pace(model, Pass(bound.price, 0.03, 2, np.inf, stop.deadline_s))
        plan = _with_best_powers(
            model, better_plan(plan, paced), paced, paced.members, bound.price, stop
        )
    return Improved(plan, bound, used + 1)


@routine
def _searched(model: Model, market: Market, found: Improved, stop: Stop) -> Improved:
    """Local search from the best plan. Then afresh from the bound's own, which may lead further."""
    subcarriers, drained = len(market.group), is_drained(model, found.plan)
    trials = min(_TRIAL_WORK // subcarriers, _MOST_TRIALS)
    if model.link_matters and found.plan.shortfall == 0:
        trials //= _DEARER * (1 + 3 * drained)
    enough = _GAP_FOR_EACH_SUBCARRIER * subcarriers if subcarriers <= _NARROW else _GOOD_GAP
    if _worth_more(model, found, enough, stop):
        found = improve(model, market, found, _part(stop, found.iterations, trials))
    unmet = found.plan.shortfall > 0 and not (found.bound.impossible or model.hopeless)
    if (unmet or subcarriers <= _NARROW) and _worth_more(model, found, _FAIR_GAP, stop):
        best, bound, used = found
        members = admit_everyone(model, members_of(market, bound))
        start = best_powers(model, members, best, bound.price, -np.inf, stop.deadline_s)
        part = _part(stop, used, _MOST_TRIALS if unmet else trials)
        plan, bound, used = improve(model, market, Improved(start, bound, used), part)
        found = Improved(better_plan(best, plan), bound, used)
    if model.link_matters and subcarriers <= _FEW and _worth_more(model, found, _FAIR_GAP, stop):
        plan, bound, used = found
        found = Improved(with_flips(model, plan, stop.deadline_s), bound, used + 1)
    return found


@routine
def _refine(model: Model, market: Market, paced: Plan, stop: Stop) -> Improved:
    """An iteration is a round of prices, or a pairing whose powers are solved for."""
    plan = _with_best_powers(model, paced, paced, paced.members, paced.price, stop)
    gap = _FIRST_GAP * stake(model, plan) * (plan.shortfall == 0)
    bound = bound_at(model, market, paced.price, gap, stop.deadline_s)
    if not limit_hit(stop, 0):
        plan = better_plan(plan, _greedy_plan(model, paced.price))
    found = Improved(plan, bound, 1)
    for turn in range(_MOST_TURNS):
        was_drained, found = is_drained(model, found.plan), _priced(model, market, found, stop)
        if is_drained(model, found.plan) and not was_drained and turn + 1 < _MOST_TURNS:
            continue  # the least power has prices of its own
        found = _searched(model, market, found, stop)
        if found.plan.shortfall == 0 or found.bound.impossible or model.hopeless:
            break
    if len(market.group) > _NARROW or not _worth_more(model, found, 0.0, stop):
        return found
    # Where every user fits on its subcarriers, these prices close the gap.
    plan, bound, used = found
    members = admit_everyone(model, plan.members)
    own = best_powers(model, members, plan, plan.price, -np.inf, stop.deadline_s)
    own_bound = bound_at(model, market, own.price, 0.0, stop.deadline_s)
    return Improved(better_plan(plan, own), tighter(bound, own_bound), used + 1)


@kernel
def _search(fields: tuple[tuple[Any, ...], ...], rule: tuple[Any, ...]) -> tuple[Any, ...]:
    """Plain tuples cross into numba several times faster than named ones."""
    started_s, slot, limits = clock_s(), normalise(Posed(*fields[0])), Demand(*fields[1])
    model = make_model(slot, Impairments(*fields[2]), limits)
    # Finishing the step in hand and publishing take about as long as that did.
    tolerance, deadline_s, max_iterations = rule
    reserve_s = clock_s() - started_s + _HANDOVER_S
    stop = Stop(tolerance, deadline_s - reserve_s, max_iterations)
    plan = first_plan(model, stop.deadline_s)
    most = alone = rough = rough_bound(model, plan.price)
    price, offered, used, impossible = plan.price, plan.members, 1, model.hopeless
    if not limit_hit(stop, 0):
        market = open_market(model)
        plan, bound, used = _refine(model, market, plan, stop)
        price, offered, impossible = (
            bound.price,
            members_of(market, bound),
            impossible or bound.impossible,
        )
        most = alone = min(rough, model.ceiling_value + bound.merit)
        if slot.layers > 1 and not (within(model, plan, bound, tolerance) or limit_hit(stop, 0)):
            gap = gap_of(model, plan, bound)
            profit = choices_at(model, unpaired(market.slot), price, gap, stop.deadline_s).bound
            alone = min(most, model.ceiling_value + profit + limit_merit(model, price))

    published = publish(slot, model.link, plan.members.T.copy(), plan.share.T.copy(), most)
    shortfall = 0.0
    for k in range(len(slot.weight)):  # the floors as given: a model clips those out of reach
        if published.user_rate[k] < limits.floor[k] * (1 - FEASIBILITY_TOLERANCE):
            shortfall += limits.floor[k] - published.user_rate[k]
    impossible = impossible and shortfall > 0
    closed = published.weighted_sum_rate >= published.upper_bound * (1 - tolerance)
    limit = NO_LIMIT if impossible or (shortfall == 0 and closed) else limit_hit(stop, used)
    bounds = in_callers_units(slot, rough), in_callers_units(slot, alone)
    return (
        (*published[:], min(used, max_iterations), limit, impossible),
        shortfall,
        bounds,
        price,
        offered,
    )


def search_for_branching(problem: Problem, slot: Posed, stop: Stop) -> Searched:
    """``slot`` stands in for the problem's own channel and layers."""
    fields = slot[:], demand_of(problem)[:], impairments(problem)[:]
    solution, shortfall, bounds, price, offered = _search(fields, stop[:])
    return Searched(Outcome(Solution(*solution), shortfall, False, *bounds), price, offered)


def search_limited(problem: Problem, layers: int, stop: Stop) -> Outcome:
    return search_for_branching(problem, posed(problem)._replace(layers=layers), stop).outcome
