"""The blocks as a sweep meets them: each one without the subcarrier that is being visited.

One poor place can outweigh all of a block's others by many digits, so a slack is never found by
taking a place away. It is the sum of the places behind the sweep and of those ahead of it.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints, Singles
from mcnoma_service.solvers.core.debugging import debug_only
from mcnoma_service.solvers.core.intrinsics import unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.core.subcarriers import MOST_DRAWN, draw
from mcnoma_service.solvers.core.vectors import (
    Vector,
    bits,
    first_bit,
    larger,
    largest,
    load32,
    smaller,
    store,
)
from mcnoma_service.solvers.links.impairments import Impairments
from mcnoma_service.solvers.links.table.cell import LEVELS_A_VECTOR, ROUGH_MOST, Cell
from mcnoma_service.solvers.prices.demand import FLOOR_SLACK
from mcnoma_service.solvers.searches.table.eesm.blocks import (
    EFFICIENCY,
    PENALTY,
    SHARPNESS,
    THRESHOLD,
    penalised,
    slack_added,
    slack_by_row,
)
from mcnoma_service.solvers.searches.table.eesm.plan import Plan, is_new, place_sinr
from mcnoma_service.solvers.searches.table.eesm.tuning import TUNING
from mcnoma_service.solvers.searches.table.schedule import urgency

# Rows of ``Tally.terms``: the block's bandwidth and rate, and then what its user asks.
WIDTH, RATE, CEILING, FLOOR, WEIGHT, URGENCY = range(6)
_ROUNDING = 1e-3  # of a prediction, from single precision


class Tally(NamedTuple):
    rough: Singles  # that of ``Rows``
    terms: Floats  # users x terms
    places: Ints  # by user
    slack: Singles  # users x rows
    behind: Singles  # the part of that from the subcarriers already visited
    ahead: Singles  # 2 x N x rows: for each place, the part from its user's later ones
    tried: Singles  # users x rows: the rate with the place that was last weighed


@routine
def new_tally(cell: Cell, rough: Singles) -> Tally:
    users, width = cell.nobody, rough.shape[2]
    terms = np.zeros((users, URGENCY + 1))
    for k in range(users):
        terms[k, CEILING] = min(cell.demand.ceiling[k], ROUGH_MOST)
        terms[k, FLOOR] = min(cell.demand.floor[k] * (1 - FLOOR_SLACK), ROUGH_MOST)
    return Tally(
        rough=rough,
        terms=terms,
        places=np.zeros(users, np.int32),
        slack=np.zeros((users, width), np.float32),
        behind=np.zeros((users, width), np.float32),
        ahead=np.empty((2, len(cell.cap), width), np.float32),
        tried=np.empty((users, width), np.float32),
    )


@leaf
def set_weights(cell: Cell, tally: Tally, turn: int) -> None:
    """The true ones in turn 0. In any other they are shaken, and so is each floor's urgency."""
    for k in range(cell.nobody):
        factor = np.exp(TUNING.shake * (2 * draw(turn, k) / MOST_DRAWN - 1)) if turn else 1.0
        tally.terms[k, WEIGHT] = factor * cell.demand.weight[k]
        tally.terms[k, URGENCY] = factor * urgency(cell.demand.floor[k])


@formula
def _rate_by_row(
    tally: Tally, k: int, j: int, slack: Vector, width: float, stiffness: float
) -> Vector:
    carried = smaller(load32(tally.rough, (k, EFFICIENCY, j)) * width, tally.terms[k, CEILING])
    return penalised(carried, load32(tally.rough, (k, PENALTY, j)) * stiffness, slack)


@formula
def _note_rate(tally: Tally, k: int, stiffness: float) -> None:
    rate = 0.0
    for j in range(0, tally.slack.shape[1], LEVELS_A_VECTOR):
        slack = load32(tally.slack, (k, j))
        rate = max(
            rate, largest(_rate_by_row(tally, k, j, slack, tally.terms[k, WIDTH], stiffness))
        )
    tally.terms[k, RATE] = rate


@leaf
def empty_block(tally: Tally, k: int) -> None:
    tally.places[k], tally.terms[k, WIDTH], tally.terms[k, RATE] = 0, 0.0, 0.0
    for j in range(tally.slack.shape[1]):
        tally.slack[k, j] = tally.behind[k, j] = 0.0


@leaf
def look_ahead(cell: Cell, link: Impairments, plan: Plan, tally: Tally, stiffness: float) -> None:
    """Before a sweep, every place is ahead."""
    for k in range(cell.nobody):
        empty_block(tally, k)
    for i in range(len(cell.cap) - 1, -1, -1):
        for m in range(2):
            k, bandwidth = plan.user[m, i], cell.bandwidth[i]
            if is_new(cell, k):
                sinr = place_sinr(cell, link, plan, m, i)
                tally.places[k] += 1
                tally.terms[k, WIDTH] += bandwidth
                for j in range(0, tally.slack.shape[1], LEVELS_A_VECTOR):
                    later = load32(tally.slack, (k, j))
                    store(tally.ahead, (m, i, j), later)
                    added = slack_by_row(tally.rough, k, j, sinr, bandwidth)
                    store(tally.slack, (k, j), later + added)
    for k in range(cell.nobody):
        _note_rate(tally, k, stiffness)


@leaf
def leave(tally: Tally, k: int, place: tuple[int, int], bandwidth: float, stiffness: float) -> None:
    """``place`` is a layer and a subcarrier."""
    tally.places[k] -= 1
    tally.terms[k, WIDTH] = tally.terms[k, WIDTH] - bandwidth if tally.places[k] else 0.0
    for j in range(0, tally.slack.shape[1], LEVELS_A_VECTOR):
        later = load32(tally.ahead, (place[0], place[1], j))
        store(tally.slack, (k, j), load32(tally.behind, (k, j)) + later)
    _note_rate(tally, k, stiffness)


@leaf
def join(tally: Tally, k: int, sinr: float, bandwidth: float, stiffness: float) -> None:
    tally.places[k] += 1
    tally.terms[k, WIDTH] += bandwidth
    for j in range(0, tally.slack.shape[1], LEVELS_A_VECTOR):
        added = slack_by_row(tally.rough, k, j, sinr, bandwidth)
        store(tally.behind, (k, j), load32(tally.behind, (k, j)) + added)
        store(tally.slack, (k, j), load32(tally.slack, (k, j)) + added)
    _note_rate(tally, k, stiffness)


@formula
def gain_of_place(
    tally: Tally, user: int, sinr: float, bandwidth: float, stiffness: float
) -> float:
    """What the user would gain by one more place. Also fills in its ``tried``."""
    k, rate = unsigned(user), 0.0
    terms = tally.terms
    for j in range(0, tally.slack.shape[1], LEVELS_A_VECTOR):
        slack = load32(tally.slack, (k, j)) + slack_by_row(tally.rough, k, j, sinr, bandwidth)
        by_row = _rate_by_row(tally, k, j, slack, terms[k, WIDTH] + bandwidth, stiffness)
        store(tally.tried, (k, j), by_row)
        rate = max(rate, largest(by_row))
    before, floor = terms[k, RATE], terms[k, FLOOR]
    towards_floor = min(rate, floor) - min(before, floor)
    return float(terms[k, WEIGHT] * (rate - before) + terms[k, URGENCY] * towards_floor)


@formula
def gains_of_places(
    tally: Tally, user: int, sinr: Vector, bandwidth: float, stiffness: float
) -> Vector:
    """The same for a vector of SINRs, or 0 for a loss. None may be above the one last ``tried``."""
    k, terms, rough = unsigned(user), tally.terms, tally.rough
    before, floor, width = terms[k, RATE], terms[k, FLOOR], terms[k, WIDTH] + bandwidth
    rate = sinr * 0.0 + before
    for j in range(0, tally.slack.shape[1], LEVELS_A_VECTOR):
        useful = bits(load32(tally.tried, (k, j)) > before)
        while useful:
            m, useful = unsigned(j + first_bit(useful)), useful & (useful - 1)
            added = slack_added(rough[k, THRESHOLD, m], rough[k, SHARPNESS, m], sinr, bandwidth)
            carried = min(rough[k, EFFICIENCY, m] * width, terms[k, CEILING])
            penalty = rough[k, PENALTY, m] * stiffness
            rate = larger(rate, penalised(carried, penalty, added + tally.slack[k, m]))
    towards_floor = smaller(rate, floor) - min(before, floor)
    return (rate - before) * terms[k, WEIGHT] + towards_floor * terms[k, URGENCY]


@debug_only
def worth(tally: Tally) -> float:
    rate, terms = tally.terms[:, RATE], tally.terms
    return float(terms[:, WEIGHT] @ rate + terms[:, URGENCY] @ np.minimum(rate, terms[:, FLOOR]))


@debug_only
def check_gain(tally: Tally, before: float, predicted: float) -> None:
    after = worth(tally)
    assert abs(after - before - predicted) <= _ROUNDING * after + SIGNIFICANT, (before, predicted)
