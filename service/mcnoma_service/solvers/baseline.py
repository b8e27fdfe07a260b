"""What the methods with no bound or power step of their own borrow from the core."""

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Bools
from mcnoma_service.solvers.core.search import solve_raw
from mcnoma_service.solvers.core.slot import Published, raw
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.solution import Solution


def best_powers(problem: Problem, seated: Bools, stop: Stop) -> tuple[Published, int, int]:
    """Water-fill a pairing, given as a K x N mask with at most M users a subcarrier."""
    gain = np.where(seated, problem.gain, 0.0)
    gain.setflags(write=False)
    return solve_raw((gain, *raw(problem)[1:]), *stop)


def with_lagrangian_bound(problem: Problem, solution: Solution, stop: Stop) -> Solution:
    """``solution`` with a bound on the whole problem, so that its gap shows what it loses."""
    published, _, limit = solve_raw(raw(problem), *stop.inner())
    bound = max(published[5], solution.weighted_sum_rate)
    return solution._replace(upper_bound=bound, limit=solution.limit or limit)
