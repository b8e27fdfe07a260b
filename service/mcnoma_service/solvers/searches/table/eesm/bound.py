"""The most that a place can be worth, as a table for the engine's relaxation.

Take any SINR z under every threshold, and let u(s) = 1 - exp((z - s) / β). A block's slack is not
negative just if Σ B_i u(s_i) >= u(θ) Σ B_i. So its rate, e Σ B_i, is at most Σ B_i e u(s_i) / u(θ).
Whatever its row, then, a block carries no more than the sum over its places of B_i times

    worth(s) = the most, over the rows, of e u(s) / u(θ)

That rises with s, and is 0 at z. The levels of a staircase above it are a table in which every
place chooses for itself, which is just what the relaxation bounds. It starts at z, since a place
under that is worth nothing and only disturbs its partner.
"""

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import SUM_ERROR
from mcnoma_service.solvers.core.slot import Slot, total
from mcnoma_service.solvers.core.vectors import EXPM1_ERROR, expm1, larger, load32, store
from mcnoma_service.solvers.links.impairments import Impairments, Stacked, sinr_of
from mcnoma_service.solvers.links.table.cell import (
    ALONE,
    LEVELS_A_VECTOR,
    POWER_ALLOWED,
    RATE,
    Cell,
    whole,
)
from mcnoma_service.solvers.searches.table.eesm.blocks import ACCEPTED, FULL_POWER, Rows
from mcnoma_service.solvers.searches.table.eesm.tuning import TUNING


@routine
def highest_sinrs(slot: Slot, link: Impairments) -> Floats:
    """By user: with its best subcarrier to itself."""
    highest = np.zeros(len(slot.weight))
    for k in range(len(highest)):
        snr = 0.0
        for i in range(len(slot.cap)):
            snr = max(snr, slot.strength[k, i] * slot.cap[i])
        highest[k] = sinr_of(Stacked(0.0, FULL_POWER, 0.0), snr, 0.0, link.distortion)
    return highest


@leaf
def _set_edges(rows: Rows, k: int, highest: float, edge: Floats, steps: int) -> None:
    """Level j runs from ``edge[j]`` to the next. They are even in ln(knee + s)."""
    lowest, top = np.inf, 0.0
    for threshold in rows.threshold[k]:
        lowest, top = min(lowest, threshold), max(top, threshold)
    zero, knee = TUNING.lowest_sinr * lowest, TUNING.knee * lowest
    last = max(min(highest, 2 * top), lowest)
    growth, shifted = ((last + knee) / (zero + knee)) ** (1 / steps), zero + knee
    for j in range(1, steps + 1):
        edge[j], shifted = shifted - knee, shifted * growth
    edge[steps + 1] = max(highest, last)


@leaf
def set_worths(rows: Rows, threshold: Floats, highest: float, edge: Floats, worth: Floats) -> None:
    """Each level's is the worth at its top. No block has a row past the ``highest`` SINR."""
    zero = edge[1]
    for j in range(len(worth)):
        worth[j] = 0.0
    for m in range(len(rows.beta)):
        needed, sharpness = threshold[m] * ACCEPTED, 1 / rows.beta[m]
        if needed > highest:
            continue
        at_threshold = np.expm1((zero - needed) * sharpness)
        scale = rows.efficiency[m] / at_threshold * (1 + EXPM1_ERROR)
        for j in range(0, len(worth), LEVELS_A_VECTOR):
            at_top = expm1((zero - load32(edge, (j + 1,))) * sharpness) * scale
            store(worth, (j,), larger(load32(worth, (j,)), at_top))


@routine
def staircase(rows: Rows, highest: Floats, steps: int) -> tuple[Floats, Floats]:
    """Users x levels: the SINR at which each begins, and its rate."""
    users, levels = len(rows.threshold), steps + 1
    sinr, rate = np.zeros((users, levels)), np.zeros((users, levels))
    width = whole(levels, LEVELS_A_VECTOR)
    edge, worth = np.zeros(width + 1), np.zeros(width)
    for k in range(users):
        _set_edges(rows, k, highest[k], edge, steps)
        set_worths(rows, rows.threshold[k], highest[k], edge, worth)
        for j in range(1, levels):
            sinr[k, j], rate[k, j] = edge[j], worth[j]
    return sinr, rate


@routine
def most_with_top_rows(cell: Cell, rows: Rows, highest: Floats) -> Floats:
    """By user: its ceiling, or else the best row that its ``highest`` SINR reaches, everywhere."""
    most, bandwidth = np.zeros(cell.nobody + 1), total(cell.bandwidth) * (1 + SUM_ERROR)
    for k in range(cell.nobody):
        top = 0.0
        for m in range(len(rows.beta)):
            if rows.threshold[k, m] * ACCEPTED <= highest[k]:
                top = max(top, rows.efficiency[m])
        most[k] = min(cell.demand.ceiling[k], top * bandwidth)
    return most


@routine
def most_rates(cell: Cell, rows: Rows, highest: Floats) -> Floats:
    """By user: no more than that, or than every place at its cap."""
    most = most_with_top_rows(cell, rows, highest)
    for k in range(cell.nobody):
        if cell.grants < cell.nobody:  # only then does a tighter one help
            alone = 0.0
            for i in range(len(cell.cap)):
                room = cell.cap[i] * POWER_ALLOWED / cell.noise[i, k]
                j = 0
                while j + 1 < len(cell.mcs) and cell.needs[k, ALONE, j + 1] <= room:
                    j += 1
                alone += cell.needs[k, RATE, j] * cell.bandwidth[i]
            most[k] = min(most[k], alone * (1 + SUM_ERROR))
    return most
