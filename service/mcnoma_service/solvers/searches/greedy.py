"""The plain scheduler that no uncut answer with Shannon rates is below."""

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.precision import TINY
from mcnoma_service.solvers.core.slot import Slot
from mcnoma_service.solvers.prices.demand import UNDER_CEILING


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
            rate[k] = min(carried, ceiling[k] * UNDER_CEILING - user_rate[k])
        k = 0
        for rival in range(users):
            worth = weight[rival] * rate[rival]
            k, most = rival if worth > most else k, max(most, worth)
        if most > 0:
            if user_rate[k] + rate[k] >= ceiling[k] * UNDER_CEILING**2:  # its last bits need less
                sinr = np.expm1(rate[k] / bandwidth)
                power = min(sinr / max((1 - distortion * sinr) * slot.strength[k, i], TINY), power)
            user[i], share[i] = k, power
            user_rate[k] += rate[k]
    return user, share, user_rate
