"""Branch and bound under rate limits, on which users may use each subcarrier.

Of any M + 1 users, a subcarrier leaves at least one out, so a node splits by which is the first
to be barred. Once no subcarrier has more than M users left, the node is convex and solved exactly.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Bools
from mcnoma.validate import frozen
from mcnoma_service.solvers.core.precision import NEGLIGIBLE
from mcnoma_service.solvers.core.slot import Slot, posed
from mcnoma_service.solvers.core.stop import NO_LIMIT, Stop, gap_closed, limit_hit
from mcnoma_service.solvers.entries import normalise
from mcnoma_service.solvers.methods.monotonic.frontier import Frontier
from mcnoma_service.solvers.online import concluded
from mcnoma_service.solvers.prices.demand import demand_of
from mcnoma_service.solvers.searches.limits.search import (
    Searched,
    search_for_branching,
)
from mcnoma_service.solvers.solution import Outcome, Solution, is_better


class Candidates(NamedTuple):
    """K x N masks."""

    allowed: Bools
    kept: Bools  # present in every allocation that no earlier sibling covers


def solve(problem: Problem, stop: Stop) -> Solution:
    whole, limits = posed(problem), demand_of(problem)
    slot = normalise(whole)
    wanted = (limits.ceiling > 0) & ((slot.weight > 0) | (limits.floor > 0))
    allowed = (slot.strength > NEGLIGIBLE) & wanted[:, None] & (slot.cap > 0)
    frontier: Frontier[Candidates] = Frontier(node_bytes=2 * allowed.nbytes)
    frontier.push(np.inf, Candidates(allowed, np.zeros_like(allowed)))

    best: Outcome | None = None
    nodes, limit, undecided, rough_bound = 0, NO_LIMIT, False, 0.0
    while best is None or (frontier and not _proved(best, frontier.open_bound, stop)):
        if best is not None and (limit := limit_hit(stop, nodes)):
            break
        inherited, candidates = frontier.pop()
        masked = whole._replace(gain=frozen(whole.gain * candidates.allowed))
        node, nodes = search_for_branching(problem, masked, stop.inner()), nodes + 1
        found = node.outcome
        if best is None or is_better(found, best):
            best = found
        limit, rough_bound = found.solution.limit, rough_bound or found.rough_bound
        if found.solution.floors_impossible:
            continue
        bound = min(inherited, found.solution.upper_bound)
        children = [] if _proved(best, bound, stop) else list(_split(slot, candidates, node))
        for child in children:
            frontier.push(bound, child)
        if not children:
            frontier.close(bound)
            undecided = True

    solution = best.solution._replace(
        upper_bound=max(frontier.bound, best.solution.weighted_sum_rate),
        iterations=nodes,
        limit=limit,
        floors_impossible=not (frontier or undecided or frontier.bound > 0),
    )
    return concluded(problem, best._replace(solution=solution, rough_bound=rough_bound), stop)


def _proved(best: Outcome, bound: float, stop: Stop) -> bool:
    return best.shortfall == 0 and gap_closed(stop, best.solution.weighted_sum_rate, bound)


def _split(slot: Slot, candidates: Candidates, node: Searched) -> Iterator[Candidates]:
    """Branch where the node's answer and its bound choose different users."""
    allowed, kept = candidates
    open_ = allowed.sum(axis=0) > slot.layers
    if not open_.any():
        return
    contested = kept.copy()
    for users in (*node.outcome.solution.users, *node.offered.T):
        contested[users[users >= 0], users >= 0] = True
    contested &= allowed
    i = int(np.argmax(open_ * (1 + contested.sum(axis=0) + 0.5 * kept.any(axis=0))))

    appeal = node.price[:-1] * np.log1p(slot.strength[:, i] / len(slot.cap))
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
