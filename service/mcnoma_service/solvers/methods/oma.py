"""Baseline: orthogonal access. The online search with one user a subcarrier."""

from mcnoma import Options, Problem
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.online import search
from mcnoma_service.solvers.solution import Solution, with_layers


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    return with_layers(search(problem, 1, stop), problem.max_users_per_subcarrier)
