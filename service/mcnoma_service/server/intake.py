"""Reading requests off the wire, within a bound on memory.

A message's size is not known until it has all arrived, and gRPC takes in as many at once as are
being read. So the worker watches its own memory, and when that runs short it gives up the reads
that are still under way. A small request is read at once, and so is never among them.
"""

import asyncio
import collections
import contextlib
import ctypes
import os
import time
from dataclasses import dataclass
from pathlib import Path

from mcnoma import McnomaError, OverloadedError, UnavailableError
from mcnoma_service.server.fairness import Call, Context

Task = asyncio.Task[object]

# All that gRPC takes in of a message that is not being read yet: HTTP/2's own first window.
_SMALL_BYTES = 2**16
# Growth since the worker was warm. Past the first, callers with many large reads lose some, and
# past the second every slow read goes. Hundreds of MB more can arrive before gRPC has ended them.
_SHORT_BYTES, _LAST_BYTES = 180 * 2**20, 380 * 2**20
_KEPT_A_CALLER = 2
_LOOK_EVERY_S = 0.01
_SLOW_S = 0.05  # a read that has taken less may be a small one
_TRIM_EVERY_S = 0.25
_STATISTICS = Path("/proc/self/statm")

_NO_ROOM = (
    "The server is short of memory, with too many large requests arriving at once. Retry later or "
    "elsewhere, or send fewer at a time."
)


@dataclass(slots=True)
class _Read:
    call: Call
    started_s: float
    is_stream: bool
    last_bytes: int | None  # of the stream's last message
    ended_by: McnomaError | None = None


class Intake:
    def __init__(self) -> None:
        self._reads: dict[Task, _Read] = {}  # oldest first
        self._warm_bytes, self._trimmed_s = 0, 0.0
        self._is_looking = False

    def note_warm(self) -> None:
        self._warm_bytes = _resident_bytes()

    async def read(
        self, context: Context, call: Call, is_stream: bool = False, last_bytes: int | None = None
    ) -> bytes | None:
        """The call's next request, or None at its end."""
        task = asyncio.current_task()
        assert task is not None
        read = self._reads[task] = _Read(call, time.monotonic(), is_stream, last_bytes)
        if not self._is_looking:
            self._look_soon()
        try:
            request = await context.read()
        except asyncio.CancelledError:
            if read.ended_by is None:
                raise
            task.uncancel()
            raise read.ended_by from None
        finally:
            del self._reads[task]
        return request if isinstance(request, bytes) else None

    def end_streams(self, why: str) -> None:
        """Those that wait for a request."""
        for task, read in self._reads.items():
            if read.is_stream:
                _end(task, read, UnavailableError(why))

    def _look_soon(self) -> None:
        self._is_looking = True
        asyncio.get_running_loop().call_later(_LOOK_EVERY_S, self._look)

    def _look(self) -> None:
        self._is_looking = False
        grown = _resident_bytes() - self._warm_bytes
        if self._reads or grown >= _SHORT_BYTES:
            self._look_soon()
        if grown < _SHORT_BYTES:
            return
        slow_s = time.monotonic() - _SLOW_S
        slow = {
            task: read
            for task, read in self._reads.items()
            if read.started_s < slow_s and read.ended_by is None
        }
        for task in slow if grown > _LAST_BYTES else _likeliest(slow):
            # A stream that has been answered may just be idle. This has its caller open it again.
            kind = OverloadedError if slow[task].last_bytes is None else UnavailableError
            _end(task, slow[task], kind(_NO_ROOM))
        if time.monotonic() > self._trimmed_s + _TRIM_EVERY_S:
            self._trimmed_s = time.monotonic()
            asyncio.get_running_loop().run_in_executor(None, _return_free_memory)


def _likeliest(slow: dict[Task, _Read]) -> list[Task]:
    """The reads that may be large, but for each caller's oldest, which are left to finish."""
    by_caller: dict[str, list[Task]] = collections.defaultdict(list)
    for task, read in slow.items():
        if read.last_bytes is None or read.last_bytes > _SMALL_BYTES:
            by_caller[read.call.caller].append(task)
    return [task for tasks in by_caller.values() for task in tasks[_KEPT_A_CALLER:]]


def _end(task: Task, read: _Read, error: McnomaError) -> None:
    if read.ended_by is None:
        read.ended_by = error
        task.cancel()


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
