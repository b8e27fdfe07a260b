"""Orders and groups of subcarriers, and the fixed numbers that stand in for random ones."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Ints
from mcnoma_service.solvers.core.intrinsics import int64, wrapped
from mcnoma_service.solvers.core.jit import formula, routine
from mcnoma_service.solvers.core.slot import NO_CAP, Slot, with_subcarriers

DRAWS_A_TURN, MOST_DRAWN = 16, 2**30
_PRIME = 104_729  # more than any count of users or subcarriers
_MIXER = 0x2545F4914F6CDD1D  # the multiplier of xorshift64*


class Merged(NamedTuple):
    slot: Slot
    group: Ints  # by original subcarrier: its column in ``slot``


@formula
def scattered(turn: int, count: int) -> int:
    """Any ``count`` turns in a row give each index once, each far from the last."""
    return turn * _PRIME % count


@formula
def draw(turn: int, index: int) -> int:
    """A well-mixed number below ``MOST_DRAWN``. It depends on nothing else, so answers repeat."""
    mixed = wrapped((int64(turn) * DRAWS_A_TURN + index + 1) * _MIXER)
    return (wrapped((mixed ^ (mixed >> 29)) * _MIXER) >> 33) & (MOST_DRAWN - 1)


@routine
def runs(slot: Slot) -> Ints:
    """Number the runs of identical neighbours, as wideband and subband reports make them."""
    subcarriers = len(slot.cap)
    group = np.full(subcarriers, 0, np.int32)
    for i in range(1, subcarriers):
        if slot.cap[i] != slot.cap[i - 1] or slot.bandwidth[i] != slot.bandwidth[i - 1]:
            group[i] = 1
    starts = group[1:]
    for k in range(len(slot.strength)):
        before, after, count = slot.strength[k, :-1], slot.strength[k, 1:], 0
        for i in range(len(starts)):
            starts[i] = 1 if before[i] != after[i] else starts[i]
            count += starts[i]
        if count == len(starts):
            break
    for i in range(1, subcarriers):
        group[i] += group[i - 1]
    return group


@routine
def merged(slot: Slot) -> Merged:
    """One wide subcarrier for each run, which has the same Lagrangian bound at any prices.

    c identical subcarriers that are treated alike act as one with c times the bandwidth, the cap
    and the noise.
    """
    group = runs(slot)
    columns = group[-1] + 1
    if columns == len(group):
        return Merged(slot, group)
    first, count = np.empty(columns, np.int32), np.zeros(columns)
    for i in range(len(group) - 1, -1, -1):
        first[group[i]] = i
        count[group[i]] += 1
    strength = np.empty((len(slot.strength), columns))
    bandwidth, cap = np.empty(columns), np.empty(columns)
    for g in range(columns):
        i = first[g]
        bandwidth[g], cap[g] = count[g] * slot.bandwidth[i], min(count[g] * slot.cap[i], NO_CAP)
        for k in range(len(strength)):
            strength[k, g] = slot.strength[k, i] / count[g]
    return Merged(with_subcarriers(slot, strength, bandwidth, cap), group)
