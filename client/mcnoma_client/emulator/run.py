"""The slot loop, in simulated or real time, and what it measures."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcnoma import (
    Allocation,
    DeadlineError,
    Options,
    OverloadedError,
    UnavailableError,
)
from mcnoma.arrays import Floats, Ints
from mcnoma.kinds import Kind, kind_of
from mcnoma_client.emulator.channel import Replay
from mcnoma_client.emulator.scenario import Scenario
from mcnoma_client.emulator.station import Station
from mcnoma_client.loadtest.latency import Latencies
from mcnoma_client.rpc.client import Client
from mcnoma_client.rpc.stream import SlotStream

_GRID_SLOTS = 60
# In real time an answer is awaited this long: though late, it is fresher than the last one.
_PATIENCE_S = 0.1


@dataclass
class Run:
    scenario: Scenario
    stations: list[Station]
    latencies: Latencies = field(default_factory=Latencies)
    misses: int = 0
    floors_unmet: int = 0
    worst_gap: float = 0.0
    rpc_s: float = 0.0
    warnings: tuple[str, ...] = ()
    grid: list[Ints] = field(default_factory=list)  # the first cell's users in the last slots

    def user_throughput(self) -> Floats:
        seconds = self.scenario.slots * self.scenario.cell.slot_s
        return np.concatenate([each.queues.delivered_bits for each in self.stations]) / seconds

    def report(self) -> dict[str, Any]:
        """Throughputs are in bit/s."""
        rate, cells = self.user_throughput(), len(self.stations)
        queues = [station.queues for station in self.stations]
        bits = {
            name: float(sum(getattr(each, name).sum() for each in queues))
            for name in ("offered_bits", "delivered_bits", "queued_bits", "dropped_bits")
        }
        waited = sum(each.waited_bit_s for each in queues)
        has_delay = queues[0].finite and bits["delivered_bits"] > 0
        seconds = self.scenario.slots * self.scenario.cell.slot_s
        return {
            "cell_throughput": float(rate.sum()) / cells,
            "p5_user_throughput": float(np.percentile(rate, 5)),
            "jain_index": float(rate.sum() ** 2 / (len(rate) * rate @ rate))
            if rate.any()
            else None,
            "mean_delay_s": waited / bits["delivered_bits"] if has_delay else None,  # Little's law
            "mean_power_w": sum(station.energy_j for station in self.stations) / seconds / cells,
            **bits,
            "misses": self.misses,
            "floors_unmet": self.floors_unmet,
            "worst_gap": self.worst_gap,
            "rpc_latency_ms": self.latencies.summary_ms(),
            "user_throughput": rate.tolist(),
        }


def kind_sent(scenario: Scenario, layers: int, replay: Replay | None) -> Kind:
    station = Station(scenario, 0, layers, replay)
    station.begin_slot()
    return kind_of(station.problem())


def emulate(
    client: Client,
    scenario: Scenario,
    layers: int,
    *,
    replay: Replay | None = None,
    realtime: bool = False,
    on_slot: Callable[[], None] = lambda: None,
) -> Run:
    """Run the scenario with at most ``layers`` users a subcarrier."""
    run = Run(scenario, [Station(scenario, i, layers, replay) for i in range(scenario.cells)])
    slot_s = scenario.cell.slot_s
    with contextlib.ExitStack() as stack:
        streams = [stack.enter_context(client.allocate_stream()) for _ in run.stations]
        started_s = time.monotonic()
        for slot in range(scenario.slots):
            for station in run.stations:
                station.begin_slot()
            ends_s = None
            if realtime:
                ends_s = started_s + (slot + 1) * slot_s
                time.sleep(max(ends_s - slot_s - time.monotonic(), 0))
            _schedule(run, streams, slot, ends_s)
            if slot >= scenario.slots - _GRID_SLOTS and run.stations[0].allocation is not None:
                run.grid.append(run.stations[0].allocation.users)
            on_slot()
    return run


def _schedule(run: Run, streams: list[SlotStream], slot: int, ends_s: float | None) -> None:
    """Ask for every cell's allocation and play the slot out. ``ends_s`` is its end in real time."""
    if ends_s is not None and time.monotonic() >= ends_s:  # over while an earlier one was awaited
        run.misses += len(streams)
        for station in run.stations:
            station.end_slot()
        return

    limit_us, sent_s = run.scenario.scheduler.time_limit_us, []
    options = Options(time_limit_us=limit_us) if limit_us else None
    timeout_s = None if ends_s is None else run.scenario.cell.slot_s + _PATIENCE_S
    problems = [station.problem() for station in run.stations]
    for index, (problem, stream) in enumerate(zip(problems, streams, strict=True)):
        sent_s.append(time.monotonic())
        stream.send(problem, options, cell_id=f"cell-{index}", slot=slot, timeout_s=timeout_s)

    answers: list[tuple[Allocation | None, bool]] = []
    for stream, since_s in zip(streams, sent_s, strict=True):
        try:
            result = stream.receive()
        except (DeadlineError, OverloadedError, UnavailableError):
            if ends_s is None:
                raise
            answers.append((None, False))
            continue
        now_s = time.monotonic()
        run.latencies.record(now_s - since_s)
        run.warnings = run.warnings or result.warnings
        if result.rate_shortfall is not None and result.rate_shortfall.any():
            run.floors_unmet += 1
        else:
            run.worst_gap = max(run.worst_gap, result.relative_gap)
        answers.append((result.allocation, ends_s is None or now_s <= ends_s))
    run.rpc_s += time.monotonic() - sent_s[0]

    for station, (allocation, on_time) in zip(run.stations, answers, strict=True):
        run.misses += not on_time
        station.allocation = allocation if on_time else station.allocation
        station.end_slot()
        station.allocation = allocation or station.allocation
