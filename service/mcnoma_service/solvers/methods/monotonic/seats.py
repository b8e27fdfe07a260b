"""Branch and bound under rate limits, on which users may take a seat on each subcarrier.

Of any M + 1 users, a subcarrier leaves at least one out, so a node splits by which is the first
to be barred. Once no subcarrier has more than M users left, the node is convex and solved exactly.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Bools
from mcnoma_service.solvers.core.slot import NEGLIGIBLE, Slot, normalise, raw
from mcnoma_service.solvers.core.stop import NO_LIMIT, Stop
from mcnoma_service.solvers.limits.search import Outcome, conclude, rate_limits, search, with_bound
from mcnoma_service.solvers.methods.monotonic.frontier import Frontier
from mcnoma_service.solvers.solution import Solution


class Seating(NamedTuple):
    """K x N masks."""

    allowed: Bools
    kept: Bools  # seated in every allocation that no earlier sibling covers


def solve(problem: Problem, stop: Stop) -> Solution:
    slot, (floor, ceiling) = normalise(raw(problem)), rate_limits(problem)
    wanted = (ceiling > 0) & ((slot.weight > 0) | (floor > 0))
    allowed = (slot.strength > NEGLIGIBLE) & wanted[:, None] & (slot.cap > 0)
    frontier: Frontier[Seating] = Frontier(node_bytes=2 * allowed.nbytes)
    frontier.push(np.inf, Seating(allowed, np.zeros_like(allowed)))

    best: Outcome | None = None
    nodes, limit, undecided = 0, NO_LIMIT, False
    while best is None or (frontier and not _settled(best, frontier.open_bound, stop)):
        if best is not None and (limit := stop.limit(nodes)):
            break
        inherited, seating = frontier.pop()
        masked = slot._replace(strength=slot.strength * seating.allowed)
        found, nodes = search(masked, floor, ceiling, stop.inner()), nodes + 1
        best = found if best is None else min(best, found, key=_rank)
        limit = found.limit
        if found.impossible:
            continue
        bound = min(inherited, found.published[5])
        children = [] if _settled(best, bound, stop) else list(_split(slot, seating, found))
        for child in children:
            frontier.push(bound, child)
        if not children:
            frontier.close(bound)
            undecided = True

    impossible = not (frontier or undecided or frontier.bound > 0)
    best = with_bound(best, frontier.bound)
    return conclude(
        slot, ceiling, best._replace(impossible=impossible, iterations=nodes, limit=limit), stop
    )


def _rank(found: Outcome) -> tuple[float, float]:
    return found.shortfall, -found.published[4]


def _settled(best: Outcome, bound: float, stop: Stop) -> bool:
    return best.shortfall == 0 and stop.closed(best.published[4], bound)


def _split(slot: Slot, seating: Seating, found: Outcome) -> Iterator[Seating]:
    """Branch where the node's answer and its bound seat different users."""
    allowed, kept = seating
    open_ = allowed.sum(axis=0) > slot.layers
    if not open_.any():
        return
    contested = kept.copy()
    for users in (*found.published[0], *found.offered):
        contested[users[users >= 0], users >= 0] = True
    contested &= allowed
    i = int(np.argmax(open_ * (1 + contested.sum(axis=0) + 0.5 * kept.any(axis=0))))

    appeal = found.price[:-1] * np.log1p(slot.strength[:, i] / len(slot.cap))
    rivals = np.lexsort((appeal, contested[:, i], kept[:, i], allowed[:, i]))[::-1]
    kept = kept.copy()
    for k in rivals[kept[:, i].sum() : slot.layers]:
        barred = allowed.copy()
        barred[k, i] = False
        yield Seating(barred, kept.copy())
        kept[k, i] = True
    only_kept = allowed.copy()
    only_kept[:, i] = kept[:, i]
    yield Seating(only_kept, kept)
