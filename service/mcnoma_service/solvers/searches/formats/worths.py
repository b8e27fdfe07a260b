"""What a block is worth: weight x rate, up to the ceiling, less a cost for being under a floor."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Singles
from mcnoma_service.solvers.core.intrinsics import unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.vectors import Vector, larger, smaller, where
from mcnoma_service.solvers.prices.demand import Demand
from mcnoma_service.solvers.searches.formats.tuning import TUNING

WORTHLESS = -1e30  # the worth of a block that cannot be sent
_MOST_SCALE, _MOST_URGENCY = 1e30, 1e25  # within single precision
_URGENCY = 1e5  # the cost of missing the highest floor whole, where the best user is worth 1
_FLOOR_KEPT = 1 - 1e-5  # covers single precision, and the checker's tolerance


class Worths(NamedTuple):
    """By user. Their unit makes the most that any one user could add 1."""

    per_nat: Singles
    most: Singles
    floor: Singles  # in nats
    urgency: Floats  # the cost of a nat of shortfall
    miss: Floats  # what any shortfall costs besides
    absence: Floats  # the cost of no grant at all, which is 0 without a floor
    unit: float  # in the kernels' units


@formula
def worth_of(worths: Worths, k: int, rate: Vector) -> Vector:
    """Of user ``k``'s block, at each of a vector's rates. A rate of 0 is no block."""
    k = unsigned(k)
    worth = smaller(rate * worths.per_nat[k], worths.most[k])
    if worths.absence[k] > 0:
        cost = larger(worths.floor[k] - rate, 0.0) * worths.urgency[k] + worths.miss[k]
        worth = where(rate < worths.floor[k], worth - cost, worth)
    return where(rate > 0.0, worth, WORTHLESS)


@formula
def one_worth(worths: Worths, k: int, rate: float) -> float:
    """The same for one rate, which must be more than 0."""
    k = unsigned(k)
    worth = min(rate * worths.per_nat[k], worths.most[k])
    if rate < worths.floor[k]:
        worth -= (worths.floor[k] - rate) * worths.urgency[k] + worths.miss[k]
    return float(worth)


@leaf
def _set_floor(worths: Worths, k: int, floor: float, urgency: float, miss: float) -> None:
    worths.floor[k], worths.urgency[k] = min(floor, _MOST_SCALE), min(urgency, _MOST_URGENCY)
    worths.miss[k], worths.absence[k] = miss, worths.floor[k] * worths.urgency[k] + miss


@routine
def _without_floors(per_nat: Singles, most: Singles, unit: float) -> Worths:
    users = len(most)
    floor = np.zeros(users, np.float32)
    return Worths(per_nat, most, floor, np.zeros(users), np.zeros(users), np.zeros(users), unit)


@routine
def make_worths(demand: Demand, most: Floats, users: int) -> Worths:
    """Any shortfall costs more than all the users are worth together."""
    unit, top_floor = 0.0, 0.0
    for k in range(users):
        unit, top_floor = max(unit, demand.weight[k] * most[k]), max(top_floor, demand.floor[k])
    unit = unit if unit > 0 else 1.0
    worths = _without_floors(np.empty(users, np.float32), np.empty(users, np.float32), unit)
    for k in range(users):
        worths.per_nat[k] = min(demand.weight[k] / unit, _MOST_SCALE)
        worths.most[k] = demand.weight[k] * most[k] / unit
        if demand.floor[k] > 0:
            _set_floor(worths, k, demand.floor[k] * _FLOOR_KEPT, _URGENCY / top_floor, 2.0 * users)
    return worths


@routine
def eased(strict: Worths, lift: Floats) -> Worths:
    """A nat under a floor costs only its user's ``lift``, so a search can pass through a miss."""
    worths = _without_floors(strict.per_nat, strict.most, strict.unit)
    for k in range(len(lift)):
        if strict.absence[k] > 0:
            floor = np.float64(strict.floor[k])
            _set_floor(worths, k, floor, lift[k], TUNING.miss_share * floor * lift[k])
    return worths
