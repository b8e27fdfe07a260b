"""Which retransmissions are served. They come before new data, which only adds to their power."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import TINY
from mcnoma_service.solvers.core.slot import assign, descending, total
from mcnoma_service.solvers.links.impairments import OUT_OF_REACH
from mcnoma_service.solvers.links.table.cell import (
    POWER_ALLOWED,
    RATE,
    RESENT_SUBCARRIER,
    RESENT_USER,
    Cell,
    Order,
    best_order,
    no_option,
    option,
    pair_power,
)


class Admitted(NamedTuple):
    some_missed: bool
    impossible: bool  # they could not all be served, even within the checker's tolerance


@formula
def resent_power(cell: Cell, i: int) -> float:
    """What the retransmissions on subcarrier ``i`` need without a new user."""
    return pair_power(cell, option(cell.resent[0, i], 1), option(cell.resent[1, i], 1), i)


@formula
def _joined(cell: Cell, k: int, i: int, layers: int) -> Order:
    present = int64(cell.resent[0, i])
    if present == cell.nobody:
        return Order(k, cell.nobody, pair_power(cell, option(k, 1), no_option(cell), i))
    if layers == 1:
        return Order(k, cell.nobody, OUT_OF_REACH)
    return best_order(cell, option(present, 1), option(k, 1), i)


@leaf
def drop_all(cell: Cell) -> None:
    for i in range(len(cell.cap)):
        cell.resent[0, i] = cell.resent[1, i] = cell.nobody


@routine
def _admit_in_order(cell: Cell, places: Ints, priority: Floats, layers: int, room: float) -> Floats:
    """Serve each block that fits ``room`` times the limits on power.

    Returns the rate that each user is left without.
    """
    drop_all(cell)
    start, missed = np.zeros(cell.nobody + 1, np.int32), np.zeros(cell.nobody + 1)
    for x in range(len(places) - 1, -1, -1):
        start[places[x, RESENT_USER]] = x
    spare, grants = room, cell.grants
    for user in descending(priority):
        k = int64(user)
        extra, rate, end = 0.0, 0.0, int64(start[k])
        while end < len(places) and places[end, RESENT_USER] == k:
            i, end = places[end, RESENT_SUBCARRIER], end + 1
            power = _joined(cell, k, i, layers).power
            extra += power - resent_power(cell, i) if power <= room * cell.cap[i] else np.inf
            rate += cell.needs[k, RATE, 1] * cell.bandwidth[i]
        if extra > spare or grants == 0:
            missed[k] = rate
        elif rate > 0:
            spare, grants = spare - extra, grants - 1
            for x in range(start[k], end):
                i = places[x, RESENT_SUBCARRIER]
                cell.resent[0, i], cell.resent[1, i], _ = _joined(cell, k, i, layers)
    return missed


@routine
def admit(cell: Cell, places: Ints, layers: int) -> Admitted:
    """Fill in ``cell.resent``.

    Blocks that do not all fit are tried by rate and by rate for each watt, and the order that
    serves more stands.
    """
    if len(places) == 0:
        return Admitted(False, False)
    rate, power = np.zeros(cell.nobody + 1), np.zeros(cell.nobody + 1)
    for x in range(len(places)):
        k, i = places[x, RESENT_USER], places[x, RESENT_SUBCARRIER]
        rate[k] += cell.needs[k, RATE, 1] * cell.bandwidth[i]
        power[k] += pair_power(cell, option(k, 1), no_option(cell), i)
    missed = total(_admit_in_order(cell, places, rate, layers, 1.0))
    if missed == 0:
        return Admitted(False, False)
    by_rate = cell.resent.copy()
    impossible = total(_admit_in_order(cell, places, rate, layers, POWER_ALLOWED)) > 0
    for k in range(cell.nobody):
        rate[k] /= max(power[k], TINY)
    if total(_admit_in_order(cell, places, rate, layers, 1.0)) >= missed:
        assign(cell.resent, by_rate)
    return Admitted(True, impossible)
