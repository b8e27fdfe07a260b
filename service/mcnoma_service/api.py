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
from mcnoma.options import DEFAULT_OPTIONS, ONLINE_METHODS, audit_options, time_limit_s
from mcnoma.problem import require_problem
from mcnoma.result import SCHEMA_REVISION
from mcnoma.validate import FEASIBILITY_TOLERANCE, check_slot_label
from mcnoma_service import first_answers
from mcnoma_service.solvers.core.jit import JIT_IS_DISABLED
from mcnoma_service.solvers.core.stop import UNLIMITED, Stop
from mcnoma_service.solvers.loading import Solver, solver
from mcnoma_service.solvers.registry import best_method, check_reach
from mcnoma_service.solvers.solution import Solution

_LIMITS = tuple(Limit)
_AUDIT_ITERATIONS = 150
_A_DAY_S = 86_400.0
_LIMIT_NOT_APPLIED = (
    "options.time_limit_us: was not applied, since this solver is not compiled yet and ran as "
    "plain Python. `python -m mcnoma_service.server.kernels` compiles the online solvers."
)
_CUT_WITHOUT_JIT = (
    "options.time_limit_us: cut the search, which NUMBA_DISABLE_JIT makes over a thousand times "
    "slower. Raise the limit, or use max_iterations."
)
_SHORT_AUDIT = (
    "This audit's search was as short as an allocation's, since the solver is not compiled yet. "
    "Its bound is proved, but a compiled audit's is a little tighter."
)


def allocate(
    problem: Problem, options: Options | None = None, *, cell_id: str = "", slot: int = 0
) -> Result:
    """Schedule one slot in this process.

    Until its solver has been compiled, a small slot is solved as plain Python, without a time
    limit. Compiling and loading count against neither the limit nor ``solve_seconds``.

    Raises:
        InvalidInputError: The method cannot take this problem.
        SolverError: The method failed.

    Example:
        >>> problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
        >>> result = allocate(problem)
        >>> result.allocation.power_w.round(3).tolist(), result.termination.name
        ([[0.8], [3.2]], 'OPTIMAL')
    """
    require_problem(problem)
    options = options or DEFAULT_OPTIONS
    method = options.method or Method.SCA
    check_slot_label(cell_id, slot)
    check_reach(method, problem)
    limit_s = time_limit_s(options, method)
    solve = first_answers.compiled_if_it_pays(method, problem, options.max_iterations)
    if solve is None or JIT_IS_DISABLED:
        found, solve_s = _solve_uncompiled(method, problem, options, limit_s)
    else:
        found, solve_s = _timed(solve, problem, options, limit_s)

    tolerance = options.relative_gap_tolerance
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
        solve_s,
        problem.warnings + found.warnings,
        shortfall,
        SCHEMA_REVISION,
    )


def _timed(
    solve: Solver, problem: Problem, options: Options, limit_s: float
) -> tuple[Solution, float]:
    started_s, iterations = time.perf_counter(), options.max_iterations or UNLIMITED
    found = solve(
        problem, options, Stop(options.relative_gap_tolerance, started_s + limit_s, iterations)
    )
    return found, time.perf_counter() - started_s


def _solve_uncompiled(
    method: Method, problem: Problem, options: Options, limit_s: float
) -> tuple[Solution, float]:
    if JIT_IS_DISABLED:
        if method in ONLINE_METHODS and not options.time_limit_us:
            limit_s = _A_DAY_S  # it ends by itself, and the default would end it at a breakpoint
        found, solve_s = _timed(solver(method), problem, options, limit_s)
        why = (_CUT_WITHOUT_JIT,) if found.limit == Limit.TIME else ()
    else:
        with first_answers.interpreted(method, problem) as plain:
            found, solve_s = _timed(plain, problem, options, first_answers.PATIENCE_S)
        if found.limit == Limit.TIME:
            solve = first_answers.compiled(method, problem, options.max_iterations)
            return _timed(solve, problem, options, limit_s)
        why = (_LIMIT_NOT_APPLIED,) if options.time_limit_us else ()
    return found._replace(warnings=found.warnings + why), solve_s


def audit(problem: Problem, allocation: Allocation, options: Options | None = None) -> AuditResult:
    """Check anyone's allocation, and measure it against the optimum that ``options`` finds.

    The default is an exact method that takes the slot, or else the online one; ``optimum.method``
    says which. An infeasible allocation is a finding.

    Raises:
        InvalidInputError: The allocation does not fit the problem, as for ``check``.

    Example:
        >>> problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
        >>> audit(problem, Allocation(users=[[1]], power_w=[[5]])).violations
        ('power_budget_w is 4, but 5 W is spent',)
    """
    report = check(problem, allocation)
    asked = audit_options(options, best_method(problem))
    if not (iterations := audit_iterations(problem, asked)):
        optimum = allocate(problem, asked)
    elif first_answers.compiled_if_it_pays(asked.method or Method.SCA, problem, 0) is None:
        optimum = allocate(problem, asked)
        optimum.warnings += (_SHORT_AUDIT,)
    else:
        optimum = allocate(problem, dataclasses.replace(asked, max_iterations=iterations))
        if optimum.limit == Limit.ITERATIONS:  # which is not the caller's
            optimum.limit = Limit.UNSPECIFIED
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
