"""From a schedule to the powers that are sent."""

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.core.slot import Slot, total
from mcnoma_service.solvers.links.impairments import Impairments, least_shares
from mcnoma_service.solvers.links.publish import published_places
from mcnoma_service.solvers.links.table.cell import (
    RATE,
    SINR,
    THRESHOLD_SLACK,
    Cell,
    is_resent,
)
from mcnoma_service.solvers.searches.table.ending import Sent
from mcnoma_service.solvers.searches.table.schedule import Schedule, held_worth, leave


@leaf
def _drop_spare_places(cell: Cell, schedule: Schedule) -> None:
    for i in range(len(cell.cap)):
        for m in 1, 0:
            k = schedule.user[m, i]
            if (
                k != cell.nobody
                and not is_resent(cell, k)
                and held_worth(cell, schedule, k, i) == 0
            ):
                leave(cell, schedule, k, i)


@routine
def _shares(cell: Cell, link: Impairments, schedule: Schedule) -> Floats:
    """Each place's power: just over its threshold, or as near to that as the limits allow.

    The SINRs' constraints are linear in the powers, so any mix of two sets that hold holds too.
    """
    share, spare = np.zeros(schedule.user.shape), 1 - total(schedule.power)
    lift = (1 + SIGNIFICANT) / (1 - THRESHOLD_SLACK)
    for i in range(len(cell.cap)):
        b, a = schedule.user[0, i], schedule.user[1, i]
        if b == cell.nobody:
            continue
        noise = cell.noise[i, b], cell.noise[i, a]
        sinr_b = cell.needs[b, SINR, schedule.level[b]]
        sinr_a = cell.needs[a, SINR, schedule.level[a]]
        low = least_shares(link, b, noise, (sinr_b, sinr_a))
        high = least_shares(link, b, noise, (lift * sinr_b, lift * sinr_a))
        power = low.strong + low.weak
        extra, room = high.strong + high.weak - power, min(spare, cell.cap[i] - power)
        part = max(room, 0.0) / extra if extra > max(room, 0.0) else 1.0
        spare, scale = spare - part * extra, min(cell.cap[i] / power, 1.0)
        for m in range(2):
            share[m, i] = scale * (low[m] + part * (high[m] - low[m]))
    for m in range(2):
        for i in range(len(cell.cap)):
            share[m, i] /= max(1 - spare, 1.0)
    return share


@routine
def as_sent(slot: Slot, link: Impairments, cell: Cell, schedule: Schedule) -> Sent:
    _drop_spare_places(cell, schedule)
    places = published_places(slot, link, schedule.user, _shares(cell, link, schedule))
    user_rate, user_mcs = np.zeros(cell.nobody), np.full(cell.nobody, -1, np.int32)
    for m in range(slot.layers):
        for i in range(len(cell.cap)):
            k = places.users[m, i]
            if k >= 0:
                user_mcs[k] = cell.mcs[schedule.level[k]]
                user_rate[k] += cell.needs[k, RATE, schedule.level[k]] * cell.bandwidth[i]
    for k in range(cell.nobody):
        user_rate[k] = min(user_rate[k], cell.demand.ceiling[k])
    return Sent(places, user_mcs, user_rate)
