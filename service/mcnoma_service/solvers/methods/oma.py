"""Baseline: orthogonal access. The online search with one user a subcarrier."""

import numpy as np

from mcnoma import Options, Problem
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.online import search
from mcnoma_service.solvers.solution import Solution


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    solution = search(problem, 1, stop)
    empty = np.zeros(
        (problem.max_users_per_subcarrier - len(solution.users), problem.num_subcarriers)
    )
    return solution._replace(
        users=np.concatenate((solution.users, empty.astype(np.int32) - 1)),
        power_w=np.concatenate((solution.power_w, empty)),
        sinr=np.concatenate((solution.sinr, empty)),
    )
