"""Where admitted work waits, and what it runs on."""

import asyncio
import collections
import contextlib
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from mcnoma_service.server import metrics
from mcnoma_service.server.admission import Flow, Gate, Place
from mcnoma_service.server.fairness import Call, Runners, T, Turn
from mcnoma_service.solvers.core.clock import Abandonable

_TURNS_A_ROUND = 2
_CLASS_RATIO = 4  # between the dearest and the cheapest work that share a queue
_CHEAPEST_S = 1e-4


class LoopTurns:
    """Lets few slots use the event loop in each of its rounds, which keeps the rounds short.

    Every call needs several rounds to get in and out, health checks among them.
    """

    def __init__(self) -> None:
        self._runners = Runners(_TURNS_A_ROUND)
        self._next_round = asyncio.get_running_loop().call_soon
        self._queue_seconds = metrics.QUEUE.labels("inline")

    async def take(self, call: Call) -> None:
        turn = self._runners.ask(call.caller)
        try:
            if not turn.done():
                queued_s = time.monotonic()
                await turn
                self._queue_seconds.observe(time.monotonic() - queued_s)
        finally:
            self._next_round(self._runners.finish, call.caller, turn)


class Lane:
    """A gate, and behind it ``width`` runners for each class of cost."""

    def __init__(self, name: str, width: int, capacity: int) -> None:
        self.name = name
        self._gate = Gate(name, capacity)
        self._runners: dict[int, Runners] = collections.defaultdict(lambda: Runners(width))
        self._queue_seconds = metrics.QUEUE.labels(name)

    @contextlib.contextmanager
    def _queued(self, flow: Flow, size_bytes: int) -> Iterator[Turn]:
        """A place in the queue. Its turn fails if the place goes to another caller."""

        def give_up() -> bool:
            if waiting := not turn.done():
                turn.set_exception(self._gate.refusal())
            return waiting

        def record(_: Turn) -> None:
            if not (turn.cancelled() or turn.exception()):
                self._queue_seconds.observe(time.monotonic() - queued_s)

        runners, queued_s = self._runners[flow.cost_class], time.monotonic()
        with self._gate.holding(Place(flow, size_bytes, give_up)):
            turn = runners.ask(flow.caller)
            turn.add_done_callback(record)
            try:
                yield turn
            finally:
                runners.finish(flow.caller, turn)


class ThreadLane(Lane):
    """Runs work on threads, in parallel with the event loop since the kernels release the GIL."""

    def __init__(self, name: str, width: int, capacity: int) -> None:
        super().__init__(name, width, capacity)
        self._threads = ThreadPoolExecutor(capacity, thread_name_prefix=name)  # made as needed

    async def run(self, work: Callable[[], T], cost_s: float, size_bytes: int, call: Call) -> T:
        """If the caller goes away, the work is abandoned."""
        cost_class = int(math.log(max(cost_s / _CHEAPEST_S, 1), _CLASS_RATIO))
        with contextlib.ExitStack() as place:
            await place.enter_context(self._queued(Flow(call.caller, cost_class), size_bytes))
            call.check_deadline()
            job, loop = Abandonable(), asyncio.get_running_loop()
            running = loop.run_in_executor(self._threads, job.run, work)
            try:
                return await asyncio.shield(running)
            except asyncio.CancelledError:
                job.abandon()
                kept = place.pop_all()  # until its thread has really ended
                running.add_done_callback(lambda _: kept.close())
                raise
