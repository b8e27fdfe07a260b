"""Branch-reduce-and-bound over subcarrier powers, with residual interference and EVM.

A box's bound comes from samples of each subcarrier's value. It is split where a subcarrier's best
power jumps, and each half is sampled afresh, more finely as the boxes shrink.
"""

import numpy as np

from mcnoma import Problem
from mcnoma_service.solvers.core.jit import kernel
from mcnoma_service.solvers.core.slot import posed
from mcnoma_service.solvers.core.stop import NO_LIMIT, Stop, gap_closed, limit_hit
from mcnoma_service.solvers.entries import normalise
from mcnoma_service.solvers.links.impairments import impairments
from mcnoma_service.solvers.links.publish import publish
from mcnoma_service.solvers.links.shannon.curves import Box
from mcnoma_service.solvers.methods.monotonic.frontier import Frontier
from mcnoma_service.solvers.methods.monotonic.twins import find_twins, shrink
from mcnoma_service.solvers.searches.shannon.search import search_box
from mcnoma_service.solvers.solution import Solution

_search_box, _publish = kernel(search_box), kernel(publish)


def solve(problem: Problem, stop: Stop) -> Solution:
    slot, link = normalise(posed(problem)), impairments(problem)
    twins, best, nodes, limit = find_twins(slot), None, 0, NO_LIMIT
    frontier: Frontier[Box] = Frontier(node_bytes=2 * slot.cap.nbytes)
    frontier.push(np.inf, Box(np.zeros_like(slot.cap), slot.cap))
    while best is None or not (
        gap_closed(stop, best.value, frontier.open_bound) or (limit := limit_hit(stop, nodes))
    ):
        inherited, box = frontier.pop()
        found, nodes = _search_box(slot, link, box, stop.inner()), nodes + 1
        if best is None or found.best.value > best.value:
            best = found.best
        bound, i, middle = min(found.bound, inherited), found.jumping, found.middle
        if not box.low[i] < middle < box.high[i]:  # nothing jumps
            i = int(np.argmax(box.high - box.low))
            middle = (box.low[i] + box.high[i]) / 2
        if gap_closed(stop, best.value, bound) or not box.low[i] < middle < box.high[i]:
            frontier.close(bound)
            continue
        for side in range(2):
            half = Box(box.low.copy(), box.high.copy())
            half[side][i] = middle
            if shrink(*half, twins):
                frontier.push(bound, half)
    return Solution(*_publish(slot, link, best.user, best.share, frontier.bound), nodes, limit)
