"""Latency distributions."""

from mcnoma_client.loadtest.distribution import Distribution, Tail

PERCENTILES = 50, 90, 99, 99.9
_MICROSECOND_MS = 1e-3


class Latencies:
    """To a microsecond or three digits."""

    def __init__(self) -> None:
        self._ms = Distribution(_MICROSECOND_MS)

    @property
    def count(self) -> int:
        return self._ms.count

    def record(self, seconds: float) -> None:
        self._ms.record(max(1000 * seconds, _MICROSECOND_MS))

    def percentile_ms(self, percent: float) -> float:
        return self._ms.percentile(percent)

    def summary_ms(self) -> dict[str, float]:
        """Empty if nothing was recorded."""
        named = {f"p{percent:g}": percent for percent in PERCENTILES} | {"max": 100}
        return {name: self.percentile_ms(percent) for name, percent in named.items() if self.count}

    def tail_ms(self) -> Tail:
        return self._ms.tail()
