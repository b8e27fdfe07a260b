"""Percentiles of any number of values, in bounded memory."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats

_BITS = 11  # so a value is kept to 0.1% of itself


class Tail(NamedTuple):
    values: Floats  # each one recorded, ascending
    share_at_or_above: Floats


class Distribution:
    """Counts values as multiples of ``step``. Large ones are rounded up, by at most 0.1%."""

    def __init__(self, step: float) -> None:
        self._step = step
        self._counts: collections.Counter[int] = collections.Counter()
        self.count = 0

    def record(self, value: float) -> None:
        steps = round(value / self._step)
        self._counts[steps | (1 << max(steps.bit_length() - _BITS, 0)) - 1] += 1
        self.count += 1

    def percentile(self, percent: float) -> float:
        """The least value that ``percent`` of them do not exceed, or 0 if there is none."""
        values, at_or_above = self.tail()
        reached = values[at_or_above > 1 - percent / 100 + 1e-12]
        return float(reached[-1]) if len(reached) else 0.0

    def tail(self) -> Tail:
        steps, counts = np.array(sorted(self._counts.items()), dtype=float).reshape(-1, 2).T
        return Tail(steps / (1 / self._step), counts[::-1].cumsum()[::-1] / max(self.count, 1))


def merged(parts: Sequence[Distribution]) -> Distribution:
    """They must all have one step."""
    whole = Distribution(parts[0]._step)
    for part in parts:
        whole._counts += part._counts
        whole.count += part.count
    return whole
