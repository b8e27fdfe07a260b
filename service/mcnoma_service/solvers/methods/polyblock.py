"""Algorithms 1 and 2 of Sun et al.: outer polyblock approximation with Dinkelbach projection.

A vertex is an assignment of users to places, and a target z = 1 + SINR for each place, laid out
as N x layers with the strong user first.

Repairs to the printed algorithms:

- They choose the vertex with the best projection, which bounds nothing. Here it is the one with the
  best objective, which is the bound, and the search stops on the gap.
- Their cuts leave the range z >= 1, and stall at the axes. Here rays start from SINRs of -1, a
  target below 1 needs no power, and a vertex below 1 is dropped.
- Their vertices overlap, and all are kept. Here each has a lower corner that keeps the boxes
  disjoint, and boxes are shrunk or pruned against the best value.
- They do not keep to one pair a subcarrier. Here each assignment has its own starting vertex.
- Their stop rule uses the updated λ, where it is always 0. This one uses the λ that was solved for.
- Their inner problem is a general convex programme. Here it is a bisection over powers in closed
  form, with its rows scaled.
- They recover a pair only if both users have a rate. Here either is enough.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from mcnoma import Options, Problem
from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.jit import kernel, leaf, routine
from mcnoma_service.solvers.core.precision import NEGLIGIBLE, ROUNDING_MARGIN
from mcnoma_service.solvers.core.slot import assign, posed
from mcnoma_service.solvers.core.stop import NO_LIMIT, Stop, should_stop
from mcnoma_service.solvers.entries import normalise, publish_ideal
from mcnoma_service.solvers.solution import Solution

_MOST_VERTICES = 1_000_000
_BISECTIONS = 5
_SURELY = 1 - 1e-14  # a target that is out of reach even scaled by this is not so by rounding


class Places(NamedTuple):
    strength: Floats  # assignment x place
    weight: Floats  # assignment x place, times the bandwidth
    cap: Floats  # N


class Projection(NamedTuple):
    scale: float  # a factor on the vertex that is just out of reach
    share: Floats  # the powers on the boundary
    sinr: Floats


class Approximation(NamedTuple):
    assignment: int
    share: Floats
    bound: float
    projections: int
    limit: int


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    slot = normalise(posed(problem))
    layers, subcarriers = min(slot.layers, problem.num_users), problem.num_subcarriers
    strongest_first = np.argsort(-slot.strength, axis=0, kind="stable").T
    choices = [itertools.combinations(order, layers) for order in strongest_first]
    users = np.array(list(itertools.product(*choices)), np.int32).reshape(-1, subcarriers * layers)
    column = np.arange(subcarriers).repeat(layers)
    strength, weight = slot.strength[users, column], slot.weight[users] * slot.bandwidth[column]
    places = Places(np.ascontiguousarray(strength), np.ascontiguousarray(weight), slot.cap)

    assignment, share, bound, projections, limit = _approximate(places, stop)
    chosen, shares = (
        users[assignment].reshape(-1, layers).T.copy(),
        share.reshape(-1, layers).T.copy(),
    )
    return Solution(*publish_ideal(slot, chosen, shares, bound), projections, limit)


@leaf
def _least_powers(
    strength: Floats, cap: Floats, z: Floats, scale: float, extra: Floats, slack: float, out: Floats
) -> bool:
    """The least powers with f - ``scale`` z g >= ``slack`` x ``extra``, and whether they fit.

    A place's 1 + SINR is f / g, with f = 1 + H (below + own) and g = 1 + H below.
    """
    layers, spent, fits = len(z) // len(cap), 0.0, True
    for i in range(len(cap)):
        below = 0.0
        for d in range(i * layers, (i + 1) * layers):
            needed = (scale * z[d] - 1) * (1 + strength[d] * below) + slack * extra[d]
            out[d] = max(needed, 0.0) / max(strength[d], NEGLIGIBLE)
            below += out[d]
        spent, fits = spent + below, fits and below <= cap[i]
    return fits and spent <= 1


@leaf
def _ratios(strength: Floats, layers: int, share: Floats, sinr: Floats, g: Floats) -> None:
    below = 0.0
    for d in range(len(share)):
        below = below if d % layers else 0.0
        g[d] = 1 + strength[d] * below
        sinr[d] = strength[d] * share[d] / g[d]
        below += share[d]


@routine
def _project(strength: Floats, cap: Floats, z: Floats) -> Projection:
    """Algorithm 2: where the ray to ``z`` leaves the feasible set.

    Each round solves max over p of min over places of (f - λ z g) / (z g at the last p), by
    bisection on that minimum, and moves λ to the least f / (z g).
    """
    share, sinr, extra, trial = np.zeros(len(z)), z.copy(), z.copy(), z.copy()
    scale = 0.0
    for _ in range(50):
        _ratios(strength, len(z) // len(cap), share, sinr, extra)
        scale = np.inf
        for d in range(len(z)):
            scale, extra[d] = min(scale, (1 + sinr[d]) / z[d]), extra[d] * z[d]
        low, high = 1e-10 * scale, 1.0
        if not _least_powers(strength, cap, z, scale, extra, low, trial):
            break  # the optimum for this λ is 0: it is the projection
        while high > low * 1.001:
            middle = np.sqrt(low * high)
            fits = _least_powers(strength, cap, z, scale, extra, middle, trial)
            low, high = (middle, high) if fits else (low, middle)
        _least_powers(strength, cap, z, scale, extra, low, share)
    _ratios(strength, len(z) // len(cap), share, sinr, extra)
    excess = 1e-9  # a cut is valid only from a point that is shown to be out of reach
    while scale * (1 + excess) < 1 and _least_powers(
        strength, cap, z, scale * (1 + excess), extra, 0.0, trial
    ):
        excess *= 2
    return Projection(scale * (1 + excess), share, sinr)


@leaf
def _objective(weight: Floats, z: Floats) -> float:
    value = 0.0
    for d in range(len(z)):
        value += weight[d] * np.log(z[d])
    return value


@leaf
def _reduce(places: Places, assignment: int, box: Floats, bar: float, work: Floats) -> bool:
    """Shrink ``box`` without losing a feasible point worth over ``bar``. False if it has none."""
    weight, strength = places.weight[assignment], places.strength[assignment]
    low, z = box[0], box[1]
    room = _objective(weight, z) - bar
    for d in range(len(z)):
        if room <= 0 or low[d] > z[d]:
            return False
        if weight[d] > 0:
            low[d] = max(low[d], z[d] * np.exp(-room / weight[d]))
    if not _least_powers(strength, places.cap, low, _SURELY, z, 0.0, work):
        return False
    for d in range(len(z)):  # how far this place can rise with the others at their lowest
        reached = lowest = low[d]
        for _ in range(_BISECTIONS):
            low[d] = np.sqrt(reached) * np.sqrt(z[d])
            fits = _least_powers(strength, places.cap, low, _SURELY, z, 0.0, work)
            reached, z[d] = (low[d], z[d]) if fits else (reached, low[d])
        low[d] = lowest
    return True


@routine
def _first_boxes(places: Places) -> Floats:
    """One vertex an assignment, with the whole cap in every place and no interference."""
    assignments, size = places.strength.shape
    boxes = np.empty((_MOST_VERTICES, 2, size))
    for row in range(assignments):
        for d in range(size):
            snr = places.strength[row, d] * places.cap[d * len(places.cap) // size]
            boxes[row, 0, d] = 1.0
            boxes[row, 1, d] = (1 + snr) * (1 + 1e-15) if snr > 0 else 1.0
    return boxes


@kernel
def _approximate(places: Places, stop: Stop) -> Approximation:
    """Algorithm 1.

    A row of ``boxes`` holds a lower corner and a vertex. The corners keep the boxes disjoint, so
    that no region is searched twice.
    """
    boxes, count = _first_boxes(places), len(places.weight)
    vertices = [(-_objective(places.weight[row], boxes[row, 1]), row, row) for row in range(count)]
    heapq.heapify(vertices)
    free, work = list(range(_MOST_VERTICES - 1, count - 1, -1)), np.empty(boxes.shape[2])
    best, best_assignment, best_share = 0.0, 0, np.zeros(len(work))
    dropped, projections, limit = 0.0, 0, NO_LIMIT  # dropped: the bound on all that was pruned
    while vertices:
        negated, row, assignment = heapq.heappop(vertices)
        done, limit = should_stop(stop, best, -negated, projections)
        if done and (projections > 0 or not limit):
            dropped = max(dropped, -negated)
            break
        box, weight = boxes[row].copy(), places.weight[assignment]
        free.append(row)
        scale, share, sinr = _project(places.strength[assignment], places.cap, box[1])
        projections, limit, value = projections + 1, NO_LIMIT, 0.0
        for d in range(len(sinr)):
            value += weight[d] * np.log1p(sinr[d])
        if value > best:
            best, best_assignment, best_share = value, assignment, share
        if scale >= 1 or len(free) < len(sinr):  # it is within reach, or there is no room
            dropped = max(dropped, -negated)
            continue

        bar = best * (1 + max(stop.tolerance - 4 * ROUNDING_MARGIN, 0.0))
        dropped = max(dropped, bar)
        for d in range(len(sinr)):  # cut off the cone above the projection
            child, edge = boxes[free[-1]], box[1, d] * min(scale, 1 - 1e-15)
            assign(child, box)
            child[1, d], box[0, d] = edge, max(box[0, d], edge)
            if _reduce(places, assignment, child, bar, work):
                heapq.heappush(vertices, (-_objective(weight, child[1]), free.pop(), assignment))
    return Approximation(best_assignment, best_share, dropped, projections, limit)
