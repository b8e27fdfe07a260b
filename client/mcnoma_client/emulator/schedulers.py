"""Who allocates the slots: the service, over streams or in batches, or the classic scheduler."""

import collections
import contextlib
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from mcnoma import (
    Allocation,
    DeadlineError,
    McnomaError,
    Options,
    OverloadedError,
    Problem,
    Result,
    UnavailableError,
)
from mcnoma_client.emulator.classic import classic_allocation
from mcnoma_client.emulator.scenario import Scenario
from mcnoma_client.loadtest.latency import Latencies
from mcnoma_client.rpc.client import Client
from mcnoma_client.rpc.stream import SlotStream

# In real time an answer is awaited this much longer: though late, it is fresher than the last one.
_PATIENCE_S = 0.1


class Answer(NamedTuple):
    allocation: Allocation | None
    on_time: bool


class Scheduler(Protocol):
    def ask(self, slot: int, problems: Sequence[Problem]) -> None: ...

    def answers(self) -> list[Answer]:
        """For each cell, of the oldest slot that was asked for."""


@dataclass
class Calls:
    """What the calls to the service came to."""

    latencies: Latencies = field(default_factory=Latencies)
    floors_unmet: int = 0
    worst_gap: float = 0.0
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()

    def restart_counts(self) -> None:
        self.latencies, self.floors_unmet, self.worst_gap = Latencies(), 0, 0.0

    def add(self, problem: Problem, result: Result, latency_s: float) -> None:
        self.latencies.record(latency_s)
        self.warnings = self.warnings or result.warnings
        if result.rate_shortfall is None or not result.rate_shortfall.any():
            self.worst_gap = max(self.worst_gap, result.relative_gap)
        else:  # a retransmission that was left out is short too, but is no floor
            resent = [block.user for block in problem.retransmissions]
            self.floors_unmet += bool(np.delete(result.rate_shortfall, resent).any())


class _AtOnce:
    """Answers are worked out when asked for, and kept until their slot."""

    def __init__(self) -> None:
        self._kept: collections.deque[list[Allocation]] = collections.deque()

    def answers(self) -> list[Answer]:
        return [Answer(allocation, True) for allocation in self._kept.popleft()]


class _Classic(_AtOnce):
    def ask(self, slot: int, problems: Sequence[Problem]) -> None:
        self._kept.append([classic_allocation(problem) for problem in problems])


class _Batches(_AtOnce):
    def __init__(self, client: Client, options: Options | None, calls: Calls) -> None:
        super().__init__()
        self._client, self._options, self._calls = client, options, calls

    def ask(self, slot: int, problems: Sequence[Problem]) -> None:
        sent_s, allocations = time.monotonic(), []
        outcomes = self._client.allocate_batch(problems, self._options)
        latency_s = time.monotonic() - sent_s
        for problem, outcome in zip(problems, outcomes, strict=True):
            if isinstance(outcome, McnomaError):
                raise outcome
            self._calls.add(problem, outcome, latency_s)
            allocations.append(outcome.allocation)
        self._calls.seconds += latency_s
        self._kept.append(allocations)


class _Streams:
    """``slot_s`` is infinite in simulated time, where a failed call ends the run."""

    def __init__(
        self,
        streams: list[SlotStream],
        options: Options | None,
        calls: Calls,
        slot_s: float,
        lead_slots: int,
    ) -> None:
        self._streams, self._options, self._calls = streams, options, calls
        self._slot_s, self._allowed_s = slot_s, (lead_slots + 1) * slot_s
        self._sent: collections.deque[tuple[Problem, float]] = collections.deque()

    def ask(self, slot: int, problems: Sequence[Problem]) -> None:
        started_s = time.monotonic()
        timeout_s = None if self._allowed_s == math.inf else self._allowed_s + _PATIENCE_S
        for index, (problem, stream) in enumerate(zip(problems, self._streams, strict=True)):
            self._sent.append((problem, time.monotonic()))
            stream.send(
                problem, self._options, cell_id=f"cell-{index}", slot=slot, timeout_s=timeout_s
            )
        self._calls.seconds += time.monotonic() - started_s

    def answers(self) -> list[Answer]:
        started_s, answers = time.monotonic(), []
        for stream in self._streams:
            problem, sent_s = self._sent.popleft()
            try:
                result = stream.receive()
            except (DeadlineError, OverloadedError, UnavailableError):
                if self._allowed_s == math.inf:
                    raise
                answers.append(Answer(None, False))
                continue
            now_s = time.monotonic()
            self._calls.add(problem, result, now_s - sent_s)
            # If the emulator came for it late, it may still wait one slot before calling it late.
            due_s = max(sent_s + self._allowed_s, started_s + self._slot_s)
            answers.append(Answer(result.allocation, now_s <= due_s))
        self._calls.seconds += time.monotonic() - started_s
        return answers


@contextlib.contextmanager
def scheduler_for(
    client: Client | None, scenario: Scenario, calls: Calls, realtime: bool
) -> Iterator[Scheduler]:
    """With no client, the classic scheduler."""
    limit_us, lead_slots = scenario.scheduler.time_limit_us, scenario.scheduler.lead_slots
    options = Options(time_limit_us=limit_us) if limit_us else None
    if client is None:
        yield _Classic()
    elif scenario.cell.layout == "hexagonal" and not realtime:
        yield _Batches(client, options, calls)
    else:
        with contextlib.ExitStack() as stack:
            streams = [stack.enter_context(client.allocate_stream()) for _ in range(scenario.cells)]
            slot_s = scenario.cell.slot_s if realtime else math.inf
            yield _Streams(streams, options, calls, slot_s, lead_slots)
