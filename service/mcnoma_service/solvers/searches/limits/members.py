"""Fixed sets of users, and the powers that they take at given prices.

``members`` is N x M: each subcarrier's users from the strongest, then -1 for empty places.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import NEGLIGIBLE
from mcnoma_service.solvers.searches.limits.model import Model

# Equally strong users would flip a whole subcarrier at one price, which Newton's method cannot
# find. Each is treated as noisier than the one before by at least a factor, which is safe.
TIE_BREAK = 1 + 1e-5


class Stacks(NamedTuple):
    """All that ``best_stack`` reads, with room for what it writes."""

    noise: Floats  # N x K
    bandwidth: Floats
    cap: Floats
    tie_break: float
    own_noise: Floats  # M
    rate: Floats  # M: the members' rates in the last stack


class Stack(NamedTuple):
    profit: float
    power: float


@routine
def stacks_of(model: Model, tie_break: float) -> Stacks:
    slot = model.slot
    layers = slot.layers
    return Stacks(
        model.noise, slot.bandwidth, slot.cap, tie_break, np.empty(layers), np.empty(layers)
    )


@leaf
def best_stack(on: Stacks, i: int, members: Ints, price: Floats) -> Stack:
    """The most profitable powers for ``members`` on subcarrier ``i``."""
    noise, bandwidth, cost = on.own_noise, on.bandwidth[i], price[len(price) - 1]
    count, current, power = 0, 0, 0.0
    for m in range(len(members)):
        on.rate[m] = 0.0
        if members[m] >= 0:
            noise[m] = max(on.noise[i, members[m]], noise[m - 1] * on.tie_break if m else 0.0)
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
def has_ties(model: Model, members: Ints, factor: float) -> bool:
    """Whether two users on a subcarrier have noises within ``factor`` of each other."""
    tied = False
    for i in range(len(members)):
        for m in range(1, members.shape[1]):
            noise, before = model.noise[i, members[i, m]], model.noise[i, members[i, m - 1]]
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
