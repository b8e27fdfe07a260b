"""The plain scheduler that no uncut answer with Shannon rates is below."""

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.slot import Slot


@routine
def greedy(
    slot: Slot, distortion: float, weight: Floats, ceiling: Floats
) -> tuple[Ints, Floats, Floats]:
    """At equal power, each subcarrier in turn goes to whoever has the most weighted bits for it.

    Returns each subcarrier's user or -1, its share of the budget, and the users' rates.
    """
    users, subcarriers = slot.strength.shape
    user, share = np.full(subcarriers, -1, np.int32), np.zeros(subcarriers)
    user_rate, snr, rate = np.zeros(users), np.empty(users), np.empty(users)
    for i in range(subcarriers):
        power, bandwidth, most = min(1 / subcarriers, slot.cap[i]), slot.bandwidth[i], 0.0
        for k in range(users):
            snr[k] = slot.strength[k, i] * power
        for k in range(users):
            carried = bandwidth * capacity(snr[k], 1 + distortion * snr[k])
            rate[k] = min(carried, ceiling[k] * (1 - 1e-12) - user_rate[k])
        for k in range(users):
            user[i], most = (
                k if weight[k] * rate[k] > most else user[i],
                max(most, weight[k] * rate[k]),
            )
        if most > 0:
            k = user[i]
            sinr = np.expm1(rate[k] / bandwidth)
            needed = sinr / max((1 - distortion * sinr) * slot.strength[k, i], 1e-300)
            is_last = user_rate[k] + rate[k] >= ceiling[k] * (1 - 2e-12)
            share[i], user_rate[k] = (
                min(needed, power) if is_last else power,
                user_rate[k] + rate[k],
            )
    return user, share, user_rate
