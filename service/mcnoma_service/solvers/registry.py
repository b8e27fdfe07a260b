"""Which problems each method takes, and loading it ready to run."""

import functools
import importlib
from collections.abc import Callable
from typing import NamedTuple

from mcnoma import InvalidInputError, Method, Options, Problem
from mcnoma.problem import has_rate_limits
from mcnoma.validate import MAX_LINKS, MAX_SUBCARRIERS, MAX_USERS, MAX_USERS_PER_SUBCARRIER
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.solution import Solution

Solver = Callable[[Problem, Options, Stop], Solution]


class Reach(NamedTuple):
    """The largest problem that a method takes."""

    rate_limits: bool = False
    layers: int = MAX_USERS_PER_SUBCARRIER
    users: int = MAX_USERS
    subcarriers: int = MAX_SUBCARRIERS
    pairs: int = MAX_LINKS * MAX_USERS  # N K (K + 1) / 2


REACH = {
    Method.SCA: Reach(rate_limits=True),
    Method.MONOTONIC: Reach(rate_limits=True),
    Method.PENALTY_SCA: Reach(layers=2, pairs=20_000),
    Method.POLYBLOCK: Reach(layers=2, users=4, subcarriers=3),
    Method.DYNAMIC_PROGRAMMING: Reach(subcarriers=512),
    Method.RANDOM_PAIRING: Reach(),
    Method.OMA: Reach(rate_limits=True),
}


def check_reach(method: Method, problem: Problem) -> None:
    """Refuse a problem that ``method`` cannot take, and name a method that can."""
    reach, users, subcarriers = REACH[method], problem.num_users, problem.num_subcarriers
    if not reach.rate_limits and has_rate_limits(problem):
        fault = "does not take min_rate or max_rate"
    elif problem.max_users_per_subcarrier > reach.layers:
        fault = (
            f"takes max_users_per_subcarrier up to {reach.layers}, "
            f"got {problem.max_users_per_subcarrier}"
        )
    elif users > reach.users or subcarriers > reach.subcarriers:
        fault = (
            f"grows too fast to take more than {reach.users} users x {reach.subcarriers} "
            f"subcarriers, got {users} x {subcarriers}"
        )
    elif (pairs := subcarriers * users * (users + 1) // 2) > reach.pairs:
        fault = f"takes up to {reach.pairs} candidate pairs, N K (K + 1) / 2, got {pairs}"
    else:
        return
    raise InvalidInputError(
        f"options.method: METHOD_{method.name} {fault}. Use METHOD_MONOTONIC or METHOD_SCA."
    )


@functools.cache
def load(method: Method, rate_limits: bool) -> Solver:
    """Import a method and run it once, so that no slot's time limit pays for a compile."""
    solve: Solver = importlib.import_module(f"{__package__}.methods.{method.name.lower()}").solve
    # This slot has a duality gap, so a method that can branch does.
    sample = Problem(
        [[200.0, 200.0], [4.0, 4.0]],
        noise_power_w=1,
        power_budget_w=60,
        weights=[0.55, 1],
        max_users_per_subcarrier=1,
        max_rate=[3, 3] if rate_limits else None,
    )
    solve(sample, Options(), Stop(1e-6, float("inf"), 4))
    return solve
