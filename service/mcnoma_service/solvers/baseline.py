"""What the methods with no bound or power step of their own borrow from the core."""

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Bools
from mcnoma_service.solvers.core.slot import posed
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.searches.ideal.search import solve_ideal
from mcnoma_service.solvers.solution import Solution


def best_powers(problem: Problem, chosen: Bools, stop: Stop) -> Solution:
    """Water-fill a pairing, given as a K x N mask with at most M users a subcarrier."""
    gain = np.where(chosen, problem.gain, 0.0)
    gain.setflags(write=False)
    return solve_ideal(posed(problem)._replace(gain=gain), stop)


def with_lagrangian_bound(problem: Problem, solution: Solution, stop: Stop) -> Solution:
    """``solution`` with a bound on the whole problem, so that its gap shows what it loses."""
    best = solve_ideal(posed(problem), stop.inner())
    bound = max(best.upper_bound, solution.weighted_sum_rate)
    return solution._replace(upper_bound=bound, limit=solution.limit or best.limit)
