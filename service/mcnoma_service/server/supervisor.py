"""Several workers on one port: one merged set of metrics, and a dead worker replaced."""

import asyncio
import contextlib
from asyncio.subprocess import Process
from collections.abc import Callable
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Counter, multiprocess

from mcnoma import McnomaError
from mcnoma_service.server import child, logs
from mcnoma_service.server.settings import Settings
from mcnoma_service.server.worker import GRACE_S

_RETRY_S = 1.0


class _Started(NamedTuple):
    worker: Process
    serving: bool


class Supervisor:
    def __init__(self, settings: Settings, metrics_folder: str) -> None:
        self.registry = CollectorRegistry()
        multiprocess.MultiProcessCollector(self.registry, metrics_folder)  # type: ignore[no-untyped-call]
        self._restarts = Counter(
            "mcnoma_worker_restarts", "Dead workers replaced.", registry=self.registry
        )
        self._settings, self._metrics_folder = settings, metrics_folder
        self._workers: set[Process] = set()

    async def run(self, stop: asyncio.Event, on_serving: Callable[[], None]) -> None:
        keeping = asyncio.ensure_future(self._keep_all(on_serving))
        stopping = asyncio.ensure_future(stop.wait())
        try:
            await asyncio.wait((keeping, stopping), return_when=asyncio.FIRST_COMPLETED)
            if keeping.done():
                keeping.result()
        finally:
            keeping.cancel()
            stopping.cancel()
            await asyncio.gather(*map(_stop, self._workers))

    async def _keep_all(self, on_serving: Callable[[], None]) -> None:
        first = await asyncio.gather(*(self._start() for _ in range(self._settings.workers)))
        if not all(serving for _, serving in first):
            raise McnomaError("A worker failed to start; the log above says why.")
        on_serving()
        await asyncio.gather(*(self._keep(worker) for worker, _ in first))

    async def _start(self) -> _Started:
        worker = await child.spawn("worker", {"PROMETHEUS_MULTIPROC_DIR": self._metrics_folder})
        self._workers.add(worker)
        child.send(worker, self._settings)
        try:
            await child.receive(worker)
        except EOFError:
            return _Started(worker, False)
        logs.info("worker serving", worker_pid=worker.pid)
        return _Started(worker, True)

    async def _keep(self, worker: Process) -> None:
        serving = True
        while True:
            status = await worker.wait()
            self._workers.discard(worker)
            multiprocess.mark_process_dead(worker.pid, self._metrics_folder)  # type: ignore[no-untyped-call]
            logs.warning("worker died", worker_pid=worker.pid, status=status)
            await asyncio.sleep(0 if serving else _RETRY_S)
            self._restarts.inc()
            worker, serving = await self._start()


async def _stop(worker: Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        worker.terminate()
        try:
            await asyncio.wait_for(worker.wait(), GRACE_S + 4)
        except TimeoutError:
            worker.kill()
            await worker.wait()
