"""Successive convex approximation: alternate the pairing step and water-filling."""

import math
from typing import Any, NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.chains import Chains, build_chains
from mcnoma_service.solvers.core.jit import kernel, routine
from mcnoma_service.solvers.core.pairing import FREE, Offer, lagrangian, pick, price, proved_bound
from mcnoma_service.solvers.core.slot import (
    Posed,
    Slot,
    all_caps_reach,
    loosened,
    normalise,
    publish,
    total,
)
from mcnoma_service.solvers.core.stop import (
    ITERATION_LIMIT,
    NO_LIMIT,
    TIME_LIMIT,
    Stop,
    gap_closed,
    should_stop,
)
from mcnoma_service.solvers.core.waterfill import Filled, water_fill
from mcnoma_service.solvers.solution import Solution

_MOST_ROUNDS = 60
_PART = 3
_MIXES = (0, 1, _PART, -1, 2)
# Past this gap, which takes very few subcarriers, power is also traded between them.
_WIDE_GAP, _MOST_NUDGED = 5e-4, 5
# A gap that is not worth a second search, over the whole front.
_SMALL_GAP = 2e-5


class Found(NamedTuple):
    best: Filled
    bound: float
    iterations: int
    limit: int


class Bracketed(NamedTuple):
    """A search's result, and the offers on either side of the budget."""

    found: Found
    under: Offer
    over: Offer


class Crossing(NamedTuple):
    """Where the bound's tangents at two offers meet."""

    level: float
    least_bound: float


@routine
def _fill(slot: Slot, chains: Chains, rank: Ints, level_guess: float) -> Filled:
    return water_fill(pick(slot, chains, rank), slot.cap, level_guess)


@routine
def refill(slot: Slot, chains: Chains, power: Floats, level_guess: float) -> Filled:
    """Water-fill the sets that are best at ``power``: never worse than any allocation there."""
    return _fill(slot, chains, price(slot, chains, FREE, power, power).rank, level_guess)


@routine
def _first_fill(slot: Slot, chains: Chains) -> Filled:
    equal = slot.cap.copy()
    for i in range(len(equal)):
        equal[i] = min(equal[i], 1 / len(equal))
    return refill(slot, chains, equal, 2 / len(equal))


@routine
def _crossing(under: Offer, over: Offer) -> Crossing:
    spare, excess = 1 - total(under.power), total(over.power) - 1
    gained = total(over.profit) + (1 + excess) / over.level
    gained -= total(under.profit) + (1 - spare) / under.level
    cost = gained / (spare + excess)
    return Crossing(1 / cost, lagrangian(under) + spare * (cost - 1 / under.level))


@routine
def _mix(under: Offer, over: Offer, extra: int) -> Floats:
    """Move subcarriers to the high side of a jump while the budget lasts, and ``extra`` more.

    With ``_PART`` the next one takes what is left, where a set from neither side may be best.
    """
    jumping, power = np.empty(len(under.power), np.int32), under.power.copy()
    count, fitting, spare = 0, 0, 1 - total(power)
    for i in range(len(power)):
        if under.rank[i] != over.rank[i]:
            jumping[count] = i
            spare -= over.power[i] - power[i]
            count, fitting = count + 1, fitting + (spare >= 0)
    for i in jumping[: max(0, min(count, fitting + (extra if extra < _PART else 0)))]:
        power[i] = over.power[i]
    if extra == _PART and fitting < count:
        i = jumping[fitting]
        power[i] = min(power[i] + max(1 - total(power), 0.0), over.power[i])
    return power


@routine
def _nudge(power: Floats, cap: Floats, turn: int, count: int) -> Floats:
    """Move power from one subcarrier to another, so that both may change sets."""
    nudged, giver = power.copy(), turn // 2 % count
    taker = (giver + 1 + turn // 2 // count) % count
    moved = power[giver] * (0.7 if turn % 2 else 0.4)
    nudged[giver] -= moved
    nudged[taker] = min(power[taker] + moved, cap[taker])
    return nudged


@routine
def _search_level(slot: Slot, chains: Chains, stop: Stop) -> Bracketed:
    best = latest = _first_fill(slot, chains)
    nothing = np.zeros(len(slot.cap))
    under = Offer(0.0, best.user[0], nothing, nothing)
    over = Offer(np.inf, best.user[0], nothing, nothing)
    bound, rounds, limit, level = np.inf, 0, NO_LIMIT, best.level
    while rounds < _MOST_ROUNDS:
        offer = price(slot, chains, level, nothing, slot.cap)
        bound, rounds = min(bound, lagrangian(offer)), rounds + 1
        if not gap_closed(stop, best.value, bound):
            latest = _fill(slot, chains, offer.rank, level)
            best = latest if latest.value > best.value else best
        done, limit = should_stop(stop, best.value, bound, rounds)
        if done:
            break

        if total(offer.power) <= 1:
            under = offer
        else:
            over = offer
        level = latest.level
        if under.level > 0 and over.level < np.inf:
            crossing, least = _crossing(under, over)
            if bound - least <= 0.01 * (bound - best.value):
                break  # a duality gap: no level brings the bound down to an allocation
            if not under.level < level < over.level:
                inside = under.level < crossing < over.level
                level = crossing if inside else math.sqrt(under.level) * math.sqrt(over.level)
    return Bracketed(Found(best, bound, rounds, limit), under, over)


@routine
def _search(slot: Slot, chains: Chains, stop: Stop) -> Found:
    """The best allocation met on the way to the level with the least Lagrangian bound."""
    if not chains.complete:
        best = _first_fill(slot, chains)
        return Found(best, proved_bound(slot, chains, best.level), 1, TIME_LIMIT)
    (best, bound, rounds, limit), under, over = _search_level(slot, chains, stop)
    if under.level > 0 and over.level < np.inf:
        count = min(len(slot.cap), _MOST_NUDGED)
        for guess in range(len(_MIXES) + 2 * count * (count - 1)):
            done, limit = should_stop(stop, best.value, bound, rounds)
            if done or (guess >= len(_MIXES) and best.value >= bound * (1 - _WIDE_GAP)):
                break
            if guess < len(_MIXES):
                power = _mix(under, over, _MIXES[guess])
            else:
                power = _nudge(best.power, slot.cap, guess - len(_MIXES), count)
            tried = refill(slot, chains, power, under.level)
            tried = refill(slot, chains, tried.power, tried.level)
            best = tried if tried.value > best.value else best
            rounds += 1
    return Found(best, bound, rounds, limit)


@routine
def _solve_slot(slot: Slot, stop: Stop) -> Found:
    """Search the convex hulls, whose bound holds for everyone; then, across a gap, the fronts.

    Users off the hull can only win on a subcarrier whose power is pinned, by a cap or by a jump.
    """
    if not all_caps_reach(slot, 1.0):
        return _search(slot, build_chains(slot, stop.deadline_s), stop)
    loose = loosened(slot)
    first = _search(loose, build_chains(loose, stop.deadline_s), stop)
    if first.limit or first.best.value >= first.bound * (1 - max(stop.tolerance, _SMALL_GAP)):
        return first
    rest = Stop(stop.tolerance, stop.deadline_s, stop.max_iterations - first.iterations)
    if rest.max_iterations == 0:
        return Found(first.best, first.bound, first.iterations, ITERATION_LIMIT)
    second = _search(slot, build_chains(slot, stop.deadline_s), rest)
    best = second.best if second.best.value > first.best.value else first.best
    iterations = first.iterations + second.iterations
    return Found(best, min(first.bound, second.bound), iterations, second.limit)


@kernel
def solve_unnamed(problem: tuple[Any, ...], stop: tuple[Any, ...]) -> tuple[Any, ...]:
    """``solve_ideal`` on plain tuples, which cross into numba several times faster."""
    slot = normalise(Posed(*problem))
    found = _solve_slot(slot, Stop(*stop))
    published = publish(slot, found.best.user, found.best.share, found.bound)
    return (*published[:], found.iterations, found.limit)


def solve_ideal(problem: Posed, stop: Stop) -> Solution:
    """The whole solve, in one crossing from Python."""
    return Solution(*solve_unnamed(problem[:], stop[:]))
