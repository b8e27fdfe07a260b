"""Beams as the subcarriers of an ordinary slot, and that slot's answer under the true leakage."""

import numpy as np

from mcnoma.arrays import Floats, Indices, Ints
from mcnoma.link import TIE_TOLERANCE
from mcnoma_service.solvers.core.jit import kernel, leaf
from mcnoma_service.solvers.links.impairments import Stacked, sinr_of


@leaf
def strength_on(beam: int, coupling: Floats, power: Floats, distortion: float) -> float:
    """One user's gain from a beam, over its noise and all that the other beams bring it."""
    leak = 0.0
    for other in range(len(power)):
        leak += coupling[other] * power[other] if other != beam else 0.0
    return float(coupling[beam] / (1 + (1 + distortion) * leak))


@kernel
def reduced_gain(coupling: Floats, owners: Indices, power: Floats, distortion: float) -> Floats:
    """Users x the beams that have power. A user may take one beam of each subcarrier."""
    subcarriers, users, most = coupling.shape
    column, count = np.zeros((subcarriers, most), np.intp), 0
    for i in range(subcarriers):
        for s in range(most):
            column[i, s] = count
            if power[i, s] > 0:
                count += 1
    gain = np.zeros((users, count))
    for i in range(subcarriers):
        for k in range(users):
            beam, loudest = -1, 0.0
            for s in range(most):
                heard = coupling[i, k, s] * power[i, s]
                if heard > 0 and owners[i, s] == k:
                    beam = s
                    break
                if heard > loudest:
                    beam, loudest = s, heard
            if beam >= 0:
                gain[k, column[i, beam]] = strength_on(beam, coupling[i, k], power[i], distortion)
    return gain


@kernel
def true_sinr(
    coupling: Floats, users: Ints, power: Floats, residual: Floats, distortion: float
) -> Floats:
    """For 2 x N x S places. It puts the truly stronger user first, and an empty place last."""
    _, subcarriers, most = users.shape
    sinr, total, strength = np.zeros((2, subcarriers, most)), np.zeros(most), np.zeros(2)
    for i in range(subcarriers):
        for s in range(most):
            total[s] = power[0, i, s] + power[1, i, s]
        for s in range(most):
            for m in range(2):
                k = users[m, i, s]
                strength[m] = strength_on(s, coupling[i, k], total, distortion) if k >= 0 else 0.0
            if strength[1] > strength[0] * (1 + TIE_TOLERANCE):
                strength[0], strength[1] = strength[1], strength[0]
                users[0, i, s], users[1, i, s] = users[1, i, s], users[0, i, s]
                power[0, i, s], power[1, i, s] = power[1, i, s], power[0, i, s]
            strong, weak, left = power[0, i, s], power[1, i, s], residual[users[0, i, s]]
            sinr[0, i, s] = sinr_of(Stacked(0.0, strong, weak), strength[0], left, distortion)
            sinr[1, i, s] = sinr_of(Stacked(strong, weak, 0.0), strength[1], 0.0, distortion)
    return sinr
