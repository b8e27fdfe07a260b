"""Steering each slice's share of the band, by one factor on its bearers' prices."""

from collections.abc import Iterable

import numpy as np

from mcnoma.arrays import Bools, Floats
from mcnoma_client.radio.qos.bearers import Slice

# Our choices, in slots of the whole band.
_E_FOLD_SLOTS = 5.0  # behind or ahead, for a factor of e
_MOST_BEHIND_SLOTS = 50.0
_MOST_AHEAD_SLOTS = 10.0  # then it waits: a low price alone would still buy an idle band


class Shares:
    """Its arrays are by slice, with one more at the end for the bearers that are in none."""

    def __init__(self, slices: Iterable[Slice]) -> None:
        limits = [(each.min_share, each.max_share) for each in (*slices, Slice())]
        self._least, self._most = np.array(limits).T
        self._behind_slots, self._ahead_slots = np.zeros((2, len(limits)))

    def __len__(self) -> int:
        return len(self._least)

    @property
    def factors(self) -> Floats:
        """0 for a slice that may send nothing now."""
        factors = np.exp((self._behind_slots - self._ahead_slots) / _E_FOLD_SLOTS)
        may_send = (self._ahead_slots < _MOST_AHEAD_SLOTS) & (self._most > 0)
        return np.where(may_send, factors, 0.0)

    def update(self, share: Floats, wants_more: Bools) -> None:
        """A slice falls behind only while it has bits left over."""
        short = np.where(wants_more, self._least - share, np.minimum(self._least - share, 0.0))
        self._behind_slots = np.minimum(
            np.maximum(self._behind_slots + short, 0.0), _MOST_BEHIND_SLOTS
        )
        self._ahead_slots = np.maximum(self._ahead_slots + share - self._most, 0.0)
