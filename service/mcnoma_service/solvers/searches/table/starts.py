"""Where the search begins: a plain schedule that it must beat, first levels and a first price."""

import numpy as np

from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import FEW_ULPS
from mcnoma_service.solvers.core.slot import descending, total
from mcnoma_service.solvers.core.vectors import bit_count, bits, load32
from mcnoma_service.solvers.links.table.cell import (
    ALONE,
    LEVELS_A_VECTOR,
    RATE,
    Cell,
    Order,
    wants_rate,
)
from mcnoma_service.solvers.searches.table.grants import grants_in_use
from mcnoma_service.solvers.searches.table.schedule import Schedule, place, set_level, worth
from mcnoma_service.solvers.searches.table.tuning import TUNING


@formula
def level_at(cell: Cell, k: int, snr: float) -> int:
    """The highest level that user ``k`` could decode alone."""
    count = 0
    for j in range(0, len(cell.mcs), LEVELS_A_VECTOR):
        count += bit_count(bits(load32(cell.needs, (k, ALONE, j)) <= snr))
    return count - 1


@routine
def schedule_greedily(cell: Cell, schedule: Schedule) -> None:
    """At equal power, each subcarrier in turn goes to whoever has the most to gain from it.

    Each user then takes the one level at which its subcarriers carry the most.
    """
    subcarriers, levels, needs = len(cell.cap), len(cell.mcs), cell.needs
    equal = (1 - total(schedule.power)) / subcarriers
    sent, grants = np.zeros(cell.nobody + 1), cell.grants - grants_in_use(schedule)
    winner = np.full((2, subcarriers), 0, np.int32)  # user and level; level 0 if nobody wins
    bandwidth_at = np.zeros((cell.nobody + 1, levels))
    for i in range(subcarriers):
        best, level, most, power = cell.nobody, 0, 0.0, max(min(equal, cell.cap[i]), 0.0)
        if cell.resent[0, i] != cell.nobody:
            continue
        for k in range(cell.nobody):
            j = level_at(cell, k, power / cell.noise[i, k])
            value = worth(cell, schedule, k, sent[k], needs[k, RATE, j] * cell.bandwidth[i])
            if value > most and (grants > 0 or sent[k] > 0):
                best, level, most = k, j, value
        if level > 0 and sent[best] == 0:
            grants -= 1
        sent[best] += needs[best, RATE, level] * cell.bandwidth[i]
        bandwidth_at[best, level] += cell.bandwidth[i]
        winner[0, i], winner[1, i] = best, level
    for k in range(cell.nobody):
        if sent[k] == 0:
            continue
        bandwidth = most = 0.0
        for j in range(levels - 1, 0, -1):
            bandwidth += bandwidth_at[k, j]
            value = worth(cell, schedule, k, 0.0, needs[k, RATE, j] * bandwidth)
            if value >= most and value > 0:
                most = value
                set_level(cell, schedule, k, j)
    for i in range(subcarriers):
        k = int64(winner[0, i])
        if 0 < schedule.level[k] <= winner[1, i]:
            power = needs[k, ALONE, schedule.level[k]] * cell.noise[i, k]
            place(cell, schedule, i, Order(k, cell.nobody, power))


@routine
def set_first_levels(cell: Cell, schedule: Schedule) -> None:
    """Each user starts a little below what its mean channel bears. Grants go to the likeliest."""
    equal, grants = 1 / len(cell.cap), cell.grants - grants_in_use(schedule)
    mean_power, level, hope = 0.0, np.full(cell.nobody, 0, np.int32), np.zeros(cell.nobody)
    for i in range(len(cell.cap)):
        mean_power += min(cell.cap[i], equal) * equal
    bandwidth = total(cell.bandwidth) * min(2 / max(grants, 1), 1.0)
    for k in range(cell.nobody):
        borne = level_at(cell, k, mean_power / cell.mean_noise[k])
        level[k] = max(int(TUNING.first_level * borne), 1) if wants_rate(cell, k) else 0
        hope[k] = worth(cell, schedule, k, 0.0, cell.needs[k, RATE, level[k]] * bandwidth)
    for k in descending(hope):
        if level[k] > 0 and grants > 0:
            set_level(cell, schedule, k, level[k])
            grants -= 1


@leaf
def first_price(cell: Cell, greedy_value: float) -> float:
    """About what the budget is worth when the best users share it equally.

    Where buffers are short, it is worth much less than that, and less than the schedule.
    """
    price, equal = 0.0, 1 / len(cell.cap)
    for i in range(len(cell.cap)):
        most = 0.0
        for k in range(cell.nobody):
            most = max(most, cell.demand.weight[k] * equal / (equal + 2 * cell.noise[i, k]))
        price += TUNING.first_price * most * cell.bandwidth[i]
    if greedy_value > 0:
        price = min(price, TUNING.most_first_price * greedy_value)
    return max(price, FEW_ULPS**2)
