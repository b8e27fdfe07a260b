"""Baseline: M different users drawn at random for each subcarrier, with optimal powers."""

import numpy as np

from mcnoma import Options, Problem
from mcnoma_service.solvers.baseline import best_powers, with_lagrangian_bound
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.solution import Solution


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    seats = np.arange(problem.num_users) < problem.max_users_per_subcarrier
    seated = np.random.default_rng(options.seed).permuted(
        np.broadcast_to(seats[:, None], problem.gain.shape), axis=0
    )
    published, iterations, limit = best_powers(problem, np.ascontiguousarray(seated), stop)
    return with_lagrangian_bound(problem, Solution(*published, iterations, limit), stop)
