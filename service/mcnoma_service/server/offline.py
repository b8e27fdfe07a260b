"""The lane for offline methods: a bounded pool of low-priority processes, started on demand."""

import asyncio
import contextlib
import os
from asyncio.subprocess import Process
from collections.abc import Callable
from typing import TypeVar, cast

from grpc import StatusCode

from mcnoma import SolverError
from mcnoma.errors import error_for
from mcnoma_service.server import child, logs
from mcnoma_service.server.admission import Lane, check_deadline

T = TypeVar("T")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
_LOWEST_PRIORITY = 19


class OfflineLane(Lane):
    def __init__(self, width: int, capacity: int) -> None:
        super().__init__("offline", width, capacity)
        self._enabled = width > 0
        self._idle: list[asyncio.Task[Process]] = []  # each is starting, or has started

    async def run(self, work: Callable[[], T], size_bytes: int, deadline_s: float) -> T:
        """Run picklable ``work``. If the caller goes away, the process is killed."""
        if not self._enabled:
            raise error_for(
                StatusCode.FAILED_PRECONDITION,
                "options.method: this server runs no offline methods (--offline-workers 0). Use "
                "METHOD_SCA, or another server.",
            )
        await self._acquire(size_bytes)
        try:
            check_deadline(deadline_s)
            outcome = await self._exchange(await self._take(), work)
        except (EOFError, OSError):
            logs.warning("offline worker died")
            raise SolverError(
                "The offline solver's process died. Other calls are unaffected; if this problem "
                "does it again, check the server's memory limit."
            ) from None
        finally:
            self._release(size_bytes)
        if isinstance(outcome, Exception):
            raise outcome
        return cast(T, outcome)

    async def _take(self) -> asyncio.Task[Process]:
        while True:
            reused = bool(self._idle)
            starting = self._idle.pop() if reused else asyncio.create_task(_start())
            try:
                process = await asyncio.shield(starting)
            except asyncio.CancelledError:
                self._idle.append(starting)  # or callers in a hurry would never see one ready
                raise
            if process.returncode is None or not reused:
                return starting

    async def _exchange(self, started: asyncio.Task[Process], work: object) -> object:
        process = started.result()
        try:
            child.send(process, work)
            outcome = await child.receive(process)
        except BaseException:
            _kill(process)
            raise
        self._idle.append(started)
        return outcome

    async def close(self) -> None:
        for starting in self._idle:
            starting.cancel()
            with contextlib.suppress(asyncio.CancelledError, EOFError, OSError):
                process = await starting
                _kill(process)
                await process.wait()


async def _start() -> Process:
    process = await child.spawn("offline_worker", _ONE_THREAD)
    try:
        os.setpriority(os.PRIO_PROCESS, process.pid, _LOWEST_PRIORITY)
        await child.receive(process)
    except BaseException:
        _kill(process)
        raise
    return process


def _kill(process: Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        process.kill()
