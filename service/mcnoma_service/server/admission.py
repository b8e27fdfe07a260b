"""Bounded admission: work is let in, or refused at once."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from mcnoma import DeadlineError, OverloadedError
from mcnoma.validate import MAX_MESSAGE_BYTES
from mcnoma_service.server import metrics

T = TypeVar("T")

_MOST_BYTES = 3 * MAX_MESSAGE_BYTES


def check_deadline(deadline_s: float) -> None:
    if time.monotonic() >= deadline_s:
        raise DeadlineError("The deadline passed before the work could start, so it was dropped.")


class Gate:
    """Holds at most ``capacity`` pieces of work, and a bounded number of their bytes."""

    def __init__(self, name: str, capacity: int) -> None:
        self.name = name
        self._capacity, self._count, self._bytes = capacity, 0, 0
        self._gauge = metrics.IN_FLIGHT.labels(name)

    def enter(self, size_bytes: int) -> None:
        if self._count >= self._capacity or self._bytes + size_bytes > _MOST_BYTES:
            raise OverloadedError(
                f"The server's {self.name} lane is full, with {self._count} in flight. Retry "
                "later or elsewhere, or give the server more workers."
            )
        self._count, self._bytes = self._count + 1, self._bytes + size_bytes
        self._gauge.set(self._count)

    def leave(self, size_bytes: int) -> None:
        self._count, self._bytes = self._count - 1, self._bytes - size_bytes
        self._gauge.set(self._count)


class Lane:
    """A gate, and a first-come queue for ``width`` runners behind it."""

    def __init__(self, name: str, width: int, capacity: int) -> None:
        self.name = name
        self._gate, self._runners = Gate(name, capacity), asyncio.Semaphore(width)
        self._queue_seconds = metrics.QUEUE.labels(name)

    async def _acquire(self, size_bytes: int) -> None:
        self._gate.enter(size_bytes)
        queued_s = time.monotonic()
        try:
            await self._runners.acquire()
        except asyncio.CancelledError:
            self._gate.leave(size_bytes)
            raise
        self._queue_seconds.observe(time.monotonic() - queued_s)

    def _release(self, size_bytes: int) -> None:
        self._runners.release()
        self._gate.leave(size_bytes)


class ThreadLane(Lane):
    """Runs work on threads, in parallel with the event loop since the kernels release the GIL."""

    def __init__(self, name: str, width: int, capacity: int) -> None:
        super().__init__(name, width, capacity)
        self._threads = ThreadPoolExecutor(width, thread_name_prefix=name)

    async def run(self, work: Callable[[], T], size_bytes: int, deadline_s: float) -> T:
        def unless_late() -> T:
            check_deadline(deadline_s)
            return work()

        def finished(done: asyncio.Future[T]) -> None:
            done.exception()  # marks it as seen, in case the caller has gone
            self._release(size_bytes)

        await self._acquire(size_bytes)
        # A thread cannot be cancelled, so it keeps its place in the lane until it ends.
        running = asyncio.get_running_loop().run_in_executor(self._threads, unless_late)
        running.add_done_callback(finished)
        return await asyncio.shield(running)
