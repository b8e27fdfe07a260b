"""The dirty-paper bound, which no precoder passes, through the dual uplink.

With the users in order of falling weight and uplink powers q, the weighted rate is
sum_k w_k ln(1 + q_k a_k), where a_k is what is left of user k's gain after those before it. That is
concave in q, so its tangent at any q bounds it over all powers within the budget.
"""

import math

import numpy as np

from mcnoma.arrays import Complexes, Floats, Indices
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.jit import kernel, leaf

_LEAST_POWER = 1e-30
_ROUNDING = 1e-14  # of the bound, for each unit of an uplink SNR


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
            power[i, r] = hz[i] + 1e-300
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
        if not (steepest > 0 and loudest * _ROUNDING < 0.01):
            return bound
        proved = (value + steepest - spent) * (1 + count * loudest * _ROUNDING) / math.log(2)
        bound, total = min(bound, proved), 0.0
        for i in range(subcarriers):
            for r in range(count):
                step = slope[i, r] / steepest
                power[i, r] *= step * step if turn % 3 else step  # always squared, it would swing
                total += power[i, r]
    return bound
