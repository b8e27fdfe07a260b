"""What an allocation delivers on its true channel, with Shannon rates."""

import math

import numpy as np

from mcnoma import Allocation, link
from mcnoma.arrays import Floats


def delivered_rate(
    allocation: Allocation, strength: Floats, bandwidth_hz: float, residual: float, evm: float = 0.0
) -> Floats:
    """Each user's rate in bit/s: in each place, the less of the scheduled and the possible rate.

    A signal must be decodable by its own user and by everyone who has to cancel it, in the
    scheduled order. Cancelling leaves the share ``residual`` of its power behind.

    Args:
        strength: The true K x N gains over noise.
    """
    users, power_w = allocation.users, allocation.power_w
    assert allocation.sinr is not None
    heard = np.minimum.accumulate(strength[users, np.arange(users.shape[1])])
    sinr = np.minimum(link.sinr(heard, power_w, residual, evm), allocation.sinr)
    nats = np.bincount(users.ravel() + 1, np.log1p(sinr).ravel(), len(strength) + 1)[1:]
    return np.asarray(nats * (bandwidth_hz / math.log(2)), np.float64)
