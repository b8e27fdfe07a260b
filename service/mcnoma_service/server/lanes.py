"""Where a slot waits, when it is refused, and what it runs on."""

import asyncio
import collections
import contextlib
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

from mcnoma_service.server import metrics
from mcnoma_service.server.admission import Flow, Gate, Place
from mcnoma_service.server.fairness import Call, FairQueue, Turn
from mcnoma_service.solvers.core.clock import Abandonable

T = TypeVar("T")

_CLASS_RATIO = 4  # between the dearest and the cheapest work that share a queue
_CHEAPEST_S = 1e-4
_MOST_THREADS = 64  # more than there are turns in all classes; they are made as needed

_LONGEST_WAIT_S = 20.0  # for a call without a deadline
_WAITING_SHARE = 0.8  # of the time that a deadline leaves
_LONG_TURN_S = 1.0  # one that takes longer says little about the next
_LEARNING_RATE = 1 / 8

_LOOP_TURNS, _ROUNDS_A_TURN = 2, 6  # at a time, and the rounds of the event loop that each waits
_LOOP_TURN_S = 300e-6


class Job(NamedTuple):
    call: Call
    cost_s: float  # an estimate
    size_bytes: int


class Lane:
    """A gate, and behind it a fair queue for each class of cost.

    Work is refused if the gate is full, or if it would wait longer than its caller can.
    """

    def __init__(self, name: str, width: int, capacity: int | None) -> None:
        self.name = name
        self._gate = Gate(name, capacity)
        self._queues: dict[int, FairQueue] = collections.defaultdict(lambda: FairQueue(width))
        self._turn_s: dict[int, float] = {}  # how long each class's turns have lately taken
        self._queue_seconds = metrics.QUEUE.labels(name)

    @contextlib.contextmanager
    def _queued(self, job: Job, cost_class: int = 0) -> Iterator[Turn]:
        """A place in the queue. Its turn fails if the place goes to another caller."""
        queue, caller = self._queues[cost_class], job.call.caller
        turn, queued_s, began_s = queue.ask(caller), time.monotonic(), math.inf

        def give_up() -> bool:
            if waiting := not turn.done():
                turn.set_exception(self._gate.refusal())
            return waiting

        def begin(_: Turn) -> None:
            nonlocal began_s
            if not (turn.cancelled() or turn.exception()):
                began_s = time.monotonic()
                self._queue_seconds.observe(began_s - queued_s)

        try:
            self._check_wait(job, cost_class)
            with self._gate.holding(Place(Flow(caller, cost_class), job.size_bytes, give_up)):
                turn.add_done_callback(begin)
                yield turn
            if (took_s := time.monotonic() - began_s) >= 0:
                self._learn(cost_class, min(took_s, max(job.cost_s, _LONG_TURN_S)))
        finally:
            queue.finish(caller, turn)

    def _check_wait(self, job: Job, cost_class: int) -> None:
        turns = self._queues[cost_class].turns_to_wait(job.call.caller)
        wait_s = turns * self._turn_s.get(cost_class, job.cost_s)
        left_s = max(job.call.deadline_s - time.monotonic(), 0.0)
        if wait_s > (_LONGEST_WAIT_S if left_s == math.inf else _WAITING_SHARE * left_s):
            raise self._gate.refusal(f", and this slot would wait about {wait_s:.2g} s")

    def _learn(self, cost_class: int, took_s: float) -> None:
        usual_s = self._turn_s.get(cost_class, took_s)
        self._turn_s[cost_class] = usual_s + _LEARNING_RATE * (took_s - usual_s)


class LoopLane(Lane):
    """Lets few slots use the event loop in each of its rounds, which keeps the rounds short.

    Every call needs several rounds to get in and out, health checks among them. gRPC also hands
    over only about one event a round. Slots that went any faster would back up in its queue of
    events, which is unfair, and in which health checks and new calls would wait behind them.
    """

    def __init__(self) -> None:
        super().__init__("inline", _LOOP_TURNS, None)
        self._turn_ends_s: float | None = None  # None until a slot has run in this round
        self._next_round = asyncio.get_running_loop().call_soon

    async def run(self, work: Callable[[], T], job: Job) -> T:
        """A round's first slots need not wait, unless others are waiting."""
        has_time = self._turn_ends_s is None or time.monotonic() < self._turn_ends_s
        if has_time and self._queues[0].is_idle:
            return self._run_now(work, job)
        with self._queued(job) as turn:
            await turn
            for _ in range(_ROUNDS_A_TURN):
                await asyncio.sleep(0)
            return self._run_now(work, job)

    def _run_now(self, work: Callable[[], T], job: Job) -> T:
        job.call.check_deadline()
        if self._turn_ends_s is None:
            self._turn_ends_s = time.monotonic() + _LOOP_TURN_S
            self._next_round(setattr, self, "_turn_ends_s", None)
        return work()


class ThreadLane(Lane):
    """Runs work on threads, in parallel with the event loop since the kernels release the GIL."""

    def __init__(self, name: str, width: int, capacity: int | None) -> None:
        super().__init__(name, width, capacity)
        self._threads = ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix=name)

    async def run(self, work: Callable[[], T], job: Job) -> T:
        """If the caller goes away, the work is abandoned."""
        cost_class = int(math.log(max(job.cost_s / _CHEAPEST_S, 1), _CLASS_RATIO))
        with contextlib.ExitStack() as place:
            await place.enter_context(self._queued(job, cost_class))
            job.call.check_deadline()
            solve, loop = Abandonable(), asyncio.get_running_loop()
            running = loop.run_in_executor(self._threads, solve.run, work)
            try:
                return await asyncio.shield(running)
            except asyncio.CancelledError:
                solve.abandon()
                kept = place.pop_all()  # until its thread has really ended
                cancelled = asyncio.CancelledError()  # so that its time is not taken as typical
                running.add_done_callback(lambda _: kept.__exit__(type(cancelled), cancelled, None))
                raise
