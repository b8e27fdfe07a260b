"""Better allocations across a duality gap, where a subcarrier's power jumps past the budget."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.debugging import Standing, stage
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.core.slot import Slot, descending, total
from mcnoma_service.solvers.core.stop import Stop, should_stop
from mcnoma_service.solvers.links.ideal.chains import Chains
from mcnoma_service.solvers.links.ideal.pairing import FREE, Response, best_response, pick
from mcnoma_service.solvers.links.ideal.waterfill import Filled, water_fill
from mcnoma_service.solvers.searches.ideal.tuning import TUNING

# How many more subcarriers take the jump than fit in the budget, and whether the next one then
# takes what is left. At that power, a set from neither side may be best.
_MIXES = (0, False), (1, False), (0, True), (-1, False), (2, False)


class Jump(NamedTuple):
    """The nearest responses on either side of the budget. A missing one has a water level of 0."""

    under: Response
    over: Response


class Found(NamedTuple):
    best: Filled
    bound: float
    jump: Jump
    iterations: int
    limit: int


def standing(found: Found, *_: object) -> Standing:
    return Standing(found.best.value, found.bound)


@routine
def fill(slot: Slot, chains: Chains, rank: Ints, water_level: float) -> Filled:
    """``water_level`` is a guess to start from."""
    return water_fill(pick(slot, chains, rank), slot.cap, water_level)


@routine
def refill(slot: Slot, chains: Chains, power: Floats, water_level: float) -> Filled:
    """Water-fill the sets that are best at ``power``: never worse than any allocation there."""
    return fill(slot, chains, best_response(slot, chains, FREE, power, power).rank, water_level)


@routine
def _better(best: Filled, slot: Slot, chains: Chains, power: Floats, water_level: float) -> Filled:
    """``best``, or what two rounds of pairing and water-filling make of ``power``."""
    tried = refill(slot, chains, power, water_level)
    tried = refill(slot, chains, tried.power, tried.water_level)
    return tried if tried.value > best.value else best


@leaf
def small_gap(slot: Slot) -> float:
    return min(TUNING.small_gap * max(len(slot.cap) / TUNING.narrow, 1.0), TUNING.most_small_gap)


@routine
def mixed_powers(jump: Jump, extra: int, tops_up: bool) -> Floats:
    """Move subcarriers to the high side of the jump while the budget lasts, and ``extra`` more."""
    under, over = jump
    jumping, power = np.empty(len(under.power), np.int32), under.power.copy()
    count, fitting, spare = 0, 0, 1 - total(power)
    for i in range(len(power)):
        if under.rank[i] != over.rank[i]:
            jumping[count], count = i, count + 1
            spare -= over.power[i] - power[i]
            if spare >= 0:
                fitting += 1
    for x in range(min(count, fitting + extra)):
        power[jumping[x]] = over.power[jumping[x]]
    if tops_up and fitting < count:
        i = jumping[fitting]
        power[i] = min(power[i] + max(1 - total(power), 0.0), over.power[i])
    return power


@routine
@stage(standing)
def mix_the_jump(found: Found, slot: Slot, chains: Chains, stop: Stop) -> Found:
    """Try mixes of the jump's two sides."""
    best, bound, jump, rounds, _ = found
    if jump.under.water_level == 0 or jump.over.water_level == 0:
        return found
    for extra, tops_up in _MIXES:
        done = should_stop(stop, best.value, bound, rounds).done
        is_near = best.value >= bound * (1 + TUNING.small_gap - small_gap(slot))
        if done or (is_near and rounds > found.iterations):
            break
        power = mixed_powers(jump, extra, tops_up)
        best, rounds = _better(best, slot, chains, power, jump.under.water_level), rounds + 1
    return Found(best, bound, jump, rounds, should_stop(stop, best.value, bound, rounds).limit)


@routine
def _flipped(power: Floats, cap: Floats, flip: int) -> Floats:
    """Raise or lower one subcarrier's power, far enough that another set is likely to be best."""
    flipped, i = power.copy(), flip // 2
    if flip % 2:
        flipped[i] = min(power[i] * TUNING.flip + 1 / len(power), cap[i])
    else:
        flipped[i] /= TUNING.flip
    return flipped


@routine
@stage(standing)
def flip_subcarriers(found: Found, slot: Slot, chains: Chains, stop: Stop) -> Found:
    """Flip each subcarrier, and then the most promising flips two at a time.

    As in any knapsack, a subcarrier that nearly jumps may fit the budget better than one that does.
    """
    start, bound, jump, rounds, limit = found
    if limit or len(slot.cap) > TUNING.narrow or start.value >= bound * (1 - TUNING.wide_gap):
        return found
    best, worth = start, np.zeros(2 * len(slot.cap))
    for flip in range(len(worth)):
        if not should_stop(stop, best.value, bound, rounds).done:
            tried = refill(slot, chains, _flipped(start.power, slot.cap, flip), start.water_level)
            if abs(tried.value - start.value) > SIGNIFICANT * start.value:  # it did not flip back
                worth[flip] = tried.value
                best, rounds = (
                    _better(best, slot, chains, tried.power, tried.water_level),
                    rounds + 1,
                )
    order = descending(worth)[: TUNING.paired_flips]
    for x in range(len(order)):
        for y in range(x):
            if worth[order[x]] > 0 and not should_stop(stop, best.value, bound, rounds).done:
                power = _flipped(_flipped(start.power, slot.cap, order[x]), slot.cap, order[y])
                best, rounds = _better(best, slot, chains, power, start.water_level), rounds + 1
    return Found(best, bound, jump, rounds, should_stop(stop, best.value, bound, rounds).limit)
