"""Who a call is from, and queues in which callers take turns."""

import asyncio
import collections
import time
from typing import Generic, NamedTuple, TypeVar

import grpc

from mcnoma import DeadlineError

T = TypeVar("T")
Context = grpc.aio.ServicerContext[bytes, bytes]
Turn = asyncio.Future[None]


def header(context: Context, name: str) -> str:
    for key, value in context.invocation_metadata() or ():
        if key == name:
            return str(value)
    return ""


def caller_of(context: Context) -> str:
    """The connection. A proxy that merges connections tells them apart in ``forwarded``."""
    return context.peer() + header(context, "forwarded")


class Call(NamedTuple):
    caller: str
    deadline_s: float

    def check_deadline(self) -> None:
        if time.monotonic() >= self.deadline_s:
            raise DeadlineError(
                "The deadline passed before the work could start, so it was dropped."
            )


class FairQueue(Generic[T]):
    """A queue for each caller. They are served in turn."""

    def __init__(self) -> None:
        self._queues: collections.OrderedDict[str, collections.deque[T]] = collections.OrderedDict()
        self.size = 0

    def put(self, caller: str, item: T) -> None:
        self._queues.setdefault(caller, collections.deque()).append(item)
        self.size += 1

    def take(self, newest: bool = False) -> T:
        """The oldest item, or the newest, of the caller whose turn it is."""
        caller = next(iter(self._queues))
        self._queues.move_to_end(caller)
        return self._pop(caller, newest)

    def shed(self, load: collections.Counter[str]) -> T:
        """The oldest item of the waiting caller with the most ``load``."""
        return self._pop(max(self._queues, key=load.__getitem__), newest=False)

    def remove(self, caller: str, item: T) -> None:
        if item in self._queues.get(caller, ()):
            self._queues[caller].remove(item)
            self._forget_one(caller)

    def _pop(self, caller: str, newest: bool) -> T:
        queue = self._queues[caller]
        item = queue.pop() if newest else queue.popleft()
        self._forget_one(caller)
        return item

    def _forget_one(self, caller: str) -> None:
        self.size -= 1
        if not self._queues[caller]:
            del self._queues[caller]


class Runners:
    """A semaphore that is fair between callers. Each ``ask`` needs a ``finish``."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._running: set[Turn] = set()
        self._waiting: FairQueue[Turn] = FairQueue()
        self._loop = asyncio.get_running_loop()

    def ask(self, caller: str) -> Turn:
        """A future that is done once the caller may run."""
        turn: Turn = self._loop.create_future()
        if len(self._running) < self._width:
            self._grant(turn)
        else:
            self._waiting.put(caller, turn)
        return turn

    def finish(self, caller: str, turn: Turn) -> None:
        """Pass the turn on, or stop waiting for it."""
        if turn not in self._running:
            self._waiting.remove(caller, turn)
            return
        self._running.remove(turn)
        while self._waiting.size and len(self._running) < self._width:
            if not (following := self._waiting.take()).done():  # else cancelled or refused
                self._grant(following)

    def _grant(self, turn: Turn) -> None:
        self._running.add(turn)
        turn.set_result(None)
