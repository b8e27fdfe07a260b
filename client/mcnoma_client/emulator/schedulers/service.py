"""Who allocates the slots: mcnoma, in process or on a server, or the classic scheduler."""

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
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.schedulers.classic import classic_allocation
from mcnoma_client.loadtest.latency import Latencies
from mcnoma_client.plugins import admitted
from mcnoma_client.rpc.backend import InProcess
from mcnoma_client.rpc.client import Client
from mcnoma_client.rpc.stream import SlotStream

# In real time an answer is awaited this much longer: though late, it is fresher than the last one.
_PATIENCE_S = 0.1

Service = Client | InProcess


class Answer(NamedTuple):
    allocation: Allocation | None
    on_time: bool


class Scheduler(Protocol):
    def ask(self, slot: int, problems: Sequence[Problem]) -> None: ...

    def answers(self) -> list[Answer]:
        """For each cell, of the oldest slot that was asked for."""


@dataclass
class Mean:
    total: float = 0.0
    count: int = 0

    def add(self, value: float) -> None:
        self.total, self.count = self.total + value, self.count + 1

    def value(self) -> float | None:
        return self.total / self.count if self.count else None


@dataclass
class Calls:
    """What the calls to a scheduler came to. Only mcnoma's have a gap."""

    latencies: Latencies = field(default_factory=Latencies)
    floors_unmet: int = 0
    is_mcnoma: bool = False
    worst_gap: float = 0.0
    solve_s: Mean = field(default_factory=Mean)
    share_of_mcnoma: Mean = field(default_factory=Mean)
    share_of_bound: Mean = field(default_factory=Mean)
    warnings: tuple[str, ...] = ()

    def restart_counts(self) -> None:
        self.latencies, self.floors_unmet, self.worst_gap = Latencies(), 0, 0.0
        self.solve_s, self.share_of_mcnoma, self.share_of_bound = Mean(), Mean(), Mean()

    def add(self, problem: Problem, result: Result, latency_s: float | None) -> None:
        if latency_s is not None:
            self.latencies.record(latency_s)
        self.solve_s.add(result.solve_seconds)
        self.warnings = self.warnings or result.warnings
        if result.rate_shortfall is None or not result.rate_shortfall.any():
            self.worst_gap = max(self.worst_gap, result.relative_gap)
        else:  # a retransmission that was left out is short too, but is no floor
            resent = [block.user for block in problem.retransmissions]
            self.floors_unmet += bool(np.delete(result.rate_shortfall, resent).any())


class AtOnce:
    """Answers are worked out when asked for, and kept until their slot."""

    def __init__(self) -> None:
        self._kept: collections.deque[list[Allocation]] = collections.deque()

    def answers(self) -> list[Answer]:
        return [Answer(allocation, True) for allocation in self._kept.popleft()]


class Classic(AtOnce):
    def __init__(self, calls: Calls) -> None:
        super().__init__()
        self._calls = calls

    def ask(self, slot: int, problems: Sequence[Problem]) -> None:
        started_s = time.perf_counter()
        self._kept.append([classic_allocation(problem) for problem in problems])
        self._calls.solve_s.add((time.perf_counter() - started_s) / len(problems))


class Checked:
    """Stops the run at an answer that breaks a constraint."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._asked: collections.deque[tuple[int, Sequence[Problem]]] = collections.deque()

    def ask(self, slot: int, problems: Sequence[Problem]) -> None:
        self._asked.append((slot, problems))
        self._scheduler.ask(slot, problems)

    def answers(self) -> list[Answer]:
        (slot, problems), answers = self._asked.popleft(), self._scheduler.answers()
        for cell, (given, on_time) in enumerate(answers):
            if given is not None:
                where = f"the server, slot {slot}, cell {cell}"
                answers[cell] = Answer(admitted(problems[cell], given, where).allocation, on_time)
        return answers


class _InProcess(AtOnce):
    def __init__(self, solver: InProcess, options: Options | None, calls: Calls) -> None:
        super().__init__()
        self._solver, self._options, self._calls = solver, options, calls

    def ask(self, slot: int, problems: Sequence[Problem]) -> None:
        results = [self._solver.allocate(problem, self._options) for problem in problems]
        for problem, result in zip(problems, results, strict=True):
            self._calls.add(problem, result, None)
        self._kept.append([result.allocation for result in results])


class _Batches(AtOnce):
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
        timeout_s = None if self._allowed_s == math.inf else self._allowed_s + _PATIENCE_S
        for index, (problem, stream) in enumerate(zip(problems, self._streams, strict=True)):
            self._sent.append((problem, time.monotonic()))
            stream.send(
                problem, self._options, cell_id=f"cell-{index}", slot=slot, timeout_s=timeout_s
            )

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
        return answers


@contextlib.contextmanager
def calling(
    client: Service, scenario: Scenario, calls: Calls, realtime: bool
) -> Iterator[Scheduler]:
    calls.is_mcnoma = True
    limit_us, lead_slots = scenario.scheduler.time_limit_us, scenario.scheduler.lead_slots
    options = Options(time_limit_us=limit_us) if limit_us else None
    if isinstance(client, InProcess):
        yield _InProcess(client, options, calls)
    elif scenario.cell.layout == "hexagonal" and not realtime:
        yield _Batches(client, options, calls)
    else:
        with contextlib.ExitStack() as stack:
            streams = [stack.enter_context(client.allocate_stream()) for _ in range(scenario.cells)]
            slot_s = scenario.cell.slot_s if realtime else math.inf
            yield _Streams(streams, options, calls, slot_s, lead_slots)
