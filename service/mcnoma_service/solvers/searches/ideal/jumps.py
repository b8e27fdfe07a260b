"""Better allocations across a duality gap, where a subcarrier's power jumps past the budget."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import Slot, descending, total
from mcnoma_service.solvers.core.stop import Stop, should_stop
from mcnoma_service.solvers.links.ideal.chains import Chains
from mcnoma_service.solvers.links.ideal.pairing import FREE, Offer, pick, price
from mcnoma_service.solvers.links.ideal.waterfill import Filled, water_fill

_PART = 3
_MIXES = (0, 1, _PART, -1, 2)
# A gap that is not worth more mixes, or a second search over the whole front. It grows with the
# subcarriers, and so with the cost of those.
_SMALL_GAP, _SMALL_GAP_AT_MOST = 2e-5, 1e-4
# Past this gap, which takes few subcarriers, their powers are also changed one or two at a time.
_WIDE_GAP, _MOST_TRADING, _MOST_FLIPPED, _MOST_PAIRED = 5e-4, 5, 32, 8


class Found(NamedTuple):
    best: Filled
    bound: float
    iterations: int
    limit: int


@routine
def fill(slot: Slot, chains: Chains, rank: Ints, level_guess: float) -> Filled:
    return water_fill(pick(slot, chains, rank), slot.cap, level_guess)


@routine
def refill(slot: Slot, chains: Chains, power: Floats, level_guess: float) -> Filled:
    """Water-fill the sets that are best at ``power``: never worse than any allocation there."""
    return fill(slot, chains, price(slot, chains, FREE, power, power).rank, level_guess)


@routine
def _mix(under: Offer, over: Offer, extra: int) -> Floats:
    """Move subcarriers to the high side of a jump while the budget lasts, and ``extra`` more.

    With ``_PART`` the next one takes what is left, where a set from neither side may be best.
    """
    jumping, power = np.empty(len(under.power), np.int32), under.power.copy()
    count, fitting, spare = 0, 0, 1 - total(power)
    for i in range(len(power)):
        if under.rank[i] != over.rank[i]:
            jumping[count] = i
            spare -= over.power[i] - power[i]
            count, fitting = count + 1, fitting + (spare >= 0)
    for i in jumping[: max(0, min(count, fitting + (extra if extra < _PART else 0)))]:
        power[i] = over.power[i]
    if extra == _PART and fitting < count:
        i = jumping[fitting]
        power[i] = min(power[i] + max(1 - total(power), 0.0), over.power[i])
    return power


@leaf
def small_gap(slot: Slot) -> float:
    return min(_SMALL_GAP * max(len(slot.cap) / 32, 1.0), _SMALL_GAP_AT_MOST)


@routine
def _trade(power: Floats, cap: Floats, turn: int, count: int) -> Floats:
    """Move power from one of the first subcarriers to another, so that both may change sets."""
    traded, giver = power.copy(), turn // 2 % count
    taker = (giver + 1 + turn // 2 // count) % count
    moved = power[giver] * (0.7 if turn % 2 else 0.4)
    traded[giver] -= moved
    traded[taker] = min(power[taker] + moved, cap[taker])
    return traded


@routine
def _flip(power: Floats, cap: Floats, flip: int) -> Floats:
    """Raise or lower one subcarrier's power, far enough that another set is likely to be best."""
    flipped, i = power.copy(), flip // 2
    flipped[i] = min(2.5 * power[i] + 1 / len(power), cap[i]) if flip % 2 else 0.3 * power[i]
    return flipped


@routine
def cross_gap(
    slot: Slot, chains: Chains, found: Found, jump: tuple[Offer, Offer], stop: Stop
) -> Found:
    """Try mixes of the jump's two sides, then trades, then flips, then the best flips in pairs."""
    (best, bound, rounds, limit), (under, over) = found, jump
    trading, flips = min(len(slot.cap), _MOST_TRADING), 2 * min(len(slot.cap), _MOST_FLIPPED)
    first_flip = len(_MIXES) + 2 * trading * (trading - 1)
    first_pair, paired = first_flip + flips, min(flips, _MOST_PAIRED)
    start, worth, order = best, np.zeros(flips), descending(np.zeros(flips))
    for guess in range(first_pair + paired * paired):
        done, limit = should_stop(stop, best.value, bound, rounds)
        enough = _WIDE_GAP if guess >= len(_MIXES) else small_gap(slot) - _SMALL_GAP
        if done or (guess > 0 and best.value >= bound * (1 - enough)):
            break
        if guess < len(_MIXES):
            power = _mix(under, over, _MIXES[guess])
        elif guess < first_flip:
            power = _trade(best.power, slot.cap, guess - len(_MIXES), trading)
        elif guess < first_pair:
            start = best if guess == first_flip else start
            power = _flip(start.power, slot.cap, guess - first_flip)
        else:
            order = descending(worth) if guess == first_pair else order
            one, other = divmod(guess - first_pair, paired)
            if one >= other or worth[order[other]] == 0:
                continue
            power = _flip(_flip(start.power, slot.cap, order[one]), slot.cap, order[other])
        tried = refill(slot, chains, power, under.level)
        if first_flip <= guess < first_pair and abs(tried.value - start.value) > 1e-9 * start.value:
            worth[guess - first_flip] = tried.value
        tried = refill(slot, chains, tried.power, tried.level)
        best, rounds = tried if tried.value > best.value else best, rounds + 1
    return Found(best, bound, rounds, limit)
