"""One slot's way through the server: decode, choose a lane, solve, encode.

One estimate of a slot's cost picks its lane, and its queue within the lane. Short slots are solved
on the event loop, since the hop to a thread would take about as long as the solve.
"""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import NamedTuple

from mcnoma import AuditResult, Limit, Method, Options, Problem, Result
from mcnoma.kinds import typical_solve_s
from mcnoma.options import ONLINE_METHODS, audit_options, time_limit_s
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.validate import MAX_CELL_ID_CHARACTERS, check_slot_label
from mcnoma.wire import decode, encode
from mcnoma_service import allocate, audit
from mcnoma_service.api import audit_iterations
from mcnoma_service.server.fairness import Call
from mcnoma_service.server.lanes import Job, LoopLane, T, ThreadLane
from mcnoma_service.server.metrics import Account
from mcnoma_service.server.offline import OfflineLane, Outcome
from mcnoma_service.server.settings import Settings
from mcnoma_service.solvers.registry import best_method, check_reach

# Decoding more than this would hold up the event loop for over a millisecond.
_LARGE_BYTES = 2**20
_DECODE_S_A_BYTE = 1e-9
_INLINE_S, _MEDIUM_S = 500e-6, 0.05  # the dearest slot that each lane takes
_FIRST_ALLOCATION_SHARE = 0.05  # of a solve, which no time limit cuts


class Label(NamedTuple):
    cell_id: str
    slot: int


class Answer(NamedTuple):
    response: bytes
    account: Account


def label_of(encoded: bytes) -> Label:
    """The ``cell_id`` and ``slot`` of a request that failed, as far as they can be read."""
    try:
        request = decode.parse(pb.AllocateRequest, encoded)
    except ValueError:
        return Label("", 0)
    return Label(request.cell_id[:MAX_CELL_ID_CHARACTERS], request.slot)


class Dispatcher:
    def __init__(self, settings: Settings) -> None:
        self._inline = LoopLane()
        self._medium = ThreadLane("medium", 2, settings.max_in_flight)
        self._large = ThreadLane("large", 1, settings.max_in_flight)
        self.offline = OfflineLane(settings.offline_workers, settings.max_in_flight)
        self._max_time_limit_us = settings.max_time_limit_us

    async def allocate(self, encoded: bytes, call: Call) -> Answer:
        started_s = time.monotonic()
        problem, asked, cell_id, slot = await self._read(decode.request, encoded, call)
        method, decoded_s = asked.method or Method.SCA, time.monotonic()
        check_slot_label(cell_id, slot)
        solve = functools.partial(allocate, problem, cell_id=cell_id, slot=slot)
        name, result = await self._solve(
            solve, problem, asked, asked.max_iterations, len(encoded), call
        )

        solved_s = time.monotonic()
        response = encode.response(result)
        done_s = time.monotonic()
        times_s = decoded_s - started_s, result.solve_seconds, done_s - solved_s, done_s - started_s
        gap = result.relative_gap
        is_wide = method == Method.SCA and gap > _wide_gap(problem)
        account = Account(name, method, result.termination, gap, is_wide, *times_s)
        return Answer(response, account)

    async def audit(self, encoded: bytes, call: Call) -> bytes:
        problem, allocation, asked = await self._read(decode.audit_request, encoded, call)
        asked = audit_options(asked, best_method(problem))
        iterations = asked.max_iterations or audit_iterations(problem, asked)
        judge = functools.partial(audit, problem, allocation)
        _, verdict = await self._solve(judge, problem, asked, iterations, len(encoded), call)
        return encode.audit_response(verdict)

    async def _read(self, read: Callable[[bytes], T], encoded: bytes, call: Call) -> T:
        if (size := len(encoded)) <= _LARGE_BYTES:
            return read(encoded)
        work = functools.partial(read, encoded)
        return await self._large.run(work, Job(call, size * _DECODE_S_A_BYTE, size))

    async def _solve(
        self,
        solve: Callable[[Options], Outcome],
        problem: Problem,
        options: Options,
        iterations: int,
        size_bytes: int,
        call: Call,
    ) -> tuple[str, Outcome]:
        """The name of the lane that ran ``solve``, and what it returned."""
        method = options.method or Method.SCA
        check_reach(method, problem)  # refused here, it waits in no queue
        limit_s, most_us = time_limit_s(options, method), self._max_time_limit_us
        if capped := 0 < 1e-6 * most_us < limit_s:
            limit_s, options = 1e-6 * most_us, dataclasses.replace(options, time_limit_us=most_us)
        if method in ONLINE_METHODS:
            typical_s = typical_solve_s(problem, iterations)
            cost_s = min(typical_s, limit_s + _FIRST_ALLOCATION_SHARE * typical_s)
            lane = self._online_lane(cost_s)
            work = functools.partial(solve, options)
            name, outcome = lane.name, await lane.run(work, Job(call, cost_s, size_bytes))
        else:
            name = self.offline.name
            outcome = await self.offline.run(solve, options, size_bytes, call)
        if capped:
            _say_if_cut(outcome.optimum if isinstance(outcome, AuditResult) else outcome, options)
        return name, outcome

    def _online_lane(self, cost_s: float) -> LoopLane | ThreadLane:
        if cost_s <= _INLINE_S:
            return self._inline
        return self._medium if cost_s <= _MEDIUM_S else self._large


def _wide_gap(problem: Problem) -> float:
    """A gap that few healthy answers pass. It depends on how tight that kind of slot's bound is."""
    if problem.num_antennas:
        return 0.6
    if problem.mcs_table is None:
        return 0.05
    return 0.2 if problem.sinr_mapping is None else 0.4


def _say_if_cut(result: Result, capped: Options) -> None:
    if result.limit == Limit.TIME:
        result.warnings += (
            f"options.time_limit_us: this server allows at most {capped.time_limit_us} "
            "(--max-time-limit-us), which cut the search.",
        )
