"""The search for the prices at which the relaxation's bound is least."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.slot import assign
from mcnoma_service.solvers.core.stop import Stop, limit_hit
from mcnoma_service.solvers.limits.demand import floors_cost, limit_terms, step_prices
from mcnoma_service.solvers.link.table.cell import Cell, is_limited
from mcnoma_service.solvers.link.table.relaxation import Prices, relax

# Power is never quite free, so that none is wasted. This is a share of the first price.
LEAST_PRICE = 1e-9
_CLOSE = 0.005  # no round is spent to lower the bound by less than this share
_SAMPLE = 12
_MOST_ROUNDS = 10


class Proof(NamedTuple):
    bound: float  # on allocations that meet the floors
    floorless_bound: float
    unpaired_bound: float  # on those with one user a subcarrier, floors or not
    impossible: bool  # the floors cannot be met
    prices: Prices  # those of ``bound``
    votes: Floats  # users x levels: the bandwidth that the relaxations gave to each option
    user: Ints  # 2 x N: the last relaxation's choice
    level: Ints
    rounds: int


@routine
def _descend(cell: Cell, layers: int, start: Prices, stop: Stop) -> Proof:
    """Move the prices until the relaxation keeps to the limits, near enough, or ``stop`` says."""
    demand, power_price, least = cell.demand, start.power, LEAST_PRICE * start.power
    price, stride = start.user.copy(), np.zeros(len(demand.weight))
    best_price, best_power_price = price.copy(), power_price
    votes, impossible, rounds, power_stride = np.zeros(cell.needs.shape[:2]), False, 0, 0.0
    bound = floorless = unpaired = limit_terms(demand, np.zeros(len(price)), False)
    while True:
        relaxed, rounds = (
            relax(cell, layers, Prices(price, power_price), stop.deadline_s),
            rounds + 1,
        )
        most, spare = (
            (relaxed.profit + power_price) * (1 + 1e-13),
            limit_terms(demand, price, False),
        )
        impossible |= most < floors_cost(demand, price)
        floorless = min(floorless, most + spare)
        unpaired = min(unpaired, relaxed.unpaired_profit + power_price + spare)
        if most + limit_terms(demand, price, True) < bound:
            bound, best_power_price = most + limit_terms(demand, price, True), power_price
            assign(best_price, price)

        user_rate = np.zeros(len(price))
        for m in range(2):
            for i in range(len(cell.cap)):
                k, j = relaxed.user[m, i], relaxed.level[m, i]
                user_rate[k] += min(cell.rate[j] * cell.bandwidth[i], demand.ceiling[k])
                votes[k, j] += cell.bandwidth[i] * 2.0**rounds
        moved = step_prices(demand, user_rate, price, stride)

        # The power wanted falls about as 1 / price, but stays level at the table's top.
        step = math.log(max(relaxed.power, 0.01))
        if step * power_stride < 0:
            step = math.copysign(min(abs(step), abs(power_stride) / 2), step)
        elif abs(step) > 0.6 * abs(power_stride) > 0:
            step = 2 * power_stride
        power_stride = step = min(max(step, -8.0), 8.0)
        falls_by = power_price * abs((relaxed.power - 1) * math.expm1(step)) / 2
        steady = moved < 0.02 and falls_by <= _CLOSE * bound
        if impossible or steady or rounds == _MOST_ROUNDS or limit_hit(stop, rounds):
            break
        power_price = max(power_price * math.exp(step), least)
    cheap = power_price < 0.02 * bound + 1e-6 * start.power
    if relaxed.power < 0.9 and cheap and not limit_hit(stop, 0):
        # There is power to spare, as at the table's top. Only a price of 0 can prove the optimum.
        free = relax(cell, layers, Prices(price, 0.0), stop.deadline_s).profit * (1 + 1e-13)
        floorless = min(floorless, free + limit_terms(demand, price, False))
    best = Prices(best_price, best_power_price)
    return Proof(
        min(bound, floorless), floorless, unpaired, impossible, best, votes, relaxed.user,
        relaxed.level, rounds,
    )  # fmt: skip


@routine
def _sampled(cell: Cell, count: int) -> Cell:
    """A cell with about the same prices, where each of a few subcarriers stands for many."""
    noise, bandwidth, cap = np.empty((cell.nobody + 1, count)), np.empty(count), np.empty(count)
    many = len(cell.cap) / count
    for x in range(count):
        i = int((x + 0.5) * many)
        bandwidth[x], cap[x] = many * cell.bandwidth[i], min(many * cell.cap[i], 1.0)
        for k in range(len(noise)):
            noise[k, x] = many * cell.noise[k, i]
    return Cell(noise, bandwidth, cap, *cell[3:])


@routine
def prove(cell: Cell, layers: int, power_price: float, stop: Stop) -> Proof:
    start, limited = Prices(cell.demand.weight, power_price), 0
    for k in range(cell.nobody):
        limited += is_limited(cell, k)
    count = _SAMPLE + limited
    if len(cell.cap) >= 3 * count and not limit_hit(stop, 0):
        start = _descend(_sampled(cell, count), layers, start, stop).prices
    return _descend(cell, layers, start, stop)
