"""Running HiGHS on a programme whose first variables are binary."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from mcnoma import SolverError
from mcnoma.arrays import Bools, Floats
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.core.stop import ITERATION_LIMIT, NO_LIMIT, TIME_LIMIT, Stop

# HiGHS may break a row, or end short of the optimum, by 1e-6. Rows that matter are scaled up.
SCALE = 1e3
_STATUS = highspy.HighsModelStatus
_LIMITS = {
    _STATUS.kOptimal: NO_LIMIT,
    _STATUS.kTimeLimit: TIME_LIMIT,
    _STATUS.kSolutionLimit: ITERATION_LIMIT,
}


class Constraints(NamedTuple):
    matrix: Any  # sparse, by rows
    lower: Floats
    upper: Floats


class Rates(NamedTuple):
    """The variables after the binary ones. Only they have worth."""

    weight: Floats
    lower: Floats
    upper: Floats


class Ended(NamedTuple):
    ones: Bools | None  # the binary variables of the best point, if any was found
    bound: float
    infeasible: bool
    nodes: int
    limit: int


def maximise(rows: Constraints, rates: Rates, usual_value: float, stop: Stop) -> Ended:
    """``usual_value`` is about what the objective may come to."""
    count, scale = rows.matrix.shape[1], SCALE**2 / usual_value
    binaries, columns = count - len(rates.weight), np.arange(count, dtype=np.int32)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(
        count, np.r_[np.zeros(binaries), rates.lower], np.r_[np.ones(binaries), rates.upper]
    )
    highs.changeColsIntegrality(binaries, columns[:binaries], np.ones(binaries, np.uint8))
    highs.changeColsCost(len(rates.weight), columns[binaries:], -scale * rates.weight)
    entries = rows.matrix.indptr, rows.matrix.indices, rows.matrix.data
    highs.addRows(len(rows.upper), rows.lower, rows.upper, rows.matrix.nnz, *entries)
    highs.setOptionValue("time_limit", max(stop.deadline_s - clock_s(), 1e-3))
    highs.setOptionValue("mip_max_nodes", min(stop.max_iterations, 2**31 - 1))
    highs.setOptionValue("mip_rel_gap", 0.9 * stop.tolerance)
    highs.run()

    status, info = highs.getModelStatus(), highs.getInfo()
    nodes = max(info.mip_node_count, 1)
    if status == _STATUS.kInfeasible:
        return Ended(None, np.inf, True, nodes, NO_LIMIT)
    if status not in _LIMITS:
        raise SolverError(
            f"METHOD_MILP: HiGHS ended with {highs.modelStatusToString(status)}. METHOD_SCA does "
            "not use it."
        )
    ones, bound = None, -info.mip_dual_bound / scale * (1 + SIGNIFICANT)
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        ones = np.array(highs.getSolution().col_value[:binaries]) > 0.5
    return Ended(ones, bound, False, nodes, _LIMITS[status])
