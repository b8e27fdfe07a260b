"""A problem with Shannon rates on a real link, from the caller's units and back."""

from typing import Any

import numpy as np

from mcnoma import Problem
from mcnoma_service.solvers.core.jit import kernel, routine
from mcnoma_service.solvers.core.slot import (
    Posed,
    Slot,
    in_callers_units,
    normalise,
    posed,
    total,
    unpaired,
)
from mcnoma_service.solvers.core.stop import NO_LIMIT, Stop, gap_closed, limit_hit
from mcnoma_service.solvers.links.impairments import Impairments, impairments, publish_shared
from mcnoma_service.solvers.links.shannon.curves import Box
from mcnoma_service.solvers.searches.greedy import greedy
from mcnoma_service.solvers.searches.shannon.search import Searched, search_box
from mcnoma_service.solvers.solution import Outcome, Solution

_NARROW, _ONLINE_GAP, _ONLINE_STAGES = 32, 0.015, 6
# Past this gap, a narrow slot has both sides of a jump searched.
_WIDE_GAP, _DIVES = 1e-3, 3


@routine
def whole_box(slot: Slot) -> Box:
    return Box(np.zeros(len(slot.cap)), slot.cap.copy())


@routine
def _root(slot: Slot, link: Impairments, stop: Stop) -> Searched:
    """On a wide slot the answer is final long before the bound is, which is left a little loose."""
    tolerance = stop.tolerance if len(slot.cap) <= _NARROW else max(stop.tolerance, _ONLINE_GAP)
    rule = Stop(tolerance, stop.deadline_s, min(stop.max_iterations, _ONLINE_STAGES))
    return search_box(slot, link, whole_box(slot), rule)


@routine
def _search(slot: Slot, link: Impairments, stop: Stop) -> Searched:
    box = whole_box(slot)
    root = node = _root(slot, link, stop)
    best, used = root.best, root.stages
    for _ in range(_DIVES):
        closed = best.value >= node.bound * (1 - max(_WIDE_GAP, stop.tolerance))
        if closed or len(slot.cap) > _NARROW or limit_hit(stop, used):
            break
        i, middle, chosen, chosen_box, most = node.jumping, node.middle, node, box, -np.inf
        for side in range(2):
            half = Box(box.low.copy(), box.high.copy())
            half[side][i] = middle
            if total(half.low) < 1:
                found = search_box(slot, link, half, Stop(1e-4, stop.deadline_s, 4))
                best = found.best if found.best.value > best.value else best
                if found.bound > most:
                    chosen, chosen_box, most = found, half, found.bound
        node, box, used = chosen, chosen_box, used + 1
    return Searched(best, root.bound, root.price, used, root.jumping, root.middle)


@kernel
def _solve(fields: tuple[tuple[Any, ...], ...], rule: tuple[Any, ...]) -> tuple[Any, ...]:
    """Plain tuples cross into numba several times faster than named ones."""
    slot, link, stop = normalise(Posed(*fields[0])), Impairments(*fields[1]), Stop(*rule)
    found = _search(slot, link, stop)
    (value, user, share), bound = found.best, found.bound
    alone = bound
    if not (gap_closed(stop, value, bound) or limit_hit(stop, 0)):
        endless = np.full(len(slot.weight), np.inf)
        plain, plain_share, user_rate = greedy(slot, link.distortion, slot.weight, endless)
        for k in range(len(user_rate)):
            user_rate[k] *= slot.weight[k]
        if total(user_rate) > value:
            value = total(user_rate)
            for i in range(len(plain)):
                user[0, i], share[0, i], share[1, i] = plain[i], plain_share[i], 0.0
        if slot.layers > 1:
            rough = Stop(0.0, stop.deadline_s, 1)
            alone = search_box(unpaired(slot), link, whole_box(slot), rough).bound
    limit = NO_LIMIT if gap_closed(stop, value, bound) else limit_hit(stop, found.stages)
    published = publish_shared(slot, link, user, share, bound)
    return (*published[:], found.stages, limit), in_callers_units(slot, alone)


def search_shannon(problem: Problem, layers: int, stop: Stop) -> Outcome:
    """Each user of a pair would earn more alone, so pairing at most doubles the optimum."""
    slot = posed(problem)._replace(layers=layers)
    fields, unpaired_bound = _solve((slot[:], impairments(problem)[:]), stop[:])
    return Outcome(
        solution := Solution(*fields), 0.0, False, 2 * solution.upper_bound, unpaired_bound
    )
