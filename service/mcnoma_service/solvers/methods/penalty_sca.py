"""Algorithm 3 of Sun et al.: big-M constraints, a penalty for fractional pairing, and d.c. steps.

docs/methods.md lists where this departs from the printed algorithm, and why.
"""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from mcnoma import Options, Problem, SolverError
from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.baseline import best_powers, with_lagrangian_bound
from mcnoma_service.solvers.core.chains import build_chains
from mcnoma_service.solvers.core.jit import clock_s
from mcnoma_service.solvers.core.pairing import FREE, pick, price
from mcnoma_service.solvers.core.slot import Slot, normalise, raw
from mcnoma_service.solvers.core.stop import NO_LIMIT, TIME_LIMIT, Stop
from mcnoma_service.solvers.core.waterfill import divide
from mcnoma_service.solvers.solution import Solution

_MOST_STEPS = 30
_INTEGRAL = 1e-3
_SETTLED = 1e-3  # a step that gains less than this share of the objective is the last
# Clarabel cannot scale a link whose SNR at equal power lies outside this range.
_SNR_RANGE = 1e-9, 1e7
# Clarabel stalls on a few percent of these programmes. Shorter steps get it through, more slowly.
_ACCURACY = {"max_step_fraction": 0.9, "tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-7}
_CLARABEL_SETTINGS = (
    _ACCURACY,
    _ACCURACY | {"min_switch_step_length": 1e-3, "min_terminate_step_length": 1e-6},
    _ACCURACY | {"max_step_fraction": 0.7, "min_terminate_step_length": 1e-6},
)


class Pairs(NamedTuple):
    """Every candidate (subcarrier, weak user, strong user). A user may pair with itself."""

    subcarrier: Ints
    weak: Ints
    strong: Ints


class Point(NamedTuple):
    """One value a pair. Powers are in units of budget / N."""

    chosen: Floats  # the paper's s
    weak_power: Floats
    strong_power: Floats


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    slot = normalise(raw(problem))
    pairs = _candidates(slot)
    point = _start(slot, pairs, stop)
    penalty = 10 * np.log1p(max(slot.strength.max(), 1.0))
    steps, limit, objective = 0, NO_LIMIT, -np.inf
    while steps < _MOST_STEPS and not (limit := stop.limit(steps)):
        reached = _convex_step(slot, pairs, point, penalty, stop.deadline_s)
        if reached is None:
            limit = TIME_LIMIT
            break
        point, steps, before = reached, steps + 1, objective
        objective = _throughput(slot, pairs, point)
        if np.abs(point.chosen - point.chosen.round()).max() > _INTEGRAL:
            penalty *= 10
        elif objective - before <= _SETTLED * objective:
            break

    subcarriers = problem.num_subcarriers
    winner = point.chosen.reshape(subcarriers, -1).argmax(axis=1)
    seated = np.zeros(slot.strength.shape, dtype=bool)
    for users in pairs.weak, pairs.strong:
        columns = np.arange(subcarriers)
        seated[users.reshape(subcarriers, -1)[columns, winner], columns] = True
    published = best_powers(problem, seated, stop.inner())[0]
    return with_lagrangian_bound(problem, Solution(*published, steps, limit), stop)


def _candidates(slot: Slot) -> Pairs:
    users, subcarriers = slot.strength.shape
    weakest_first = np.argsort(slot.strength, axis=0, kind="stable").T.astype(np.int32)
    lower, upper = np.triu_indices(users) if slot.layers == 2 else np.diag_indices(users)
    return Pairs(
        np.arange(subcarriers, dtype=np.int32).repeat(len(lower)),
        weakest_first[:, lower].ravel(),
        weakest_first[:, upper].ravel(),
    )


def _start(slot: Slot, pairs: Pairs, stop: Stop) -> Point:
    """Each subcarrier's best pair at equal power."""
    subcarriers, chains = len(slot.cap), build_chains(slot, stop.deadline_s)
    equal = np.minimum(slot.cap, 1 / subcarriers)
    best = divide(pick(slot, chains, price(slot, chains, FREE, equal, equal).rank), equal, FREE)
    weak = np.maximum(best.user[-1], 0)
    strong = np.where(best.user[0] >= 0, best.user[0], weak)
    strong_share = np.where(strong == weak, equal / 2, best.share[0])
    i = pairs.subcarrier
    chosen = 1.0 * ((pairs.weak == weak[i]) & (pairs.strong == strong[i]))
    scale = chosen * subcarriers
    return Point(chosen, scale * (equal - strong_share)[i], scale * strong_share[i])


def _links(slot: Slot, users: Ints, subcarrier: Ints) -> tuple[Floats, Floats]:
    """Each link's weight, and its noise in units of budget / N."""
    snr = slot.strength[users, subcarrier] / len(slot.cap)
    weight = slot.weight[users] * slot.bandwidth[subcarrier] * (snr > _SNR_RANGE[0])
    return weight, 1 / snr.clip(*_SNR_RANGE)


def _throughput(slot: Slot, pairs: Pairs, point: Point) -> float:
    weak_weight, weak_noise = _links(slot, pairs.weak, pairs.subcarrier)
    strong_weight, strong_noise = _links(slot, pairs.strong, pairs.subcarrier)
    weak_rate = np.log1p(point.weak_power / (weak_noise + point.strong_power))
    strong_rate = np.log1p(point.strong_power / strong_noise)
    return float(point.chosen.round() @ (weak_weight * weak_rate + strong_weight * strong_rate))


def _convex_step(
    slot: Slot, pairs: Pairs, at: Point, penalty: float, deadline_s: float
) -> Point | None:
    """Maximise the concave minorant that touches the penalised objective at ``at``."""
    count, budget = len(pairs.subcarrier), len(slot.cap)
    chosen, weak, strong = (cp.Variable(count, nonneg=True) for _ in range(3))
    user_power = cp.Variable(slot.strength.size, nonneg=True)
    by_subcarrier = sparse.csr_array((np.ones(count), (pairs.subcarrier, np.arange(count))))
    constraints = [
        cp.sum(weak + strong) <= budget,
        by_subcarrier @ (weak + strong) <= slot.cap * budget,
        by_subcarrier @ chosen <= 1,
    ]
    for power, users in (weak, pairs.weak), (strong, pairs.strong):
        own = user_power[users * budget + pairs.subcarrier]
        constraints += [
            power <= budget * chosen,
            power <= own,
            power >= own - budget * (1 - chosen),
        ]

    weak_weight, weak_noise = _links(slot, pairs.weak, pairs.subcarrier)
    strong_weight, strong_noise = _links(slot, pairs.strong, pairs.subcarrier)
    objective = (
        weak_weight @ cp.log((weak_noise + weak + strong) / np.maximum(weak_noise, 1))
        + strong_weight @ cp.log((strong_noise + strong) / np.maximum(strong_noise, 1))
        - (weak_weight / (weak_noise + at.strong_power)) @ strong
        - penalty * (1 - 2 * at.chosen) @ chosen
    )
    programme = cp.Problem(cp.Maximize(objective / penalty), constraints)
    for settings in _CLARABEL_SETTINGS:
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # "inaccurate"
                left_s = max(deadline_s - clock_s(), 1e-3)
                programme.solve(cp.CLARABEL, warm_start=False, time_limit=left_s, **settings)
            status = programme.status
        except cp.SolverError:
            status = "a numerical failure"
        if status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return Point(chosen.value.clip(0, 1), weak.value.clip(0), strong.value.clip(0))
        if clock_s() >= deadline_s:
            return None
    raise SolverError(
        f"METHOD_PENALTY_SCA: Clarabel ended with {status}. METHOD_SCA and METHOD_MONOTONIC do "
        "not depend on a conic solver."
    )
