"""The convex step: the best powers for a fixed pairing."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.debugging import debug_only
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import FEW_ULPS, SIGNIFICANT, SUM_ERROR
from mcnoma_service.solvers.core.slot import total
from mcnoma_service.solvers.links.ideal.pairing import FREE, Pairing


class Filled(NamedTuple):
    """A feasible allocation."""

    value: float
    water_level: float
    power: Floats  # N
    user: Ints  # layers x N, strongest first
    share: Floats  # layers x N


@leaf
def _pour(pairing: Pairing, cap: Floats, water_level: float, power: Floats, slope: Floats) -> None:
    """Each subcarrier's power at ``water_level``, and its derivative."""
    for i in range(len(cap)):
        power[i] = slope[i] = 0.0
    for m in range(len(pairing.user)):
        own_slope, noise = pairing.slope[m], pairing.noise[m]
        for i in range(len(cap)):
            wanted = own_slope[i] * water_level - noise[i]
            slope[i] = own_slope[i] if wanted > power[i] else slope[i]
            power[i] = max(power[i], wanted)
    for i in range(len(cap)):
        slope[i] = slope[i] if power[i] < cap[i] else 0.0
        power[i] = min(power[i], cap[i])


@routine
def _find_water_level(pairing: Pairing, cap: Floats, water_level: float, power: Floats) -> float:
    """Newton's method, kept in a bracket, on the piecewise linear total power."""
    slope = np.empty(len(cap))
    low, high = 1 / FREE, FREE
    while high > low * (1 + 4 * FEW_ULPS):
        _pour(pairing, cap, water_level, power, slope)
        spare, growth = 1 - total(power), total(slope)
        if abs(spare) <= SUM_ERROR or (spare > 0 and water_level == FREE):
            return water_level
        low, high = (water_level, high) if spare > 0 else (low, water_level)
        water_level += math.copysign(max(abs(spare) / growth, water_level * FEW_ULPS), spare)
        if water_level >= FREE and high == FREE and spare > 0:
            water_level = FREE  # the caps may add up to less than the budget
        elif not low < water_level < high:
            water_level = np.sqrt(low) * np.sqrt(high)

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
def divide(pairing: Pairing, power: Floats, water_level: float) -> Filled:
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
    return Filled(total(value), water_level, power, pairing.user, share)


@debug_only
def _check_within_limits(power: Floats, cap: Floats) -> None:
    assert power.sum() <= 1 + SIGNIFICANT and (power >= 0).all()
    assert (power <= cap * (1 + SIGNIFICANT)).all()


@routine
def water_fill(pairing: Pairing, cap: Floats, water_level: float) -> Filled:
    """Spend the budget as P_i = clip(w_top b_i water_level - n_top, 0, cap_i)."""
    power = np.empty(len(cap))
    water_level = _find_water_level(pairing, cap, water_level, power)
    _check_within_limits(power, cap)
    return divide(pairing, power, water_level)
