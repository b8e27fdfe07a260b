"""Successive convex approximation: alternate the pairing step and water-filling."""

from typing import Any, NamedTuple

import numpy as np

from mcnoma_service.solvers.core.jit import kernel, routine
from mcnoma_service.solvers.core.slot import (
    Posed,
    Slot,
    all_caps_reach,
    loosened,
    normalise,
    publish,
    total,
    with_subcarriers,
)
from mcnoma_service.solvers.core.stop import (
    ITERATION_LIMIT,
    NO_LIMIT,
    TIME_LIMIT,
    UNLIMITED,
    Stop,
    gap_closed,
    should_stop,
)
from mcnoma_service.solvers.core.subcarriers import Merged, merged
from mcnoma_service.solvers.links.ideal.chains import Chains, build_chains
from mcnoma_service.solvers.links.ideal.pairing import Offer, lagrangian, pick, price, proved_bound
from mcnoma_service.solvers.links.ideal.waterfill import Filled
from mcnoma_service.solvers.searches.ideal.jumps import Found, cross_gap, fill, refill, small_gap
from mcnoma_service.solvers.solution import Solution

_MOST_ROUNDS = 60
# A slot with this many times fewer distinct subcarriers is first solved on those alone.
_MERGED = 8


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
            latest = fill(slot, chains, offer.rank, level)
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
                level = crossing if inside else np.sqrt(under.level) * np.sqrt(over.level)
    return Bracketed(Found(best, bound, rounds, limit), under, over)


@routine
def _search(slot: Slot, chains: Chains, stop: Stop) -> Found:
    """The best allocation met on the way to the level with the least Lagrangian bound."""
    if not chains.complete:
        best = _first_fill(slot, chains)
        return Found(best, proved_bound(slot, chains, best.level), 1, TIME_LIMIT)
    found, under, over = _search_level(slot, chains, stop)
    bracketed = under.level > 0 and over.level < np.inf
    return cross_gap(slot, chains, found, (under, over), stop) if bracketed else found


@routine
def _winners_only(slot: Slot, wide: Merged, chains: Chains, found: Bracketed) -> Slot:
    """``slot``, with only the users that won each run of subcarriers near the best level."""
    strength = np.zeros(slot.strength.shape)
    for side in range(3):
        offer = found.under if side else found.over
        user = found.found.best.user
        if side < 2 and 0 < offer.level < np.inf:
            user = pick(wide.slot, chains, offer.rank).user
        for m in range(len(user)):
            for i in range(len(wide.group)):
                k = user[m, wide.group[i]]
                if k >= 0:
                    strength[k, i] = slot.strength[k, i]
    return with_subcarriers(slot, strength, slot.bandwidth, slot.cap)


@routine
def _search_hulls(slot: Slot, stop: Stop) -> Found:
    """Identical subcarriers are priced once, which gives the bound and rules out most users."""
    wide = merged(slot)
    if len(wide.slot.cap) * _MERGED <= len(slot.cap) and len(slot.weight) >= 2 * _MERGED:
        chains = build_chains(wide.slot, stop.deadline_s)
        if chains.complete:
            priced = _search_level(
                wide.slot, chains, Stop(stop.tolerance, stop.deadline_s, UNLIMITED)
            )
            few = _winners_only(slot, wide, chains, priced)
            best, _, rounds, limit = _search(few, build_chains(few, np.inf), stop)
            return Found(best, priced.found.bound, rounds, limit or priced.found.limit)
    return _search(slot, build_chains(slot, stop.deadline_s), stop)


@routine
def _solve_slot(slot: Slot, stop: Stop) -> Found:
    """Search the convex hulls, whose bound holds for everyone; then, across a gap, the fronts.

    Users off the hull can only win on a subcarrier whose power is pinned, by a cap or by a jump.
    """
    if not all_caps_reach(slot, 1.0):
        return _search(slot, build_chains(slot, stop.deadline_s), stop)
    first = _search_hulls(loosened(slot), stop)
    if first.limit or first.best.value >= first.bound * (1 - max(stop.tolerance, small_gap(slot))):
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
