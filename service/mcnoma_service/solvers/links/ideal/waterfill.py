"""The convex step: the best powers for a fixed pairing."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import total
from mcnoma_service.solvers.links.ideal.pairing import FREE, Pairing

_ULPS = 1e-15


class Filled(NamedTuple):
    """A feasible allocation."""

    value: float
    level: float
    power: Floats  # N
    user: Ints  # layers x N, strongest first
    share: Floats  # layers x N


@leaf
def _pour(pairing: Pairing, cap: Floats, level: float, power: Floats, slope: Floats) -> None:
    """Each subcarrier's power at ``level``, and its derivative."""
    for i in range(len(cap)):
        power[i] = slope[i] = 0.0
    for m in range(len(pairing.user)):
        own_slope, noise = pairing.slope[m], pairing.noise[m]
        for i in range(len(cap)):
            wanted = own_slope[i] * level - noise[i]
            slope[i] = own_slope[i] if wanted > power[i] else slope[i]
            power[i] = max(power[i], wanted)
    for i in range(len(cap)):
        slope[i] = slope[i] if power[i] < cap[i] else 0.0
        power[i] = min(power[i], cap[i])


@routine
def _find_level(pairing: Pairing, cap: Floats, level: float, power: Floats) -> float:
    """Newton's method, kept in a bracket, on the piecewise linear total power."""
    slope = np.empty(len(cap))
    low, high = 1 / FREE, FREE
    while high > low * (1 + 4 * _ULPS):
        _pour(pairing, cap, level, power, slope)
        spare, growth = 1 - total(power), total(slope)
        if abs(spare) <= 1e-13 or (spare > 0 and level == FREE):
            return level
        low, high = (level, high) if spare > 0 else (low, level)
        level += math.copysign(max(abs(spare) / growth, level * _ULPS), spare)
        if level >= FREE and high == FREE and spare > 0:
            level = FREE  # the caps may add up to less than the budget
        elif not low < level < high:
            level = np.sqrt(low) * np.sqrt(high)

    # Far below the noise, neighbouring floats are different allocations: mix the two.
    more = np.empty(len(cap))
    _pour(pairing, cap, low, power, slope)
    _pour(pairing, cap, high, more, slope)
    spare, jump = 1 - total(power), total(more) - total(power)
    mix = spare / jump if jump > spare else 1.0
    for i in range(len(cap)):
        power[i] += mix * (more[i] - power[i])
    return low


@routine
def divide(pairing: Pairing, power: Floats, level: float) -> Filled:
    """Share each subcarrier's ``power`` at its chain's boundaries."""
    layers, subcarriers = pairing.user.shape
    share, top, value = np.empty((layers, subcarriers)), power.copy(), np.zeros(subcarriers)
    for m in range(layers - 1, -1, -1):
        slope, noise, start, own = pairing.slope[m], pairing.noise[m], pairing.start[m], share[m]
        for i in range(subcarriers):
            bottom = min(top[i], start[i])
            own[i] = top[i] - bottom
            value[i] += slope[i] * capacity(top[i] - bottom, noise[i] + bottom)
            top[i] = bottom
    return Filled(total(value), level, power, pairing.user, share)


@routine
def water_fill(pairing: Pairing, cap: Floats, level_guess: float) -> Filled:
    """Spend the budget as P_i = clip(w_top b_i level - n_top, 0, cap_i)."""
    power = np.empty(len(cap))
    level = _find_level(pairing, cap, level_guess, power)
    return divide(pairing, power, level)
