"""Overload that slots' own timings do not show: a pressed event loop, and calls that gRPC sheds."""

import asyncio
import time
from collections.abc import Callable
from pathlib import Path

from grpc_channelz.v1 import channelz, channelz_pb2

from mcnoma import OverloadedError
from mcnoma_service.server import metrics

_PROBE_EVERY_S = 0.05
_PROBES_A_READING = 20
_SCHEDULER_STATISTICS = Path("/proc/thread-self/schedstat")


async def watch(most_open_calls: Callable[[], int]) -> None:
    """Runs until it is cancelled.

    gRPC counts a call that it sheds as begun, and never as ended. So all that have not ended,
    beyond the ``most_open_calls`` that can be in its queue or in a handler, were shed.
    """
    shed = 0
    while True:
        started_s, busy_s = time.monotonic(), _busy_s()
        for _ in range(_PROBES_A_READING):
            due_s = time.monotonic() + _PROBE_EVERY_S
            await asyncio.sleep(_PROBE_EVERY_S)
            metrics.LOOP_LAG.observe(max(time.monotonic() - due_s, 0.0))
        metrics.LOOP_BUSY.set(min((_busy_s() - busy_s) / (time.monotonic() - started_s), 1.0))
        if (more := _calls_not_ended() - most_open_calls() - shed) > 0:
            metrics.count_error(OverloadedError(), more)
            shed += more


def _busy_s() -> float:
    """This thread's time on a core and, where the system tells, its time waiting for one."""
    try:
        return time.thread_time() + 1e-9 * int(_SCHEDULER_STATISTICS.read_text().split()[1])
    except OSError:
        return time.thread_time()


def _calls_not_ended() -> int:
    request = channelz_pb2.GetServersRequest()
    reply = channelz.ChannelzServicer.GetServers(request, None)  # type: ignore[arg-type]
    counts = reply.server[0].data
    return int(counts.calls_started - counts.calls_succeeded - counts.calls_failed)
