"""Baseline: M different users drawn at random for each subcarrier, with optimal powers."""

import numpy as np

from mcnoma import Options, Problem
from mcnoma_service.solvers.baseline import best_powers, with_lagrangian_bound
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.solution import Solution


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    first = np.arange(problem.num_users) < problem.max_users_per_subcarrier
    drawn = np.random.default_rng(options.seed).permuted(
        np.broadcast_to(first[:, None], problem.gain.shape), axis=0
    )
    solution = best_powers(problem, np.ascontiguousarray(drawn), stop)
    return with_lagrangian_bound(problem, solution, stop)
