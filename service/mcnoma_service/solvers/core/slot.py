"""A problem in the kernels' units, and the way back to the caller's."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcnoma.arrays import Floats, Ints
from mcnoma.problem import Problem
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import HUGE, NEGLIGIBLE, ROUNDING_MARGIN

# A cap that never binds. Unlike the budget itself, it lets the front shrink to its convex hull.
NO_CAP = HUGE
_SHELL_GAPS = 701, 132, 23, 4, 1  # every other one of Ciura's (2001)


class Posed(NamedTuple):
    """The arrays of a ``Problem`` on an ideal link, in the caller's units."""

    gain: Floats
    noise_w: Floats
    weights: Floats
    bandwidth_hz: Floats
    cap_w: Floats
    budget_w: float
    layers: int


class Units(NamedTuple):
    """What 1 stands for in a ``Slot``."""

    power_w: float
    rate: float  # in bit/s
    weight: float


class Slot(NamedTuple):
    """A problem with the budget, the top weight and the widest subcarrier all 1, in nats."""

    strength: Floats  # K x N: H, the SNR at the whole budget
    weight: Floats  # K
    bandwidth: Floats  # N
    cap: Floats  # N: at most 1, or NO_CAP
    layers: int  # M
    units: Units


def posed(problem: Problem) -> Posed:
    return Posed(
        problem.gain,
        problem.noise_power_w,
        problem.weights,
        problem.subcarrier_bandwidth_hz,
        problem.subcarrier_power_cap_w,
        problem.power_budget_w,
        problem.max_users_per_subcarrier,
    )


@leaf
def total(values: Floats) -> float:
    result = 0.0
    for value in values:
        result += value
    return result


@leaf
def assign(target: NDArray[Any], source: NDArray[Any]) -> None:
    """``target[:] = source`` for contiguous arrays: numba's own is slow to compile and to run."""
    flat_target, flat_source = target.flat, source.flat
    for i in range(source.size):
        flat_target[i] = flat_source[i]


@routine
def descending(values: Floats) -> Ints:
    """A stable argsort from the largest. Shell sort: numba's own takes seconds to compile."""
    order = np.empty(len(values), np.int32)
    for i in range(len(values)):
        order[i] = i
    for gap in _SHELL_GAPS:
        for i in range(gap, len(values)):
            item, j = order[i], i
            while j >= gap and (values[order[j - gap]], item) < (values[item], order[j - gap]):
                order[j] = order[j - gap]
                j -= gap
            order[j] = item
    return order


@routine
def normalise(problem: Posed) -> Slot:
    gain, noise_w, weights, bandwidth_hz, cap_w, budget_w, layers = problem
    users, subcarriers = gain.shape
    widest_hz = 0.0
    for i in range(subcarriers):
        widest_hz = max(widest_hz, bandwidth_hz[i])
    bandwidth, cap = np.empty(subcarriers), np.empty(subcarriers)
    for i in range(subcarriers):
        bandwidth[i] = bandwidth_hz[i] / widest_hz
        cap[i] = cap_w[i] / budget_w if cap_w[i] < budget_w else 1.0
        if cap[i] <= NEGLIGIBLE:
            cap[i] = 0.0

    strength, weight = np.empty((users, subcarriers)), np.zeros(users)
    heaviest = 0.0
    for k in range(users):
        row = min(k, len(noise_w) - 1)
        if noise_w.shape[1] == 1:
            scale = budget_w / noise_w[row, 0]
            for i in range(subcarriers):
                strength[k, i] = gain[k, i] * scale
        else:
            for i in range(subcarriers):
                strength[k, i] = gain[k, i] / noise_w[row, i] * budget_w
        for i in range(subcarriers):  # a blocked user's weight must not set the scale
            if strength[k, i] > 0:
                weight[k] = weights[k]
                heaviest = max(heaviest, weights[k])
                break
    for k in range(users):
        weight[k] = weight[k] / heaviest if weight[k] > NEGLIGIBLE * heaviest else 0.0
    units = Units(budget_w, widest_hz / math.log(2), heaviest)
    return Slot(strength, weight, bandwidth, cap, layers, units)


@leaf
def all_caps_reach(slot: Slot, power: float) -> bool:
    lowest = np.inf
    for cap in slot.cap:
        lowest = min(lowest, cap)
    return lowest >= power


@routine
def with_subcarriers(slot: Slot, strength: Floats, bandwidth: Floats, cap: Floats) -> Slot:
    """Compiled code has no ``_replace``."""
    return Slot(
        strength=strength,
        weight=slot.weight,
        bandwidth=bandwidth,
        cap=cap,
        layers=slot.layers,
        units=slot.units,
    )


@routine
def with_weights(slot: Slot, weight: Floats) -> Slot:
    return Slot(
        strength=slot.strength,
        weight=weight,
        bandwidth=slot.bandwidth,
        cap=slot.cap,
        layers=slot.layers,
        units=slot.units,
    )


@routine
def unpaired(slot: Slot) -> Slot:
    return Slot(
        strength=slot.strength,
        weight=slot.weight,
        bandwidth=slot.bandwidth,
        cap=slot.cap,
        layers=1,
        units=slot.units,
    )


@routine
def loosened(slot: Slot) -> Slot:
    """The same problem, with NO_CAP in place of each cap that the budget implies."""
    cap = slot.cap.copy()
    for i in range(len(cap)):
        cap[i] = cap[i] if cap[i] < 1 else NO_CAP
    return with_subcarriers(slot, slot.strength, slot.bandwidth, cap)


@routine
def noises(slot: Slot, columns: int) -> Floats:
    """N x ``columns``: each user's noise over gain. Past the users, nobody hears anything."""
    noise = np.empty((len(slot.cap), columns))
    for i in range(len(noise)):
        for k in range(len(slot.weight)):
            noise[i, k] = slot.strength[k, i]
        for k in range(len(slot.weight), columns):
            noise[i, k] = 0.0
        for k in range(columns):
            noise[i, k] = 1 / max(noise[i, k], NEGLIGIBLE)
    return noise


@leaf
def in_callers_units(slot: Slot, bound: float) -> float:
    return bound * slot.units.rate * slot.units.weight * (1 + ROUNDING_MARGIN)
