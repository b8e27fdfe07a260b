"""Baseline: share the budget out in equal steps by dynamic programming.

In the style of Lei, Yuan, Ho and Sun (2015). Each subcarrier takes a whole number of steps, and
its best users and split at that power; a knapsack recursion finds the best numbers.
"""

import numpy as np

from mcnoma import Options, Problem
from mcnoma.arrays import Floats
from mcnoma_service.solvers.baseline import with_lagrangian_bound
from mcnoma_service.solvers.core.jit import kernel
from mcnoma_service.solvers.core.slot import posed
from mcnoma_service.solvers.core.stop import NO_LIMIT, TIME_LIMIT, Stop, limit_hit
from mcnoma_service.solvers.entries import (
    best_response,
    build_chains,
    divide,
    normalise,
    pick,
    publish_ideal,
)
from mcnoma_service.solvers.links.ideal.pairing import FREE
from mcnoma_service.solvers.solution import Solution

_STEPS_PER_SUBCARRIER, _LEAST_STEPS = 8, 256


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    slot = normalise(posed(problem))
    chains, subcarriers = build_chains(slot, stop.deadline_s), problem.num_subcarriers
    steps = max(_LEAST_STEPS, _STEPS_PER_SUBCARRIER * subcarriers)
    limit = NO_LIMIT if chains.complete else TIME_LIMIT

    value = np.zeros((subcarriers, steps + 1))
    for step in range(1, steps + 1):
        power = np.minimum(slot.cap, step / steps)
        value[:, step] = best_response(slot, chains, FREE, power, power).profit
        if step >= _STEPS_PER_SUBCARRIER and limit_hit(stop, 0):
            limit = TIME_LIMIT
            break

    best = [np.zeros(steps + 1)]  # best[i][j]: the first i subcarriers with j steps between them
    for i in range(subcarriers):
        best.append(_extend(best[i], value[i]))
        if i + 1 < subcarriers and (limit := limit or limit_hit(stop, i + 1)):
            break

    power, left = np.zeros(subcarriers), steps
    for i in reversed(range(len(best) - 1)):
        taken = int(np.argmax(best[i][left::-1] + value[i, : left + 1]))
        power[i], left = min(slot.cap[i], taken / steps), left - taken
    pairing = pick(slot, chains, best_response(slot, chains, FREE, power, power).rank)
    filled = divide(pairing, power, FREE)
    solution = Solution(*publish_ideal(slot, filled.user, filled.share, 0.0), len(best) - 1, limit)
    return with_lagrangian_bound(problem, solution, stop)


@kernel
def _extend(before: Floats, value: Floats) -> Floats:
    """The best total for each number of steps, with one more subcarrier."""
    after = before.copy()
    for taken in range(1, len(value)):
        shifted = after[taken:]
        for j in range(len(shifted)):
            shifted[j] = max(shifted[j], before[j] + value[taken])
    return after
