"""How a search under rate limits ended, and the bound that its answer must carry."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mcnoma import Problem
from mcnoma.result import FEASIBILITY_TOLERANCE
from mcnoma.validate import constant
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.slot import Posed, Published, Slot, posed
from mcnoma_service.solvers.core.stop import NO_LIMIT, ROUNDING_MARGIN, TIME_LIMIT, Stop, limit_hit
from mcnoma_service.solvers.prices.demand import Demand, demand_of
from mcnoma_service.solvers.solution import Solution


class Outcome(NamedTuple):
    solution: Solution  # its bound holds for allocations that meet the floors
    shortfall: float
    rough_bound: float  # holds without the floors too, and for any M


class Progress(NamedTuple):
    iterations: int
    floors_impossible: bool
    rough_bound: float


Search = Callable[[Posed, Demand, Stop], Outcome]


@routine
def ended(
    slot: Slot, limits: Demand, published: Published, stop: Stop, progress: Progress
) -> tuple[Any, ...]:
    """An ``Outcome`` in plain tuples, which cross into Python several times faster."""
    shortfall, used = 0.0, progress.iterations
    for k in range(len(slot.weight)):  # the floors as given: a model clips those out of reach
        if published.user_rate[k] < limits.floor[k] * (1 - FEASIBILITY_TOLERANCE):
            shortfall += limits.floor[k] - published.user_rate[k]
    impossible = progress.floors_impossible and shortfall > 0
    closed = published.weighted_sum_rate >= published.upper_bound * (1 - stop.tolerance)
    limit = NO_LIMIT if impossible or (shortfall == 0 and closed) else limit_hit(stop, used)
    rough = progress.rough_bound * slot.rate_unit * slot.weight_unit * (1 + ROUNDING_MARGIN)
    return (*published[:], used, limit, impossible), shortfall, rough


def is_better(new: Outcome, old: Outcome) -> bool:
    if new.shortfall != old.shortfall:
        return new.shortfall < old.shortfall
    return new.solution.weighted_sum_rate > old.solution.weighted_sum_rate


def solve_limited(search: Search, problem: Problem, layers: int, stop: Stop) -> Solution:
    """Schedule at most ``layers`` users a subcarrier."""
    whole, limits = posed(problem), demand_of(problem)
    found = search(whole._replace(layers=layers), limits, stop)
    if layers < whole.layers:  # the bound, and any proof of infeasibility, must be the posed one's
        solution, limit = (
            found.solution._replace(floors_impossible=False),
            _out_of_time(found, stop),
        )
        if limit:
            return _bounded(solution, found.rough_bound, limit)
        proof = search(whole, limits, stop.inner()).solution
        solution = solution._replace(floors_impossible=proof.floors_impossible)
        found = found._replace(solution=_bounded(solution, proof.upper_bound, proof.limit))
    return concluded(search, problem, found, stop)


def concluded(search: Search, problem: Problem, found: Outcome, stop: Stop) -> Solution:
    """The solution. One that misses a floor is measured against the problem without floors."""
    if found.shortfall == 0:
        return found.solution
    if limit := _out_of_time(found, stop):
        return _bounded(found.solution, found.rough_bound, limit)
    no_floors = demand_of(problem)._replace(floor=constant(problem.num_users, 0.0))
    floorless = search(posed(problem), no_floors, stop.inner()).solution
    return _bounded(found.solution, floorless.upper_bound, floorless.limit)


def _out_of_time(found: Outcome, stop: Stop) -> int:
    """``TIME_LIMIT`` if there is no time for a second search, and otherwise ``NO_LIMIT``."""
    return TIME_LIMIT if found.solution.limit == TIME_LIMIT else stop.inner().limit(0)


def _bounded(solution: Solution, bound: float, limit: int) -> Solution:
    bound = max(bound, solution.weighted_sum_rate)
    return solution._replace(upper_bound=bound, limit=solution.limit or limit)
