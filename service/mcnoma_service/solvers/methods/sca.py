"""The online method: successive convex approximation with an exact pairing step."""

from mcnoma import Options, Problem
from mcnoma.problem import has_rate_limits
from mcnoma_service.solvers.core.search import solve_ideal
from mcnoma_service.solvers.core.slot import posed
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.limits import search as limited
from mcnoma_service.solvers.solution import Solution


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    if has_rate_limits(problem):
        return limited.solve(problem, stop)
    return solve_ideal(posed(problem), stop)
