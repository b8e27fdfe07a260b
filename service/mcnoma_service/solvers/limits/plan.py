"""From a settled pairing to an allocation that obeys every limit on power and every ceiling."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.limits.settle import Response
from mcnoma_service.solvers.limits.terms import Terms, aim, merit


class Plan(NamedTuple):
    members: Ints  # N x M
    share: Floats  # N x M
    price: Floats
    merit: float
    shortfall: float
    power: float


@routine
def _trims(terms: Terms, settled: Response) -> Floats:
    """The factor on each user's rates that puts it exactly on the limit that it is at, or past."""
    trim = np.ones(len(terms.weight))
    for k in terms.limited:
        rate = settled.user_rate[k]
        target = aim(terms, k, settled.price[k], rate)[0]
        if rate > 0:
            wanted = target if abs(rate - target) < 1e-6 * target + 1e-14 else rate
            trim[k] = min(wanted, terms.ceiling[k] * (1 - 1e-12)) / rate
    return trim


@routine
def realise(terms: Terms, members: Ints, settled: Response) -> Plan:
    """Turn rates into powers. This is feasible even if Newton's method was cut short."""
    slot, trim = terms.slot, _trims(terms, settled)
    subcarriers, layers = members.shape
    share, power = np.zeros(members.shape), 0.0
    for i in range(subcarriers):
        height = 0.0
        for m in range(layers):
            if settled.rate[i, m] > 0:
                k = members[i, m]
                sinr = math.expm1(settled.rate[i, m] * trim[k] / slot.bandwidth[i])
                share[i, m] = sinr * (terms.noise[k, i] + height)
                height += share[i, m]
        for m in range(layers if height > slot.cap[i] else 0):
            share[i, m] *= slot.cap[i] / height
        power += min(height, slot.cap[i])

    user_rate = np.zeros(len(trim))
    for i in range(subcarriers):
        height = 0.0
        for m in range(layers):
            if share[i, m] > 0:
                k = members[i, m]
                share[i, m] /= max(power, 1.0)
                rate = capacity(share[i, m], terms.noise[k, i] + height)
                user_rate[k] += slot.bandwidth[i] * rate
                height += share[i, m]
    power = min(power, 1.0)
    value, shortfall = merit(terms, user_rate, power)
    return Plan(members, share, settled.price, value, shortfall, power)
