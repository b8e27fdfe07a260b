"""The link model: who cancels whom on a subcarrier, and the SINRs that result."""

import numpy as np

from mcnoma.arrays import Bools, Floats, Indices

# Users whose gains over noise differ by less than this share are equally strong.
TIE_TOLERANCE = 1e-12


def cancellation_order(strength: Floats) -> Indices:
    """Each subcarrier's layers from the strongest. Equally strong ones stay in their own order.

    Args:
        strength: Layers x subcarriers of gain over noise.
    """
    order = np.argsort(-strength, axis=0, kind="stable")
    ranked = np.take_along_axis(strength, order, axis=0)
    tier = np.zeros_like(order)
    tier[1:] = np.cumsum(ranked[:-1] > ranked[1:] * (1 + TIE_TOLERANCE), axis=0)
    return np.take_along_axis(order, np.lexsort((order, tier), axis=0), axis=0)


def sinr(
    strength: Floats, power_w: Floats, residual: Floats | float = 0.0, evm: float = 0.0
) -> Floats:
    """The SINR in each place, for arrays of layers x subcarriers in cancellation order.

    A user hears the layers before its own in full. It cancels those after its own, which leaves
    the share ``residual`` of their power. The transmitter adds evm^2 of all the power as noise.
    """
    before_w, after_w = np.zeros_like(power_w), np.zeros_like(power_w)
    before_w[1:] = power_w[:-1].cumsum(axis=0)
    after_w[:-1] = power_w[:0:-1].cumsum(axis=0)[::-1]
    unwanted_w = before_w + residual * after_w + evm**2 * power_w.sum(axis=0)
    sinr: Floats = strength * power_w / (1 + strength * unwanted_w)
    return sinr


def cannot_cancel(combined: Floats, resent: Bools) -> Bools:
    """The new users that come before a retransmission, but hear it worse than its owner does.

    The owner adds up several copies, and a user that cancels it has only this one.

    Args:
        combined: Layers x subcarriers, in cancellation order, of gain x combining gain over noise.
        resent: Which of those places hold a retransmission.
    """
    later = np.maximum.accumulate((combined * resent)[::-1], axis=0)[::-1]
    return ~resent & (combined * (1 + TIE_TOLERANCE) < later)
