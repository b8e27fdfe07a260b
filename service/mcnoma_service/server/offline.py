"""The lane for offline methods: a bounded pool of low-priority processes, started on demand."""

import asyncio
import contextlib
import dataclasses
import functools
import os
from asyncio.subprocess import Process
from collections.abc import Callable
from typing import TypeVar, cast

from grpc import StatusCode

from mcnoma import AuditResult, Limit, Method, Options, Result, SolverError
from mcnoma.errors import error_for
from mcnoma.options import time_limit_s
from mcnoma_service.server import child, logs
from mcnoma_service.server.fairness import Call, FairQueue, Turn
from mcnoma_service.server.lanes import Job, Lane

Outcome = TypeVar("Outcome", Result, AuditResult)

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
_LOWEST_PRIORITY = 19
_TRIAL_S = 0.25


class OfflineLane(Lane):
    """A solve's length cannot be told in advance. So while work waits for a runner, a spare process
    tries it briefly, and what ends in that time never waits for a long solve."""

    def __init__(self, width: int, capacity: int | None) -> None:
        super().__init__("offline", width, capacity)
        self._enabled = width > 0
        self._spare = FairQueue(1)
        self._idle: list[asyncio.Task[Process]] = []  # each is starting, or has started

    async def run(
        self, solve: Callable[[Options], Outcome], options: Options, size_bytes: int, call: Call
    ) -> Outcome:
        """``solve`` must be picklable. If the caller goes away, its process is killed."""
        if not self._enabled:
            raise error_for(
                StatusCode.FAILED_PRECONDITION,
                "options.method: this server runs no offline methods (--offline-workers 0). Use "
                "METHOD_SCA, or another server.",
            )
        with self._queued(Job(call, _TRIAL_S, size_bytes)) as turn:
            if not (turn.done() or self._idle):  # a short wait costs less than a new process
                await asyncio.wait((turn,), timeout=_TRIAL_S)
            if not turn.done() and (outcome := await self._trial(solve, options, call, turn)):
                return outcome
            await turn
            return await self._solve(solve, options, call)

    async def _trial(
        self, solve: Callable[[Options], Outcome], options: Options, call: Call, turn: Turn
    ) -> Outcome | None:
        """None if the work is too long for the spare process, or its own turn came first."""
        spare = self._spare.ask(call.caller)
        try:
            await asyncio.wait((turn, spare), return_when=asyncio.FIRST_COMPLETED)
            if turn.done():
                return None
            if time_limit_s(options, options.method or Method.MONOTONIC) <= _TRIAL_S:
                return await self._solve(solve, options, call)
            brief = dataclasses.replace(options, time_limit_us=round(1e6 * _TRIAL_S))
            outcome = await self._solve(solve, brief, call)
            result = outcome.optimum if isinstance(outcome, AuditResult) else outcome
            return None if result.limit == Limit.TIME else outcome
        finally:
            self._spare.finish(call.caller, spare)

    async def _solve(
        self, solve: Callable[[Options], Outcome], options: Options, call: Call
    ) -> Outcome:
        call.check_deadline()  # outside the try, since a DeadlineError is an OSError
        try:
            outcome = await self._exchange(await self._take(), functools.partial(solve, options))
        except (EOFError, OSError):
            logs.warning("offline worker died")
            raise SolverError(
                "The offline solver's process died. Other calls are unaffected; if this problem "
                "does it again, check the server's memory limit."
            ) from None
        if isinstance(outcome, Exception):
            raise outcome
        return cast(Outcome, outcome)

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
