"""The few users that can be worth scheduling on each subcarrier."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import unsigned
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import NEGLIGIBLE, SUM_ERROR
from mcnoma_service.solvers.core.slot import NO_CAP, Slot, all_caps_reach, descending


class Front(NamedTuple):
    """Rank x subcarrier tables. Rank 0 is the heaviest and weakest user."""

    user: Ints  # -1 past the end of a subcarrier's front
    weight: Floats  # w; 0 past the end
    worth: Floats  # wH, the value of the first watt
    noise: Floats  # n = 1 / H


class _Members(NamedTuple):
    user: Ints  # rank x N
    size: Ints  # N: how many ranks are in use


@routine
def _pareto(slot: Slot) -> _Members:
    """Sweep the users from the heaviest, keeping each one that beats all before it in wH."""
    users, subcarriers = slot.strength.shape
    user, size = np.empty((users + 1, subcarriers), np.int32), np.zeros(subcarriers, np.int32)
    record = np.full(subcarriers, NEGLIGIBLE)
    for k in descending(slot.weight):
        weight, strength = slot.weight[k], slot.strength[k]
        for i in range(subcarriers):
            worth, place = weight * strength[i], unsigned(size[i])
            user[place, i] = k  # overwritten by the next user unless it joins
            size[i] = place + (worth > record[i])  # a branch here would be mispredicted often
            record[i] = max(worth, record[i])
    return _Members(user, size)


@leaf
def _thin(slot: Slot, user: Ints, size: Ints, hull: bool, weight: Floats, noise: Floats) -> None:
    """Drop a user that ties in weight with a stronger one, or (``hull``) lies off the hull.

    With no cap, a set's profit is convex in each member's (w, n). A user above the chord between
    two others is then never better than both of them.
    """
    for i in range(len(size)):
        kept = 0
        for a in range(size[i]):
            k = unsigned(user[a, i])
            w, n = slot.weight[k], 1 / slot.strength[k, i]
            if kept > 0 and weight[kept - 1] == w:
                kept -= 1
            while hull and kept >= 2:
                left, right = weight[kept - 2] - weight[kept - 1], weight[kept - 1] - w
                chord = noise[kept - 2] * right + n * left
                if noise[kept - 1] * (left + right) <= chord * (1 + SUM_ERROR):
                    break
                kept -= 1
            user[kept, i], weight[kept], noise[kept] = k, w, n
            kept += 1
        size[i] = kept


@routine
def find_front(slot: Slot) -> Front:
    """The Pareto front of (w, wH); where the slot has no caps, only its convex hull."""
    user, size = _pareto(slot)
    _thin(slot, user, size, all_caps_reach(slot, NO_CAP), np.empty(len(user)), np.empty(len(user)))
    ranks = 1
    for count in size:
        ranks = max(ranks, count)
    shape = ranks, len(size)
    front = Front(user[:ranks], np.empty(shape), np.empty(shape), np.empty(shape))
    for a in range(ranks):
        weight, worth, noise = front.weight[a], front.worth[a], front.noise[a]
        for i in range(len(size)):
            real = a < size[i]
            k = unsigned(user[a, i] if real else 0)
            own_weight, strength = slot.weight[k], slot.strength[k, i]
            user[a, i] = k if real else -1
            weight[i] = own_weight if real else 0.0
            noise[i] = strength if real else 1.0  # inverted below, where that vectorises
        for i in range(len(size)):
            worth[i] = weight[i] * noise[i]
            noise[i] = 1 / noise[i]
    return front
