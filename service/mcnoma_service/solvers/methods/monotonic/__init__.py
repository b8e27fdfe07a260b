"""Exact monotonic optimisation by branch-reduce-and-bound.

The root node is the online search, which closes most slots by itself. Past it, ``boxes``
branches on subcarrier powers, or ``users`` on who may use a subcarrier when rates are limited.
"""

from mcnoma import Options, Problem
from mcnoma.problem import has_rate_limits
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.methods.monotonic import boxes, users
from mcnoma_service.solvers.solution import Solution


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    return (users.solve if has_rate_limits(problem) else boxes.solve)(problem, stop)
