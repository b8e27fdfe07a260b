"""Branch and bound under rate limits, on which users may use each subcarrier.

Of any M + 1 users, a subcarrier leaves at least one out, so a node splits by which is the first
to be barred. Once no subcarrier has more than M users left, the node is convex and solved exactly.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Bools
from mcnoma_service.solvers.core.entries import normalise
from mcnoma_service.solvers.core.slot import NEGLIGIBLE, Slot, posed
from mcnoma_service.solvers.core.stop import NO_LIMIT, Stop
from mcnoma_service.solvers.limits.search import Outcome, conclude, rate_limits, search, with_bound
from mcnoma_service.solvers.methods.monotonic.frontier import Frontier
from mcnoma_service.solvers.solution import Solution


class Candidates(NamedTuple):
    """K x N masks."""

    allowed: Bools
    kept: Bools  # present in every allocation that no earlier sibling covers


def solve(problem: Problem, stop: Stop) -> Solution:
    slot, (floor, ceiling) = normalise(posed(problem)), rate_limits(problem)
    wanted = (ceiling > 0) & ((slot.weight > 0) | (floor > 0))
    allowed = (slot.strength > NEGLIGIBLE) & wanted[:, None] & (slot.cap > 0)
    frontier: Frontier[Candidates] = Frontier(node_bytes=2 * allowed.nbytes)
    frontier.push(np.inf, Candidates(allowed, np.zeros_like(allowed)))

    best: Outcome | None = None
    nodes, limit, undecided = 0, NO_LIMIT, False
    while best is None or (frontier and not _proved(best, frontier.open_bound, stop)):
        if best is not None and (limit := stop.limit(nodes)):
            break
        inherited, candidates = frontier.pop()
        masked = slot._replace(strength=slot.strength * candidates.allowed)
        found, nodes = search(masked, floor, ceiling, stop.inner()), nodes + 1
        best = found if best is None else min(best, found, key=_rank)
        limit = found.limit
        if found.impossible:
            continue
        bound = min(inherited, found.published.upper_bound)
        children = [] if _proved(best, bound, stop) else list(_split(slot, candidates, found))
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
    return found.shortfall, -found.published.weighted_sum_rate


def _proved(best: Outcome, bound: float, stop: Stop) -> bool:
    return best.shortfall == 0 and stop.closed(best.published.weighted_sum_rate, bound)


def _split(slot: Slot, candidates: Candidates, found: Outcome) -> Iterator[Candidates]:
    """Branch where the node's answer and its bound choose different users."""
    allowed, kept = candidates
    open_ = allowed.sum(axis=0) > slot.layers
    if not open_.any():
        return
    contested = kept.copy()
    for users in (*found.published.users, *found.offered):
        contested[users[users >= 0], users >= 0] = True
    contested &= allowed
    i = int(np.argmax(open_ * (1 + contested.sum(axis=0) + 0.5 * kept.any(axis=0))))

    appeal = found.price[:-1] * np.log1p(slot.strength[:, i] / len(slot.cap))
    rivals = np.lexsort((appeal, contested[:, i], kept[:, i], allowed[:, i]))[::-1]
    kept = kept.copy()
    for k in rivals[kept[:, i].sum() : slot.layers]:
        barred = allowed.copy()
        barred[k, i] = False
        yield Candidates(barred, kept.copy())
        kept[k, i] = True
    only_kept = allowed.copy()
    only_kept[:, i] = kept[:, i]
    yield Candidates(only_kept, kept)
