"""The best powers for a fixed pairing under rate limits: Newton's method on its dual."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import compiled_clock_s
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.limits.laplacian import newton_step
from mcnoma_service.solvers.limits.sets import respond, responder
from mcnoma_service.solvers.limits.terms import Terms, aim, limit_terms

_MOST_STEPS = 120
_ACCURACY = 1e-9


class Response(NamedTuple):
    """A fixed pairing at some prices."""

    price: Floats
    dual: float  # no powers give this pairing a higher merit
    rounding: float  # the error in ``dual``
    rate: Floats  # N x M
    user_rate: Floats
    power: float
    link: Floats  # between nodes: the limited users, the cost of power, then all other users


class Slope(NamedTuple):
    """The dual's gradient in log prices, and each node's range of prices."""

    gradient: Floats
    price: Floats
    low: Floats
    high: Floats
    flat: bool


@routine
def _evaluate(terms: Terms, members: Ints, price: Floats, node: Ints) -> Response:
    on, cost_node = responder(terms), len(terms.limited)
    rate, user_rate = np.empty(members.shape), np.zeros(len(terms.weight))
    link = np.zeros((cost_node + 2, cost_node + 2))
    lagrangian, total_power = price[-1], 0.0
    for i in range(len(members)):
        profit, power = respond(on, i, members[i], price)
        lagrangian, total_power, below = lagrangian + profit, total_power + power, -1
        for m in range(members.shape[1]):
            k = members[i, m]
            rate[i, m] = on.rate[m]
            if on.rate[m] > 0:
                user_rate[k] += on.rate[m]
                if below >= 0:
                    pull = on.bandwidth[i] * price[k] * (price[below] / (price[k] - price[below]))
                    link[node[k], node[below]] += pull
                    link[node[below], node[k]] += pull
                below = k
        if below >= 0 and power < on.cap[i]:
            link[node[below], cost_node] += on.bandwidth[i] * price[below]
            link[cost_node, node[below]] += on.bandwidth[i] * price[below]
    dual = lagrangian + limit_terms(terms, price)
    return Response(price, dual, 1e-14 * lagrangian, rate, user_rate, total_power, link)


@routine
def _slope(terms: Terms, at: Response) -> Slope:
    nodes, flat = len(at.link), True
    gradient, price, low, high = np.zeros(nodes), np.ones(nodes), np.ones(nodes), np.ones(nodes)
    for j in range(nodes - 1):
        if j < len(terms.limited):
            k = terms.limited[j]
            target, low[j], high[j] = aim(terms, k, at.price[k], at.user_rate[k])
            price[j], surplus = at.price[k], at.user_rate[k] - target
        else:
            target, low[j], high[j] = 1.0, terms.least_cost, 1e200
            price[j], surplus = at.price[-1], 1 - at.power
        if price[j] == (low[j] if surplus > 0 else high[j]):
            low[j] = high[j] = price[j]  # pressed against the end of its range
        else:
            gradient[j] = price[j] * surplus
            flat &= abs(surplus) <= _ACCURACY * target + 1e-15
    return Slope(gradient, price, low, high, flat)


@routine
def _move(terms: Terms, at: Response, slope: Slope, radius: Floats) -> tuple[Floats, Floats]:
    """The prices one Newton step on, and the step."""
    down, up = np.empty(len(radius)), np.empty(len(radius))
    for j in range(len(radius)):
        down[j] = math.log(slope.low[j] / slope.price[j])
        up[j] = math.log(slope.high[j] / slope.price[j])
    step, price = newton_step(at.link, slope.gradient, down, up, radius), at.price.copy()
    for j in range(len(radius) - 1):
        moved = min(max(slope.price[j] * math.exp(step[j]), slope.low[j]), slope.high[j])
        moved = slope.low[j] if step[j] <= down[j] else slope.high[j] if step[j] >= up[j] else moved
        price[terms.limited[j] if j < len(terms.limited) else len(price) - 1] = moved
    return price, step


@routine
def settle(
    terms: Terms, members: Ints, price: Floats, to_beat: float, deadline_s: float
) -> Response:
    """Minimise the pairing's dual from ``price``. Gives up once it is below ``to_beat``."""
    node = np.full(len(terms.weight), len(terms.limited) + 1, np.int32)
    for j in range(len(terms.limited)):
        node[terms.limited[j]] = j
    at = _evaluate(terms, members, price, node)
    slope, radius = _slope(terms, at), np.full(len(at.link), 1.0)
    for _ in range(_MOST_STEPS):
        if slope.flat or at.dual < to_beat or compiled_clock_s() >= deadline_s:
            break
        price, step = _move(terms, at, slope, radius)
        tried = _evaluate(terms, members, price, node)
        tried_slope, accepted = _slope(terms, tried), tried.dual <= at.dual + at.rounding
        longest = 0.0
        for length in step:
            longest = max(longest, abs(length))
        for j in range(len(radius)):
            overshot = (slope.gradient[j] < 0) != (tried_slope.gradient[j] < 0)
            if not accepted:
                radius[j] = min(radius[j], longest * (0.25 if overshot else 0.5) + 1e-15)
            elif not overshot:
                radius[j] = min(2.5 * radius[j], 16.0)
            elif abs(tried_slope.gradient[j]) > 0.5 * abs(slope.gradient[j]):
                radius[j] = max(0.5 * radius[j], 1e-15)
        if accepted:
            at, slope = tried, tried_slope
    return at
