"""A kick gives two users new levels at once, which no single move would.

The kinds take turns: what the bound chose on a subcarrier, the levels at which two users earn most
together, and any two levels that they could decode.
"""

from typing import NamedTuple

import numpy as np

from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import formula, leaf
from mcnoma_service.solvers.core.subcarriers import draw
from mcnoma_service.solvers.links.table.cell import (
    RATE,
    Cell,
    Option,
    best_order,
    option,
    wants_rate,
)
from mcnoma_service.solvers.searches.table.schedule import LACKING, Schedule, worth
from mcnoma_service.solvers.searches.table.starts import level_at
from mcnoma_service.solvers.searches.table.tuning import TUNING

# Each use of ``draw`` for a seed has its own index. The last two take one for each user.
SUBCARRIER, SHAKE, FIT, _ONE, _OTHER, _HOLDER, _LAYER, _PLACES, _, _POWER = range(10)
KINDS = 4  # of every so many kicks, one follows the bound, and one has a user from elsewhere


class Kick(NamedTuple):
    """Either user may be ``nobody``."""

    one: Option
    other: Option


@formula
def _users(cell: Cell, schedule: Schedule, i: int, seed: int) -> tuple[int, int]:
    """One that is short of its floor, or else anyone; and mostly one on subcarrier ``i``."""
    one = other = cell.nobody
    for step in range(cell.nobody):
        k = (draw(seed, _ONE) + step) % cell.nobody
        if wants_rate(cell, k) and (one == cell.nobody or schedule.terms[LACKING, k] > 0):
            one = k
    if draw(seed, _HOLDER) % KINDS:
        other = int64(schedule.user[draw(seed, _LAYER) % 2, i])
    for step in range(cell.nobody):
        if other == one or not wants_rate(cell, other):
            other = (draw(seed, _OTHER) + step) % cell.nobody
    return one, other if other != one and wants_rate(cell, other) else cell.nobody


@formula
def _share(cell: Cell, schedule: Schedule, held: Option, i: int, drawn: int) -> float:
    """The worth of one place, if the user had a few like it."""
    places = 1 + drawn % min(len(cell.cap), TUNING.kick_places)
    rate = cell.needs[held.user, RATE, held.level] * cell.bandwidth[i]
    return worth(cell, schedule, held.user, 0.0, places * rate) / places


@formula
def _likely(cell: Cell, k: int, i: int, drawn: int) -> Option:
    power = min(cell.cap[i], TUNING.kick_power / len(cell.cap)) * TUNING.kick_fall ** (
        drawn % TUNING.kick_steps
    )
    return option(k, 0 if k == cell.nobody else max(level_at(cell, k, power / cell.noise[i, k]), 1))


@leaf
def drawn_kick(cell: Cell, schedule: Schedule, i: int, price: float, seed: int) -> Kick:
    k, p = _users(cell, schedule, i, seed)
    best = Kick(
        _likely(cell, k, i, draw(seed, _POWER)), _likely(cell, p, i, draw(seed, _POWER + 1))
    )
    if schedule.layers == 1 or p == cell.nobody or seed % 2 == 0:
        return best
    most = -np.inf
    for j in range(1, len(cell.mcs)):
        value = _share(cell, schedule, option(k, j), i, draw(seed, _PLACES))
        for m in range(1, len(cell.mcs)):
            power = best_order(cell, option(k, j), option(p, m), i).power
            if power > cell.cap[i]:
                break
            profit = value + _share(cell, schedule, option(p, m), i, draw(seed, _PLACES + 1))
            if profit - price * power > most:
                best, most = Kick(option(k, j), option(p, m)), profit - price * power
    return best
