"""Algorithms 1 and 2 of Sun et al.: outer polyblock approximation with Dinkelbach projection.

A vertex is an assignment of users to places, and a target z = 1 + SINR for each place, laid out
as N x layers with the strong user first. docs/methods.md lists the repairs made.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mcnoma import Options, Problem
from mcnoma._arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import kernel, leaf, routine
from mcnoma_service.solvers.core.slot import NEGLIGIBLE, assign, normalise, publish, raw
from mcnoma_service.solvers.core.stop import NO_LIMIT, ROUNDING_MARGIN, Stop, should_stop
from mcnoma_service.solvers.solution import Solution

_MOST_VERTICES = 200_000


class Places(NamedTuple):
    strength: Floats  # assignment x place
    weight: Floats  # assignment x place, times the bandwidth
    cap: Floats  # N


class Polyblock(NamedTuple):
    """The first ``size[0]`` rows are the vertices."""

    z: Floats
    assignment: Ints
    objective: Floats
    size: Ints


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    slot = normalise(raw(problem))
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
    return Solution(*publish(slot, chosen, shares, bound), projections, limit)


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
def _project(strength: Floats, cap: Floats, z: Floats) -> tuple[float, Floats, Floats]:
    """Algorithm 2: a factor just past the boundary along ``z``, and the powers and SINRs on it.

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
            middle = math.sqrt(low * high)
            fits = _least_powers(strength, cap, z, scale, extra, middle, trial)
            low, high = (middle, high) if fits else (low, middle)
        _least_powers(strength, cap, z, scale, extra, low, share)
    _ratios(strength, len(z) // len(cap), share, sinr, extra)
    excess = 1e-9  # a cut is valid only from a point that is shown to be out of reach
    while scale * (1 + excess) < 1 and _least_powers(
        strength, cap, z, scale * (1 + excess), extra, 0.0, trial
    ):
        excess *= 2
    return scale * (1 + excess), share, sinr


@leaf
def _objective(weight: Floats, z: Floats) -> float:
    value = 0.0
    for d in range(len(z)):
        value += weight[d] * math.log(z[d])
    return value


@leaf
def _promising(places: Places, assignment: int, z: Floats, bar: float, work: Floats) -> bool:
    """Whether the lowest point under ``z`` that could be worth ``bar`` is within reach."""
    weight, corner = places.weight[assignment], work[0]
    room = _objective(weight, z) - bar
    for d in range(len(z)):
        corner[d] = z[d] * math.exp(-room / weight[d]) if weight[d] > 0 else 0.0
    return room > 0 and _least_powers(
        places.strength[assignment], places.cap, corner, 1 - 1e-14, z, 0.0, work[1]
    )


@leaf
def _add(block: Polyblock, places: Places, assignment: int, z: Floats) -> None:
    row = block.size[0]
    assign(block.z[row], z)
    block.assignment[row] = assignment
    block.objective[row] = _objective(places.weight[assignment], z)
    block.size[0] += 1


@routine
def _take_above(block: Polyblock, assignment: int, point: Floats, bar: float) -> Floats:
    """Remove and return the vertices above ``point``; drop those worth no more than ``bar``."""
    above, row = [block.z[0].copy() for _ in range(0)], 0
    while row < block.size[0]:
        cut = block.assignment[row] == assignment
        for d in range(len(point) if cut else 0):
            cut &= block.z[row, d] > point[d]
        if cut:
            above.append(block.z[row].copy())
        if cut or block.objective[row] <= bar:
            block.size[0] -= 1
            last = block.size[0]
            assign(block.z[row], block.z[last])
            block.assignment[row], block.objective[row] = (
                block.assignment[last],
                block.objective[last],
            )
        else:
            row += 1
    taken = np.empty((len(above), len(point)))
    for row in range(len(above)):
        assign(taken[row], above[row])
    return taken


@leaf
def _proper(above: Floats, row: int, d: int) -> bool:
    """Whether vertex ``row``, lowered in place ``d``, lies under no other vertex lowered so."""
    for other in range(len(above)):
        covered, equal = other != row, True
        for e in range(above.shape[1]):
            if e != d and covered:
                covered = above[other, e] >= above[row, e]
                equal &= above[other, e] == above[row, e]
        if covered and (other < row or not equal):
            return False
    return True


@routine
def _cut(block: Polyblock, places: Places, assignment: int, point: Floats, bar: float) -> float:
    """Cut off the cone above ``point``. Returns the most that a vertex without room was worth."""
    above, work = _take_above(block, assignment, point, bar), np.empty((2, len(point)))
    lost = 0.0
    for row in range(len(above)):
        for d in range(len(point)):
            z = above[row].copy()
            z[d] = point[d]
            if (
                z[d] >= 1
                and _promising(places, assignment, z, bar, work)
                and _proper(above, row, d)
            ):
                if block.size[0] < _MOST_VERTICES:
                    _add(block, places, assignment, z)
                else:
                    lost = max(lost, _objective(places.weight[assignment], z))
    return lost


@routine
def _first_polyblock(places: Places) -> Polyblock:
    """One vertex an assignment, with the whole cap in every place and no interference."""
    assignments, size = places.strength.shape
    block = Polyblock(
        np.empty((_MOST_VERTICES, size)),
        np.empty(_MOST_VERTICES, np.int32),
        np.empty(_MOST_VERTICES),
        np.zeros(1, np.int32),
    )
    z = np.empty(size)
    for assignment in range(assignments):
        for d in range(size):
            snr = places.strength[assignment, d] * places.cap[d * len(places.cap) // size]
            z[d] = (1 + snr) * (1 + 1e-15) if snr > 0 else 1.0
        _add(block, places, assignment, z)
    return block


@kernel
def _approximate(places: Places, stop: Stop) -> tuple[int, Floats, float, int, int]:
    """Algorithm 1: the best assignment and its powers, the bound, the projections and the limit."""
    block = _first_polyblock(places)
    best, best_assignment, best_share = 0.0, 0, np.zeros(block.z.shape[1])
    dropped, projections, limit = 0.0, 0, NO_LIMIT  # dropped: the bound on all that was pruned
    while block.size[0] > 0:
        top = block.objective[: block.size[0]].argmax()
        done, limit = should_stop(stop, best, block.objective[top], projections)
        if done and (projections > 0 or not limit):
            dropped = max(dropped, block.objective[top])
            break
        assignment, z = block.assignment[top], block.z[top].copy()
        scale, share, sinr = _project(places.strength[assignment], places.cap, z)
        projections, limit, value = projections + 1, NO_LIMIT, 0.0
        for d in range(len(z)):
            value += places.weight[assignment, d] * math.log1p(sinr[d])
            z[d] *= min(scale, 1 - 1e-15)
        if value > best:
            best, best_assignment, best_share = value, assignment, share
        bar = best * (1 + max(stop.tolerance - 4 * ROUNDING_MARGIN, 0.0))
        if scale < 1:
            dropped = max(dropped, bar, _cut(block, places, assignment, z, bar))
        else:  # the vertex itself is within reach, to rounding
            dropped, block.objective[top] = max(dropped, block.objective[top]), 0.0
    return best_assignment, best_share, dropped, projections, limit
