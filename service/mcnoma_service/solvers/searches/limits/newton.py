"""The prices of a fixed pairing's best powers on an ideal link.

With the users fixed the problem is convex, so its dual has no gap. That is minimised by a projected
Newton method (Bertsekas, 1982), in ln(price) and with a trust radius for each price.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.precision import FEW_ULPS, HUGE, SIGNIFICANT
from mcnoma_service.solvers.prices.demand import aim
from mcnoma_service.solvers.searches.limits.laplacian import newton_step
from mcnoma_service.solvers.searches.limits.members import (
    Stacks,
    has_ties,
    ideal_stack,
)
from mcnoma_service.solvers.searches.limits.model import Model, limit_merit
from mcnoma_service.solvers.searches.limits.tuning import TUNING


class Goal(NamedTuple):
    budget: float
    to_beat: float  # it gives up once the dual is below this
    is_cold: bool  # the prices are not yet near those of this pairing
    deadline_s: float


class _Pairing(NamedTuple):
    members: Ints
    on: Stacks
    tie_break: float
    budget: float


class Point(NamedTuple):
    """A fixed pairing at some prices."""

    price: Floats
    dual: float  # no powers give this pairing a higher merit
    rounding: float  # the error in ``dual``
    rate: Floats  # N x M
    user_rate: Floats
    spare: float  # of the budget
    link: Floats  # between nodes: the limited users, the cost of power, then all other users


class Slope(NamedTuple):
    """The dual's gradient in log prices, and each node's range of prices."""

    gradient: Floats
    price: Floats
    low: Floats
    high: Floats
    flat: bool


class _Step(NamedTuple):
    price: Floats
    length: Floats  # by node, in ln(price)


@routine
def _evaluate(model: Model, pairing: _Pairing, price: Floats, node: Ints) -> Point:
    (members, on, tie_break, budget), cost_node = pairing, len(model.limited)
    rate, user_rate = np.empty(members.shape), np.zeros(len(model.demand.weight))
    link = np.zeros((cost_node + 2, cost_node + 2))
    lagrangian, total_power = price[-1] * budget, 0.0
    for i in range(len(members)):
        profit, power = ideal_stack(on, i, members[i], price, tie_break)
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
    dual = lagrangian + limit_merit(model, price)
    return Point(
        price, dual, 10 * FEW_ULPS * lagrangian, rate, user_rate, budget - total_power, link
    )


@routine
def _slope(model: Model, at: Point) -> Slope:
    nodes, flat = len(at.link), True
    gradient, price, low, high = np.zeros(nodes), np.ones(nodes), np.ones(nodes), np.ones(nodes)
    for j in range(nodes - 1):
        if j < len(model.limited):
            k = model.limited[j]
            target, low[j], high[j] = aim(model.demand, k, at.price[k], at.user_rate[k])
            price[j], surplus = at.price[k], at.user_rate[k] - target
        else:
            target, low[j], high[j] = 1.0, model.least_cost, HUGE**2
            price[j], surplus = at.price[-1], at.spare
        if price[j] == (low[j] if surplus > 0 else high[j]):
            low[j] = high[j] = price[j]  # pressed against the end of its range
        else:
            gradient[j] = price[j] * surplus
            flat &= abs(surplus) <= SIGNIFICANT * target + FEW_ULPS
    return Slope(gradient, price, low, high, flat)


@routine
def _move(model: Model, at: Point, slope: Slope, radius: Floats) -> _Step:
    down, up = np.empty(len(radius)), np.empty(len(radius))
    for j in range(len(radius)):
        down[j] = np.log(slope.low[j] / slope.price[j])
        up[j] = np.log(slope.high[j] / slope.price[j])
    step, price = newton_step(at.link, slope.gradient, down, up, radius), at.price.copy()
    for j in range(len(radius) - 1):
        moved = min(max(slope.price[j] * np.exp(step[j]), slope.low[j]), slope.high[j])
        if step[j] <= down[j]:  # exactly, whatever the rounding
            moved = slope.low[j]
        elif step[j] >= up[j]:
            moved = slope.high[j]
        price[model.limited[j] if j < len(model.limited) else len(price) - 1] = moved
    return _Step(price, step)


@routine
def _minimise(model: Model, pairing: _Pairing, price: Floats, goal: Goal) -> Point:
    node = np.full(len(model.demand.weight), len(model.limited) + 1, np.int32)
    for j in range(len(model.limited)):
        node[model.limited[j]] = j
    at = _evaluate(model, pairing, price, node)
    slope, radius = _slope(model, at), np.full(len(at.link), 1.0)
    for _ in range(TUNING.most_newton_steps):
        if slope.flat or at.dual < goal.to_beat or clock_s() >= goal.deadline_s:
            break
        price, step = _move(model, at, slope, radius)
        tried = _evaluate(model, pairing, price, node)
        tried_slope, accepted = _slope(model, tried), tried.dual <= at.dual + at.rounding
        longest = 0.0
        for length in step:
            longest = max(longest, abs(length))
        for j in range(len(radius)):
            overshot = (slope.gradient[j] < 0) != (tried_slope.gradient[j] < 0)
            if not accepted:
                radius[j] = min(radius[j], (longest / 2 if overshot else longest) / 2 + FEW_ULPS)
            elif not overshot:
                radius[j] = min(TUNING.widen * radius[j], TUNING.most_radius)
            elif abs(tried_slope.gradient[j]) > abs(slope.gradient[j]) / 2:
                radius[j] = max(radius[j] / 2, FEW_ULPS)
        if accepted:
            at, slope = tried, tried_slope
    return at


@routine
def best_prices(model: Model, members: Ints, on: Stacks, price: Floats, goal: Goal) -> Point:
    """Minimise the pairing's dual from ``price``.

    Users who tie are first moved well apart, and then brought together in steps.
    """
    apart, nearest = TUNING.first_tie_break, TUNING.tie_break / TUNING.tie_fall
    if goal.is_cold and has_ties(on, members, 1 + nearest / TUNING.tie_fall):
        loose = Goal(goal.budget, -np.inf, True, goal.deadline_s)
        while apart > nearest:
            price = _minimise(
                model, _Pairing(members, on, 1 + apart, goal.budget), price, loose
            ).price
            apart *= TUNING.tie_fall
    return _minimise(model, _Pairing(members, on, 1 + TUNING.tie_break, goal.budget), price, goal)
