"""The dirty-paper bound, which no precoder passes, through the dual uplink.

The duality is that of Vishwanath, Jindal and Goldsmith (2003).

With the users in order of falling weight and uplink powers q, the weighted rate is
sum_k w_k ln(1 + q_k a_k), where a_k is what is left of user k's gain after those before it. That is
concave in q, so its tangent at any q bounds it over all powers within the budget.
"""

import math

import numpy as np

from mcnoma.arrays import Complexes, Floats, Indices
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.jit import kernel, leaf
from mcnoma_service.solvers.core.precision import FEW_ULPS, ROUNDING_MARGIN, TINY
from mcnoma_service.solvers.core.stop import UNLIMITED, Stop
from mcnoma_service.solvers.searches.beams.array import Array
from mcnoma_service.solvers.searches.beams.choice import Beams
from mcnoma_service.solvers.searches.beams.tuning import TUNING

_LEAST_POWER = FEW_ULPS**2
_ROUNDING = 10 * FEW_ULPS  # of the bound, for each unit of an uplink SNR
_MOST_ROUNDING = 0.01  # past which the factors themselves cannot be trusted


@leaf
def _tangent(
    gram: Complexes, order: Indices, weights: Floats, q: Floats, slope: Floats, lower: Complexes
) -> float:
    """One subcarrier's value in nats, and its gradient. ``weights`` and ``q`` are in ``order``.

    It factors G + diag(1 / q) as L D L^H. L goes below the diagonal of ``lower``, L D above it,
    and 1 / D on it.
    """
    count, value = len(order), 0.0
    for r in range(count):
        left = gram[order[r], order[r]].real
        for c in range(r):
            entry = gram[order[r], order[c]]
            for j in range(c):
                entry -= lower[r, j] * lower[j, c]
            lower[r, c], lower[c, r] = entry * lower[c, c].real, entry.conjugate()
            left -= (entry.real**2 + entry.imag**2) * lower[c, c].real
        snr = q[r] * max(left, 0.0)
        lower[r, r] = q[r] / (1 + snr)
        slope[r] = weights[r] * max(left, 0.0) / (1 + snr)
        value += weights[r] * np.log1p(snr)
    for r in range(count):  # row r of the inverse of L takes the place of L's
        for c in range(r):
            entry = -lower[r, c]
            for j in range(c + 1, r):
                entry -= lower[r, j] * lower[j, c]
            lower[r, c] = entry
            slope[c] -= weights[r] * lower[r, r].real * (entry.real**2 + entry.imag**2) / q[c] ** 2
    return value


@kernel
def dirty_paper_bound(
    gram: Complexes,
    order: Indices,
    weights: Floats,
    scale: Floats,
    hz: Floats,
    rounds: int,
    deadline_s: float,
) -> float:
    """In weighted bit/s, or infinity if there was no time.

    ``order`` lists the users that count. ``weights`` and ``scale``, which multiplies a user's
    power gains, are in that order. A blanked subcarrier has a Gram matrix of 0.
    """
    subcarriers, count = len(gram), len(order)
    power, slope = np.zeros((subcarriers, count)), np.zeros((subcarriers, count))
    q, lower = np.zeros(count), np.zeros((count, count), np.complex128)
    bound, total = math.inf, 0.0
    for i in range(subcarriers):
        for r in range(count):
            power[i, r] = hz[i] + TINY
            total += power[i, r]
    for turn in range(rounds):
        value = steepest = spent = loudest = 0.0
        for i in range(subcarriers):
            if clock_s() >= deadline_s:
                return bound
            for r in range(count):
                power[i, r] = max(power[i, r] / total, _LEAST_POWER)
                q[r] = power[i, r] * scale[r]
                loudest = max(loudest, q[r] * gram[i, order[r], order[r]].real)
            value += hz[i] * _tangent(gram[i], order, weights, q, slope[i], lower)
            for r in range(count):
                slope[i, r] = max(slope[i, r] * hz[i] * scale[r], 0.0)
                steepest, spent = max(steepest, slope[i, r]), spent + slope[i, r] * power[i, r]
        if not (steepest > 0 and loudest * _ROUNDING < _MOST_ROUNDING):
            return bound
        proved = (value + steepest - spent) * (1 + count * loudest * _ROUNDING) / math.log(2)
        bound, total = min(bound, proved), 0.0
        for i in range(subcarriers):
            for r in range(count):
                step = slope[i, r] / steepest
                power[i, r] *= step * step if turn % TUNING.plain_step_every else step
                total += power[i, r]
    return bound


def dirty_paper(array: Array, beams: Beams, weights: Floats, stop: Stop) -> float:
    """A gap above 1 is no better than a weaker channel, and one below than a higher weight."""
    weights = weights / np.minimum(array.gap, 1)
    order = np.argsort(-weights)[: np.count_nonzero(weights)]
    if not len(order):
        return 0.0
    scale, rounds = 1 / np.maximum(array.gap[order], 1), TUNING.bound_rounds
    if stop.max_iterations < UNLIMITED:
        rounds = min(stop.max_iterations, TUNING.most_bound_rounds)
    return dirty_paper_bound(
        beams.gram, order, weights[order], scale, array.hz, rounds, stop.deadline_s
    )


def proved_bound(array: Array, beams: Beams, user_rate: Floats, stop: Stop) -> float:
    """The least of a few bounds. Each credits some users their most, and bounds the rest."""
    problem = array.problem
    most = np.minimum(
        np.minimum(np.log1p(array.snr) / math.log(2), array.top) @ array.hz, array.ceiling
    )
    bound, is_full = float(problem.weights @ most), user_rate >= TUNING.nearly_full * most
    choices = [most == 0, is_full] if (is_full & (most > 0)).any() else [is_full]
    for credited in () if beams.is_rushed else choices:
        rest = dirty_paper(array, beams, np.where(credited, 0.0, array.weights), stop)
        bound = min(
            bound, problem.weights[credited] @ most[credited] + rest * problem.weights.max()
        )
    return float(bound * (1 + ROUNDING_MARGIN))
