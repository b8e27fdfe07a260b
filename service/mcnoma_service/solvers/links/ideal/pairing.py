"""The pairing step: each subcarrier's most profitable chain at a water level."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.precision import HUGE
from mcnoma_service.solvers.core.slot import Slot, total
from mcnoma_service.solvers.links.ideal.chains import Chains, dominating
from mcnoma_service.solvers.prices.bracket import Tangent

# A water level at which power is as good as free.
FREE = HUGE**2


class Response(NamedTuple):
    """What each subcarrier takes when power costs 1 / water_level."""

    water_level: float
    rank: Ints  # of the chain's top user; -1 if nobody can use the subcarrier
    power: Floats
    profit: Floats  # value less the cost of the power


class Pairing(NamedTuple):
    """One chain a subcarrier, as layers x N tables with the strongest user first."""

    user: Ints  # -1 in the layers that a short chain leaves over, which come first
    slope: Floats  # weight x bandwidth
    noise: Floats
    start: Floats  # the height at which this user takes over from the one before


@routine
def best_response(
    slot: Slot, chains: Chains, water_level: float, low: Floats, high: Floats
) -> Response:
    """Maximise each subcarrier's value less power / ``water_level``, for power in [low, high]."""
    bandwidth, cost = slot.bandwidth, 1 / water_level
    subcarriers = len(bandwidth)
    rank, power, profit = np.full(subcarriers, -1, np.int32), low.copy(), np.empty(subcarriers)
    for i in range(subcarriers):
        profit[i] = -cost * low[i]
    taken, earned = np.empty(subcarriers), np.empty(subcarriers)
    for a in range(len(chains.bonus)):
        weight, noise = chains.front.weight[a], chains.front.noise[a]
        bonus, start = chains.bonus[a], chains.start[a]
        # Short loops let the processor overlap their logarithms; one long loop is twice as slow.
        for i in range(subcarriers):
            wanted = weight[i] * bandwidth[i] * water_level - noise[i]
            taken[i] = min(max(wanted, max(low[i], start[i])), high[i])
        for i in range(subcarriers):
            earned[i] = capacity(taken[i], noise[i])
        for i in range(subcarriers):
            net = bandwidth[i] * (weight[i] * earned[i] + bonus[i]) - cost * taken[i]
            net = net if start[i] <= high[i] else -np.inf
            # A tie goes to the last rank, which is the first to wake as the water level rises.
            better, new_power, old_power = net >= profit[i], taken[i], power[i]
            rank[i] = max(rank[i], a if better else -1)
            profit[i] = max(profit[i], net)
            power[i] = new_power if better else old_power
    return Response(water_level, rank, power, profit)


@routine
def lagrangian(response: Response) -> float:
    """A bound on the optimum, at any water level, if the response came from complete chains."""
    return total(response.profit) + (
        1 / response.water_level if response.water_level < FREE else 0.0
    )


@routine
def tangent(response: Response) -> Tangent:
    price, spent = 1 / response.water_level, total(response.power)
    return Tangent(price, total(response.profit) + price * spent, 1 - spent)


@routine
def proved_bound(slot: Slot, chains: Chains, water_level: float) -> float:
    """The Lagrangian bound at ``water_level``; a looser one if the chains were cut short."""
    usable = chains if chains.complete else dominating(chains)
    return lagrangian(best_response(slot, usable, water_level, np.zeros(len(slot.cap)), slot.cap))


@routine
def pick(slot: Slot, chains: Chains, rank: Ints) -> Pairing:
    """Follow each subcarrier's chain down from its top ``rank``."""
    front, partner = chains.front, chains.partner
    layers, subcarriers = shape = len(partner) + 1, len(rank)
    pairing = Pairing(
        np.full(shape, -1, np.int32), np.zeros(shape), np.ones(shape), np.zeros(shape)
    )
    for i in range(subcarriers):
        a, extension, layer = rank[i], layers - 2, layers - 1
        while a >= 0:
            pairing.user[layer, i] = front.user[a, i]
            pairing.slope[layer, i] = front.weight[a, i] * slot.bandwidth[i]
            pairing.noise[layer, i] = front.noise[a, i]
            while extension >= 0 and partner[extension, a, i] < 0:
                extension -= 1
            if extension < 0:
                break
            b = partner[extension, a, i]
            heavier = front.weight[a, i] - front.weight[b, i]
            lead = (front.worth[b, i] - front.worth[a, i]) * front.noise[b, i]
            pairing.start[layer, i] = lead / heavier * front.noise[a, i]
            a, extension, layer = b, extension - 1, layer - 1
    return pairing
