"""Every set of users that can be best on a subcarrier, at any power.

A chain is a weakest, top user a over a stack of stronger ones. Once the subcarrier's power P
passes the chain's ``start``, it is worth w_a ln(1 + P H_a) + ``bonus``. Neither depends on P, so
each a needs only its best chain. Tables are rank x subcarrier, so that loops run across
subcarriers and vectorise.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import Slot
from mcnoma_service.solvers.links.ideal.front import Front, find_front

# Chosen: a split over fewer links than this takes less time than reading the clock is worth.
_WORK_A_CLOCK_READING = 500


class Chains(NamedTuple):
    front: Front
    bonus: Floats
    start: Floats  # the top user's lower boundary; infinite past the end of the front
    partner: Ints  # (M - 1) x rank x N: the rank below, or -1 if that extension gained nothing
    complete: bool  # False if time ran out, which leaves the chains usable but not the best


@leaf
def _split(chains: Chains, a: int, partner: Ints, cap: Floats, step: Floats, work: Floats) -> None:
    """Put rank ``a`` on top of whichever stronger rank b's chain gains it most.

    The two marginal values cross at z = (w_b H_b - w_a H_a) n_a n_b / (w_a - w_b), and b gains
    w_b ln(w_b H_b / w_a H_a) - (w_a - w_b) ln(1 + z H_a) below it. Summing the first logarithm
    from ``step`` saves computing it, and stays accurate when the two users nearly tie.
    """
    _, weight, worth, noise = chains.front
    bonus, start = chains.bonus, chains.start
    weight_a, worth_a, noise_a, bonus_a, start_a = weight[a], worth[a], noise[a], bonus[a], start[a]
    rise, lost = work[0], work[1]
    for i in range(len(cap)):
        rise[i] = 0.0
    for b in range(a + 1, len(weight)):
        weight_b, worth_b, noise_b = weight[b], worth[b], noise[b]
        bonus_b, start_b, step_b = bonus[b], start[b], step[b]
        for i in range(len(cap)):
            lost[i] = capacity((worth_b[i] - worth_a[i]) * noise_b[i], weight_a[i] - weight_b[i])
        for i in range(len(cap)):
            heavier = weight_a[i] - weight_b[i]
            z = (worth_b[i] - worth_a[i]) * noise_b[i] / heavier * noise_a[i]
            climb = rise[i] + step_b[i]
            gain = bonus_b[i] + weight_b[i] * climb - heavier * lost[i]
            # Reading these before any write keeps LLVM from masked stores, which are slow.
            old_bonus, old_start, old_partner = bonus_a[i], start_a[i], partner[i]
            better = (z >= start_b[i]) & (z < cap[i]) & (gain > old_bonus)
            rise[i] = climb
            bonus_a[i] = gain if better else old_bonus
            start_a[i] = z if better else old_start
            partner[i] = b if better else old_partner


@routine
def build_chains(slot: Slot, deadline_s: float) -> Chains:
    front = find_front(slot)
    ranks, subcarriers = shape = front.weight.shape
    extensions = min(slot.layers, ranks) - 1
    bonus, start, step = np.zeros(shape), np.empty(shape), np.empty(shape)
    partner = np.full((extensions, ranks, subcarriers), -1, np.int32)
    for a in range(ranks):
        for i in range(subcarriers):
            start[a, i] = 0.0 if front.weight[a, i] > 0 else np.inf
    for a in range(1, ranks if extensions else 0):
        lower, upper, step_a = front.worth[a - 1], front.worth[a], step[a]
        for i in range(subcarriers):
            step_a[i] = capacity(upper[i] - lower[i], lower[i])

    chains, work = Chains(front, bonus, start, partner, True), np.empty((2, subcarriers))
    for m in range(extensions):
        for a in range(ranks - 1):  # in place: the ranks after a still hold their shorter chains
            _split(chains, a, partner[m, a], slot.cap, step, work)
            if (ranks - a) * subcarriers > _WORK_A_CLOCK_READING and clock_s() >= deadline_s:
                return Chains(front, bonus, start, partner, False)
    return chains


@routine
def dominating(chains: Chains) -> Chains:
    """One imaginary user a subcarrier, with the front's best w and best wH: it beats any set."""
    shape = 1, chains.bonus.shape[1]
    front = Front(chains.front.user[:1], chains.front.weight[:1], np.zeros(shape), np.ones(shape))
    start = np.full(shape, np.inf)
    for a in range(len(chains.bonus)):
        for i in range(shape[1]):
            if chains.front.user[a, i] >= 0:
                front.worth[0, i] = chains.front.worth[a, i]
                front.noise[0, i] = front.weight[0, i] / front.worth[0, i]
                start[0, i] = 0.0
    return Chains(front, np.zeros(shape), start, chains.partner[:0], True)
