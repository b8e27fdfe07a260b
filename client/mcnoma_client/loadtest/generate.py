"""Send slots on a clock, whether or not earlier ones were answered."""

import asyncio
import collections
import dataclasses
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from mcnoma import McnomaError, Options, Problem, Result
from mcnoma_client.loadtest.tally import NOT_SENT, Tally
from mcnoma_client.radio.paper_cell import paper_slot
from mcnoma_client.rpc.async_client import AsyncClient
from mcnoma_client.rpc.stream_base import MOST_PENDING

Mode = Literal["unary", "stream", "batch"]

_DISTINCT_SLOTS = 61
_RAMP_MISS_SHARE, _RAMP_STEPS, _RAMP_PRECISION = 0.01, 12, 1.1


@dataclass(frozen=True)
class Load:
    mode: Mode
    cells: int
    slots_per_s: float  # for each cell
    duration_s: float
    deadline_s: float  # a later answer is a miss
    timeout_s: float  # a later answer is not waited for
    users: int = 6
    subcarriers: int = 64
    options: Options | None = None
    check_every: int = 100
    link: dict[str, Any] = dataclasses.field(default_factory=dict)  # arguments of Problem
    stopped: Callable[[], bool] = lambda: False  # ends the run early
    antennas: int = 0


class Measured(NamedTuple):
    slots_per_s: float | None  # None if no rate held
    tally: Tally


def draw_slot(rng: np.random.Generator, load: Load) -> Problem:
    """With a grant format it has equal power on every subcarrier, as that needs."""
    slot = paper_slot(rng, load.users, load.subcarriers, antennas=load.antennas)
    if "grant_format" in load.link:
        equal_w = slot.power_budget_w / load.subcarriers
        return slot.replace(**load.link, subcarrier_power_cap_w=equal_w)
    return slot.replace(**load.link)


class _Generator:
    def __init__(self, client: AsyncClient, load: Load) -> None:
        rng = np.random.default_rng(0)
        self._client, self._load = client, load
        self._problems = [draw_slot(rng, load) for _ in range(_DISTINCT_SLOTS)]
        self._streams = [
            client.allocate_stream() for _ in range(load.cells * (load.mode == "stream"))
        ]
        self._turns = [asyncio.Lock() for _ in self._streams]
        self._tasks: set[asyncio.Task[None]] = set()
        self._unanswered = 0
        self.tally = Tally(load.deadline_s, load.check_every)

    async def run(self) -> None:
        load = self._load
        for _ in range(max(load.cells, 8)):  # connect before the clock starts, or fail at once
            await self._client.is_serving()
        ticks, started_s = max(1, round(load.duration_s * load.slots_per_s)), time.monotonic()
        self.tally.slots, sent = ticks * load.cells, 0
        try:
            for tick in range(ticks):
                if tick and load.stopped():
                    ticks, self.tally.slots = tick, tick * load.cells
                    break
                due_s = started_s + tick / load.slots_per_s
                if (wait_s := due_s - time.monotonic()) > 0:
                    await asyncio.to_thread(time.sleep, wait_s)  # the loop's timers round to 1 ms
                elif time.monotonic() > started_s + load.duration_s + load.timeout_s:
                    break
                else:
                    await asyncio.sleep(0)
                if self._unanswered + load.cells <= MOST_PENDING:
                    self._send(tick, due_s)
                    sent += load.cells
            await asyncio.gather(*self._tasks)
        finally:
            for stream in self._streams:
                await stream.close()
        self.tally.errors += collections.Counter({NOT_SENT: self.tally.slots - sent})
        self.tally.elapsed_s = max(time.monotonic() - started_s, ticks / load.slots_per_s)

    def _send(self, tick: int, due_s: float) -> None:
        load = self._load
        problems = [
            self._problems[(tick + 7 * cell) % _DISTINCT_SLOTS] for cell in range(load.cells)
        ]
        self._unanswered += load.cells
        if load.mode == "batch":
            self._spawn(self._batch(problems, due_s))
        else:
            for cell, problem in enumerate(problems):
                self._spawn(self._single(cell, tick, problem, due_s))

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _single(self, cell: int, tick: int, problem: Problem, due_s: float) -> None:
        self.tally.lateness.record(time.monotonic() - due_s)
        label: dict[str, Any] = {
            "cell_id": f"cell-{cell}",
            "slot": tick,
            "timeout_s": self._load.timeout_s,
        }
        outcome: Result | McnomaError
        try:
            if self._streams:
                self._streams[cell].send(problem, self._load.options, **label)
                async with self._turns[cell]:  # first come, first served, as the answers are
                    outcome = await self._streams[cell].receive()
            else:
                outcome = await self._client.allocate(problem, self._load.options, **label)
        except McnomaError as error:
            outcome = error
        self._finish([problem], [outcome], due_s)

    async def _batch(self, problems: list[Problem], due_s: float) -> None:
        self.tally.lateness.record(time.monotonic() - due_s)
        load = self._load
        try:
            outcomes = await self._client.allocate_batch(
                problems, load.options, timeout_s=load.timeout_s
            )
        except McnomaError as error:
            outcomes = [error] * len(problems)
        self._finish(problems, outcomes, due_s)

    def _finish(
        self, problems: list[Problem], outcomes: Sequence[Result | McnomaError], due_s: float
    ) -> None:
        latency_s = time.monotonic() - due_s
        self._unanswered -= len(problems)
        for problem, outcome in zip(problems, outcomes, strict=True):
            self.tally.add(problem, outcome, latency_s)


async def generate(client: AsyncClient, load: Load) -> Tally:
    """Every cell's slot falls due on the same tick, and is timed from then."""
    generator = _Generator(client, load)
    await generator.run()
    return generator.tally


async def ramp(
    client: AsyncClient, load: Load, on_step: Callable[[float, Tally, bool], None]
) -> Measured:
    """The highest ``slots_per_s`` at which 99% meet the deadline, and its tally.

    The rate doubles or halves until it crosses that line, and is then bisected.
    """
    held, failed, rate, best = None, None, load.slots_per_s, None
    for _ in range(_RAMP_STEPS):
        tally = await generate(client, dataclasses.replace(load, slots_per_s=rate))
        if load.stopped():  # this step was not whole
            break
        holds = tally.misses <= _RAMP_MISS_SHARE * tally.slots
        on_step(rate, tally, holds)
        held, failed, best = (rate, failed, tally) if holds else (held, rate, best)
        if held is None or failed is None:
            rate = 2 * rate if holds else rate / 2
        elif failed > _RAMP_PRECISION * held:
            rate = (held * failed) ** 0.5
        else:
            break
        if rate * load.duration_s * load.cells < 20:  # too few slots to say anything
            break
    return Measured(held, best or tally)
