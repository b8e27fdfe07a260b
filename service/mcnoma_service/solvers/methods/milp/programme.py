"""The mixed-integer programme over the candidates, and HiGHS's answer to it.

There is a binary x for each candidate, a binary y for each user and level, and each user's
counted rate r.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from mcnoma import SolverError
from mcnoma.result import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.core.stop import ITERATION_LIMIT, NO_LIMIT, TIME_LIMIT, Stop
from mcnoma_service.solvers.links.table.cell import POWER_ALLOWED, Cell
from mcnoma_service.solvers.methods.milp.candidates import Candidates

# HiGHS may break a row, or end short of the optimum, by 1e-6. Rows that matter are scaled up.
_SCALE = 1e3
_STATUS = highspy.HighsModelStatus
_LIMITS = {
    _STATUS.kOptimal: NO_LIMIT,
    _STATUS.kTimeLimit: TIME_LIMIT,
    _STATUS.kSolutionLimit: ITERATION_LIMIT,
}


class Optimised(NamedTuple):
    chosen: Candidates | None  # None unless it found an allocation that meets every limit
    bound: float
    infeasible: bool
    nodes: int
    limit: int


def _add_rows(highs: highspy.Highs, cell: Cell, candidates: Candidates) -> None:
    users, levels, subcarriers = cell.nobody + 1, len(cell.mcs), len(cell.cap)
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
        ([_SCALE * candidates.power[None], None, None], [_SCALE * POWER_ALLOWED]),
        (
            [-_SCALE * sparse.coo_array(rate, (users, count)), None, sparse.eye_array(users)],
            np.zeros(users),
        ),
    )
    blocks, most = zip(*rows, strict=True)
    matrix, upper = sparse.block_array(blocks, format="csr"), np.concatenate(most)
    lower, entries = np.full(len(upper), -np.inf), (matrix.indptr, matrix.indices, matrix.data)
    lower[:subcarriers][cell.resent[0] != cell.nobody] = 1  # a retransmission must be sent
    highs.addRows(len(upper), lower, upper, matrix.nnz, *entries)


def optimise(cell: Cell, candidates: Candidates, known_bound: float, stop: Stop) -> Optimised:
    weight, floor, ceiling = cell.demand
    count, floor = len(candidates.power), floor * (1 - FEASIBILITY_TOLERANCE)
    dearest = (weight[candidates.user] * candidates.rate(cell)).max()
    scale = _SCALE**2 / (max(known_bound, dearest / _SCALE) if dearest else 1)
    binaries = count + len(weight) * len(cell.mcs)
    highs, columns = highspy.Highs(), np.arange(binaries + len(weight), dtype=np.int32)
    highs.setOptionValue("output_flag", False)
    lower, upper = (
        np.r_[np.zeros(binaries), _SCALE * floor],
        np.r_[np.ones(binaries), _SCALE * ceiling],
    )
    highs.addVars(len(columns), lower, upper)
    highs.changeColsIntegrality(binaries, columns[:binaries], np.ones(binaries, np.uint8))
    highs.changeColsCost(len(weight), columns[binaries:], -scale / _SCALE * weight)
    _add_rows(highs, cell, candidates)
    highs.setOptionValue("time_limit", max(stop.deadline_s - clock_s(), 1e-3))
    highs.setOptionValue("mip_max_nodes", min(stop.max_iterations, 2**31 - 1))
    highs.setOptionValue("mip_rel_gap", 0.9 * stop.tolerance)
    highs.run()

    status, info = highs.getModelStatus(), highs.getInfo()
    nodes = max(info.mip_node_count, 1)
    if status == _STATUS.kInfeasible:
        return Optimised(None, np.inf, True, nodes, NO_LIMIT)
    if status not in _LIMITS:
        raise SolverError(
            f"METHOD_MILP: HiGHS ended with {highs.modelStatusToString(status)}. METHOD_SCA does "
            "not use it."
        )
    limit, bound, chosen = _LIMITS[status], -info.mip_dual_bound / scale * (1 + 1e-9), None
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        chosen = candidates.only(np.array(highs.getSolution().col_value[:count]) > 0.5)
    if chosen is not None:
        user_rate = np.bincount(chosen.user.ravel(), chosen.rate(cell).ravel(), len(floor))
        # The programme has the checker's tolerances, for its proofs. An answer must do without.
        fits = (
            chosen.power.sum() <= 1 + SIGNIFICANT
            and (chosen.power <= cell.cap[chosen.subcarrier]).all()
        )
        if not fits or (user_rate < floor).any():
            chosen = None
    return Optimised(chosen, bound, False, nodes, limit)
