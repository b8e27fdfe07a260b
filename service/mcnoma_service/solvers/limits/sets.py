"""Fixed sets of users, and how they respond to prices.

``members`` is N x M: each subcarrier's users from the strongest, then -1 for empty places.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import NEGLIGIBLE
from mcnoma_service.solvers.limits.terms import Terms

# Equally strong users would flip a whole subcarrier at one price, which Newton's method cannot
# find. Each is treated as at least this much noisier than the one before, which is safe.
_TIE_BREAK = 1 + 1e-5


class Responder(NamedTuple):
    """All that ``respond`` reads, with room for what it writes."""

    noise: Floats  # K x N
    bandwidth: Floats
    cap: Floats
    own_noise: Floats  # M
    rate: Floats  # M: the members' rates in the last response


@routine
def responder(terms: Terms) -> Responder:
    slot = terms.slot
    layers = slot.layers
    return Responder(terms.noise, slot.bandwidth, slot.cap, np.empty(layers), np.empty(layers))


@leaf
def respond(on: Responder, i: int, members: Ints, price: Floats) -> tuple[float, float]:
    """The most profit that ``members`` make on subcarrier ``i``, and the power that it takes."""
    noise, bandwidth, cost = on.own_noise, on.bandwidth[i], price[len(price) - 1]
    count, current, power = 0, 0, 0.0
    for m in range(len(members)):
        on.rate[m] = 0.0
        if members[m] >= 0:
            noise[m] = max(on.noise[members[m], i], noise[m - 1] * _TIE_BREAK if m else 0.0)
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
    return profit, power


@leaf
def put(noise: Floats, i: int, members: Ints, place: int, user: int) -> None:
    """Put ``user`` (or -1) in ``place``, and move it to where it belongs in the order."""
    members[place] = user
    for last in range(1, len(members)):
        for m in range(last, 0, -1):
            before, after = members[m - 1], members[m]
            if after < 0 or (before >= 0 and (noise[before, i], before) < (noise[after, i], after)):
                break
            members[m - 1], members[m] = after, before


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
def count_sets(users: int, seats: int) -> float:
    count = 1.0
    for m in range(seats):
        count = count * (users - m) / (m + 1)
    return count


@leaf
def seat_nth(noise: Floats, i: int, members: Ints, nth: int) -> None:
    """Fill every seat on subcarrier ``i`` with the ``nth`` choice of users."""
    user = len(noise)
    for m in range(len(members)):
        members[m] = -1
    for seats in range(len(members), 0, -1):  # the combinatorial number system
        user -= 1
        while count_sets(user, seats) > nth:
            user -= 1
        nth -= int(count_sets(user, seats))
        put(noise, i, members, len(members) - 1, user)


@routine
def as_members(terms: Terms, user: Ints) -> Ints:
    """``members`` from the core's layers x N table of users."""
    members = np.full((user.shape[1], terms.slot.layers), -1, np.int32)
    for i in range(len(members)):
        count = 0
        for m in range(len(user)):
            if user[m, i] >= 0:
                members[i, count], count = user[m, i], count + 1
    return members


@routine
def seat_everyone(terms: Terms, members: Ints) -> None:
    """Where all who can use a subcarrier fit on it, seat them: there is then nothing to choose."""
    strength, layers = terms.slot.strength, terms.slot.layers
    for i in range(len(members)):
        usable = 0
        for k in range(len(strength)):
            usable += strength[k, i] > NEGLIGIBLE
        for k in range(len(strength) if usable <= layers else 0):
            if strength[k, i] > NEGLIGIBLE and not holds(members[i], k):
                put(terms.noise, i, members[i], layers - 1, k)
