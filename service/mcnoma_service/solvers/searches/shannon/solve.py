"""A problem with Shannon rates on a real link, from the caller's units and back."""

from typing import Any

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import kernel, routine
from mcnoma_service.solvers.core.slot import (
    Posed,
    Published,
    Slot,
    normalise,
    posed,
    total,
    with_rates,
)
from mcnoma_service.solvers.core.stop import NO_LIMIT, Stop, gap_closed, limit_hit
from mcnoma_service.solvers.links.impairments import Impairments, impairments, published_places
from mcnoma_service.solvers.links.shannon.curves import Box
from mcnoma_service.solvers.searches.shannon.search import Searched, search_box
from mcnoma_service.solvers.solution import Solution

_NARROW, _ONLINE_GAP, _ONLINE_STAGES = 32, 0.015, 6
# Past this gap, a narrow slot has both sides of a jump searched.
_WIDE_GAP, _DIVES = 1e-3, 3


@routine
def whole_box(slot: Slot) -> Box:
    return Box(np.zeros(len(slot.cap)), slot.cap.copy())


@routine
def _with_layers(slot: Slot, layers: int) -> Slot:
    return Slot(*slot[:4], layers, *slot[5:])


@routine
def publish_shared(
    slot: Slot, link: Impairments, user: Ints, share: Floats, bound: float
) -> Published:
    users, power_w, sinr = published_places(slot, link, user, share)
    return with_rates(slot, users, power_w, sinr, bound)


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
def _solve(
    fields: tuple[tuple[Any, ...], ...], layers: int, rule: tuple[Any, ...]
) -> tuple[Any, ...]:
    """Plain tuples cross into numba several times faster than named ones."""
    slot, link, stop = normalise(Posed(*fields[0])), Impairments(*fields[1]), Stop(*rule)
    found = _search(_with_layers(slot, layers), link, stop)
    best, bound, unpaired = found.best, found.bound, _with_layers(slot, 1)
    if layers < slot.layers:  # the bound is that of the problem as posed
        bound = _root(slot, link, stop).bound
    elif layers == 2 and not limit_hit(stop, 0):
        rough = search_box(unpaired, link, whole_box(slot), Stop(0.0, stop.deadline_s, 1))
        if best.value < rough.bound:  # pairing may not pay at all
            alone = _search(unpaired, link, stop).best
            best = best if best.value > alone.value else alone
    limit = NO_LIMIT if gap_closed(stop, best.value, bound) else limit_hit(stop, found.stages)
    return (*publish_shared(slot, link, best.user, best.share, bound)[:], found.stages, limit)


def solve_shannon(problem: Problem, layers: int, stop: Stop) -> Solution:
    """Schedule at most ``layers`` users a subcarrier."""
    return Solution(*_solve((posed(problem)[:], impairments(problem)[:]), layers, stop[:]))
