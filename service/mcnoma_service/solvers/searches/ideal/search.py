"""Successive convex approximation: alternate the pairing step and water-filling."""

from typing import Any

import numpy as np

from mcnoma_service.solvers.core.debugging import stage
from mcnoma_service.solvers.core.jit import kernel, routine
from mcnoma_service.solvers.core.slot import (
    Posed,
    Slot,
    all_caps_reach,
    loosened,
    normalise,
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
from mcnoma_service.solvers.links.ideal.pairing import (
    Response,
    best_response,
    lagrangian,
    pick,
    proved_bound,
    tangent,
)
from mcnoma_service.solvers.links.publish import publish_ideal
from mcnoma_service.solvers.prices.bracket import (
    crossing,
    has_both_sides,
    narrowed,
    next_price,
    open_bracket,
)
from mcnoma_service.solvers.searches.ideal.jumps import (
    Found,
    Jump,
    fill,
    flip_subcarriers,
    mix_the_jump,
    refill,
    small_gap,
    standing,
)
from mcnoma_service.solvers.searches.ideal.tuning import TUNING
from mcnoma_service.solvers.solution import Solution


@routine
def at_equal_power(slot: Slot, chains: Chains) -> Found:
    """The sets that are best there, water-filled. Chains that were cut short end the search."""
    equal = slot.cap.copy()
    for i in range(len(equal)):
        equal[i] = min(equal[i], 1 / len(equal))
    best = refill(slot, chains, equal, 2 / len(equal))
    missing = Response(0.0, best.user[0], equal, equal)
    if chains.complete:
        return Found(best, np.inf, Jump(missing, missing), 0, NO_LIMIT)
    bound = proved_bound(slot, chains, best.water_level)
    return Found(best, bound, Jump(missing, missing), 1, TIME_LIMIT)


@routine
@stage(standing)
def alternate(found: Found, slot: Slot, chains: Chains, stop: Stop) -> Found:
    """Pair at the water level, and water-fill that pairing, on the way to the least bound."""
    if found.limit:
        return found
    best, bound, (under, over), rounds, limit = found
    bracket, nothing, water_level = open_bracket(2.0), np.zeros(len(slot.cap)), best.water_level
    while rounds < TUNING.most_rounds:
        response = best_response(slot, chains, water_level, nothing, slot.cap)
        bound, rounds = min(bound, lagrangian(response)), rounds + 1
        if not gap_closed(stop, best.value, bound):
            filled = fill(slot, chains, response.rank, water_level)
            water_level = filled.water_level
            if filled.value > best.value:
                best = filled
        done, limit = should_stop(stop, best.value, bound, rounds)
        if done:
            break

        line = tangent(response)
        bracket = narrowed(bracket, line)
        if line.spare >= 0:
            under = response
        else:
            over = response
        if has_both_sides(bracket):
            if bound - crossing(bracket).least_bound <= TUNING.stalled * (bound - best.value):
                break  # a duality gap: no water level brings the bound down to an allocation
            if not under.water_level < water_level < over.water_level:
                water_level = 1 / next_price(bracket)
    return Found(best, bound, Jump(under, over), rounds, limit)


@routine
def _search(slot: Slot, chains: Chains, stop: Stop) -> Found:
    found = at_equal_power(slot, chains)
    found = alternate(found, slot, chains, stop)
    found = mix_the_jump(found, slot, chains, stop)
    return flip_subcarriers(found, slot, chains, stop)


@routine
def _winners_only(slot: Slot, wide: Merged, chains: Chains, found: Found) -> Slot:
    """``slot``, with only the users that won each run of subcarriers near the best water level."""
    strength = np.zeros(slot.strength.shape)
    for response in found.jump.under, found.jump.over:
        user = found.best.user
        if response.water_level > 0:
            user = pick(wide.slot, chains, response.rank).user
        for winner in user, found.best.user:
            for m in range(len(winner)):
                for i in range(len(wide.group)):
                    k = winner[m, wide.group[i]]
                    if k >= 0:
                        strength[k, i] = slot.strength[k, i]
    return with_subcarriers(slot, strength, slot.bandwidth, slot.cap)


@routine
def _search_hulls(slot: Slot, stop: Stop) -> Found:
    """Identical subcarriers are priced once, which gives the bound and rules out most users."""
    wide, length = merged(slot), TUNING.run_length
    if len(wide.slot.cap) * length <= len(slot.cap) and len(slot.weight) >= 2 * length:
        chains = build_chains(wide.slot, stop.deadline_s)
        if chains.complete:
            uncounted = Stop(stop.tolerance, stop.deadline_s, UNLIMITED)
            priced = alternate(at_equal_power(wide.slot, chains), wide.slot, chains, uncounted)
            few = _winners_only(slot, wide, chains, priced)
            best, _, jump, rounds, limit = _search(few, build_chains(few, np.inf), stop)
            return Found(best, priced.bound, jump, rounds, limit or priced.limit)
    return _search(slot, build_chains(slot, stop.deadline_s), stop)


@routine
@stage(standing)
def _search_fronts(first: Found, slot: Slot, stop: Stop) -> Found:
    """Users off the hull can win only where the power is pinned: here, by a jump."""
    if first.limit or first.best.value >= first.bound * (1 - max(stop.tolerance, small_gap(slot))):
        return first
    rest = Stop(stop.tolerance, stop.deadline_s, stop.max_iterations - first.iterations)
    if rest.max_iterations == 0:
        return Found(first.best, first.bound, first.jump, first.iterations, ITERATION_LIMIT)
    second = _search(slot, build_chains(slot, stop.deadline_s), rest)
    best = second.best if second.best.value > first.best.value else first.best
    iterations = first.iterations + second.iterations
    return Found(best, min(first.bound, second.bound), second.jump, iterations, second.limit)


@kernel
def solve_unnamed(problem: tuple[Any, ...], rule: tuple[Any, ...]) -> tuple[Any, ...]:
    """``solve_ideal`` on plain tuples, which cross into numba several times faster."""
    slot, stop = normalise(Posed(*problem)), Stop(*rule)
    if all_caps_reach(slot, 1.0):  # then the convex hulls' bound holds for everyone
        found = _search_hulls(loosened(slot), stop)
        found = _search_fronts(found, slot, stop)
    else:
        found = _search(slot, build_chains(slot, stop.deadline_s), stop)
    published = publish_ideal(slot, found.best.user, found.best.share, found.bound)
    return (*published[:], found.iterations, found.limit)


def solve_ideal(problem: Posed, stop: Stop) -> Solution:
    """The whole solve, in one crossing from Python."""
    return Solution(*solve_unnamed(problem[:], stop[:]))
