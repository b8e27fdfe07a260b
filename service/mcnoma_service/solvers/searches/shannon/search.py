"""The price of power at which the samples spend the budget, and the allocation at that price."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.precision import NEGLIGIBLE, SIGNIFICANT, SUM_ERROR, TINY
from mcnoma_service.solvers.core.slot import Slot, total
from mcnoma_service.solvers.core.stop import Stop, limit_hit
from mcnoma_service.solvers.links.impairments import Impairments, Receiver, best_split, pair_nats
from mcnoma_service.solvers.links.shannon.curves import (
    Box,
    Curves,
    first_curves,
    lagrangian,
    refine,
)
from mcnoma_service.solvers.links.shannon.pairs import BATCH
from mcnoma_service.solvers.links.shannon.tuning import TUNING
from mcnoma_service.solvers.prices.bracket import (
    Tangent,
    crossing,
    has_both_sides,
    narrowed,
    next_price,
    open_bracket,
)


class Shared(NamedTuple):
    """A feasible allocation."""

    value: float
    user: Ints  # 2 x N: strong, then weak
    share: Floats  # 2 x N


class Searched(NamedTuple):
    best: Shared
    bound: float  # for the box
    rounds: int
    # The subcarrier whose power jumps most at the best price, and a power inside the jump.
    jumping: int
    middle: float


class _Response(NamedTuple):
    """Each subcarrier's most profitable sample at a price."""

    row: Ints
    line: Tangent


class _Jump(NamedTuple):
    """Two responses that are both best at ``price``: one within the budget, and one that is not."""

    price: float
    under: _Response
    over: _Response


class _Mix(NamedTuple):
    row: Ints
    spare: float  # power
    odd: int  # the first subcarrier with the largest jump that did not fit
    jump: float


@routine
def _best_response(curves: Curves, rows: int, price: float) -> _Response:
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
    return _Response(best_row, Tangent(price, earned, 1 - spent))


@routine
def find_price(curves: Curves, rows: int, price: float) -> _Jump:
    """From the guess ``price``, until the bracket's two responses are as good as any."""
    bracket = open_bracket(1 + TUNING.first_stride / TUNING.stride_fall ** (rows // BATCH - 1))
    under = over = response = _best_response(curves, rows, price)
    for _ in range(TUNING.most_price_steps):
        line = response.line
        if has_both_sides(bracket):
            price, least = crossing(bracket)
            if line.value + line.price * line.spare - least <= SIGNIFICANT * line.value:
                break
        bracket = narrowed(bracket, line)
        if line.spare >= 0:
            under = response
        else:
            over = response
        if line.price == 0 if line.spare >= 0 else line.price >= 1 / TINY:
            return _Jump(0.0, response, response)  # the box cannot spend the budget, or keep to it
        response = _best_response(curves, rows, next_price(bracket))
    return _Jump(price, under, over)


@routine
def _spend_the_budget(cap: Floats, power: Floats) -> None:
    """Scale ``power`` down to it, or up towards it. A second pass shares what caps turned away."""
    spent = total(power)
    for i in range(len(power)):
        power[i] /= max(spent, 1.0)
    for _ in range(2):
        free = 0.0
        for i in range(len(power)):
            free += power[i] if power[i] < cap[i] else 0.0
        scale = 1 + max(1 - total(power), 0.0) / free if free > 0 else 1.0
        for i in range(len(power)):
            power[i] = min(power[i] * scale, cap[i])


@routine
def _allocate(slot: Slot, link: Impairments, curves: Curves, row: Ints, power: Floats) -> Shared:
    """The pairs of these samples, at their best splits of about ``power``."""
    _spend_the_budget(slot.cap, power)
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
def _mix(curves: Curves, at: _Jump) -> _Mix:
    """Move subcarriers to the response that is over the budget, while the budget lasts."""
    row, spare, odd, widest = at.under.row.copy(), at.under.line.spare, 0, 0.0
    for i in range(len(row)):
        jump = curves.power[at.over.row[i], i] - curves.power[row[i], i]
        if jump <= spare:
            row[i], spare = at.over.row[i], spare - jump
        elif jump > widest:
            odd, widest = i, jump
    return _Mix(row, spare, odd, widest)


@routine
def _round_off(slot: Slot, link: Impairments, curves: Curves, at: _Jump, mix: _Mix) -> Shared:
    """The largest jump that does not fit is left out, or made, or made in part."""
    row, spare, odd, widest = mix
    low = np.empty(len(row))
    for i in range(len(row)):
        low[i] = curves.power[row[i], i]
    best = _allocate(slot, link, curves, row, low.copy())
    if widest * at.price < TUNING.small_jump * best.value:
        return best
    for extra, side in (spare, at.under), (spare, at.over), (widest, at.over):
        power, row[odd] = low.copy(), side.row[odd]
        power[odd] += extra
        tried = _allocate(slot, link, curves, row, power)
        if tried.value > best.value:
            best = tried
    return best


@routine
def search_box(slot: Slot, link: Impairments, box: Box, stop: Stop) -> Searched:
    """Refine the samples until they prove the tolerance, or a duality gap is what is left."""
    most_rounds = min(stop.max_iterations, TUNING.most_rounds)
    curves, rounds, bound = first_curves(slot, link, box, most_rounds, stop.deadline_s), 1, np.inf
    price, who = 0.0, curves.who
    for i in range(len(slot.cap)):
        price += min(TUNING.first_price * who.heaviest[i], who.first_watt[i] / len(slot.cap))
    while True:
        at = find_price(curves, rounds * BATCH, price)
        price, sampled = at.price, at.under.line.value + at.price * at.under.line.spare
        bound = min(bound, lagrangian(curves, rounds * BATCH, price) * (1 + SUM_ERROR))
        if rounds == most_rounds or limit_hit(stop, rounds):
            break
        if bound - sampled <= stop.tolerance / 2 * bound:  # the other half is for the rounding
            break
        if not refine(slot, link, curves, rounds * BATCH, stop.deadline_s):
            break
        rounds += 1

    mix = _mix(curves, at)
    middle = curves.power[at.under.row[mix.odd], mix.odd] + mix.jump / 2
    return Searched(_round_off(slot, link, curves, at, mix), bound, rounds, mix.odd, middle)
