"""The next prices to try: Newton's method on the mix of the offers, near the best prices so far."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import assign
from mcnoma_service.solvers.prices.demand import Aim, Demand, aim
from mcnoma_service.solvers.prices.offers import Offers, curvature, mix

BOUND, RADIUS = range(2)  # places in ``Trust.state``
_FIRST_RADIUS, _MOST_RADIUS = 0.28, 8.0
_WIDEN, _NARROW = 1.5, 0.7
_POWER_RADIUS = 3.0  # times the users': the power spent falls only as 1 / price
_WARMTH, _WIDEST_GAP = 0.15, 0.1  # the temperature is this share of the gap, up to that gap
_FEW_SUBCARRIERS, _STEPS_FOR_FEW, _STEPS = 32, 4, 2
_TINY = 1e-300


class Trust(NamedTuple):
    """A price that misses its aim by a share s moves by about s x the radius, in ln(price)."""

    centre: Floats  # the prices of the least bound
    state: Floats
    least_power_price: float


class Step(NamedTuple):
    price: Floats
    hope: float  # how much lower the bound may be there


class _Slope(NamedTuple):
    """By price, in ln(price)."""

    gradient: Floats
    target: Floats  # the rate aimed at
    low: Floats
    high: Floats
    node: Ints  # its row among those that may move, or else their number
    nodes: int


@routine
def first_trust(price: Floats, least_power_price: float) -> Trust:
    state = np.full(RADIUS + 1, np.inf)
    state[RADIUS] = _FIRST_RADIUS
    return Trust(price.copy(), state, least_power_price)


@leaf
def learn(trust: Trust, price: Floats, bound: float) -> None:
    """Trust the offers further if the bound fell at ``price``, and less if it did not."""
    state = trust.state
    if state[BOUND] < np.inf:
        factor = _WIDEN if bound < state[BOUND] else _NARROW
        state[RADIUS] = min(factor * state[RADIUS], _MOST_RADIUS)
    if bound < state[BOUND]:
        state[BOUND] = bound
        assign(trust.centre, price)


@leaf
def _aim(demand: Demand, trust: Trust, k: int, price: float, used: float) -> Aim:
    """Power counts as a user with the negative of its rate."""
    if k == len(trust.centre) - 1:
        return Aim(-1.0, trust.least_power_price, 1e100)
    return aim(demand, k, price, used)


@routine
def _slope(offers: Offers, demand: Demand, trust: Trust, price: Floats, spring: Floats) -> _Slope:
    """``spring`` pulls each price back to the centre. Its negative values are set here."""
    size = len(price)
    gradient, target, low, high = np.zeros(size), np.zeros(size), price.copy(), price.copy()
    node, nodes = np.empty(size, np.int32), 0
    for k in range(size):
        node[k], is_power = -1, k == size - 1
        if price[k] > 0:
            used = -offers.used[k] if is_power else offers.used[k]
            if spring[k] < 0:
                scale = max(abs(used), abs(_aim(demand, trust, k, price[k], used).rate))
                spring[k] = (
                    price[k] * scale / (trust.state[RADIUS] * (_POWER_RADIUS if is_power else 1))
                )
            used += spring[k] * np.log(price[k] / trust.centre[k]) / price[k]
            target[k], low[k], high[k] = _aim(demand, trust, k, price[k], used)
            gradient[k] = price[k] * (used - target[k])
            if price[k] > low[k] if gradient[k] > 0 else gradient[k] < 0 and price[k] < high[k]:
                node[k], nodes = nodes, nodes + 1
    for k in range(size):
        node[k] = nodes if node[k] < 0 else node[k]
    return _Slope(gradient, target, low, high, node, nodes)


@leaf
def _solve(matrix: Floats, right: Floats) -> None:
    """Elimination on a positive definite matrix. The answer is left in ``right``."""
    size = len(right)
    for pivot in range(size):
        above = matrix[pivot]
        above[pivot] = max(above[pivot], _TINY)
        for row in range(pivot + 1, size):
            if above[row] != 0:
                share, own, source = above[row] / above[pivot], matrix[row, row:], above[row:]
                right[row] -= share * right[pivot]
                for column in range(size - row):
                    own[column] -= share * source[column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            right[row] -= matrix[row, column] * right[column]
        right[row] /= matrix[row, row]


@routine
def _newton(
    offers: Offers, price: Floats, temperature: float, slope: _Slope, spring: Floats
) -> Floats:
    matrix = curvature(offers, price, temperature, slope.node, slope.nodes)
    step = np.empty(slope.nodes)
    for k in range(len(price)):
        row = slope.node[k]
        if row < slope.nodes:
            matrix[row, row] += (
                spring[k] + 0.2 * abs(slope.gradient[k]) + 1e-9 * abs(matrix[row, row])
            )
            step[row] = -slope.gradient[k]
    _solve(matrix, step)
    return step


@leaf
def _go(price: Floats, step: Floats, length: float, slope: _Slope, tried: Floats) -> float:
    """Fill in ``tried``, part of the way along ``step``. Returns the fall in the limits' terms."""
    fall = 0.0
    for k in range(len(price)):
        if slope.node[k] < slope.nodes:
            move = length * step[slope.node[k]]
            moved = price[k] * np.exp(min(max(move, -5.0), 5.0) if move == move else 0.0)
            tried[k] = min(max(moved, slope.low[k], _TINY), slope.high[k])
            fall += max(slope.target[k], 0.0) * (tried[k] - price[k])
    return fall


@leaf
def _stretch(trust: Trust, spring: Floats, price: Floats) -> float:
    energy = 0.0
    for k in range(len(price)):
        if spring[k] > 0 and price[k] != trust.centre[k]:
            energy += spring[k] * np.log(price[k] / trust.centre[k]) ** 2 / 2
    return energy


@routine
def next_prices(offers: Offers, demand: Demand, trust: Trust, gap: float) -> Step:
    """``gap`` is how far the bound is above the best allocation. The offers are left mixed."""
    price, spring = trust.centre.copy(), np.full(len(trust.centre), -1.0)
    scale, hope, stretch = abs(mix(offers, price, _TINY)), 0.0, 0.0
    temperature = max(_WARMTH * min(max(gap, 1e-9 * scale), _WIDEST_GAP * scale), 1e-250)
    value = mix(offers, price, temperature)
    for _ in range(_STEPS_FOR_FEW if len(offers.held) <= _FEW_SUBCARRIERS else _STEPS):
        slope, tried = _slope(offers, demand, trust, price, spring), price.copy()
        step = _newton(offers, price, temperature, slope, spring)
        for length in 1.0, 0.3, 0.09, 0.027:
            fall = _go(price, step, length, slope, tried)
            tried_value, tried_stretch = (
                mix(offers, tried, temperature),
                _stretch(trust, spring, tried),
            )
            fall += value - tried_value
            gain = fall - (tried_stretch - stretch)
            if gain > 0:
                break
        if not gain > 0:
            mix(offers, price, temperature)
            break
        price, value, stretch, hope = tried, tried_value, tried_stretch, hope + fall
        if gain < 0.03 * hope:
            break
    return Step(price, hope)
