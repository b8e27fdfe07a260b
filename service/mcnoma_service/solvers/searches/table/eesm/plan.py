"""A plan: who is on each subcarrier, and the power that it has for them."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import INSIDE, SIGNIFICANT
from mcnoma_service.solvers.core.slot import Slot, total
from mcnoma_service.solvers.links.impairments import Impairments, Stacked, sinr_of
from mcnoma_service.solvers.links.table.cell import SINR, THRESHOLD_SLACK, Cell, is_resent

# A retransmission is put this far over the cell's threshold, which is just over its true one.
LIFT = (1 + SIGNIFICANT) / (1 - THRESHOLD_SLACK)
_FILLINGS = 8  # each shares out what the last left, because of caps


class Plan(NamedTuple):
    """Powers are shares of the budget. A subcarrier with new data spends all of its ``power``."""

    user: Ints  # 2 x N: strong, then weak
    share: Floats  # 2 x N
    power: Floats  # N


@routine
def plan_of(slot: Slot, users: Ints, power_w: Floats) -> Plan:
    """From a published allocation."""
    nobody, count = slot.strength.shape
    plan = Plan(np.full((2, count), nobody, np.int32), np.zeros((2, count)), np.zeros(count))
    for m in range(len(users)):
        for i in range(count):
            if users[m, i] >= 0:
                plan.user[m, i] = users[m, i]
                plan.share[m, i] = power_w[m, i] / slot.units.power_w
                plan.power[i] += plan.share[m, i]
    return plan


@routine
def copy_of(plan: Plan) -> Plan:
    return Plan(plan.user.copy(), plan.share.copy(), plan.power.copy())


@formula
def is_new(cell: Cell, k: int) -> bool:
    return bool(k != cell.nobody and not is_resent(cell, k))


@formula
def has_new_data(cell: Cell, plan: Plan, i: int) -> bool:
    return is_new(cell, plan.user[0, i]) or is_new(cell, plan.user[1, i])


@formula
def place_sinr(cell: Cell, link: Impairments, plan: Plan, layer: int, i: int) -> float:
    k, strong, weak = plan.user[layer, i], plan.share[0, i], plan.share[1, i]
    power = Stacked(0.0, strong, weak) if layer == 0 else Stacked(strong, weak, 0.0)
    return sinr_of(power, 1 / cell.noise[i, k], link.residual[k], link.distortion)


@formula
def _resent_alone(cell: Cell, link: Impairments, k: int, i: int, most: float) -> float:
    """The power that a retransmission needs with no partner."""
    sinr = cell.needs[k, SINR, 1] * LIFT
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
        plan.share[0, i] = _resent_alone(cell, link, k, i, plan.power[i])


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


@routine
def topped_up(cell: Cell, least: Floats) -> Floats:
    """The rest of the budget goes evenly to every hertz, up to the caps."""
    power, is_open = least.copy(), np.empty(len(least), np.bool_)
    for _ in range(_FILLINGS):
        spare, width = INSIDE - total(power), 0.0
        for i in range(len(power)):
            is_open[i] = power[i] < cell.cap[i] and cell.resent[1, i] == cell.nobody
            if is_open[i]:
                width += cell.bandwidth[i]
        if spare <= SIGNIFICANT or width == 0:
            break
        for i in range(len(power)):
            if is_open[i]:
                power[i] = min(power[i] + spare * (cell.bandwidth[i] / width), cell.cap[i])
    return power


@routine
def even_powers(cell: Cell, link: Impairments, plan: Plan) -> Floats:
    """What the retransmissions need, and then the same on every hertz."""
    power = np.zeros(len(plan.power))
    for i in range(len(power)):
        if cell.resent[1, i] != cell.nobody:
            power[i] = plan.power[i]
        elif cell.resent[0, i] != cell.nobody:
            power[i] = _resent_alone(cell, link, cell.resent[0, i], i, plan.power[i])
    return topped_up(cell, power)
