"""Who a call is from, and how callers share a queue or an amount."""

import asyncio
import collections
import functools
import time
from typing import Any

import grpc

from mcnoma import DeadlineError

Context = grpc.aio.ServicerContext[bytes, bytes]
Turn = asyncio.Future[None]


def header(context: Context, name: str) -> str:
    for key, value in context.invocation_metadata() or ():
        if key == name:
            return str(value)
    return ""


class Call:
    def __init__(self, context: Context, deadline_s: float) -> None:
        self._context, self.deadline_s = context, deadline_s
        self.unsent_bytes = 0
        self._aborting: asyncio.Future[Any] | None = None

    @functools.cached_property
    def caller(self) -> str:
        """The connection. A proxy that merges connections tells them apart in ``forwarded``."""
        return self._context.peer() + header(self._context, "forwarded")

    def abort(self, code: grpc.StatusCode, details: str) -> asyncio.Future[Any]:
        """Send this status, unless one is on its way. Its handler must then await the result."""
        if self._aborting is None:
            self._aborting = asyncio.ensure_future(self._context.abort(code, details))
            self._aborting.add_done_callback(lambda done: done.cancelled() or done.exception())
        return self._aborting

    def check_deadline(self) -> None:
        if time.monotonic() >= self.deadline_s:
            raise DeadlineError(
                "The deadline passed before the work could start, so it was dropped."
            )


class FairQueue:
    """Lets ``width`` pieces of work run at a time. Callers that wait are served in turn.

    Each ``ask`` needs a ``finish``.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._running: set[Turn] = set()
        self._waiting: collections.OrderedDict[str, dict[Turn, None]] = collections.OrderedDict()
        self._size = 0
        self._loop = asyncio.get_running_loop()

    @property
    def is_idle(self) -> bool:
        return not self._running

    def ask(self, caller: str) -> Turn:
        """A future that is done once the caller may run."""
        turn: Turn = self._loop.create_future()
        if len(self._running) < self._width:
            self._grant(turn)
        else:
            self._waiting.setdefault(caller, {})[turn] = None
            self._size += 1
        return turn

    def turns_to_wait(self, caller: str) -> float:
        """How many turns' time, at most, before all but the last of this caller's have begun."""
        own = len(self._waiting.get(caller, ()))
        return max(min(self._size, own * len(self._waiting)) - 1, 0) / self._width

    def finish(self, caller: str, turn: Turn) -> None:
        """Pass the turn on, or stop waiting for it."""
        self._withdraw(caller, turn)
        self._running.discard(turn)
        while self._waiting and len(self._running) < self._width:
            caller = next(iter(self._waiting))
            self._waiting.move_to_end(caller)
            self._withdraw(caller, turn := next(iter(self._waiting[caller])))
            if not turn.done():  # else cancelled or refused
                self._grant(turn)

    def _withdraw(self, caller: str, turn: Turn) -> None:
        if turn in (own := self._waiting.get(caller, {})):
            del own[turn]
            self._size -= 1
            if not own:
                del self._waiting[caller]

    def _grant(self, turn: Turn) -> None:
        self._running.add(turn)
        turn.set_result(None)


class Room:
    """A bounded amount, of which a caller may hold at most ``ratio`` times what is still free.

    So one that never gives back what it holds, as when it is stopped, leaves room for the others.
    """

    def __init__(self, size: int, ratio: int = 1) -> None:
        self._size, self._ratio = size, ratio
        self._held: dict[str, int] = {}
        self.used = 0

    def held_by(self, caller: str) -> int:
        return self._held.get(caller, 0)

    def fits(self, caller: str, amount: int = 1) -> bool:
        return self.held_by(caller) + amount <= self._ratio * (self._size - self.used - amount)

    def take(self, caller: str, amount: int = 1) -> None:
        self.used += amount
        if held := self._held.pop(caller, 0) + amount:
            self._held[caller] = held

    def give_back(self, caller: str, amount: int = 1) -> None:
        self.take(caller, -amount)
