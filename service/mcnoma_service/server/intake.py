"""Reading requests off the wire, within a bound on memory.

A message's size is not known until it has all arrived, and gRPC takes in as many at once as are
being read. So only a few calls are read at a time, with callers taking turns. A stream may be idle
and a sender slow, and those cannot keep a turn. For them the worker watches its own memory, and
when that runs short it gives up the reads that are still under way. A small request has already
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
from mcnoma_service.server.fairness import Call, Context, FairQueue, Turn

# All that gRPC takes in of a message that is not being read yet: HTTP/2's own first window.
_SMALL_BYTES = 2**16
_LARGE_BYTES = 2**19
# Growth since the worker was warm. Past the first, callers with many large reads lose some, and
# past the second every slow read goes. Hundreds of MB more can arrive before gRPC has ended them.
_SHORT_BYTES, _LAST_BYTES = 180 * 2**20, 380 * 2**20
_KEPT_A_CALLER = 2
_READS_AT_ONCE = 6  # small calls alone never need as many
_MOST_TURNS_TO_WAIT = 170  # about a thousand calls, of 64 KiB each
_TURN_WHEN_SHORT_S = 1.0  # with memory to spare, a read passes its turn on as soon as it is slow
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
    def __init__(self) -> None:
        self._reads: dict[_Read, None] = {}  # oldest first
        self._held: dict[_Read, Turn] = {}
        self._warm_bytes, self._last_grown, self._trimmed_s = 0, 0, 0.0
        self._is_looking, self._turns = False, FairQueue(_READS_AT_ONCE)

    def note_warm(self) -> None:
        self._warm_bytes = _resident_bytes()

    async def read_call(self, context: Context, call: Call) -> bytes | None:
        """A unary call's request, in its caller's turn."""
        caller = "" if self._turns.is_idle else call.caller  # which takes time to find
        if self._turns.turns_to_wait(caller) > _MOST_TURNS_TO_WAIT:
            raise OverloadedError(_NO_ROOM)
        turn, read = self._turns.ask(caller), _Read(call, 0.0, False, None)
        try:
            await turn
            read.started_s, self._held[read] = time.monotonic(), turn
            return await self._read(context, read)
        finally:
            self._held.pop(read, None)
            self._turns.finish(caller, turn)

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
        self._pass_turns_on(_SLOW_S if grown < _SHORT_BYTES else _TURN_WHEN_SHORT_S)
        if grown >= _SHORT_BYTES and time.monotonic() > self._trimmed_s + _TRIM_EVERY_S:
            self._trimmed_s = time.monotonic()
            asyncio.get_running_loop().run_in_executor(None, _return_free_memory)

    def _shed(self) -> int:
        """Ends reads if memory is short, or soon will be. Returns how far it has grown."""
        grown = _resident_bytes() - self._warm_bytes
        soon = grown
        if len(self._reads) > _FEW_READS:
            soon += _LOOKS_AHEAD * max(grown - self._last_grown, 0)
        if soon >= _SHORT_BYTES:
            slow_s = time.monotonic() - _SLOW_S
            loose = (r for r in self._reads if r not in self._held and r.ended_by is None)
            slow = [read for read in loose if read.started_s < slow_s]
            for read in slow if soon > _LAST_BYTES else _likeliest(slow):
                # A stream that has been answered may just be idle. Its caller then opens it again.
                kind = OverloadedError if read.last_bytes is None else UnavailableError
                read.end(kind(_NO_ROOM))
        return grown

    def _pass_turns_on(self, after_s: float) -> None:
        late_s = time.monotonic() - after_s
        for read in [read for read in self._held if read.started_s < late_s]:
            self._turns.finish(read.call.caller, self._held.pop(read))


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
