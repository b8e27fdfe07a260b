"""What each subcarrier has chosen at the prices tried so far, and a smooth mix of those choices.

An *offer* is a set of users, their rates and a power. Its profit is linear in the prices, so the
offers kept here are a bundle of cutting planes that models the bound near them. Where many nearly
tie, as on flat channels, the best one changes at the least move and says nothing of where to go. So
each gets a share that grows as exp(profit / smoothing).

A price vector has one value a user, and then the price of power.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import int64, unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.slot import total
from mcnoma_service.solvers.prices.tuning import TUNING


class Choices(NamedTuple):
    """What a link model with Shannon rates answers."""

    bound: float  # the subcarriers' best profits plus the price of the budget, or more
    # Choices x subcarriers x layers, from the strongest. The first choice is the best.
    members: Ints


class Offers(NamedTuple):
    """Tables of subcarriers x offers. Identical neighbours count as one wide subcarrier."""

    user: Ints  # x layers; -1 in an empty place
    rate: Floats  # x layers
    power: Floats
    share: Floats  # in the last mix
    held: Ints  # by subcarrier: how many it has
    width: Floats  # by subcarrier: its share of the bandwidth
    used: Floats  # in the last mix: each user's rate, and then the power


@routine
def no_offers(bandwidth: Floats, users: int, layers: int) -> Offers:
    count = len(bandwidth)
    each = min(TUNING.most_offers // count, TUNING.offers_a_user * (users + 2))
    each = max(each, TUNING.offers_a_user)
    width, whole = bandwidth.copy(), total(bandwidth)
    for i in range(count):
        width[i] /= whole
    return Offers(
        user=np.empty((count, each, layers), np.int32),
        rate=np.empty((count, each, layers)),
        power=np.empty((count, each)),
        share=np.empty((count, each)),
        held=np.full(count, 0, np.int32),
        width=width,
        used=np.zeros(users + 1),
    )


@formula
def _user(offers: Offers, i: int, c: int, m: int) -> int:
    """An empty place counts as user 0 with no rate."""
    return unsigned(max(offers.user[i, c, m], 0))


@formula
def _profit(offers: Offers, i: int, c: int, price: Floats) -> float:
    profit: float = -price[len(price) - 1] * offers.power[i, c]
    for m in range(offers.user.shape[2]):
        profit += price[_user(offers, i, c, m)] * offers.rate[i, c, m]
    return profit


@leaf
def add_offer(
    offers: Offers, i: int, user: Ints, rate: Floats, power: float, price: Floats
) -> None:
    """When the subcarrier has no room, its least profitable offer goes."""
    held, layers = int64(offers.held[i]), offers.user.shape[2]
    at = held
    for c in range(held):
        alike = True
        for m in range(layers):
            alike &= offers.user[i, c, m] == user[m]
            alike &= abs(offers.rate[i, c, m] - rate[m]) <= TUNING.alike * rate[m]
        if alike:
            at = c
    if at == offers.power.shape[1]:
        at, least = 0, np.inf
        for c in range(held):
            profit = _profit(offers, i, c, price)
            if profit <= least:
                at, least = c, profit
    for m in range(layers):
        offers.user[i, at, m], offers.rate[i, at, m] = user[m], rate[m]
    offers.power[i, at], offers.held[i] = power, max(held, at + 1)


@leaf
def mix(offers: Offers, price: Floats, smoothing: float) -> float:
    """Fill in ``share`` and ``used``. Returns the smoothed profit, plus the price of the budget."""
    used, share = offers.used, offers.share
    value: float = price[len(price) - 1]
    for k in range(len(used)):
        used[k] = 0.0
    for i in range(len(offers.held)):
        best, weight, own_smoothing = -np.inf, 0.0, smoothing * offers.width[i]
        for c in range(offers.held[i]):
            share[i, c] = _profit(offers, i, c, price)
            best = max(best, share[i, c])
        for c in range(offers.held[i]):
            below = (best - share[i, c]) / own_smoothing
            if below > TUNING.out_of_the_mix:
                share[i, c] = 0.0
            else:
                share[i, c] = np.exp(-below) if below > 0 else 1.0
            weight += share[i, c]
        value += best + own_smoothing * np.log(weight) if weight > 1 else best
        for c in range(offers.held[i]):
            if share[i, c] > 0:
                share[i, c] /= weight
                used[len(used) - 1] += share[i, c] * offers.power[i, c]
                for m in range(offers.user.shape[2]):
                    used[_user(offers, i, c, m)] += share[i, c] * offers.rate[i, c, m]
    return value


@formula
def _term(offers: Offers, i: int, c: int, m: int, price: Floats) -> tuple[int, float]:
    """A price's index, and the offer's slope against its logarithm. Place -1 is the power."""
    if m < 0:
        return len(price) - 1, -price[len(price) - 1] * offers.power[i, c]
    k = int64(_user(offers, i, c, m))
    return k, price[k] * offers.rate[i, c, m]


@routine
def curvature(offers: Offers, price: Floats, smoothing: float, node: Ints, nodes: int) -> Floats:
    """The last mix's Hessian in ln(price): the covariance of its slopes, over the smoothing.

    ``node`` gives each price its row, or the spare last one if the price is held.
    """
    matrix, mean = np.zeros((nodes + 1, nodes + 1)), np.zeros(nodes + 1)
    touched, places = np.empty(nodes + 1, np.int32), offers.user.shape[2]
    for i in range(len(offers.held)):
        count, stiffness = 0, 1 / (smoothing * offers.width[i])
        for c in range(offers.held[i]):
            share = offers.share[i, c]
            if not 0 < share < 1:
                continue
            for m in range(-1, places):
                k, slope = _term(offers, i, c, m, price)
                row = unsigned(node[k])
                if row == nodes or share * slope == 0:
                    continue
                if mean[row] == 0:
                    touched[count], count = row, count + 1
                mean[row] += share * slope
                for n in range(-1, places):
                    other, other_slope = _term(offers, i, c, n, price)
                    matrix[row, unsigned(node[other])] += stiffness * share * slope * other_slope
        for x in range(count):
            row = unsigned(touched[x])
            for y in range(count):
                column = unsigned(touched[y])
                matrix[row, column] -= stiffness * mean[row] * mean[column]
        for x in range(count):
            mean[touched[x]] = 0.0
    return matrix
