"""Powers for a fixed pairing under rate limits: each user water-fills its places in turn.

While its partner's SINR is held, a place's power is (idle + slope x) / (1 - brake x) in the user's
own SINR x. That is convex, and the best x at a water level is the root of a quadratic. Each
user's level follows the price of power, unless its floor or ceiling sets it.
"""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.clock import compiled_clock_s
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.links.impairments import (
    Impairments,
    Receiver,
    best_split,
    least_shares,
    need,
)
from mcnoma_service.solvers.prices.demand import PENALTY
from mcnoma_service.solvers.searches.limits.model import Model, Plan, better_plan, scored

_SWEEPS, _SWEEPS_WITH_SPLITS = 40, 24
_AIM = 1 - 2e-5  # of the budget, so that the last sweeps fall inside it


class _Places(NamedTuple):
    """One user's places."""

    where: Ints  # subcarrier x 2 + layer
    bandwidth: Floats
    first_cost: Floats  # the power for a little SINR, for each unit of it
    brake: Floats
    most: Floats  # the SINR at the cap
    sinr: Floats


class _Poured(NamedTuple):
    rate: float
    slope: float  # against ln(level)


@leaf
def _pour(places: _Places, count: int, level: float) -> _Poured:
    rate = slope = 0.0
    for x in range(count):
        bandwidth, brake = places.bandwidth[x], places.brake[x]
        height = min(level * bandwidth / places.first_cost[x], 1e100)
        root = math.sqrt(1 + 4 * height * brake * (1 + brake))
        wanted = 2 * (height - 1) / (2 * height * brake + 1 + root)
        sinr = places.sinr[x] = min(max(wanted, 0.0), places.most[x])
        rate += bandwidth * capacity(sinr, 1.0)
        slope += bandwidth * (wanted == sinr) * (1 - brake * sinr) / (1 + brake * (2 + sinr))
    return _Poured(rate, slope)


@leaf
def _gather(
    model: Model, link: Impairments, members: Ints, sinr: Floats, k: int, places: _Places
) -> int:
    count = 0
    for i in range(len(members)):
        for m in range(members.shape[1]):
            if members[i, m] == k:
                heard, partner = (
                    1.0 if m else link.residual[k],
                    members[i, members.shape[1] - 1 - m],
                )
                other = need(sinr[i, 1 - m], link.residual[partner] if m else 1.0, link.distortion)
                fixed, room = other.per_noise * model.noise[i, partner], 1 - other.per_power
                idle, slope = fixed / room, (model.noise[i, k] + heard * fixed) / room
                brake, cap = (
                    (heard * other.per_power + link.distortion) / room,
                    min(model.slot.cap[i], 1.0),
                )
                places.where[count], places.bandwidth[count] = 2 * i + m, model.slot.bandwidth[i]
                places.first_cost[count], places.brake[count] = slope + idle * brake, brake
                places.most[count] = max(cap - idle, 0.0) / (slope + cap * brake)
                count += 1
    return count


@leaf
def _fill_user(model: Model, k: int, price: Floats, places: _Places, count: int) -> None:
    """Set the user's price so that its rate is within its limits: Newton's method in a bracket."""
    weight, floor, ceiling = model.demand.weight[k], model.demand.floor[k], model.demand.ceiling[k]
    rate, ceiling = _pour(places, count, weight / price[-1]).rate, ceiling * (1 - 1e-12)
    if floor <= rate <= ceiling:
        price[k] = weight
        return
    target, low, high = (
        (ceiling, 1e-30 * weight, weight) if rate > ceiling else (floor, weight, PENALTY)
    )
    own = min(max(price[k], low), high)
    for _ in range(40):
        rate, slope = _pour(places, count, own / price[-1])
        if abs(rate - target) <= 1e-8 * target or high <= low * (1 + 1e-12):
            break
        low, high = (own, high) if rate < target else (low, own)
        own *= math.exp(min((target - rate) / max(slope, 1e-300), 50.0))
        own = own if low < own < high else math.sqrt(low * high)
    price[k] = own
    if rate > ceiling:
        for x in range(count):
            places.sinr[x] = math.expm1(math.log1p(places.sinr[x]) * ceiling / rate)


@leaf
def _set_sinr(
    model: Model,
    link: Impairments,
    members: Ints,
    i: int,
    shares: tuple[float, float],
    sinr: Floats,
) -> None:
    (strong, weak), b, a = shares, members[i, 0], members[i, -1]
    distortion = link.distortion * (strong + weak)
    sinr[i, 0] = strong / (model.noise[i, b] + link.residual[b] * weak + distortion)
    sinr[i, 1] = weak / (model.noise[i, a] + strong + distortion)


@routine
def _plan(model: Model, link: Impairments, members: Ints, sinr: Floats, price: Floats) -> Plan:
    """It may be over the budget."""
    share, user_rate = np.zeros(members.shape), np.zeros(len(price) - 1)
    for i in range(len(members)):
        noise = model.noise[i, members[i, 0]], model.noise[i, members[i, -1]]
        shares = least_shares(link, members[i, 0], noise, (sinr[i, 0], sinr[i, 1]))
        scale = min(model.slot.cap[i] / max(shares.strong + shares.weak, 1e-300), 1.0)
        for m in range(members.shape[1]):
            share[i, m] = scale * shares[m]
            user_rate[members[i, m]] += model.slot.bandwidth[i] * capacity(sinr[i, m], 1.0)
    return scored(model, members, share, price.copy(), user_rate)


@leaf
def _shift_capped_splits(
    model: Model, link: Impairments, plan: Plan, step: float, sinr: Floats
) -> None:
    """At a cap neither user can gain alone, so move their split towards the best at the prices."""
    for i in range(len(plan.members)):
        b, a, power = plan.members[i, 0], plan.members[i, 1], plan.share[i, 0] + plan.share[i, 1]
        if a >= 0 and power >= model.slot.cap[i] * (1 - 1e-9):
            strong = Receiver(plan.price[b], model.noise[i, b] + link.distortion * power)
            weak = Receiver(plan.price[a], model.noise[i, a] + link.distortion * power)
            best, split = best_split(strong, weak, link.residual[b], power), plan.share[i, 0]
            split = (
                (split + strong.noise) ** (1 - step) * (best + strong.noise) ** step
            ) - strong.noise
            split = min(max(split, 0.0), power)
            _set_sinr(model, link, plan.members, i, (split, power - split), sinr)


@routine
def best_powers(
    model: Model, link: Impairments, start: Plan, best: Plan, deadline_s: float
) -> Plan:
    """The better of ``best`` and ``start``'s pairing, which is given up if it lags far behind."""
    members, price, best = start.members, start.price.copy(), better_plan(best, start)
    size, sinr = len(members), np.zeros((len(members), 2))
    rows = np.empty((5, size))
    places = _Places(np.empty(size, np.int32), rows[0], rows[1], rows[2], rows[3], rows[4])
    for i in range(size):
        weak = start.share[i, 1] if members.shape[1] > 1 else 0.0
        _set_sinr(model, link, members, i, (start.share[i, 0], weak), sinr)

    boost, last_excess, last_power = 1.0, 0.0, np.inf
    for sweep in range(_SWEEPS):
        for k in range(len(price) - 1):
            if compiled_clock_s() >= deadline_s:
                return best
            count = _gather(model, link, members, sinr, k, places)
            _fill_user(model, k, price, places, count)
            for x in range(count):
                sinr[places.where[x] // 2, places.where[x] % 2] = places.sinr[x]
        plan = _plan(model, link, members, sinr, price)
        if plan.power <= 1:
            steady = abs(plan.merit - best.merit) <= 1e-6 * abs(best.merit) and sweep > 3
            best = better_plan(best, plan)
            if steady and abs(plan.power - last_power) <= 1e-5 * plan.power:
                break
        lag = (
            best.merit
            - plan.merit
            - PENALTY * plan.shortfall
            - price[-1] * max(1 - plan.power, 0.0)
        )
        if sweep >= 2 and lag > 0.1 / sweep * (best.merit + model.ceiling_value) > 0:
            break
        if sweep < _SWEEPS_WITH_SPLITS and members.shape[1] == 2:
            _shift_capped_splits(model, link, plan, 1 / (2 + sweep), sinr)

        # Users at a limit do not answer to the price, so it may have to move much further.
        excess, last_power = math.log(max(plan.power, 1e-3) / _AIM), plan.power
        if excess * last_excess < 0:
            boost *= 0.5
        elif abs(excess) > 0.5 * abs(last_excess) > 0:
            boost *= 2
        boost = min(boost, 3 / max(abs(excess), 1e-9))
        price[-1] = max(price[-1] * math.exp(boost * excess), model.least_cost)
        last_excess = excess
    return best
