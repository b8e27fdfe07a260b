"""The next prices to try: Newton's method on the mix of the offers, near the best prices so far.

It minimises, over x = ln(price),

    the smoothed bound  +  Σ_k proximal_k (x_k - centre_k)² / 2

where the centre is the prices of the least true bound so far.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import HUGE, SIGNIFICANT, TINY
from mcnoma_service.solvers.core.slot import assign
from mcnoma_service.solvers.prices.demand import Aim, Demand, aim
from mcnoma_service.solvers.prices.offers import Offers, curvature, mix
from mcnoma_service.solvers.prices.tuning import TUNING

BOUND, RADIUS = range(2)  # places in ``Trust.state``
_UNSET = -1.0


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
    state[RADIUS] = TUNING.first_radius
    return Trust(price.copy(), state, least_power_price)


@leaf
def learn(trust: Trust, price: Floats, bound: float) -> None:
    """Trust the offers further if the bound fell at ``price``, and less if it did not."""
    state = trust.state
    if state[BOUND] < np.inf:
        factor = TUNING.widen if bound < state[BOUND] else TUNING.narrow
        state[RADIUS] = min(factor * state[RADIUS], TUNING.most_radius)
    if bound < state[BOUND]:
        state[BOUND] = bound
        assign(trust.centre, price)


@leaf
def _aim(demand: Demand, trust: Trust, k: int, price: float, used: float) -> Aim:
    """Power counts as a user with the negative of its rate."""
    if k == len(trust.centre) - 1:
        return Aim(-1.0, trust.least_power_price, HUGE)
    return aim(demand, k, price, used)


@routine
def _slope(offers: Offers, demand: Demand, trust: Trust, price: Floats, proximal: Floats) -> _Slope:
    """It also sets each ``proximal`` weight that is still unset, from that price's own scale."""
    size = len(price)
    gradient, target, low, high = np.zeros(size), np.zeros(size), price.copy(), price.copy()
    node, nodes = np.full(size, -1, np.int32), 0
    for k in range(size):
        if not price[k] > 0:
            continue
        used, radius = offers.used[k], trust.state[RADIUS]
        if k == size - 1:
            used, radius = -used, radius * TUNING.power_radius
        if proximal[k] == _UNSET:
            scale = max(abs(used), abs(_aim(demand, trust, k, price[k], used).rate))
            proximal[k] = price[k] * scale / radius
        used += proximal[k] * np.log(price[k] / trust.centre[k]) / price[k]
        target[k], low[k], high[k] = _aim(demand, trust, k, price[k], used)
        gradient[k] = price[k] * (used - target[k])
        if (gradient[k] > 0 and price[k] > low[k]) or (gradient[k] < 0 and price[k] < high[k]):
            node[k], nodes = nodes, nodes + 1
    for k in range(size):
        if node[k] < 0:
            node[k] = nodes
    return _Slope(gradient, target, low, high, node, nodes)


@leaf
def _solve(matrix: Floats, right: Floats) -> None:
    """Gaussian elimination on a positive definite matrix. The answer is left in ``right``."""
    size = len(right)
    for pivot in range(size):
        above = matrix[pivot]
        above[pivot] = max(above[pivot], TINY)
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
    offers: Offers, price: Floats, smoothing: float, slope: _Slope, proximal: Floats
) -> Floats:
    matrix = curvature(offers, price, smoothing, slope.node, slope.nodes)
    step = np.empty(slope.nodes)
    for k in range(len(price)):
        row = slope.node[k]
        if row < slope.nodes:
            damping = TUNING.damping * abs(slope.gradient[k])
            matrix[row, row] += proximal[k] + damping + SIGNIFICANT * abs(matrix[row, row])
            step[row] = -slope.gradient[k]
    _solve(matrix, step)
    return step


@leaf
def _go(price: Floats, step: Floats, length: float, slope: _Slope, tried: Floats) -> float:
    """Fill in ``tried``, part of the way along ``step``. Returns the fall in the limits' terms."""
    fall, longest = 0.0, 1 / TUNING.damping
    for k in range(len(price)):
        if slope.node[k] < slope.nodes:
            move = length * step[slope.node[k]]
            move = 0.0 if np.isnan(move) else min(max(move, -longest), longest)
            tried[k] = min(max(price[k] * np.exp(move), max(slope.low[k], TINY)), slope.high[k])
            fall += max(slope.target[k], 0.0) * (tried[k] - price[k])
    return fall


@leaf
def _proximal_term(trust: Trust, proximal: Floats, price: Floats) -> float:
    term = 0.0
    for k in range(len(price)):
        if proximal[k] > 0 and price[k] != trust.centre[k]:
            term += proximal[k] * np.log(price[k] / trust.centre[k]) ** 2 / 2
    return term


@routine
def next_prices(offers: Offers, demand: Demand, trust: Trust, gap: float) -> Step:
    """``gap`` is how far the bound is above the best allocation. The offers are left mixed."""
    price, proximal = trust.centre.copy(), np.full(len(trust.centre), _UNSET)
    scale = abs(mix(offers, price, TINY))
    gap = min(max(gap, SIGNIFICANT * scale), TUNING.widest_gap * scale)
    smoothing = max(TUNING.smoothing * gap, TINY * HUGE)
    value, hope, term = mix(offers, price, smoothing), 0.0, 0.0
    is_narrow = len(offers.held) <= TUNING.few_subcarriers
    for _ in range(2 * TUNING.newton_steps if is_narrow else TUNING.newton_steps):
        slope, tried = _slope(offers, demand, trust, price, proximal), price.copy()
        step, length = _newton(offers, price, smoothing, slope, proximal), 1.0
        for _ in range(TUNING.tries):
            fall = _go(price, step, length, slope, tried)
            tried_value = mix(offers, tried, smoothing)
            tried_term = _proximal_term(trust, proximal, tried)
            fall += value - tried_value
            gain = fall - (tried_term - term)
            if gain > 0:
                break
            length *= TUNING.backtrack
        if not gain > 0:
            mix(offers, price, smoothing)
            break
        price, value, term, hope = tried, tried_value, tried_term, hope + fall
        if gain < TUNING.small_step * hope:
            break
    return Step(price, hope)
