"""The online search under rate limits, from prices to a published allocation."""

from typing import NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.entries import normalise
from mcnoma_service.solvers.core.jit import kernel, routine
from mcnoma_service.solvers.core.slot import Published, Slot, posed, publish, total
from mcnoma_service.solvers.core.stop import NO_LIMIT, Stop, limit_hit
from mcnoma_service.solvers.limits.dual import Quote, better, descend
from mcnoma_service.solvers.limits.improve import improve, within
from mcnoma_service.solvers.limits.plan import Plan, realise
from mcnoma_service.solvers.limits.sets import as_members, seat_everyone
from mcnoma_service.solvers.limits.settle import settle
from mcnoma_service.solvers.limits.terms import Terms, make_terms
from mcnoma_service.solvers.solution import Solution

# Effort is counted in steps, not time, so that the same request gives the same answer.
_DUAL_ROUNDS = 14
_TRIALS, _TRIALS_PER_LIMITED_USER = 40, 4
# Spent on top while a floor is unmet or the gap is poor, which flat channels bring about.
_MORE_TRIALS, _POOR_GAP = 400, 0.01


class Outcome(NamedTuple):
    """An answer, with what branching needs to know about it."""

    published: Published  # its bound holds for allocations that meet the floors
    shortfall: float
    impossible: bool
    iterations: int
    limit: int
    price: Floats  # those of the best bound
    offered: Ints  # layers x N: the best users at those prices


def rate_limits(problem: Problem) -> tuple[Floats, Floats]:
    """Floors and ceilings for every user."""
    users, floor, ceiling = problem.num_users, problem.min_rate, problem.max_rate
    return (
        np.zeros(users) if floor is None else floor.copy(),
        np.full(users, np.inf) if ceiling is None else ceiling.copy(),
    )


def solve(problem: Problem, stop: Stop) -> Solution:
    floor, ceiling = rate_limits(problem)
    slot = normalise(posed(problem))
    return conclude(slot, ceiling, search(slot, floor, ceiling, stop), stop)


def with_bound(found: Outcome, bound: float) -> Outcome:
    bound = max(bound, found.published.weighted_sum_rate)
    return found._replace(published=found.published._replace(upper_bound=bound))


def conclude(slot: Slot, ceiling: Floats, found: Outcome, stop: Stop) -> Solution:
    """The solution. One that misses a floor is measured against the problem without floors."""
    solution = Solution(*found.published, found.iterations, found.limit, found.impossible)
    if found.shortfall == 0:
        return solution
    floorless = search(slot, np.zeros_like(ceiling), ceiling, stop.inner())
    bound = max(floorless.published.upper_bound, solution.weighted_sum_rate)
    return solution._replace(upper_bound=bound, limit=found.limit or floorless.limit)


@routine
def _part(stop: Stop, used: int, effort: int) -> Stop:
    return Stop(stop.tolerance, stop.deadline_s, min(effort, stop.max_iterations - used))


@routine
def _first_plan(terms: Terms, best: Quote, deadline_s: float) -> Plan:
    members = as_members(terms, best.pairing.user)
    seat_everyone(terms, members)
    return realise(terms, members, settle(terms, members, best.price, -np.inf, deadline_s))


@routine
def _start_prices(terms: Terms) -> Floats:
    """The weights, and a cost of power that spreads the budget evenly at high SNR."""
    price = np.empty(len(terms.weight) + 1)
    for k in range(len(terms.weight)):
        price[k] = terms.weight[k]
    price[-1] = 0.7 * total(terms.slot.bandwidth)
    return price


@routine
def _plan(terms: Terms, stop: Stop) -> tuple[Plan, Quote, int]:
    rounds = _DUAL_ROUNDS + min(len(terms.limited), 32)
    best, used = descend(terms, _start_prices(terms), np.bool_(False), _part(stop, 0, rounds))
    plan = _first_plan(terms, best, stop.deadline_s)
    frugal, effort = False, _TRIALS + _TRIALS_PER_LIMITED_USER * len(terms.limited)
    for turn in range(3):
        if limit_hit(stop, used):
            break
        if not frugal and terms.drainable and plan.merit > 0:  # drained: now spend less
            cheap, count = descend(terms, plan.price, np.bool_(True), _part(stop, used, rounds))
            rival = _first_plan(terms, cheap, stop.deadline_s)
            plan, best = rival if rival.merit > plan.merit else plan, better(best, cheap)
            frugal, used = True, used + count
        elif turn > 0:
            fair = plan.shortfall == 0 and within(terms, plan, best, _POOR_GAP)
            if fair or frugal or best.impossible or terms.hopeless or effort == _MORE_TRIALS:
                break
            effort = _MORE_TRIALS
        plan, best, count = improve(terms, plan, best, _part(stop, used, effort))
        used += count
    return plan, best, used


@kernel
def search(slot: Slot, min_rate: Floats, max_rate: Floats, stop: Stop) -> Outcome:
    terms = make_terms(slot, min_rate, max_rate)
    plan, best, used = _plan(terms, stop)
    bound = terms.ceiling_value + (min(best.bound, 0.0) if terms.drainable else best.bound)
    published = publish(slot, plan.members.T.copy(), plan.share.T.copy(), bound)

    shortfall = 0.0  # against the floors as given: ``terms`` clips those that are out of reach
    for k in range(len(min_rate)):
        if published.user_rate[k] < min_rate[k] * (1 - 1e-6):
            shortfall += min_rate[k] - published.user_rate[k]
    impossible = shortfall > 0 and (best.impossible or terms.hopeless)
    done = impossible or (
        shortfall == 0
        and published.weighted_sum_rate >= published.upper_bound * (1 - stop.tolerance)
    )
    limit = NO_LIMIT if done else limit_hit(stop, used)
    return Outcome(published, shortfall, impossible, used, limit, best.price, best.pairing.user)
