"""Branch-reduce-and-bound over subcarrier powers.

A subcarrier's value rises with its power, and is concave between the kinks where its best set
changes. A region's bound is loose only where a subcarrier jumps across a kink at the best water
level, so that is where it is split.
"""

from collections.abc import Iterator

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.slot import Slot, posed
from mcnoma_service.solvers.core.stop import NO_LIMIT, TIME_LIMIT, Stop, gap_closed, limit_hit
from mcnoma_service.solvers.entries import (
    best_response,
    build_chains,
    normalise,
    publish_ideal,
    refill,
)
from mcnoma_service.solvers.links.ideal.chains import Chains
from mcnoma_service.solvers.links.ideal.pairing import FREE, Response
from mcnoma_service.solvers.methods.monotonic.frontier import Frontier
from mcnoma_service.solvers.methods.monotonic.region import Count, Region, relax
from mcnoma_service.solvers.methods.monotonic.twins import find_twins, shrink
from mcnoma_service.solvers.searches.ideal.search import solve_ideal
from mcnoma_service.solvers.solution import Solution


def solve(problem: Problem, stop: Stop) -> Solution:
    root = solve_ideal(posed(problem), stop.inner())._replace(iterations=1)
    if root.limit or root.weighted_sum_rate >= root.upper_bound * (1 - max(stop.tolerance, 3e-12)):
        return root
    slot = normalise(posed(problem))
    chains = build_chains(slot, stop.deadline_s)
    if not chains.complete:
        return root._replace(limit=TIME_LIMIT)
    return _branch_and_bound(slot, chains, root, stop)


def _branch_and_bound(slot: Slot, chains: Chains, root: Solution, stop: Stop) -> Solution:
    best = refill(slot, chains, root.power_w.sum(axis=0) / slot.units.power_w, 1.0)
    twins = find_twins(slot)
    frontier: Frontier[Region] = Frontier(node_bytes=4 * slot.cap.nbytes)
    root_bound = root.upper_bound / slot.units.weight / slot.units.rate
    frontier.push(root_bound, Region(np.zeros_like(slot.cap), slot.cap, (), best.water_level))
    nodes, limit = 1, NO_LIMIT
    while not gap_closed(stop, best.value, frontier.open_bound) and not (
        limit := limit_hit(stop, nodes)
    ):
        inherited, region = frontier.pop()
        bound, under, over = relax(slot, chains, region, best.value)
        bound, nodes = min(bound, inherited), nodes + 1
        if bound > best.value:
            for response in filter(None, (under, over)):
                filled = refill(slot, chains, response.power, response.water_level)
                best = filled if filled.value > best.value else best
        if gap_closed(stop, best.value, bound) or under is None or over is None:
            frontier.close(bound)
            continue
        for child in _split(slot, chains, region, under, over, bound - best.value):
            low, high = child.low.copy(), child.high.copy()
            if shrink(low, high, twins):
                frontier.push(bound, child._replace(low=low, high=high))
    return Solution(*publish_ideal(slot, best.user, best.share, frontier.bound), nodes, limit)


def _kinks(slot: Slot, chains: Chains, low: Floats, high: Floats) -> Floats:
    """Where the set that is best at ``low`` gives way; halfway to ``high`` if it never does."""
    first, start, end = best_response(slot, chains, FREE, low, low).rank, low, high
    for _ in range(30):
        middle = (low + high) / 2
        holds = best_response(slot, chains, FREE, middle, middle).rank == first
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    margin = 1e-3 * (end - start)
    return np.where((start + margin < high) & (high < end - margin), high, (start + end) / 2)


def _split(
    slot: Slot, chains: Chains, region: Region, under: Response, over: Response, gap: float
) -> Iterator[Region]:
    """Split on one subcarrier's power or, where several nearly tie, on how many take the jump."""
    region = region._replace(water_level=under.water_level)
    jump = over.power - under.power
    jumping = np.flatnonzero(jump >= 0.99 * jump.max())
    i = jumping[len(jumping) // 2]

    for index, count in enumerate(region.counts):
        taken = [int((o.power >= count.threshold)[count.members].sum()) for o in (under, over)]
        if count.least <= taken[0] < taken[1] <= count.most:
            others = region.counts[:index] + region.counts[index + 1 :]
            yield from _by_count(region._replace(counts=others), count, under, over)
            return

    middle = np.clip((under.power[i] + over.power[i]) / 2, region.low, region.high)
    below = best_response(slot, chains, under.water_level, region.low, middle)
    above = best_response(slot, chains, under.water_level, middle, region.high)
    tied = (np.abs(above.profit - below.profit) < 2 * gap) & (
        above.power - below.power > jump[i] / 2
    )
    for count in region.counts:
        tied[count.members] = False
    if tied[i] and tied.sum() > 2:
        threshold = _kinks(slot, chains, below.power, above.power)
        members = np.flatnonzero(tied).astype(np.int32)
        yield from _by_count(region, Count(members, threshold, 0, len(members)), under, over)
        return

    kink = _kinks(slot, chains, under.power, np.maximum(under.power, over.power))[i]
    low, high = region.low.copy(), region.high.copy()
    low[i] = high[i] = kink
    yield region._replace(high=high)
    yield region._replace(low=low)


def _by_count(region: Region, count: Count, under: Response, over: Response) -> Iterator[Region]:
    """Split ``count`` at the fraction of subcarriers that would spend the budget exactly."""
    fewer, more = ((o.power >= count.threshold)[count.members].sum() for o in (under, over))
    share = (1 - under.power.sum()) / (over.power.sum() - under.power.sum())
    edge = min(max(int(fewer + share * (more - fewer)), count.least), count.most - 1)
    for part in count._replace(most=edge), count._replace(least=edge + 1):
        yield region._replace(counts=(*region.counts, part))
