"""The blocks as a sweep meets them: each one without the subcarrier that is being visited.

One poor place can outweigh all of a block's others by many digits, so a slack is never found by
taking a place away. It is the sum of the places behind the sweep and of those ahead of it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcnoma.arrays import Ints, Singles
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
    rough_slack_added,
    slack_added,
    slack_by_row,
)
from mcnoma_service.solvers.searches.table.eesm.plan import Plan, is_new, place_sinr
from mcnoma_service.solvers.searches.table.eesm.tuning import TUNING
from mcnoma_service.solvers.searches.table.schedule import urgency

# A block's bandwidth and rate, and then what its user asks.
_BLOCK = np.dtype(
    [(name, np.float64) for name in ("width", "rate", "ceiling", "floor", "weight", "urgency")]
)
_ROUNDING = 1e-3  # of a prediction, from single precision


class Tally(NamedTuple):
    rough: Singles  # that of ``Rows``
    blocks: NDArray[Any]  # by user
    places: Ints  # by user
    route: Ints  # the subcarriers, in the order in which a sweep visits them
    slack: Singles  # users x rows
    behind: Singles  # the part of that from the subcarriers already visited
    ahead: Singles  # 2 x N x rows: for each place, the part from its user's later ones
    tried: Singles  # users x rows: the rate with the place that was last weighed


@routine
def new_tally(cell: Cell, rough: Singles) -> Tally:
    users, width = cell.nobody, rough.shape[2]
    blocks = np.zeros(users, _BLOCK)
    for k in range(users):
        blocks[k]["ceiling"] = min(cell.demand.ceiling[k], ROUGH_MOST)
    route = np.empty(len(cell.cap), np.int32)
    for i in range(len(route)):
        route[i] = i
    return Tally(
        rough=rough,
        blocks=blocks,
        places=np.zeros(users, np.int32),
        route=route,
        slack=np.zeros((users, width), np.float32),
        behind=np.zeros((users, width), np.float32),
        ahead=np.empty((2, len(cell.cap), width), np.float32),
        tried=np.empty((users, width), np.float32),
    )


@leaf
def set_weights(cell: Cell, tally: Tally, seed: int) -> None:
    """The true ones for the seed 0. Any other shakes them, and each floor's urgency."""
    for k in range(cell.nobody):
        factor = np.exp(TUNING.shake * (2 * draw(seed, k) / MOST_DRAWN - 1)) if seed else 1.0
        tally.blocks[k]["weight"] = factor * cell.demand.weight[k]
        tally.blocks[k]["urgency"] = factor * urgency(cell.demand.floor[k])
        tally.blocks[k]["floor"] = min(cell.demand.floor[k] * (1 - FLOOR_SLACK), ROUGH_MOST)


@leaf
def shuffle_route(tally: Tally, seed: int) -> None:
    """Whoever comes first to like subcarriers takes them, so another order is another start."""
    route = tally.route
    for x in range(len(route) - 1, 0, -1):
        other = draw(seed * len(route) + x, 0) % (x + 1)
        route[x], route[other] = route[other], route[x]


@formula
def _rate_by_row(
    tally: Tally, k: int, j: int, slack: Vector, width: float, stiffness: float
) -> Vector:
    carried = smaller(load32(tally.rough, (k, EFFICIENCY, j)) * width, tally.blocks[k]["ceiling"])
    return penalised(carried, load32(tally.rough, (k, PENALTY, j)) * stiffness, slack)


@formula
def _note_rate(tally: Tally, k: int, stiffness: float) -> None:
    rate = 0.0
    for j in range(0, tally.slack.shape[1], LEVELS_A_VECTOR):
        slack = load32(tally.slack, (k, j))
        rate = max(
            rate, largest(_rate_by_row(tally, k, j, slack, tally.blocks[k]["width"], stiffness))
        )
    tally.blocks[k]["rate"] = rate


@leaf
def empty_block(tally: Tally, k: int) -> None:
    tally.places[k], tally.blocks[k]["width"], tally.blocks[k]["rate"] = 0, 0.0, 0.0
    for j in range(tally.slack.shape[1]):
        tally.slack[k, j] = tally.behind[k, j] = 0.0


@leaf
def look_ahead(cell: Cell, link: Impairments, plan: Plan, tally: Tally, stiffness: float) -> None:
    """Before a sweep, every place is ahead."""
    for k in range(cell.nobody):
        empty_block(tally, k)
    for visit in range(len(cell.cap) - 1, -1, -1):
        i = tally.route[visit]
        for m in range(2):
            k, bandwidth = plan.user[m, i], cell.bandwidth[i]
            if is_new(cell, k):
                sinr = place_sinr(cell, link, plan, m, i)
                tally.places[k] += 1
                tally.blocks[k]["width"] += bandwidth
                for j in range(0, tally.slack.shape[1], LEVELS_A_VECTOR):
                    later = load32(tally.slack, (k, j))
                    store(tally.ahead, (m, i, j), later)
                    added = slack_by_row(tally.rough, k, j, sinr, bandwidth)
                    store(tally.slack, (k, j), later + added)
    for k in range(cell.nobody):
        _note_rate(tally, k, stiffness)


@leaf
def leave(tally: Tally, k: int, layer: int, i: int, bandwidth: float, stiffness: float) -> None:
    tally.places[k] -= 1
    tally.blocks[k]["width"] = tally.blocks[k]["width"] - bandwidth if tally.places[k] else 0.0
    for j in range(0, tally.slack.shape[1], LEVELS_A_VECTOR):
        later = load32(tally.ahead, (layer, i, j))
        store(tally.slack, (k, j), load32(tally.behind, (k, j)) + later)
    _note_rate(tally, k, stiffness)


@leaf
def join(tally: Tally, k: int, sinr: float, bandwidth: float, stiffness: float) -> None:
    tally.places[k] += 1
    tally.blocks[k]["width"] += bandwidth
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
    blocks = tally.blocks
    for j in range(0, tally.slack.shape[1], LEVELS_A_VECTOR):
        slack = load32(tally.slack, (k, j)) + slack_by_row(tally.rough, k, j, sinr, bandwidth)
        by_row = _rate_by_row(tally, k, j, slack, blocks[k]["width"] + bandwidth, stiffness)
        store(tally.tried, (k, j), by_row)
        rate = max(rate, largest(by_row))
    before, floor = blocks[k]["rate"], blocks[k]["floor"]
    towards_floor = min(rate, floor) - min(before, floor)
    return float(blocks[k]["weight"] * (rate - before) + blocks[k]["urgency"] * towards_floor)


@formula
def gains_of_places(
    tally: Tally, user: int, sinr: Vector, bandwidth: float, stiffness: float, roughly: bool
) -> Vector:
    """The same for a vector of SINRs, or 0 for a loss. None may be above the one last ``tried``."""
    k, blocks, rough = unsigned(user), tally.blocks, tally.rough
    before, floor, width = blocks[k]["rate"], blocks[k]["floor"], blocks[k]["width"] + bandwidth
    rate = sinr * 0.0 + before
    for j in range(0, tally.slack.shape[1], LEVELS_A_VECTOR):
        useful = bits(load32(tally.tried, (k, j)) > before)
        while useful:
            m, useful = unsigned(j + first_bit(useful)), useful & (useful - 1)
            threshold, sharpness = rough[k, THRESHOLD, m], rough[k, SHARPNESS, m]
            if roughly:
                added = rough_slack_added(threshold, sharpness, sinr, bandwidth)
            else:
                added = slack_added(threshold, sharpness, sinr, bandwidth)
            carried = min(rough[k, EFFICIENCY, m] * width, blocks[k]["ceiling"])
            penalty = rough[k, PENALTY, m] * stiffness
            rate = larger(rate, penalised(carried, penalty, added + tally.slack[k, m]))
    towards_floor = smaller(rate, floor) - min(before, floor)
    return (rate - before) * blocks[k]["weight"] + towards_floor * blocks[k]["urgency"]


@formula
def worth_of(tally: Tally, k: int) -> float:
    block = tally.blocks[k]
    return float(
        block["weight"] * block["rate"] + block["urgency"] * min(block["rate"], block["floor"])
    )


@debug_only
def worth(tally: Tally) -> float:
    return sum(worth_of(tally, k) for k in range(len(tally.blocks)))


@debug_only
def check_gain(tally: Tally, before: float, predicted: float) -> None:
    after = worth(tally)
    assert abs(after - before - predicted) <= _ROUNDING * after + SIGNIFICANT, (before, predicted)
