"""From shares of the budget to powers, SINRs and Shannon rates in the caller's units."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.precision import INSIDE, ROUNDING_MARGIN
from mcnoma_service.solvers.core.slot import Slot
from mcnoma_service.solvers.links.impairments import Impairments, Stacked, sinr_of


class Places(NamedTuple):
    """Layers x N, as the caller gets them."""

    users: Ints
    power_w: Floats
    sinr: Floats


class Published(NamedTuple):
    """An allocation and a bound, in the caller's units."""

    users: Ints
    power_w: Floats
    sinr: Floats
    user_rate: Floats
    weighted_sum_rate: float
    upper_bound: float


@routine
def published_places(slot: Slot, link: Impairments, users: Ints, share: Floats) -> Places:
    """``users`` and ``share`` (of the budget) are layers x N, strongest first, gaps allowed."""
    shape = slot.layers, len(slot.cap)
    places = Places(np.full(shape, -1, np.int32), np.zeros(shape), np.zeros(shape))
    for i in range(shape[1]):
        layer, stronger = 0, 0.0
        for m in range(len(users)):
            k, own = users[m, i], share[m, i] * INSIDE
            if k >= 0 and own * slot.units.power_w > 0:
                # Only a link with two layers is impaired, so the next user is all that matters.
                weaker = share[m + 1, i] * INSIDE if m + 1 < len(users) else 0.0
                places.users[layer, i], places.power_w[layer, i] = k, own * slot.units.power_w
                places.sinr[layer, i] = sinr_of(
                    Stacked(stronger, own, weaker),
                    slot.strength[k, i],
                    link.residual[k],
                    link.distortion,
                )
                layer, stronger = layer + 1, stronger + own
    return places


@routine
def publish(slot: Slot, link: Impairments, users: Ints, share: Floats, bound: float) -> Published:
    placed, power_w, sinr = published_places(slot, link, users, share)
    user_rate, rate = np.zeros(len(slot.weight)), np.empty(len(slot.cap))
    for m in range(slot.layers):
        for i in range(len(rate)):
            rate[i] = slot.units.rate * slot.bandwidth[i] * capacity(sinr[m, i], 1.0)
        for i in range(len(rate)):
            user_rate[max(placed[m, i], 0)] += rate[i]  # an empty place adds 0
    value = 0.0
    for k in range(len(user_rate)):
        value += slot.weight[k] * user_rate[k]
    bound = max(value, bound * slot.units.rate * (1 + ROUNDING_MARGIN))
    unit = slot.units.weight
    return Published(placed, power_w, sinr, user_rate, value * unit, bound * unit)


@routine
def publish_ideal(slot: Slot, users: Ints, share: Floats, bound: float) -> Published:
    return publish(slot, Impairments(np.zeros(len(slot.weight)), 0.0), users, share, bound)
