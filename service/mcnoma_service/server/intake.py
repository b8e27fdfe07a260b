"""Reading requests off the wire, within a bound on memory.

A message's size is not known until it has all arrived, and gRPC takes in as many at once as are
being read. So each connection has only a few calls read at a time, and never waits for another's.
Streams may be idle, so they are all read at once. Beyond that the worker watches its own memory,
and when that runs short it gives up the reads that are still under way. A small request has already
arrived when its read starts, and so is never among them.
"""

import asyncio
import collections
import contextlib
import ctypes
import os
import time
from dataclasses import dataclass
from pathlib import Path

import grpc

from mcnoma import McnomaError, OverloadedError, UnavailableError
from mcnoma_service.server.fairness import Call, Context, Room, Turn
from mcnoma_service.server.outbox import Outbox

_SMALL_BYTES = 2**16
_LARGE_BYTES = 2**19
# Growth since the worker was warm, less its answers. Past the first, callers with many large reads
# lose some, and past the second every slow read goes. Hundreds of MB more can arrive meanwhile.
_SHORT_BYTES, _LAST_BYTES = 180 * 2**20, 380 * 2**20
_KEPT_A_CALLER = 2
_READS = 12  # of which one connection has six: its small calls alone never need as many
_WAITING_BYTES = 128 * 2**20  # of calls that wait to be read, each counted as its whole window
_FEW_READS = 16  # these could not bring in enough to matter, once memory is seen to be short
_LOOK_EVERY_S = 0.01
_LOOKS_AHEAD = 2  # data goes on arriving for about so long after a read is ended
_SLOW_S = 0.05  # a read that has taken less may be a small one
_TRIM_EVERY_S = 0.25
_STATISTICS = Path("/proc/self/statm")

_NO_ROOM = (
    "The server is short of memory, with too many large requests arriving at once. Retry later or "
    "elsewhere, or send fewer at a time."
)


@dataclass(eq=False, slots=True)
class _Read:
    call: Call
    started_s: float
    is_stream: bool
    last_bytes: int | None  # of the stream's last message
    ended_by: McnomaError | None = None

    def end(self, error: McnomaError) -> None:
        """The status ends the read. Were it cancelled, grpcio would never free its message."""
        if self.ended_by is None:
            self.ended_by = error
            self.call.abort(error.code, str(error))


class Intake:
    """``window_bytes`` is all that gRPC takes in of a message that is not being read yet."""

    def __init__(self, window_bytes: int, outbox: Outbox) -> None:
        self._reads: dict[_Read, None] = {}  # oldest first
        self._reading, self._waiting = Room(_READS), Room(_WAITING_BYTES // window_bytes)
        self._turns: dict[str, collections.deque[Turn]] = {}  # by caller that has any waiting
        self._outbox, self._is_looking = outbox, False
        self._warm_bytes, self._last_grown, self._trimmed_s = 0, 0, 0.0

    def note_warm(self) -> None:
        self._warm_bytes = _resident_bytes()

    async def read_call(self, context: Context, call: Call) -> bytes | None:
        """A unary call's request, once its connection may have another read."""
        caller = call.caller
        if caller not in self._turns and self._may_read(caller):
            self._reading.take(caller)
        else:
            await self._wait_for_turn(caller)
        try:
            return await self._read(context, _Read(call, time.monotonic(), False, None))
        finally:
            self._pass_turn_on(caller)

    def _may_read(self, caller: str) -> bool:
        return not self._reading.held_by(caller) or self._reading.fits(caller)

    async def _wait_for_turn(self, caller: str) -> None:
        if not self._waiting.fits(caller):
            raise OverloadedError(_NO_ROOM)
        turn: Turn = asyncio.get_running_loop().create_future()
        self._turns.setdefault(caller, collections.deque()).append(turn)
        self._waiting.take(caller)
        try:
            await turn
        except asyncio.CancelledError:
            if turn.cancelled():
                with contextlib.suppress(KeyError, ValueError):  # it may have been passed over
                    self._turns[caller].remove(turn)
            else:
                self._pass_turn_on(caller)
            raise
        finally:
            self._waiting.give_back(caller)

    def _pass_turn_on(self, caller: str) -> None:
        self._reading.give_back(caller)
        turns = self._turns.get(caller)
        while turns and self._may_read(caller):
            if not (turn := turns.popleft()).cancelled():
                self._reading.take(caller)
                turn.set_result(None)
        if not turns:
            self._turns.pop(caller, None)

    async def read_stream(
        self, context: Context, call: Call, last_bytes: int | None
    ) -> bytes | None:
        """A stream's next request, or None at its end."""
        return await self._read(context, _Read(call, time.monotonic(), True, last_bytes))

    async def _read(self, context: Context, read: _Read) -> bytes | None:
        self._reads[read] = None
        if not self._is_looking:
            self._look_soon()
        try:
            request = await context.read()
        except grpc.aio.AbortError:
            request = None
        finally:
            del self._reads[read]
        if read.ended_by is not None:
            del request  # the error's traceback would keep it
            raise read.ended_by
        if not isinstance(request, bytes):
            return None
        if len(request) > _LARGE_BYTES:  # copying many of these holds up the next look
            self._shed()
        return request

    def end_streams(self, why: str) -> None:
        """Those that wait for a request."""
        for read in self._reads:
            if read.is_stream:
                read.end(UnavailableError(why))

    def _look_soon(self) -> None:
        self._is_looking = True
        asyncio.get_running_loop().call_later(_LOOK_EVERY_S, self._look)

    def _look(self) -> None:
        self._is_looking = False
        grown = self._last_grown = self._shed()
        if self._reads or grown >= _SHORT_BYTES:
            self._look_soon()
        if grown >= _SHORT_BYTES and time.monotonic() > self._trimmed_s + _TRIM_EVERY_S:
            self._trimmed_s = time.monotonic()
            asyncio.get_running_loop().run_in_executor(None, _return_free_memory)

    def _shed(self) -> int:
        """Ends reads if memory is short, or soon will be. Returns how far it has grown."""
        grown = _resident_bytes() - self._warm_bytes - self._outbox.memory_bytes
        soon = grown
        if len(self._reads) > _FEW_READS:
            soon += _LOOKS_AHEAD * max(grown - self._last_grown, 0)
        if soon >= _SHORT_BYTES:
            slow_s = time.monotonic() - _SLOW_S
            slow = [r for r in self._reads if r.started_s < slow_s and r.ended_by is None]
            for read in slow if soon > _LAST_BYTES else _likeliest(slow):
                # A stream that has been answered may just be idle. Its caller then opens it again.
                kind = OverloadedError if read.last_bytes is None else UnavailableError
                read.end(kind(_NO_ROOM))
        return grown


def _likeliest(slow: list[_Read]) -> list[_Read]:
    """The reads that may be large, but for each caller's oldest, which are left to finish."""
    by_caller: dict[str, list[_Read]] = collections.defaultdict(list)
    for read in slow:
        if read.last_bytes is None or read.last_bytes > _SMALL_BYTES:
            by_caller[read.call.caller].append(read)
    return [read for reads in by_caller.values() for read in reads[_KEPT_A_CALLER:]]


def _return_free_memory() -> None:
    """glibc keeps what is freed until it is asked, and that would count as in use."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _resident_bytes() -> int:
    """0 where the system does not tell."""
    try:
        return int(_STATISTICS.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0
