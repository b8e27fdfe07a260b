"""Algorithm 3 of Sun et al.: a penalty for fractional pairing, and a sequence of convex steps.

Each candidate pair has a share s of its subcarrier and two powers. With those powers p and the
noises n, its rate in nats is written in perspective form, so that it vanishes with s:

    s [w_weak ln(n_weak + p_both / s) - w_weak ln(n_weak + p_strong / s)
       + w_strong ln(1 + p_strong / (s n_strong))]

A step replaces the subtracted term, and the penalty on s - s^2, by their tangents at the last
point. The pairing and the powers both come from these programmes.

Where this departs from the printed algorithm:

- That has big-M constraints, under which a tiny share can carry any power, so its steps never leave
  their start. Hence the perspective form.
- Its penalty is large from the first step, which also freezes the start. Ours is 0 for three steps,
  and then rises tenfold a step until the shares are whole.
- It gives no start. Ours has equal shares for all pairs, with equal power on each weak user.
- It ends at its last point. Here the largest share wins each subcarrier, and more steps on those
  pairs finish the powers.
- It takes every pair. We take only those whose weak user has the larger weight, since no other can
  beat its strong user alone.
- It gives no scaling. Powers are in units of the budget over N. SNRs are held to 1e-3 to 1e7, and a
  fainter link's weight is lowered to match.
"""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from mcnoma import Options, Problem, SolverError
from mcnoma.arrays import Floats, Indices, Ints
from mcnoma_service.solvers.baseline import with_lagrangian_bound
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.slot import Slot, posed
from mcnoma_service.solvers.core.stop import NO_LIMIT, TIME_LIMIT, Stop, limit_hit
from mcnoma_service.solvers.entries import normalise, publish_ideal
from mcnoma_service.solvers.solution import Solution

# The penalty at each step, as a share of a subcarrier's mean value. The last one repeats.
_PENALTIES = 0, 0, 0, 0.003, 0.03, 0.3, 3
_MOST_PAIRING_STEPS, _MOST_POWER_STEPS = 10, 30
_WHOLE = 0.01
_CONVERGED = 1e-5  # a power step that gains less than this share of the objective is the last
# Clarabel cannot scale a link whose SNR at equal power lies outside this range.
_SNR_RANGE = 1e-3, 1e7
# Clarabel stalls on a few percent of these programmes. Shorter steps get it through, more slowly.
_ACCURACY = {"max_step_fraction": 0.9, "tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-7}
_CLARABEL_SETTINGS = (
    _ACCURACY,
    _ACCURACY | {"min_switch_step_length": 1e-3, "min_terminate_step_length": 1e-6},
    _ACCURACY | {"max_step_fraction": 0.7, "min_terminate_step_length": 1e-6},
)


class Side(NamedTuple):
    """The weak or the strong user of each pair. Powers are in units of budget / N."""

    user: Ints
    weight: Floats
    noise: Floats


class Pairs(NamedTuple):
    """The candidates, subcarrier by subcarrier. A user paired with itself is alone."""

    subcarrier: Ints
    weak: Side
    strong: Side


class Point(NamedTuple):
    """One value a pair."""

    share: Floats  # the paper's s
    weak_power: Floats
    strong_power: Floats


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    slot = normalise(posed(problem))
    cap, pairs = slot.cap * len(slot.cap), _candidates(slot)
    point, steps, limit = _uniform(pairs, cap), 0, NO_LIMIT
    choosing, last_step, value = True, _MOST_PAIRING_STEPS + _MOST_POWER_STEPS, 0.0
    while steps < last_step and not (limit := limit_hit(stop, steps)):
        factor = _PENALTIES[min(steps, len(_PENALTIES) - 1)] if choosing else 0
        penalty = factor * value / len(cap)
        reached = _convex_step(pairs, cap, point, penalty, stop.deadline_s)
        if reached is None:
            limit = TIME_LIMIT
            break
        point, steps, before = reached, steps + 1, value
        value = _objective(pairs, point)
        if not choosing:
            if value - before <= _CONVERGED * value:
                break
        elif steps == _MOST_PAIRING_STEPS or (penalty and _is_whole(point)):
            choosing, value, winners = False, 0.0, _winners(pairs, point)
            pairs, point = _only(pairs, winners), Point(*(each[winners] for each in point))

    winners = _winners(pairs, point)
    users = np.array([pairs.strong.user[winners], pairs.weak.user[winners]])
    share = np.array([point.strong_power[winners], point.weak_power[winners]]) / len(cap)
    published = publish_ideal(slot, users, _within_limits(users, share, slot.cap), 0.0)
    return with_lagrangian_bound(problem, Solution(*published, steps, limit), stop)


def _candidates(slot: Slot) -> Pairs:
    users, subcarriers = slot.strength.shape
    weakest_first = np.argsort(slot.strength, axis=0, kind="stable").T.astype(np.int32)
    lower, upper = np.triu_indices(users) if slot.layers == 2 else np.diag_indices(users)
    column = np.arange(subcarriers, dtype=np.int32).repeat(len(lower))
    weak, strong = weakest_first[:, lower].ravel(), weakest_first[:, upper].ravel()
    # Far below the noise a rate is linear in w x SNR, so a link can trade one for the other.
    snr = slot.strength / subcarriers
    weight = slot.weight[:, None] * slot.bandwidth * np.minimum(snr / _SNR_RANGE[0], 1)
    weight, noise = weight / (weight.max() or 1), 1 / snr.clip(*_SNR_RANGE)
    # Elsewhere the strong user alone is at least as good.
    useful = (weak == strong) | (slot.weight[weak] > slot.weight[strong])
    sides = (Side(k, weight[k, column], noise[k, column]) for k in (weak, strong))
    return _only(Pairs(column, *sides), np.flatnonzero(useful))


def _only(pairs: Pairs, kept: Indices) -> Pairs:
    sides = (Side(s.user[kept], s.weight[kept], s.noise[kept]) for s in (pairs.weak, pairs.strong))
    return Pairs(pairs.subcarrier[kept], *sides)


def _uniform(pairs: Pairs, cap: Floats) -> Point:
    """Every pair has an equal share of its subcarrier, and its weak user an equal power."""
    share = 1 / np.bincount(pairs.subcarrier)[pairs.subcarrier]
    return Point(share, share * np.minimum(cap, 1)[pairs.subcarrier], np.zeros(len(share)))


def _objective(pairs: Pairs, point: Point) -> float:
    share = np.maximum(point.share, 1e-12)
    weak_rate = np.log1p(point.weak_power / (share * pairs.weak.noise + point.strong_power))
    strong_rate = np.log1p(point.strong_power / (share * pairs.strong.noise))
    return float(share @ (pairs.weak.weight * weak_rate + pairs.strong.weight * strong_rate))


def _is_whole(point: Point) -> bool:
    return bool(np.abs(point.share - point.share.round()).max() <= _WHOLE)


def _winners(pairs: Pairs, point: Point) -> Indices:
    """The pair with the largest share of each subcarrier."""
    order = np.lexsort((-point.share, pairs.subcarrier))
    return order[np.unique(pairs.subcarrier[order], return_index=True)[1]]


def _within_limits(users: Ints, share: Floats, cap: Floats) -> Floats:
    """Give a lone user one place, and take back what Clarabel's tolerance let it overspend."""
    alone = users[0] == users[1]
    share = np.where(alone, [share.sum(axis=0), np.zeros(len(cap))], share)
    share *= np.minimum(1, cap / np.maximum(share.sum(axis=0), 1e-300))
    return share / max(float(share.sum()), 1.0)


def _convex_step(
    pairs: Pairs, cap: Floats, at: Point, penalty: float, deadline_s: float
) -> Point | None:
    """Maximise the concave minorant that touches the penalised objective at ``at``."""
    count, weak, strong = len(pairs.subcarrier), pairs.weak, pairs.strong
    share, weak_power, strong_power = (cp.Variable(count, nonneg=True) for _ in range(3))
    both, alone = weak_power + strong_power, weak.user == strong.user
    by_subcarrier = sparse.csr_array((np.ones(count), (pairs.subcarrier, np.arange(count))))
    constraints = [
        cp.sum(both) <= len(cap),
        both <= cp.multiply(cap[pairs.subcarrier], share),
        by_subcarrier @ share == 1,
    ]

    def nats(noise: Floats, power: cp.Expression, typical_power: Floats | float) -> cp.Expression:
        """s ln(1 + power / (s noise)), with the logarithm's argument scaled to about 1."""
        scale = noise + typical_power
        heard = cp.multiply(noise / scale, share) + cp.multiply(1 / scale, power)
        return cp.multiply(np.log(scale / noise), share) - cp.rel_entr(share, heard)

    height = at.strong_power / np.maximum(at.share, 1e-12)
    slope, typical = 1 / (weak.noise + height), np.maximum(height, np.minimum(weak.noise, 1))
    tangent = cp.multiply(np.log1p(height / weak.noise) - slope * height, share)
    tangent += cp.multiply(slope, strong_power)
    objective = (
        weak.weight @ nats(weak.noise, both, 1.0)
        + (strong.weight * ~alone) @ nats(strong.noise, strong_power, typical)
        - (weak.weight * ~alone) @ tangent
        - penalty * (1 - 2 * at.share) @ share
    )
    programme = cp.Problem(cp.Maximize(objective), constraints)
    for settings in _CLARABEL_SETTINGS:
        try:
            with warnings.catch_warnings(action="ignore"):  # "inaccurate", and 0 ln 0
                left_s = max(deadline_s - clock_s(), 1e-3)
                programme.solve(cp.CLARABEL, warm_start=False, time_limit=left_s, **settings)
            status = programme.status
        except cp.SolverError:
            status = "a numerical failure"
        if status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return Point(*(each.value.clip(0) for each in (share, weak_power, strong_power)))
        if clock_s() >= deadline_s:
            return None
    raise SolverError(
        f"METHOD_PENALTY_SCA: Clarabel ended with {status}. METHOD_SCA and METHOD_MONOTONIC do "
        "not depend on a conic solver."
    )
