"""From a problem to a result or a verdict, for callers in process and for the server."""

import dataclasses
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
from mcnoma.kinds import Kind, kind_of
from mcnoma.options import DEFAULT_OPTIONS, ONLINE_METHODS, audit_options, time_limit_s
from mcnoma.result import FEASIBILITY_TOLERANCE
from mcnoma.validate import check_slot_label
from mcnoma_service.solvers.core.stop import UNLIMITED, Stop
from mcnoma_service.solvers.registry import best_method, check_reach, load
from mcnoma_service.solvers.solution import Solution

_LIMITS = tuple(Limit)
_AUDIT_ITERATIONS = 150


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
    if problem.num_antennas:
        load(method, Kind.BEAMS)

    started_s, tolerance = time.perf_counter(), options.relative_gap_tolerance
    deadline_s = started_s + time_limit_s(options, method)
    found = solve(
        problem, options, Stop(tolerance, deadline_s, options.max_iterations or UNLIMITED)
    )

    gap = relative_gap(found.weighted_sum_rate, found.upper_bound)
    termination = Termination.OPTIMAL if gap <= tolerance else Termination.FEASIBLE
    shortfall = _shortfall(problem, found)
    if shortfall is not None and np.count_nonzero(shortfall):
        proved = found.floors_impossible
        termination = Termination.INFEASIBLE if proved else Termination.FLOORS_UNMET
    return Result(
        cell_id,
        slot,
        method,
        Allocation(found.users, found.power_w, found.sinr, found.user_mcs, found.precoders),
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
        InvalidInputError: The allocation does not fit the problem, as for ``check``.
    """
    report = check(problem, allocation)
    asked = audit_options(options, best_method(problem))
    if iterations := audit_iterations(problem, asked):
        optimum = allocate(problem, dataclasses.replace(asked, max_iterations=iterations))
        if optimum.limit == Limit.ITERATIONS:  # which is not the caller's
            optimum.limit = Limit.UNSPECIFIED
    else:
        optimum = allocate(problem, asked)
    loss = relative_gap(report.weighted_sum_rate, optimum.upper_bound)
    if report.feasible:
        loss = max(loss, 0.0)  # the checker's tolerance can carry it just past the bound
    return AuditResult(report.feasible, report.violations, report.weighted_sum_rate, loss, optimum)


def audit_iterations(problem: Problem, options: Options) -> int:
    """With a table, the online search goes on for longer in an audit. Otherwise 0."""
    is_online = options.method in ONLINE_METHODS and problem.mcs_table is not None
    return _AUDIT_ITERATIONS if is_online and not options.max_iterations else 0


def relative_gap(value: float, bound: float) -> float:
    return (bound - value) / bound if bound > 0 else 0.0


def _shortfall(problem: Problem, found: Solution) -> Floats | None:
    floor, rate = problem.min_rate, found.user_rate
    if floor is not None:
        shortfall = np.where(rate < floor * (1 - FEASIBILITY_TOLERANCE), floor - rate, 0.0)
    elif problem.retransmissions:
        shortfall = np.zeros(problem.num_users)
    else:
        return None
    for block in problem.retransmissions:
        assert problem.mcs_table is not None and found.user_mcs is not None
        shortfall[block.user] = 0.0
        if found.user_mcs[block.user] < 0:
            bandwidth_hz = problem.subcarrier_bandwidth_hz[list(block.subcarriers)].sum()
            shortfall[block.user] = problem.mcs_table.spectral_efficiency[block.mcs] * bandwidth_hz
    return shortfall
