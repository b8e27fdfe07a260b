"""What a run measures."""

import collections
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_client.emulator.loop.nr_link import NrLink
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.schedulers.service import Calls
from mcnoma_client.emulator.station.station import Station

_GRID_SLOTS = 60
_FATES = "offered_bits", "delivered_bits", "queued_bits", "harq_bits", "dropped_bits"


@dataclass
class Run:
    """Misses and unsent slots are counted for each cell."""

    scenario: Scenario
    stations: list[Station]
    slots: int = 0  # that were played, after any warm-up
    misses: int = 0  # the service's fault
    unsent: int = 0  # the emulator's
    calls: Calls = field(default_factory=Calls)
    # The first cell's users in the last slots.
    grid: collections.deque[Ints] = field(
        default_factory=lambda: collections.deque(maxlen=_GRID_SLOTS)
    )

    def restart_counts(self) -> None:
        """End the warm-up."""
        self.slots = self.misses = self.unsent = 0
        self.calls.restart_counts()
        for station in self.stations:
            station.restart_counts()

    def user_throughput(self) -> Floats:
        seconds = self.slots * self.scenario.cell.slot_s
        return np.concatenate([each.queues.delivered_bits for each in self.stations]) / seconds

    def report(self) -> dict[str, Any]:
        """Throughputs are in bit/s."""
        rate, stations = self.user_throughput(), self.stations
        queues, seconds = [each.queues for each in stations], self.slots * self.scenario.cell.slot_s
        bits = {name: float(sum(getattr(each, name).sum() for each in queues)) for name in _FATES}
        waited = sum(each.waited_bit_s for each in queues) if queues[0].finite else None
        links = [each.link for each in stations if isinstance(each.link, NrLink)]
        return {
            "cell_throughput": float(rate.sum()) / len(stations),
            "p5_user_throughput": float(np.percentile(rate, 5)),
            "jain_index": _ratio(rate.sum() ** 2, len(rate) * float(rate @ rate)),
            "mean_delay_s": _ratio(waited, bits["delivered_bits"]),  # Little's law
            "mean_power_w": sum(each.energy_j for each in stations) / seconds / len(stations),
            **{name: bits[name] for name in _FATES if name != "harq_bits"},
            "misses": self.misses,
            "floors_unmet": self.calls.floors_unmet,
            "worst_gap": self.calls.worst_gap if self.calls.is_mcnoma else None,
            "rpc_latency_ms": self.calls.latencies.summary_ms(),
            "user_throughput": rate.tolist(),
            "geometric_mean_throughput": float(np.exp(np.log(rate).mean())) if rate.all() else 0.0,
            "block_error_rate": _ratio(
                sum(each.first_failures for each in links), sum(each.first_tries for each in links)
            ),
            "paired_share": _ratio(
                sum(each.paired_blocks for each in stations),
                sum(each.used_blocks for each in stations),
            ),
            "harq_bits": bits["harq_bits"],
            "unsent": self.unsent,
            "slots": self.slots,
            "mean_solve_s": self.calls.solve_s.value(),
            "share_of_mcnoma": self.calls.share_of_mcnoma.value(),
            "share_of_bound": self.calls.share_of_bound.value(),
        }


def _ratio(part: float | None, whole: float) -> float | None:
    return float(part / whole) if part is not None and whole else None


def flattened(report: dict[str, Any]) -> dict[str, Any]:
    """A report as one row of a table."""
    scalars = {key: value for key, value in report.items() if not isinstance(value, dict | list)}
    latency = report["rpc_latency_ms"]
    percentiles = {f"rpc_latency_{name}_ms": latency.get(name) for name in ("p50", "p99")}
    columns = list(scalars.items())
    after = list(scalars).index("worst_gap") + 1  # so that older columns keep their places
    return dict(columns[:after]) | percentiles | dict(columns[after:])


def scheme_name(scheme: str) -> str:
    return scheme.upper() if scheme in ("noma", "oma") else scheme
