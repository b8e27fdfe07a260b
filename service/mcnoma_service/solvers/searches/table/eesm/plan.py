"""A plan: who is on each subcarrier, and the power that it has for them."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Ints
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import INSIDE, NEGLIGIBLE, SIGNIFICANT
from mcnoma_service.solvers.core.slot import Slot, total
from mcnoma_service.solvers.links.impairments import Impairments, Stacked, sinr_of
from mcnoma_service.solvers.links.table.cell import SINR, THRESHOLD_SLACK, Cell, is_resent

# A retransmission is put this far over the cell's threshold, which is just over its true one.
_LIFT = (1 + SIGNIFICANT) / (1 - THRESHOLD_SLACK)
_FILLINGS = 8  # each shares out what the last left, because of caps


class Plan(NamedTuple):
    """Powers are shares of the budget. A subcarrier with new data spends all of its ``power``."""

    user: Ints  # 2 x N: strong, then weak
    share: Floats  # 2 x N
    power: Floats  # N
    target: Floats  # N: the SINR that a lone retransmission there must keep


@routine
def empty_plan(cell: Cell) -> Plan:
    count = len(cell.cap)
    user = np.full((2, count), cell.nobody, np.int32)
    return Plan(user, np.zeros((2, count)), np.zeros(count), np.zeros(count))


@routine
def plan_of(slot: Slot, cell: Cell, users: Ints, power_w: Floats) -> Plan:
    """From the engine's answer, in which a retransmission reaches its threshold on every place."""
    plan, count = empty_plan(cell), len(cell.cap)
    for i in range(count):
        plan.target[i] = cell.needs[cell.resent[0, i], SINR, 1] * _LIFT
    for m in range(len(users)):
        for i in range(count):
            if users[m, i] >= 0:
                plan.user[m, i] = users[m, i]
                plan.share[m, i] = power_w[m, i] / slot.units.power_w
                plan.power[i] += plan.share[m, i]
    return plan


@routine
def copy_of(plan: Plan) -> Plan:
    return Plan(plan.user.copy(), plan.share.copy(), plan.power.copy(), plan.target)


@formula
def is_new(cell: Cell, k: int) -> bool:
    return bool(k != cell.nobody and not is_resent(cell, k))


@formula
def has_gain(cell: Cell, k: int, i: int) -> bool:
    """EESM would credit a block for a place where nothing arrives, but none is sent there."""
    return bool(cell.noise[i, k] < 1 / NEGLIGIBLE)


@formula
def has_new_data(cell: Cell, plan: Plan, i: int) -> bool:
    return is_new(cell, plan.user[0, i]) or is_new(cell, plan.user[1, i])


@formula
def place_sinr(cell: Cell, link: Impairments, plan: Plan, layer: int, i: int) -> float:
    k, strong, weak = plan.user[layer, i], plan.share[0, i], plan.share[1, i]
    power = Stacked(0.0, strong, weak) if layer == 0 else Stacked(strong, weak, 0.0)
    return sinr_of(power, 1 / cell.noise[i, k], link.residual[k], link.distortion)


@formula
def _resent_alone(cell: Cell, link: Impairments, plan: Plan, k: int, i: int) -> float:
    """The power that a retransmission needs with no partner."""
    sinr, most = plan.target[i], plan.power[i]
    left = 1 - sinr * link.distortion
    return float(min(sinr * cell.noise[i, k] / left, most) if left > 0 else most)


@leaf
def leave_alone(cell: Cell, link: Impairments, plan: Plan, k: int, i: int) -> None:
    """Subcarrier ``i`` has only ``k``, who may be nobody."""
    plan.user[0, i], plan.user[1, i] = k, cell.nobody
    plan.share[0, i] = plan.share[1, i] = 0.0
    if is_new(cell, k):
        plan.share[0, i] = plan.power[i]
    elif k != cell.nobody:
        plan.share[0, i] = _resent_alone(cell, link, plan, k, i)


@leaf
def drop(cell: Cell, link: Impairments, plan: Plan, k: int, i: int) -> None:
    leave_alone(cell, link, plan, plan.user[1, i] if plan.user[0, i] == k else plan.user[0, i], i)


@leaf
def set_powers(cell: Cell, link: Impairments, plan: Plan, power: Floats) -> None:
    """Each split is kept. Where the power falls, a retransmission loses its partner."""
    for i in range(len(power)):
        before, plan.power[i] = plan.power[i], power[i]
        if not has_new_data(cell, plan, i):
            continue
        resent, falls = cell.resent[0, i], power[i] < before * (1 - 2 * SIGNIFICANT)
        if power[i] == 0 or (resent != cell.nobody and falls):
            leave_alone(cell, link, plan, resent, i)
        else:
            for m in range(2):
                plan.share[m, i] = plan.share[m, i] / before * power[i]


@routine
def flat_powers(cell: Cell) -> Floats:
    """For caps that add up to the budget or less, but for rounding."""
    power, excess = cell.cap.copy(), max(total(cell.cap), 1.0)
    for i in range(len(power)):
        power[i] /= excess
    return power


@leaf
def subcarriers_used(plan: Plan) -> float:
    count = 0.0
    for share in plan.share[0]:
        if share > 0:
            count += 1
    return count


@leaf
def fill_to_the_caps(plan: Plan) -> None:
    """Each subcarrier in use spends all its power, at the same split. No SINR falls by that."""
    for i in range(len(plan.power)):
        spent = plan.share[0, i] + plan.share[1, i]
        if spent > 0:
            for m in range(2):
                plan.share[m, i] = plan.share[m, i] / spent * plan.power[i]


@routine
def shared_out(cell: Cell, least: Floats, is_wanted: Bools) -> Floats:
    """The rest of the budget goes evenly to every hertz of those subcarriers, up to the caps."""
    power, is_open = least.copy(), np.empty(len(least), np.bool_)
    for _ in range(_FILLINGS):
        spare, width = INSIDE - total(power), 0.0
        for i in range(len(power)):
            is_open[i] = is_wanted[i] and power[i] < cell.cap[i]
            if is_open[i]:
                width += cell.bandwidth[i]
        if spare <= SIGNIFICANT or width == 0:
            break
        for i in range(len(power)):
            if is_open[i]:
                power[i] = min(power[i] + spare * (cell.bandwidth[i] / width), cell.cap[i])
    return power


@routine
def topped_up(cell: Cell, least: Floats) -> Floats:
    """With the rest of the budget on all subcarriers that have room for new data."""
    has_room = np.empty(len(least), np.bool_)
    for i in range(len(least)):
        has_room[i] = cell.resent[1, i] == cell.nobody
    return shared_out(cell, least, has_room)


@routine
def even_powers(cell: Cell, link: Impairments, plan: Plan) -> Floats:
    """What the retransmissions need, and then the same on every hertz."""
    power = np.zeros(len(plan.power))
    for i in range(len(power)):
        if cell.resent[1, i] != cell.nobody:
            power[i] = plan.power[i]
        elif cell.resent[0, i] != cell.nobody:
            power[i] = _resent_alone(cell, link, plan, cell.resent[0, i], i)
    return topped_up(cell, power)
