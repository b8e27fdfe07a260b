"""Latency distributions in constant memory."""

from typing import NamedTuple

import numpy as np
from hdrh.histogram import HdrHistogram

from mcnoma.arrays import Floats

PERCENTILES = 50, 90, 99, 99.9
_LONGEST_US = 3600 * 10**6


class Tail(NamedTuple):
    values_ms: Floats  # each one recorded
    share_at_or_above: Floats


class Latencies:
    """An HdrHistogram, to a microsecond or three digits."""

    def __init__(self) -> None:
        self._histogram = HdrHistogram(1, _LONGEST_US, 3)

    @property
    def count(self) -> int:
        return int(self._histogram.get_total_count())

    def record(self, seconds: float) -> None:
        self._histogram.record_value(min(max(round(1e6 * seconds), 1), _LONGEST_US))

    def percentile_ms(self, percent: float) -> float:
        return float(self._histogram.get_value_at_percentile(percent)) / 1000

    def summary_ms(self) -> dict[str, float]:
        """Empty if nothing was recorded."""
        named = {f"p{percent:g}": percent for percent in PERCENTILES} | {"max": 100}
        return {name: self.percentile_ms(percent) for name, percent in named.items() if self.count}

    def tail(self) -> Tail:
        steps = [
            (item.value_iterated_to / 1000, item.count_at_value_iterated_to)
            for item in self._histogram.get_recorded_iterator()
        ]
        values_ms, counts = np.array(steps, dtype=float).reshape(-1, 2).T
        return Tail(values_ms, counts[::-1].cumsum()[::-1] / max(self.count, 1))
