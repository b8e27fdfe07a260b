"""From a problem to a result or a verdict, for callers in process and for the server."""

import time

import numpy as np

from mcnoma import (
    Allocation,
    AuditResult,
    Limit,
    Method,
    Options,
    Problem,
    Result,
    Termination,
    check,
)
from mcnoma.arrays import Floats
from mcnoma.kinds import kind_of
from mcnoma.options import DEFAULT_OPTIONS, audit_options, time_limit_s
from mcnoma.result import FEASIBILITY_TOLERANCE
from mcnoma.validate import check_slot_label
from mcnoma_service.solvers.core.stop import UNLIMITED, Stop
from mcnoma_service.solvers.registry import best_method, check_reach, load

_LIMITS = tuple(Limit)


def allocate(
    problem: Problem, options: Options | None = None, *, cell_id: str = "", slot: int = 0
) -> Result:
    """Schedule one slot in this process.

    The first call for a method loads its kernels, compiling them if they are not cached. That
    counts against neither the time limit nor ``solve_seconds``.

    Raises:
        InvalidInputError: The method cannot take this problem.
        SolverError: The method failed.
    """
    options = options or DEFAULT_OPTIONS
    method = options.method or Method.SCA
    check_slot_label(cell_id, slot)
    check_reach(method, problem)
    solve = load(method, kind_of(problem))

    started_s, tolerance = time.perf_counter(), options.relative_gap_tolerance
    deadline_s = started_s + time_limit_s(options, method)
    found = solve(
        problem, options, Stop(tolerance, deadline_s, options.max_iterations or UNLIMITED)
    )

    gap = relative_gap(found.weighted_sum_rate, found.upper_bound)
    termination = Termination.OPTIMAL if gap <= tolerance else Termination.FEASIBLE
    shortfall = None if problem.min_rate is None else _shortfall(problem.min_rate, found.user_rate)
    if shortfall is not None and np.count_nonzero(shortfall):
        proved = found.floors_impossible
        termination = Termination.INFEASIBLE if proved else Termination.FLOORS_UNMET
    return Result(
        cell_id,
        slot,
        method,
        Allocation(found.users, found.power_w, found.sinr, found.user_mcs),
        found.user_rate,
        found.weighted_sum_rate,
        found.upper_bound,
        gap,
        termination,
        _LIMITS[found.limit],
        found.iterations,
        time.perf_counter() - started_s,
        problem.warnings,
        shortfall,
    )


def audit(problem: Problem, allocation: Allocation, options: Options | None = None) -> AuditResult:
    """Check anyone's allocation, and measure it against the optimum that ``options`` finds.

    The default is an exact method that takes the slot, or else the online one; ``optimum.method``
    says which. An infeasible allocation is a finding.

    Raises:
        InvalidInputError: The allocation is not layers x subcarriers.
    """
    report = check(problem, allocation)
    optimum = allocate(problem, audit_options(options, best_method(problem)))
    loss = relative_gap(report.weighted_sum_rate, optimum.upper_bound)
    if report.feasible:
        loss = max(loss, 0.0)  # the checker's tolerance can carry it just past the bound
    return AuditResult(report.feasible, report.violations, report.weighted_sum_rate, loss, optimum)


def relative_gap(value: float, bound: float) -> float:
    return (bound - value) / bound if bound > 0 else 0.0


def _shortfall(min_rate: Floats, user_rate: Floats) -> Floats:
    return np.where(user_rate < min_rate * (1 - FEASIBILITY_TOLERANCE), min_rate - user_rate, 0.0)
