"""The price of power at which the samples spend the budget, and the allocation at that price."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.slot import NEGLIGIBLE, Slot, total
from mcnoma_service.solvers.core.stop import Stop, limit_hit
from mcnoma_service.solvers.links.impairments import Impairments, Receiver, best_split, pair_nats
from mcnoma_service.solvers.links.shannon.curves import (
    Box,
    Curves,
    first_curves,
    lagrangian,
    refine,
)
from mcnoma_service.solvers.links.shannon.pairs import LANES

_MOST_STAGES = 32


class Shared(NamedTuple):
    """A feasible allocation."""

    value: float
    user: Ints  # 2 x N: strong, then weak
    share: Floats  # 2 x N


class Searched(NamedTuple):
    best: Shared
    bound: float  # for the box
    price: float
    stages: int
    # The subcarrier whose power jumps most at that price, and a power inside the jump.
    jumping: int
    middle: float


class _Choice(NamedTuple):
    """One sample a subcarrier."""

    row: Ints
    power: float
    value: float


class _Crossing(NamedTuple):
    """Two choices that are both best at ``price``: one within the budget, and one that is not."""

    price: float
    under: _Choice
    over: _Choice


class _Mix(NamedTuple):
    row: Ints
    spare: float  # power
    odd: int  # the first subcarrier with the largest jump that did not fit
    jump: float


@routine
def _choose(curves: Curves, rows: int, price: float) -> _Choice:
    subcarriers = curves.power.shape[1]
    profit, chosen = np.full(subcarriers, -np.inf), np.zeros(subcarriers)
    for row in range(rows):
        power, value = curves.power[row], curves.value[row]
        for i in range(subcarriers):
            net, most, best = value[i] - price * power[i], profit[i], chosen[i]
            profit[i], chosen[i] = max(net, most), row if net > most else best
    best_row, spent, earned = np.empty(subcarriers, np.int32), 0.0, 0.0
    for i in range(subcarriers):
        best_row[i] = chosen[i]
        spent, earned = spent + curves.power[best_row[i], i], earned + curves.value[best_row[i], i]
    return _Choice(best_row, spent, earned)


@routine
def _find_price(curves: Curves, rows: int, guess: float) -> _Crossing:
    """Bracket the budget. Then go to where the two choices' profits meet, until none is better."""
    under = over = _choose(curves, rows, guess)
    low = high = guess
    stride = 1 + 30 / 3.0 ** (rows // LANES)
    while under.power > 1 and high < 1e300:
        high, stride = max(high, NEGLIGIBLE) * stride, stride * stride
        over, under = under, _choose(curves, rows, min(high, 1e300))
    while over.power <= 1 and low > 0:
        low, stride = low / stride, stride * stride
        under, over = over, _choose(curves, rows, low)
    if (
        over.power <= 1 or under.power > 1
    ):  # the box cannot spend the budget, or only just keep to it
        return _Crossing(0.0, over, over)
    for _ in range(40):
        price = max((over.value - under.value) / (over.power - under.power), 0.0)
        middle = _choose(curves, rows, price)
        if (
            middle.value - under.value - price * (middle.power - under.power)
            <= 1e-10 * middle.value
        ):
            break
        under, over = (middle, over) if middle.power <= 1 else (under, middle)
    return _Crossing(price, under, over)


@routine
def _allocate(slot: Slot, link: Impairments, curves: Curves, row: Ints, power: Floats) -> Shared:
    """The pairs of these samples, with ``power`` scaled to spend the budget."""
    spent = total(power)
    for i in range(len(row)):
        power[i] /= max(spent, 1.0)
    for _ in range(2):
        free = 0.0
        for i in range(len(row)):
            free += power[i] * (power[i] < slot.cap[i])
        scale = 1 + max(1 - total(power), 0.0) / free if free > 0 else 1.0
        for i in range(len(row)):
            power[i] = min(power[i] * scale, slot.cap[i])
    users, shape, value = len(slot.weight), (2, len(row)), 0.0
    user, share = np.empty(shape, np.int32), np.zeros(shape)
    for i in range(len(row)):
        b, a = divmod(int(curves.pair[row[i], i]), users)
        user[0, i], user[1, i] = b, a
        if not slot.weight[a] * slot.strength[a, i] > NEGLIGIBLE:
            continue
        strong = Receiver(slot.weight[b], 1 / slot.strength[b, i] + link.distortion * power[i])
        weak = Receiver(slot.weight[a], 1 / slot.strength[a, i] + link.distortion * power[i])
        split = power[i] if a == b else best_split(strong, weak, link.residual[b], power[i])
        nats = pair_nats(strong, weak, link.residual[b], power[i], split)
        share[0, i], share[1, i] = split, power[i] - split
        value += slot.bandwidth[i] * (strong.weight * nats.strong + weak.weight * nats.weak)
    return Shared(value, user, share)


@routine
def _mix(curves: Curves, at: _Crossing) -> _Mix:
    """Move subcarriers to the choice that is over the budget, while the budget lasts."""
    row, spare, odd, widest = at.under.row.copy(), 1 - at.under.power, 0, 0.0
    for i in range(len(row)):
        jump = curves.power[at.over.row[i], i] - curves.power[row[i], i]
        if jump <= spare:
            row[i], spare = at.over.row[i], spare - jump
        elif jump > widest:
            odd, widest = i, jump
    return _Mix(row, spare, odd, widest)


@routine
def _round_off(slot: Slot, link: Impairments, curves: Curves, at: _Crossing, mix: _Mix) -> Shared:
    """The largest jump that does not fit is left out, or made, or made in part."""
    row, spare, odd, widest = mix
    low = np.empty(len(row))
    for i in range(len(row)):
        low[i] = curves.power[row[i], i]
    best = _allocate(slot, link, curves, row, low.copy())
    if widest * at.price < 1e-3 * best.value:
        return best
    for extra, side in (spare, at.under), (spare, at.over), (widest, at.over):
        power, row[odd] = low.copy(), side.row[odd]
        power[odd] += extra
        tried = _allocate(slot, link, curves, row, power)
        best = tried if tried.value > best.value else best
    return best


@routine
def search_box(slot: Slot, link: Impairments, box: Box, stop: Stop) -> Searched:
    """Refine the samples until they prove the tolerance, or a duality gap is what is left."""
    most_stages = min(stop.max_iterations, _MOST_STAGES)
    curves, stages, bound = first_curves(slot, link, box, most_stages, stop.deadline_s), 1, np.inf
    price = 0.0
    for i in range(len(slot.cap)):
        price += min(0.6 * curves.who.heaviest[i], curves.who.first_watt[i] / len(slot.cap))
    while True:
        at = _find_price(curves, stages * LANES, price)
        price, sampled = at.price, at.under.value + at.price * (1 - at.under.power)
        bound = min(bound, lagrangian(curves, stages * LANES, price) * (1 + 1e-13))
        if stages == most_stages or limit_hit(stop, stages):
            break
        if bound - sampled <= 0.5 * stop.tolerance * bound:
            break
        refine(slot, link, curves, stages * LANES, stop.deadline_s)
        stages += 1

    mix = _mix(curves, at)
    middle = curves.power[at.under.row[mix.odd], mix.odd] + mix.jump / 2
    return Searched(_round_off(slot, link, curves, at, mix), bound, price, stages, mix.odd, middle)
