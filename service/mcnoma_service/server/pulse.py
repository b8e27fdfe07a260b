"""Overload that slots' own timings do not show: a pressed event loop, and calls that gRPC sheds."""

import asyncio
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from grpc_channelz.v1 import channelz, channelz_pb2

from mcnoma import OverloadedError, SolverError
from mcnoma_service.server import logs, metrics

_PROBE_EVERY_S = 0.05
_PROBES_A_READING = 20
_SPARE_TIME = 0.6  # an event loop less busy than this has no queue before it
_SCHEDULER_STATISTICS = Path("/proc/thread-self/schedstat")


class Seen(NamedTuple):
    """The calls that have reached a handler."""

    by_rpc: dict[str, int]  # of the allocator's
    others: int  # health and reflection, which are answered too quickly to queue


class _Unseen:
    """Counts the calls that no handler saw: gRPC shed them, or they expired in its queue.

    The others that it has begun are in its queues, one for each RPC. Each holds at most
    ``most_queued``, and none while its handler gets no calls or the event loop has time to spare.
    """

    def __init__(self, calls_seen: Callable[[], Seen], most_queued: int) -> None:
        self._calls_seen, self._most_queued = calls_seen, most_queued
        self._counted, self._least = 0, math.inf
        self._last_by_rpc: dict[str, int] = {}

    def probe(self) -> None:
        """A call may be on its way to a handler at any moment, but not at every probe."""
        if self._least > self._counted:
            self._least = min(self._least, self._now())

    def count(self, has_time: bool) -> None:
        """After the probes of one reading."""
        unseen, by_rpc = self._now(), self._calls_seen().by_rpc
        queues = max(len(by_rpc.items() - self._last_by_rpc.items()), 1)
        self._last_by_rpc = by_rpc
        lost = min(self._least, unseen) if has_time else unseen - queues * self._most_queued
        if lost > self._counted:
            metrics.count_error(OverloadedError(), int(lost) - self._counted)
            self._counted = int(lost)
        self._least = math.inf

    def _now(self) -> int:
        seen = self._calls_seen()
        return _calls_begun() - sum(seen.by_rpc.values()) - seen.others


async def watch(calls_seen: Callable[[], Seen], most_queued: int) -> None:
    """Runs until it is cancelled. A failed reading is logged and counted, and the rest go on."""
    unseen, has_failed = _Unseen(calls_seen, most_queued), False
    while True:
        try:
            unseen.count(has_time=await _busy_share(unseen.probe) < _SPARE_TIME)
        except Exception as error:
            if not has_failed:
                logs.exception("a reading of the load failed", error)
            has_failed = True
            metrics.count_error(SolverError())
            await asyncio.sleep(_PROBE_EVERY_S)


async def _busy_share(probe: Callable[[], None]) -> float:
    """Of the next second. It also probes the event loop's lag."""
    share = math.nan  # which the gauge shows if this fails
    try:
        started_s, busy_s = time.monotonic(), _busy_s()
        for _ in range(_PROBES_A_READING):
            due_s = time.monotonic() + _PROBE_EVERY_S
            await asyncio.sleep(_PROBE_EVERY_S)
            metrics.LOOP_LAG.observe(max(time.monotonic() - due_s, 0.0))
            probe()
        share = min((_busy_s() - busy_s) / (time.monotonic() - started_s), 1.0)
        return share
    finally:
        metrics.LOOP_BUSY.set(share)


def _busy_s() -> float:
    """This thread's time on a core and, where the system tells, its time waiting for one."""
    try:
        return time.thread_time() + 1e-9 * int(_SCHEDULER_STATISTICS.read_text().split()[1])
    except OSError:
        return time.thread_time()


def _calls_begun() -> int:
    request = channelz_pb2.GetServersRequest()
    reply = channelz.ChannelzServicer.GetServers(request, None)  # type: ignore[arg-type]
    return int(reply.server[0].data.calls_started)
