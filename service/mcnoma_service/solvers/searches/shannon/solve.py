"""A problem with Shannon rates on a real link, from the caller's units and back."""

from typing import Any

import numpy as np

from mcnoma import Problem
from mcnoma_service.solvers.core.debugging import Standing, stage
from mcnoma_service.solvers.core.jit import kernel, routine
from mcnoma_service.solvers.core.slot import (
    Posed,
    Slot,
    in_callers_units,
    normalise,
    posed,
    unpaired,
)
from mcnoma_service.solvers.core.stop import Stop, should_stop
from mcnoma_service.solvers.links.impairments import Impairments, impairments
from mcnoma_service.solvers.links.publish import publish
from mcnoma_service.solvers.links.shannon.curves import Box
from mcnoma_service.solvers.links.shannon.tuning import TUNING
from mcnoma_service.solvers.searches.greedy import greedy
from mcnoma_service.solvers.searches.shannon.search import Searched, Shared, search_box
from mcnoma_service.solvers.solution import Outcome, Solution


def _standing(found: Searched, *_: object) -> Standing:
    return Standing(found.best.value, found.bound)


@routine
def whole_box(slot: Slot) -> Box:
    return Box(np.zeros(len(slot.cap)), slot.cap.copy())


@routine
def _sample_and_round(slot: Slot, link: Impairments, stop: Stop) -> Searched:
    tolerance, rounds = stop.tolerance, min(stop.max_iterations, TUNING.online_rounds)
    if len(slot.cap) > TUNING.narrow:
        tolerance = max(tolerance, TUNING.wide_tolerance)
    return search_box(slot, link, whole_box(slot), Stop(tolerance, stop.deadline_s, rounds))


@routine
@stage(_standing)
def _try_greedy(found: Searched, slot: Slot, link: Impairments, stop: Stop) -> Searched:
    """It seldom wins, and is here so that no uncut answer is below it."""
    if should_stop(stop, found.best.value, found.bound, 0).done:
        return found
    endless = np.full(len(slot.weight), np.inf)
    winner, power, user_rate = greedy(slot, link.distortion, slot.weight, endless)
    best, value = found.best, 0.0
    for k in range(len(user_rate)):
        value += slot.weight[k] * user_rate[k]
    if value > best.value:
        best = Shared(value, best.user.copy(), np.zeros(best.share.shape))
        for i in range(len(winner)):
            best.user[0, i], best.share[0, i] = winner[i], power[i]
    return Searched(best, found.bound, found.rounds, found.jumping, found.middle)


@routine
def _bound_without_pairing(found: Searched, slot: Slot, link: Impairments, stop: Stop) -> float:
    """A rough one. An answer that passes it needs no second search without pairing."""
    if slot.layers == 1 or should_stop(stop, found.best.value, found.bound, 0).done:
        return found.bound
    return search_box(unpaired(slot), link, whole_box(slot), Stop(0.0, stop.deadline_s, 1)).bound


@kernel
def _solve(fields: tuple[tuple[Any, ...], ...], rule: tuple[Any, ...]) -> tuple[Any, ...]:
    """Plain tuples cross into numba several times faster than named ones."""
    slot, link, stop = normalise(Posed(*fields[0])), Impairments(*fields[1]), Stop(*rule)
    found = _sample_and_round(slot, link, stop)
    found = _try_greedy(found, slot, link, stop)
    unpaired_bound = _bound_without_pairing(found, slot, link, stop)

    limit = should_stop(stop, found.best.value, found.bound, found.rounds).limit
    published = publish(slot, link, found.best.user, found.best.share, found.bound)
    return (*published[:], found.rounds, limit), in_callers_units(slot, unpaired_bound)


def search_shannon(problem: Problem, layers: int, stop: Stop) -> Outcome:
    """Each user of a pair would earn more alone, so pairing at most doubles the optimum."""
    slot = posed(problem)._replace(layers=layers)
    fields, unpaired_bound = _solve((slot[:], impairments(problem)[:]), stop[:])
    solution = Solution(*fields)
    return Outcome(solution, 0.0, False, 2 * solution.upper_bound, unpaired_bound)
