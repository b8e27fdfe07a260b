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
from mcnoma_service.solvers.searches.limits.tuning import TUNING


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
    ideal = ideal_stack(on, i, members, price, 1 + TUNING.tie_break)
    if on.is_real and ideal.power > 0:
        return _real_stack(on, i, members, price, ideal.power)
    return ideal


@formula
def best_power_alone(worth: float, noise: float, distortion: float) -> float:
    """The P with the most ``worth`` ln(1 + P / (n + κ P)) - P: the root of a quadratic."""
    over, linear = max(worth - noise, 0.0), 1 + 2 * distortion
    square = distortion * (1 + distortion) / noise
    return float(over / (linear / 2 + np.sqrt((linear / 2) ** 2 + square * over)))


@formula
def _real_stack(on: Stacks, i: int, members: Ints, price: Floats, power: float) -> Stack:
    """Each user's best alone, and the pair's after a few steps from the ideal link's ``power``."""
    (residual, distortion), bandwidth, cost = on.link, on.bandwidth[i], price[len(price) - 1]
    best, rates, cap, last = Stack(0.0, 0.0), (0.0, 0.0), on.cap[i], len(members) - 1
    is_pair = last > 0 and members[last] >= 0
    for m in range(2 if is_pair else 1):
        worth, noise = price[members[m]] * bandwidth, on.noise[i, members[m]]
        own = min(best_power_alone(worth / cost, noise, distortion), cap)
        nats = capacity(own, noise + distortion * own)
        if worth * nats - cost * own > best.profit:
            best, rates = Stack(worth * nats - cost * own, own), (0.0, nats) if m else (nats, 0.0)
    b, a = members[0], members[last]
    for _ in range(TUNING.pair_steps if is_pair else 0):
        strong = Receiver(price[b] * bandwidth, on.noise[i, b] + distortion * power)
        weak = Receiver(price[a] * bandwidth, on.noise[i, a] + distortion * power)
        split = best_split(strong, weak, residual[b], power)
        both = pair_nats(strong, weak, residual[b], power, split)
        profit = strong.weight * both.strong + weak.weight * both.weak - cost * power
        if profit > best.profit:
            best, rates = Stack(profit, power), (both.strong, both.weak)
        # At the best power, scaling both users' powers earns just what it costs.
        heard_b, heard_a = strong.noise + residual[b] * (power - split), weak.noise + split
        earns = strong.weight * split / (heard_b + split) * on.noise[i, b] / heard_b
        earns += weak.weight * (power - split) / (weak.noise + power) * on.noise[i, a] / heard_a
        if earns > 0:
            power = min(power * (earns / (cost * power)) ** TUNING.pair_damping, cap)
    on.rate[last], on.rate[0] = bandwidth * rates[1], bandwidth * rates[0]
    return best


@leaf
def ideal_stack(on: Stacks, i: int, members: Ints, price: Floats, tie_break: float) -> Stack:
    """Each user counts as noisier than the one before by at least the factor ``tie_break``."""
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
    return bool((model.demand.weight[k] > 0) & (2 * model.noise[i, k] < 1 / NEGLIGIBLE))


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


@leaf
def _all_fit_on(model: Model, i: int) -> bool:
    room = model.slot.layers
    for k in range(len(model.place_rate)):
        if can_use(model, k, i):
            room -= 1
    return room >= 0


@leaf
def everyone_fits(model: Model) -> bool:
    fits = True
    for i in range(len(model.noise)):
        fits = fits and _all_fit_on(model, i)
    return fits


@routine
def admit_everyone(model: Model, given: Ints) -> Ints:
    """Where all who can use a subcarrier fit on it, add them: there is then nothing to choose."""
    members = given.copy()
    for i in range(len(members)):
        if _all_fit_on(model, i):
            for k in range(len(model.place_rate)):
                if can_use(model, k, i) and not holds(members[i], k):
                    put(model.noise, i, members[i], model.slot.layers - 1, k)
    return members
