"""The online method: an exact pairing step at a price for power, and the best powers for it."""

from mcnoma import Options, Problem
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.online import search
from mcnoma_service.solvers.solution import Solution


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    return search(problem, problem.max_users_per_subcarrier, stop)
