"""Identical subcarriers may be kept in order of power, which spares their permutations."""

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.slot import Slot


def find_twins(slot: Slot) -> list[Ints]:
    """The groups of identical subcarriers."""
    groups: dict[bytes, list[int]] = {}
    for i, column in enumerate(np.vstack([slot.strength, slot.bandwidth, slot.cap]).T):
        groups.setdefault(column.tobytes(), []).append(i)
    return [np.array(group, np.int32) for group in groups.values() if len(group) > 1]


def shrink(low: Floats, high: Floats, twins: list[Ints]) -> bool:
    """Shrink a box in place: twins take power in falling order, and all share one budget.

    Returns whether anything is left of it.
    """
    for group in twins:
        high[group] = np.minimum.accumulate(high[group])
        low[group[::-1]] = np.maximum.accumulate(low[group[::-1]])
    spare = 1 - low.sum()
    np.minimum(high, low + spare + 1e-15, out=high)
    return bool(spare >= 0 and (low <= high).all())
