"""Users' floors and ceilings in the kernels' units, and the prices that stand in for them.

At a price μ for each nat, a user with weight w, floor F and ceiling C adds

    the most of (w - μ) r for F <= r <= C

to the Lagrangian, and the subcarriers see it as a user of weight μ without limits. So μ is below
w only to hold a ceiling, and above it only to lift a user to its floor.
"""

from typing import NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats
from mcnoma.validate import FEASIBILITY_TOLERANCE, constant
from mcnoma_service.solvers.core.jit import formula, leaf
from mcnoma_service.solvers.core.precision import NEGLIGIBLE, ROUNDING_MARGIN, SIGNIFICANT

# The price of a nat of shortfall, where the top weight is 1: any real gain in it outbids all value.
PENALTY = 1 / SIGNIFICANT
# A search counts a floor as met within this share of itself, well inside what callers are promised.
FLOOR_SLACK = FEASIBILITY_TOLERANCE / 10
# A proof that floors are impossible must allow all that: on the floor, and on the power, with which
# no Shannon rate grows faster than in proportion.
SURELY_NEEDED = 1 - 2 * FEASIBILITY_TOLERANCE  # of a floor
UNDER_CEILING = 1 - ROUNDING_MARGIN  # the share of a ceiling that is aimed at


class Demand(NamedTuple):
    """One value a user."""

    weight: Floats
    floor: Floats
    ceiling: Floats  # infinite for none


class Aim(NamedTuple):
    """The rate that a user's price should bring about, and the range that it may move in."""

    rate: float
    low: float
    high: float


def demand_of(problem: Problem) -> Demand:
    """In the caller's units."""
    users, floor, ceiling = problem.num_users, problem.min_rate, problem.max_rate
    return Demand(
        problem.weights,
        constant(users, 0.0) if floor is None else floor,
        constant(users, np.inf) if ceiling is None else ceiling,
    )


@leaf
def limit_terms(demand: Demand, price: Floats, with_floors: bool) -> float:
    """What the limits add to the Lagrangian."""
    added = 0.0
    for k in range(len(demand.weight)):
        surplus = demand.weight[k] - price[k]
        if surplus > 0:
            added += surplus * demand.ceiling[k]
        elif with_floors:
            added += surplus * demand.floor[k]
    return added


@leaf
def floors_cost(demand: Demand, price: Floats) -> float:
    """What any allocation that meets the floors earns at these prices, at least."""
    cost = 0.0
    for k in range(len(demand.floor)):
        cost += price[k] * demand.floor[k] * SURELY_NEEDED
    return cost


@formula
def aim(demand: Demand, k: int, price: float, rate: float) -> Aim:
    weight = demand.weight[k]
    if price < weight or (price == weight and rate > demand.ceiling[k]):
        return Aim(demand.ceiling[k], NEGLIGIBLE * weight, weight)
    if price > weight or rate < demand.floor[k]:
        return Aim(demand.floor[k], weight, PENALTY)
    return Aim(rate, weight, weight)
