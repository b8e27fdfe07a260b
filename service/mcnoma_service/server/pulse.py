"""How hard the event loop is pressed, which slots' own timings do not show."""

import asyncio
import time

from mcnoma_service.server import metrics

_PROBE_EVERY_S = 0.05
_PROBES_A_READING = 20


async def watch_event_loop() -> None:
    """Runs until it is cancelled."""
    while True:
        started_s, used_s = time.monotonic(), time.thread_time()
        for _ in range(_PROBES_A_READING):
            due_s = time.monotonic() + _PROBE_EVERY_S
            await asyncio.sleep(_PROBE_EVERY_S)
            metrics.LOOP_LAG.observe(max(time.monotonic() - due_s, 0.0))
        metrics.LOOP_BUSY.set((time.thread_time() - used_s) / (time.monotonic() - started_s))
