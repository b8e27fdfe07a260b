"""A slot with an MCS table, in the kernels' units."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats, Ints
from mcnoma.validate import constant
from mcnoma_service.solvers.core.front import descending
from mcnoma_service.solvers.core.jit import formula, routine
from mcnoma_service.solvers.core.link import Impairments, least_power, need
from mcnoma_service.solvers.core.slot import NEGLIGIBLE, Slot
from mcnoma_service.solvers.limits.demand import Demand

# The search asks this much less than each threshold, so that rounding loses no exact fit.
THRESHOLD_SLACK = 1e-9
# The last axis of ``Cell.needs``: the SINR, the power alone for each unit of noise, and the two
# terms of the ``Need`` in each role.
SINR, ALONE, STRONG, WEAK = 0, 1, 2, 4


class Table(NamedTuple):
    """The fields that come with a table, in the caller's units."""

    spectral_efficiency: Floats
    required_sinr_db: Floats
    margin_db: Floats  # K
    grants: int  # most users in the slot


class Cell(NamedTuple):
    """Arrays over users have one more row, ``nobody``, who fills empty places and is silent.

    A *level* is a row of the table that is worth using, from the lowest. Level 0 is silence.
    """

    noise: Floats  # users x N
    bandwidth: Floats
    cap: Floats
    demand: Demand
    rate: Floats  # by level, in nats for each unit of bandwidth
    mcs: Ints  # by level
    needs: Floats  # users x levels x 6
    nobody: int
    grants: int
    deadline_s: float


def table_of(problem: Problem) -> Table:
    table, users, margin_db = problem.mcs_table, problem.num_users, problem.sinr_margin_db
    assert table is not None
    return Table(
        table.spectral_efficiency,
        table.required_sinr_db,
        constant(users, 0.0) if margin_db is None else margin_db,
        users if problem.max_scheduled_users is None else min(problem.max_scheduled_users, users),
    )


@routine
def _useful_rows(table: Table) -> Ints:
    """-1 for silence, and then the rows that no other beats, by rising efficiency."""
    rows = np.empty(len(table.spectral_efficiency) + 1, np.int32)
    first, efficiency, threshold_db = len(rows), np.inf, np.inf
    for row in descending(table.spectral_efficiency.copy()):
        if table.required_sinr_db[row] < threshold_db:
            first -= table.spectral_efficiency[row] < efficiency
            efficiency, threshold_db = table.spectral_efficiency[row], table.required_sinr_db[row]
            rows[first] = row
    rows[first - 1] = -1
    return rows[first - 1 :]


@routine
def make_cell(
    slot: Slot, link: Impairments, limits: Demand, table: Table, deadline_s: float
) -> Cell:
    (users, subcarriers), mcs = slot.strength.shape, _useful_rows(table)
    rate, threshold = np.zeros(len(mcs)), np.zeros(len(mcs))
    for j in range(1, len(mcs)):
        rate[j] = table.spectral_efficiency[mcs[j]] * math.log(2)
        threshold[j] = math.exp(table.required_sinr_db[mcs[j]] * math.log(10) / 10)

    demand = Demand(np.zeros(users + 1), np.zeros(users + 1), np.zeros(users + 1))
    noise, needs = np.zeros((users + 1, subcarriers)), np.zeros((users + 1, len(mcs), 6))
    for k in range(users):
        demand.weight[k] = slot.weight[k]
        demand.floor[k] = limits.floor[k] / slot.rate_unit
        demand.ceiling[k] = limits.ceiling[k] / slot.rate_unit
        usable = table.grants > 0 and demand.ceiling[k] > 0
        for i in range(subcarriers):
            noise[k, i] = 1 / max(slot.strength[k, i] * usable, NEGLIGIBLE)
        margin = math.exp(table.margin_db[k] * math.log(10) / 10) * (1 - THRESHOLD_SLACK)
        for j in range(1, len(mcs)):
            sinr = needs[k, j, SINR] = threshold[j] * margin
            needs[k, j, ALONE] = least_power(sinr, sinr * link.distortion)
            needs[k, j, STRONG], needs[k, j, STRONG + 1] = need(
                sinr, link.residual[k], link.distortion
            )
            needs[k, j, WEAK], needs[k, j, WEAK + 1] = need(sinr, 1.0, link.distortion)
    grants = table.grants
    return Cell(
        noise, slot.bandwidth, slot.cap, demand, rate, mcs, needs, users, grants, deadline_s
    )


@formula
def is_limited(cell: Cell, k: int) -> bool:
    return bool(cell.demand.floor[k] > 0 or cell.demand.ceiling[k] < np.inf)


@formula
def power_alone(cell: Cell, k: int, level: int, i: int) -> float:
    return float(cell.needs[k, level, ALONE] * cell.noise[k, i])
