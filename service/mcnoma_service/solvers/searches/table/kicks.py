"""A kick gives two users new levels at once, which no single move would.

The kinds take turns: what the bound chose on a subcarrier, the levels at which two users earn most
together, and any two levels that they could decode.
"""

from typing import NamedTuple

import numpy as np

from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import formula, leaf
from mcnoma_service.solvers.core.subcarriers import draw
from mcnoma_service.solvers.links.table.cell import RATE, Cell, best_order, wants_rate
from mcnoma_service.solvers.searches.table.schedule import LACKING, Schedule, worth
from mcnoma_service.solvers.searches.table.starts import level_at
from mcnoma_service.solvers.searches.table.tuning import TUNING

# Each use of ``draw`` in a turn has its own index. The last two take one for each user.
SUBCARRIER, SHAKE, FIT, _ONE, _OTHER, _HOLDER, _LAYER, _PLACES, _, _POWER = range(10)
KINDS = 4  # of every so many kicks, one follows the bound, and one has a user from elsewhere


class Kick(NamedTuple):
    """Each is a user and its level. The user may be ``nobody``."""

    one: tuple[int, int]
    other: tuple[int, int]


@formula
def _users(cell: Cell, schedule: Schedule, i: int, turn: int) -> tuple[int, int]:
    """One that is short of its floor, or else anyone; and mostly one on subcarrier ``i``."""
    one = other = cell.nobody
    for step in range(cell.nobody):
        k = (draw(turn, _ONE) + step) % cell.nobody
        if wants_rate(cell, k) and (one == cell.nobody or schedule.terms[LACKING, k] > 0):
            one = k
    if draw(turn, _HOLDER) % KINDS:
        other = int64(schedule.user[draw(turn, _LAYER) % 2, i])
    for step in range(cell.nobody):
        if other == one or not wants_rate(cell, other):
            other = (draw(turn, _OTHER) + step) % cell.nobody
    return one, other if other != one and wants_rate(cell, other) else cell.nobody


@formula
def _share(cell: Cell, schedule: Schedule, option: tuple[int, int], i: int, drawn: int) -> float:
    """The worth of one place, if the user had a few like it."""
    places = 1 + drawn % min(len(cell.cap), TUNING.kick_places)
    rate = cell.needs[option[0], RATE, option[1]] * cell.bandwidth[i]
    return worth(cell, schedule, option[0], 0.0, places * rate) / places


@formula
def _likely(cell: Cell, k: int, i: int, drawn: int) -> tuple[int, int]:
    power = min(cell.cap[i], TUNING.kick_power / len(cell.cap)) * TUNING.kick_fall ** (
        drawn % TUNING.kick_steps
    )
    return k, 0 if k == cell.nobody else max(level_at(cell, k, power / cell.noise[i, k]), 1)


@leaf
def drawn_kick(cell: Cell, schedule: Schedule, i: int, price: float, turn: int) -> Kick:
    k, p = _users(cell, schedule, i, turn)
    best = Kick(
        _likely(cell, k, i, draw(turn, _POWER)), _likely(cell, p, i, draw(turn, _POWER + 1))
    )
    if schedule.layers == 1 or p == cell.nobody or turn % 2 == 0:
        return best
    most = -np.inf
    for j in range(1, len(cell.mcs)):
        value = _share(cell, schedule, (k, j), i, draw(turn, _PLACES))
        for m in range(1, len(cell.mcs)):
            power = best_order(cell, (k, j), (p, m), i).power
            if power > cell.cap[i]:
                break
            profit = value + _share(cell, schedule, (p, m), i, draw(turn, _PLACES + 1))
            if profit - price * power > most:
                best, most = Kick((k, j), (p, m)), profit - price * power
    return best
