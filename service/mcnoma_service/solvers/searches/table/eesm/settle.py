"""A plan's true worth, in double precision: each block's row, and no place that it can spare."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.core.slot import Slot
from mcnoma_service.solvers.links.impairments import Impairments, least_shares
from mcnoma_service.solvers.links.publish import published_places
from mcnoma_service.solvers.links.table.cell import Cell
from mcnoma_service.solvers.searches.table.eesm.blocks import REACHED, Rows, exact_slack
from mcnoma_service.solvers.searches.table.eesm.plan import (
    Plan,
    drop,
    is_new,
    place_sinr,
)
from mcnoma_service.solvers.searches.table.ending import Sent

_TRIMS = 12  # halvings of the range of a block's factor
_END = -1


class Settled(NamedTuple):
    plan: Plan
    row: Ints  # by user; -1 for one without a new block
    user_rate: Floats  # each up to its ceiling


class _Places(NamedTuple):
    """The places with new data, as a linked list for each user. Place 2 i + m is layer m of i."""

    first: Ints  # by user
    after: Ints  # by place, as are the others
    sinr: Floats
    bandwidth: Floats


class _Block(NamedTuple):
    user: int
    width: float
    efficiency: float
    threshold: float
    beta: float


@routine
def _list_places(cell: Cell, link: Impairments, plan: Plan) -> _Places:
    count = 2 * len(cell.cap)
    first = np.full(cell.nobody, _END, np.int32)
    places = _Places(first, np.empty(count, np.int32), np.zeros(count), np.zeros(count))
    for x in range(count):
        i, m = divmod(x, 2)
        k = plan.user[m, i]
        if is_new(cell, k):
            places.after[x], first[k] = first[k], x
            places.sinr[x], places.bandwidth[x] = (
                place_sinr(cell, link, plan, m, i),
                cell.bandwidth[i],
            )
    return places


@formula
def _place_slack(places: _Places, x: int, threshold: float, beta: float) -> float:
    return exact_slack(threshold, beta, places.sinr[x], places.bandwidth[x])


@leaf
def _slack(places: _Places, k: int, threshold: float, beta: float) -> float:
    slack, x = 0.0, places.first[k]
    while x != _END:
        slack, x = slack + _place_slack(places, x, threshold, beta), places.after[x]
    return slack


@leaf
def _best_row(rows: Rows, places: _Places, k: int, ceiling: float) -> tuple[int, float]:
    """The row that carries most, or the lowest that fills the buffer; and the block's bandwidth."""
    width, weighted, least, x = 0.0, 0.0, np.inf, places.first[k]
    while x != _END:
        width, weighted = (
            width + places.bandwidth[x],
            weighted + places.bandwidth[x] * places.sinr[x],
        )
        least, x = min(least, places.sinr[x]), places.after[x]
    best, most = -1, 0.0
    if width == 0:
        return best, width
    for m in range(len(rows.beta) - 1, -1, -1):
        rate, needed = min(rows.efficiency[m] * width, ceiling), rows.threshold[k, m] * REACHED
        is_lower = best >= 0 and rows.threshold[k, m] < rows.threshold[k, best]
        is_wanted = rate > most or (rate == most and is_lower)
        # An effective SINR lies between the least and the mean.
        may_reach = is_wanted and needed * width <= weighted * (1 + SIGNIFICANT)
        if may_reach and (needed <= least or _slack(places, k, needed, rows.beta[m]) >= 0):
            best, most = m, rate
    return best, width


@leaf
def _drop_spare(cell: Cell, link: Impairments, plan: Plan, places: _Places, block: _Block) -> bool:
    """Those without which it still fills its buffer and reaches its row. Returns whether any."""
    k, width, efficiency, needed, beta = block
    slack, x, dropped = _slack(places, k, needed, beta), places.first[k], False
    while x != _END:
        own, rest = _place_slack(places, x, needed, beta), width - places.bandwidth[x]
        if efficiency * rest >= cell.demand.ceiling[k] and own <= slack:
            drop(cell, link, plan, k, x // 2)
            slack, width, dropped = slack - own, rest, True
        x = places.after[x]
    return dropped


@routine
def settle(cell: Cell, link: Impairments, rows: Rows, plan: Plan) -> Settled:
    """It changes ``plan``. A place that is dropped leaves its power to its partner."""
    row, user_rate = np.empty(cell.nobody, np.int32), np.empty(cell.nobody)
    dropped = True
    while dropped:
        places, dropped = _list_places(cell, link, plan), False
        for k in range(cell.nobody):
            ceiling, x = cell.demand.ceiling[k], places.first[k]
            m, width = _best_row(rows, places, k, ceiling)
            row[k], user_rate[k] = m, 0.0 if m < 0 else min(rows.efficiency[m] * width, ceiling)
            while m < 0 and x != _END:
                drop(cell, link, plan, k, x // 2)
                x, dropped = places.after[x], True
            if m >= 0 and user_rate[k] == ceiling:
                needed = rows.threshold[k, m] * REACHED
                block = _Block(k, width, rows.efficiency[m], needed, rows.beta[m])
                dropped |= _drop_spare(cell, link, plan, places, block)
    return Settled(plan, row, user_rate)


@leaf
def _least_factor(rows: Rows, places: _Places, k: int, m: int) -> float:
    """By bisection: what all of a block's SINRs can be multiplied by, and still reach its row."""
    needed, beta = rows.threshold[k, m] * (1 + SIGNIFICANT), rows.beta[m]
    highest, x = 0.0, places.first[k]
    while x != _END:
        highest, x = max(highest, places.sinr[x]), places.after[x]
    low, high = min(needed / highest, 1.0), 1.0
    for _ in range(_TRIMS):
        middle = np.sqrt(low * high)
        if _slack(places, k, needed / middle, beta / middle) >= 0:
            high = middle
        else:
            low = middle
    return high


@routine
def trim(cell: Cell, link: Impairments, rows: Rows, settled: Settled) -> None:
    """Lower the powers until each block is just over its threshold."""
    plan, factor = settled.plan, np.ones(cell.nobody + 1)
    places = _list_places(cell, link, plan)
    for k in range(cell.nobody):
        if settled.row[k] >= 0:
            factor[k] = _least_factor(rows, places, k, settled.row[k])
    for i in range(len(cell.cap)):
        b, a = plan.user[0, i], plan.user[1, i]
        if min(factor[b], factor[a]) < 1:
            weak = 0.0 if a == cell.nobody else factor[a] * place_sinr(cell, link, plan, 1, i)
            sinr = factor[b] * place_sinr(cell, link, plan, 0, i), weak
            least = least_shares(link, b, (cell.noise[i, b], cell.noise[i, a]), sinr)
            if least.strong + least.weak < plan.power[i]:
                plan.share[0, i], plan.share[1, i] = least


@routine
def as_sent(slot: Slot, link: Impairments, settled: Settled) -> Sent:
    placed = settled.plan.user.copy()
    for i in range(len(slot.cap)):
        for m in range(2):
            if placed[m, i] == len(settled.row):
                placed[m, i] = -1
    places = published_places(slot, link, placed, settled.plan.share)
    return Sent(places, settled.row, settled.user_rate)
