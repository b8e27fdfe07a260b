"""Fixed sets of users, and the powers that they take at given prices.

``members`` is N x M: each subcarrier's users from the strongest, then -1 for empty places.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import NEGLIGIBLE
from mcnoma_service.solvers.core.slot import Slot
from mcnoma_service.solvers.links.impairments import Impairments, Receiver, best_split, pair_nats
from mcnoma_service.solvers.searches.limits.model import Model

# Equally strong users would flip a whole subcarrier at one price, which Newton's method cannot
# find. Each is treated as noisier than the one before by at least a factor, which is safe.
TIE_BREAK = 1 + 1e-5


class Stacks(NamedTuple):
    """All that ``best_stack`` reads, with room for what it writes."""

    noise: Floats  # N x K
    bandwidth: Floats
    cap: Floats
    link: Impairments
    is_real: bool  # whether to allow for the link
    own_noise: Floats  # M
    rate: Floats  # M: the members' rates in the last stack


class Stack(NamedTuple):
    profit: float
    power: float


@routine
def stacks_on(slot: Slot, noise: Floats, link: Impairments, is_real: bool) -> Stacks:
    scratch = np.empty(slot.layers), np.empty(slot.layers)
    return Stacks(noise, slot.bandwidth, slot.cap, link, is_real, scratch[0], scratch[1])


@leaf
def best_stack(on: Stacks, i: int, members: Ints, price: Floats) -> Stack:
    """The most profitable powers for ``members`` on subcarrier ``i``; on a real link, nearly so."""
    ideal = ideal_stack(on, i, members, price, TIE_BREAK)
    return (
        _real_stack(on, i, members, price, ideal.power) if on.is_real and ideal.power > 0 else ideal
    )


@formula
def _real_stack(on: Stacks, i: int, members: Ints, price: Floats, power: float) -> Stack:
    """Each user's best alone, and the pair's after a few steps from the ideal link's ``power``."""
    (residual, distortion), bandwidth, cost = on.link, on.bandwidth[i], price[len(price) - 1]
    best, rates, cap, last = Stack(0.0, 0.0), (0.0, 0.0), min(on.cap[i], 1e4), len(members) - 1
    for m in range(len(members) - (members[last] < 0)):
        worth, noise = price[members[m]] * bandwidth, on.noise[i, members[m]]
        over = max(worth / cost - noise, 0.0)
        spread = 4 * distortion * (1 + distortion) * over / noise
        own = min(
            2 * over / (1 + 2 * distortion + np.sqrt((1 + 2 * distortion) ** 2 + spread)), cap
        )
        nats = capacity(own, noise + distortion * own)
        if worth * nats - cost * own > best.profit:
            best, rates = Stack(worth * nats - cost * own, own), (0.0, nats) if m else (nats, 0.0)
    b, a, power = members[0], members[last], min(power, cap)
    for _ in range(3 * (last > 0 and a >= 0)):
        strong = Receiver(price[b] * bandwidth, on.noise[i, b] + distortion * power)
        weak = Receiver(price[a] * bandwidth, on.noise[i, a] + distortion * power)
        split = best_split(strong, weak, residual[b], power)
        both = pair_nats(strong, weak, residual[b], power, split)
        profit = strong.weight * both.strong + weak.weight * both.weak - cost * power
        if profit > best.profit:
            best, rates = Stack(profit, power), (both.strong, both.weak)
        heard_b, heard_a = strong.noise + residual[b] * (power - split), weak.noise + split
        earns = strong.weight * split / (heard_b + split) * on.noise[i, b] / heard_b
        earns += weak.weight * (power - split) / (weak.noise + power) * on.noise[i, a] / heard_a
        power = min(power * (earns / (cost * power)) ** 0.6, cap) if earns > 0 else power
    on.rate[last], on.rate[0] = bandwidth * rates[1], bandwidth * rates[0]
    return best


@leaf
def ideal_stack(on: Stacks, i: int, members: Ints, price: Floats, tie_break: float) -> Stack:
    noise, bandwidth, cost = on.own_noise, on.bandwidth[i], price[len(price) - 1]
    count, current, power = 0, 0, 0.0
    for m in range(len(members)):
        on.rate[m] = 0.0
        if members[m] >= 0:
            noise[m] = max(on.noise[i, members[m]], noise[m - 1] * tie_break if m else 0.0)
            power = max(power, price[members[m]] * bandwidth / cost - noise[m])
            if price[members[m]] * noise[current] > price[members[current]] * noise[m]:
                current = m
            count += 1
    power = min(power, on.cap[i])

    height, profit = 0.0, -cost * power
    while height < power:  # climb the stack: each user holds it until a heavier one overtakes
        own, top, successor = price[members[current]], power, current
        for m in range(current + 1, count):
            other = price[members[m]]
            if other > own:
                z = (own * noise[m] - other * noise[current]) / (other - own)
                if z < top:
                    top, successor = max(z, height), m
        on.rate[current] = bandwidth * capacity(top - height, noise[current] + height)
        profit += own * on.rate[current]
        height, current = top, successor
    return Stack(profit, power)


@leaf
def put(noise: Floats, i: int, members: Ints, place: int, user: int) -> None:
    """Put ``user`` (or -1) in ``place``, and move it to where it belongs in the order."""
    members[place] = user
    for last in range(1, len(members)):
        for m in range(last, 0, -1):
            before, after = members[m - 1], members[m]
            if after < 0 or (before >= 0 and (noise[i, before], before) < (noise[i, after], after)):
                break
            members[m - 1], members[m] = after, before


@leaf
def has_ties(on: Stacks, members: Ints, factor: float) -> bool:
    """Whether two users on a subcarrier have noises within ``factor`` of each other."""
    tied = False
    for i in range(len(members)):
        for m in range(1, members.shape[1]):
            noise, before = on.noise[i, members[i, m]], on.noise[i, members[i, m - 1]]
            tied |= (members[i, m] >= 0) & (noise < before * factor)
    return tied


@leaf
def can_use(model: Model, k: int, i: int) -> bool:
    return bool((model.demand.weight[k] > 0) & (model.noise[i, k] < 0.5 / NEGLIGIBLE))


@leaf
def holds(members: Ints, user: int) -> bool:
    found = False
    for member in members:
        found |= member == user
    return found


@leaf
def same(first: Ints, second: Ints) -> bool:
    equal = True
    for m in range(len(first)):
        equal &= first[m] == second[m]
    return equal


@routine
def admit_everyone(model: Model, given: Ints) -> Ints:
    """Where all who can use a subcarrier fit on it, add them: there is then nothing to choose."""
    members, layers = given.copy(), given.shape[1]
    for i in range(len(members)):
        usable = 0
        for k in range(len(model.place_rate)):
            usable += can_use(model, k, i)
        if usable <= layers:
            for k in range(len(model.place_rate)):
                if can_use(model, k, i) and not holds(members[i], k):
                    put(model.noise, i, members[i], layers - 1, k)
    return members
