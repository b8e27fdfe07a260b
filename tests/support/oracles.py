"""Answers found without the solvers, and the checks that every answer must pass."""

import itertools
import json
import re

import numpy as np
from google.protobuf import json_format

from mcnoma import Termination, check
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode

_OBLIGATION = re.compile("min_rate|retransmissions has a block that is left out")


def verified(problem, result):
    """``result``, once the checker agrees with all that it claims."""
    allocation, report = result.allocation, check(problem, result.allocation)
    unmet = result.termination in (Termination.INFEASIBLE, Termination.FLOORS_UNMET)
    assert bool(report.violations) == unmet and all(map(_OBLIGATION.match, report.violations))
    shape = problem.max_users_per_subcarrier, problem.num_subcarriers
    assert allocation.users.shape[:2] == shape
    assert allocation.power_w.sum() <= problem.power_budget_w
    power_w = np.atleast_3d(allocation.power_w).sum(axis=(0, 2))
    assert (power_w <= problem.subcarrier_power_cap_w).all()

    used = allocation.users >= 0
    assert (used == (allocation.power_w > 0)).all() and (used[1:] <= used[:-1]).all()
    if problem.num_antennas:
        np.testing.assert_allclose(np.linalg.norm(allocation.precoders, axis=2), 1.0 * used[0])
    elif problem.grant_format is None:
        assert allocation.users.ndim == 2
        strength = np.take_along_axis(problem.gain / problem.noise_power_w, allocation.users, 0)
        strength = strength * used
        assert (strength[1:] <= strength[:-1] * (1 + 1e-12)).all(), "layers run from the strongest"

    np.testing.assert_allclose(allocation.sinr, report.sinr, rtol=1e-9, atol=1e-200)
    counted = np.minimum(report.user_rate, np.inf if problem.max_rate is None else problem.max_rate)
    np.testing.assert_allclose(result.user_rate, counted, rtol=1e-9, atol=1e-200)
    np.testing.assert_allclose(result.weighted_sum_rate, report.weighted_sum_rate, 1e-9, 1e-200)
    if problem.mcs_table is not None:
        _verify_mcs(problem, allocation, report)
    elif problem.max_rate is not None:
        assert (report.user_rate <= problem.max_rate * (1 + 1e-9)).all()
    assert 0 <= result.weighted_sum_rate <= result.upper_bound < np.inf
    gap = 1 - result.weighted_sum_rate / result.upper_bound if result.upper_bound else 0
    assert abs(result.relative_gap - gap) < 1e-12
    return result


def _verify_mcs(problem, allocation, report):
    """Only scheduled users have an MCS, and without a format none could drop a place and still fill
    its buffer.
    """
    for k, mcs in enumerate(allocation.user_mcs):
        is_held = np.atleast_3d(allocation.users == k).any(axis=(0, 2))
        held_hz = problem.subcarrier_bandwidth_hz[is_held]
        assert (mcs >= 0) == bool(len(held_hz))
        if mcs >= 0 and problem.max_rate is not None and problem.grant_format is None:
            left = report.user_rate[k] - problem.mcs_table.spectral_efficiency[mcs] * held_hz
            is_spare = left >= problem.max_rate[k]
            if problem.sinr_mapping is not None and is_spare.any():
                sinr = (report.sinr * (allocation.users == k)).sum(axis=0)[is_held]
                is_spare &= _decodes_without_each(problem, k, mcs, sinr, held_hz)
            assert not is_spare.any()


def _decodes_without_each(problem, k, mcs, sinr, held_hz):
    """A narrow place with a high SINR may be what holds up a block's effective SINR."""
    table, margin_db = problem.mcs_table, problem.sinr_margin_db
    needed = 10 ** ((table.required_sinr_db[mcs] + (0 if margin_db is None else margin_db[k])) / 10)
    slack = -held_hz * np.expm1((needed - sinr) / table.eesm_beta[mcs])
    return slack.sum() >= slack


def _pairings(problem):
    """Pairings x subcarriers x seats: every way to fill the seats."""
    seats = min(problem.max_users_per_subcarrier, problem.num_users)
    sets = list(itertools.combinations(range(problem.num_users), seats))
    return np.array(list(itertools.product(sets, repeat=problem.num_subcarriers)))


def enumerated_optimum(problem):
    """Water-fill every pairing by bisection. No rate limits."""
    users, column = _pairings(problem), np.arange(problem.num_subcarriers)[:, None]
    noise = (problem.noise_power_w / np.maximum(problem.gain, 1e-100))[users, column]
    weight = problem.weights[users] * problem.subcarrier_bandwidth_hz[column]
    low, high = np.full((len(users), 1, 1), -100.0), np.full((len(users), 1, 1), 100.0)

    def poured(log_level):
        wanted = (weight * np.exp(log_level) - noise).max(axis=2)
        return wanted.clip(0, problem.subcarrier_power_cap_w)

    for _ in range(64):
        middle = (low + high) / 2
        fits = (poured(middle).sum(axis=1) <= problem.power_budget_w)[:, None, None]
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)

    # Between the heights where two users' marginal values cross, one user is best throughout.
    w, n, top = weight[..., None], noise[..., None], poured(low)[..., None]
    with np.errstate(all="ignore"):
        cross = (w.swapaxes(2, 3) * n - w * n.swapaxes(2, 3)) / (w - w.swapaxes(2, 3))
    cross = np.nan_to_num(cross).reshape(*top.shape[:2], -1).clip(0, top)
    edges = np.sort(np.concatenate([0 * top, cross, top], axis=2))[:, :, None]
    slices = w * np.log1p(np.diff(edges) / (n + edges[..., :-1])) / np.log(2)
    return slices.max(axis=2).sum(axis=(1, 2)).max()


def conic_optimum(problem, least_power=False):
    """Solve every pairing in CVXPY, over rates; None if none meets the floors.

    With ``least_power``: the least power that gives everyone their ceiling.
    """
    import cvxpy as cp

    count, values = problem.num_users, []
    noise = problem.noise_power_w / problem.gain / problem.power_budget_w
    floor = problem.max_rate if least_power else problem.min_rate
    for pairing in _pairings(problem):
        nats, user_rate, powers = cp.Variable(pairing.shape, nonneg=True), 0, []
        for i, members in enumerate(pairing):
            members = members[np.argsort(noise[members, i])]
            steps = np.log(np.diff(noise[members, i], prepend=0))
            stacked = sum(cp.exp(step + cp.sum(nats[i, m:])) for m, step in enumerate(steps))
            powers.append(stacked - noise[members[-1], i])
            bandwidth = problem.subcarrier_bandwidth_hz[i] / np.log(2)
            user_rate += bandwidth * np.eye(count)[:, members] @ nats[i]
        cap = np.minimum(problem.subcarrier_power_cap_w / problem.power_budget_w, 1)
        limits = [sum(powers) <= 1, cp.hstack(powers) <= cap]
        if floor is not None:
            limits.append(user_rate >= floor)
        if problem.max_rate is not None and not least_power:
            limits.append(user_rate <= np.minimum(problem.max_rate, 1e3))
        goal = -problem.power_budget_w * sum(powers) if least_power else problem.weights @ user_rate
        programme = cp.Problem(cp.Maximize(goal), limits)
        programme.solve(cp.CLARABEL, max_step_fraction=0.8)
        if programme.status.startswith(cp.OPTIMAL):
            values.append(programme.value)
    return abs(max(values)) if values else None


def cases(folder, name):
    """Each case of a file in the outside data, with its problem as a request."""
    for case in json.loads((folder / "cases" / name).read_text()):
        yield case, json_format.ParseDict({"problem": case["problem"]}, pb.AllocateRequest())


def problem_of(request):
    return decode.request(request.SerializeToString())[0]
