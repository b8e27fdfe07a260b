"""The mixed-integer programme over the candidates, and HiGHS's answer to it.

There is a binary x for each candidate, a binary y for each user and level, and each user's
counted rate r.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from mcnoma import SolverError
from mcnoma_service.solvers.core.intrinsics import clock_s
from mcnoma_service.solvers.core.stop import ITERATION_LIMIT, NO_LIMIT, TIME_LIMIT, Stop
from mcnoma_service.solvers.limits.demand import FLOOR_SLACK
from mcnoma_service.solvers.link.table.cell import Cell
from mcnoma_service.solvers.methods.milp.candidates import Candidates

# HiGHS may break a row, or end short of the optimum, by 1e-6. Rows that matter are scaled up.
_SCALE = 1e3
_OPTIMAL, _CUT_SHORT, _INFEASIBLE = 0, 1, 2


class Optimised(NamedTuple):
    chosen: Candidates | None  # None unless it found an allocation that meets every limit
    bound: float
    infeasible: bool
    nodes: int
    limit: int


def _constraints(cell: Cell, candidates: Candidates) -> optimize.LinearConstraint:
    (users, levels), subcarriers = cell.needs.shape[:2], len(cell.cap)
    count, every = len(candidates.power), np.arange(len(candidates.power))
    one_pair = sparse.coo_array(
        (np.ones(count), (candidates.subcarrier, every)), (subcarriers, count)
    )

    real = candidates.level > 0
    column, option = np.nonzero(real)[1], (candidates.user * levels + candidates.level)[real]
    places, row = np.unique(
        option * subcarriers + candidates.subcarrier[column], return_inverse=True
    )
    uses = sparse.coo_array((np.ones(len(row)), (row, column)), (len(places), count))
    allows = sparse.eye_array(users * levels, format="csr")[places // subcarriers]
    one_level = sparse.kron(sparse.eye_array(users), np.ones((1, levels)))
    rate = candidates.rate(cell)[real], (candidates.user[real], column)
    rows = (
        ([one_pair, None, None], np.ones(subcarriers)),
        ([uses, -allows, None], np.zeros(len(places))),
        ([None, one_level, None], np.ones(users)),
        ([None, np.ones((1, users * levels)), None], [cell.grants]),
        ([_SCALE * candidates.power[None], None, None], [_SCALE]),
        (
            [-_SCALE * sparse.coo_array(rate, (users, count)), None, sparse.eye_array(users)],
            np.zeros(users),
        ),
    )
    blocks, most = zip(*rows, strict=True)
    return optimize.LinearConstraint(sparse.block_array(blocks), ub=np.concatenate(most))


def optimise(cell: Cell, candidates: Candidates, known_bound: float, stop: Stop) -> Optimised:
    weight, floor, ceiling = cell.demand
    count, floor = len(candidates.power), floor * (1 - FLOOR_SLACK)
    binaries, scale = count + cell.needs[..., 0].size, _SCALE**2 / (known_bound or 1)
    none, every = np.zeros(binaries), np.ones(binaries)
    constraints = _constraints(cell, candidates)
    settings = {
        "time_limit": min(max(stop.deadline_s - clock_s(), 1e-3), 1e9),
        "node_limit": min(stop.max_iterations, 2**31 - 1),
        "mip_rel_gap": 0.9 * stop.tolerance,
    }
    found = optimize.milp(
        np.r_[none, -scale / _SCALE * weight],
        integrality=np.r_[every, 0 * weight],
        bounds=optimize.Bounds(np.r_[none, _SCALE * floor], np.r_[every, _SCALE * ceiling]),
        constraints=constraints,
        options=settings,
    )
    nodes = max(found.mip_node_count or 0, 1)
    if found.status == _INFEASIBLE:
        return Optimised(None, np.inf, True, nodes, NO_LIMIT)
    limit = NO_LIMIT if found.status == _OPTIMAL else stop.limit(nodes)
    if found.status == _CUT_SHORT:
        limit = limit or TIME_LIMIT
    elif found.status != _OPTIMAL and limit != ITERATION_LIMIT:
        raise SolverError(f"METHOD_MILP: HiGHS failed: {found.message} METHOD_SCA does not use it.")

    bound = np.inf if found.mip_dual_bound is None else -found.mip_dual_bound / scale * (1 + 1e-9)
    chosen = None if found.x is None else candidates.only(found.x[:count] > 0.5)
    if chosen is not None:
        user_rate = np.bincount(chosen.user.ravel(), chosen.rate(cell).ravel(), len(floor))
        if chosen.power.sum() > 1 + 1e-7 or (user_rate < floor * (1 - FLOOR_SLACK)).any():
            chosen = None
    return Optimised(chosen, bound, False, nodes, limit)
