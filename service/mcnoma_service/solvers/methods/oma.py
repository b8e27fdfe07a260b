"""Baseline: orthogonal access. The online search with one user a subcarrier."""

import numpy as np

from mcnoma import Options, Problem
from mcnoma.problem import has_rate_limits
from mcnoma_service.solvers.baseline import with_lagrangian_bound
from mcnoma_service.solvers.core.entries import normalise
from mcnoma_service.solvers.core.search import solve_ideal
from mcnoma_service.solvers.core.slot import posed
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.limits import search as limited
from mcnoma_service.solvers.solution import Solution


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    if has_rate_limits(problem):
        solution = _solve_limited(problem, stop)
    else:
        alone = solve_ideal(posed(problem)._replace(layers=1), stop)
        solution = with_lagrangian_bound(problem, alone, stop)
    empty_layers = (0, problem.max_users_per_subcarrier - 1), (0, 0)
    return solution._replace(
        users=np.pad(solution.users, empty_layers, constant_values=-1),
        power_w=np.pad(solution.power_w, empty_layers),
        sinr=np.pad(solution.sinr, empty_layers),
    )


def _solve_limited(problem: Problem, stop: Stop) -> Solution:
    slot, (floor, ceiling) = normalise(posed(problem)), limited.rate_limits(problem)
    found = limited.search(slot._replace(layers=1), floor, ceiling, stop)
    if slot.layers > 1:  # the bound, and any proof of infeasibility, must be the posed problem's
        whole = limited.search(slot, floor, ceiling, stop.inner())
        found = limited.with_bound(found, whole.published.upper_bound)._replace(
            impossible=whole.impossible, limit=found.limit or whole.limit
        )
    return limited.conclude(slot, ceiling, found, stop)
