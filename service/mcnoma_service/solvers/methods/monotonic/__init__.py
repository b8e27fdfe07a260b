"""Exact monotonic optimisation by branch-reduce-and-bound.

The root node is the online search, which closes most slots by itself. Past it, ``boxes``
branches on subcarrier powers, or ``users`` on who may use a subcarrier when rates are limited.
``real_link`` branches on powers under residual interference and EVM.
"""

from mcnoma import Options, Problem
from mcnoma.kinds import Kind, kind_of
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.methods.monotonic import boxes, real_link, users
from mcnoma_service.solvers.solution import Solution

_SEARCHES = {Kind.IDEAL: boxes.solve, Kind.LIMITS: users.solve, Kind.SHANNON: real_link.solve}


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    return _SEARCHES[kind_of(problem)](problem, stop)
