"""The online search under rate limits: a paced allocation first, and then ever better ones."""

from typing import Any, NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.clock import compiled_clock_s
from mcnoma_service.solvers.core.jit import kernel, leaf, routine
from mcnoma_service.solvers.core.slot import Posed, normalise, publish
from mcnoma_service.solvers.core.stop import Stop, limit_hit
from mcnoma_service.solvers.core.subcarriers import Merged, merged
from mcnoma_service.solvers.links.impairments import Impairments
from mcnoma_service.solvers.prices.demand import Demand
from mcnoma_service.solvers.searches.limits.dual import bound_at, descend, members_of, tighter
from mcnoma_service.solvers.searches.limits.improve import Improved, improve, within
from mcnoma_service.solvers.searches.limits.members import admit_everyone
from mcnoma_service.solvers.searches.limits.model import (
    Model,
    Plan,
    better_plan,
    is_drained,
    make_model,
    rough_bound,
)
from mcnoma_service.solvers.searches.limits.outcome import Outcome, Progress, ended
from mcnoma_service.solvers.searches.limits.pacing import Pass, first_plan, pace, steady_prices
from mcnoma_service.solvers.searches.limits.powers import best_prices, realise
from mcnoma_service.solvers.solution import Solution

# Effort is counted in steps, not time, so that the same request gives the same answer. Slots with
# fewer subcarriers need more steps, and there each costs less.
_LEAST_ROUNDS, _ROUND_WORK, _MOST_ROUNDS = 12, 600, 40
_TRIAL_WORK, _MOST_TRIALS = 6000, 400
_NARROW, _FAIR_GAP = 128, 0.005  # a slot this narrow gets a second try past this gap
_HANDOVER_S = 15e-6  # to return to Python
_POOR_GAP = 0.02  # past this, the bound's prices are far off
_GAP_FOR_EACH_SUBCARRIER = 1e-5  # within this, the local search is not worth its time


class Searched(NamedTuple):
    """An outcome, with what branching needs to know about it."""

    outcome: Outcome
    price: Floats  # those of the best bound
    offered: Ints  # N x M: the best users at those prices


@routine
def _part(stop: Stop, used: int, effort: int) -> Stop:
    return Stop(stop.tolerance, stop.deadline_s, min(effort, stop.max_iterations - used))


@routine
def _with_best_powers(model: Model, plan: Plan, members: Ints, price: Floats, stop: Stop) -> Plan:
    """The better of ``plan`` and ``members`` at their best powers."""
    if limit_hit(stop, 0):
        return plan
    members = admit_everyone(model, members)
    solved = best_prices(model, members, price, plan.merit, stop.deadline_s)
    if solved.dual < plan.merit:
        return plan
    rival = realise(model, members, solved)
    return rival if rival.merit >= plan.merit - 1e-9 * abs(plan.merit) else plan


@routine
def _ideal(model: Model) -> Impairments:
    return Impairments(np.zeros(len(model.place_rate)), 0.0)


@routine
def _steadied(model: Model, wide: Merged, found: Improved, stop: Stop) -> Improved:
    """Better prices for a bound that is far off, and a new pass that starts from them."""
    price = steady_prices(model, _ideal(model), found.bound.price, stop.deadline_s)
    if limit_hit(stop, 0):
        return found
    bound = tighter(found.bound, bound_at(model, wide, price, stop.deadline_s))
    paced = pace(model, _ideal(model), Pass(price, 0.03, 2, np.inf, 1, stop.deadline_s))
    plan = _with_best_powers(model, better_plan(found.plan, paced), paced.members, price, stop)
    return Improved(plan, bound, found.iterations + 1)


@routine
def _descended(model: Model, wide: Merged, found: Improved, stop: Stop) -> Improved:
    """The least bound near this one, and its own pairing. If all is drained, the least power."""
    plan, bound, used = found
    drained = is_drained(model, plan)
    start = bound_at(model, wide, plan.price, stop.deadline_s) if drained else bound
    rounds = min(_LEAST_ROUNDS + _ROUND_WORK // len(wide.slot.cap), _MOST_ROUNDS)
    best, count = descend(model, wide, start, drained, _part(stop, used, rounds))
    plan = _with_best_powers(model, plan, members_of(model, wide, best), best.price, stop)
    return Improved(plan, tighter(bound, best), used + count)


@leaf
def _worth_more(model: Model, found: Improved, gap: float, stop: Stop) -> bool:
    proved = within(model, found.plan, found.bound, max(gap, stop.tolerance))
    return not (proved or limit_hit(stop, found.iterations))


@routine
def _refine(model: Model, wide: Merged, plan: Plan, stop: Stop) -> Improved:
    """An iteration is a pairing step, or a pairing whose powers are solved for."""
    bound, subcarriers = bound_at(model, wide, plan.price, stop.deadline_s), len(wide.group)
    found = Improved(_with_best_powers(model, plan, plan.members, plan.price, stop), bound, 1)
    if _worth_more(model, found, _POOR_GAP, stop) and not is_drained(model, found.plan):
        found = _steadied(model, wide, found, stop)
    for drained in False, True:
        if is_drained(model, found.plan) == drained and _worth_more(model, found, 0.0, stop):
            found = _descended(model, wide, found, stop)
    enough = _GAP_FOR_EACH_SUBCARRIER * subcarriers if subcarriers <= _NARROW else _POOR_GAP / 2
    if _worth_more(model, found, enough, stop):
        trials = min(_TRIAL_WORK // subcarriers, _MOST_TRIALS)
        found = improve(model, wide, found, _part(stop, found.iterations, trials))
    unmet = found.plan.shortfall > 0 and not (found.bound.impossible or model.hopeless)
    if (unmet or subcarriers <= _NARROW) and _worth_more(model, found, _FAIR_GAP, stop):
        # Start afresh from the bound's own pairing, which may lead somewhere better.
        best = found.plan
        spoilt = Plan(best.members, best.share, best.price, -np.inf, best.shortfall, best.power)
        found = _descended(model, wide, Improved(spoilt, *found[1:]), stop)
        if found.plan.merit > -np.inf:
            found = improve(model, wide, found, _part(stop, found.iterations, _MOST_TRIALS))
        found = Improved(better_plan(best, found.plan), *found[1:])
    return found


@kernel
def _search(fields: tuple[tuple[Any, ...], ...], rule: tuple[Any, ...]) -> tuple[Any, ...]:
    """Plain tuples cross into numba several times faster than named ones."""
    started_s, slot, limits = compiled_clock_s(), normalise(Posed(*fields[0])), Demand(*fields[1])
    model = make_model(slot, limits)
    # Finishing the step in hand and publishing take about as long as that did.
    tolerance, deadline_s, max_iterations = rule
    reserve_s = compiled_clock_s() - started_s + _HANDOVER_S
    stop = Stop(tolerance, deadline_s - reserve_s, max_iterations)
    plan = first_plan(model, _ideal(model), stop.deadline_s)
    most = rough = rough_bound(model, plan.price)
    price, offered, used, impossible = plan.price, plan.members, 1, model.hopeless
    if not limit_hit(stop, 0):
        wide = merged(model.slot)
        plan, bound, used = _refine(model, wide, plan, stop)
        price, offered = bound.price, members_of(model, wide, bound)
        impossible, most = (
            impossible or bound.impossible,
            min(rough, model.ceiling_value + bound.merit),
        )
    published = publish(slot, plan.members.T.copy(), plan.share.T.copy(), most)
    return ended(slot, limits, published, stop, Progress(used, impossible, rough)), price, offered


def search_for_branching(problem: Posed, limits: Demand, stop: Stop) -> Searched:
    (solution, *rest), price, offered = _search((problem[:], limits[:]), stop[:])
    return Searched(Outcome(Solution(*solution), *rest), price, offered)


def search_ideal(problem: Posed, limits: Demand, stop: Stop) -> Outcome:
    return search_for_branching(problem, limits, stop).outcome
