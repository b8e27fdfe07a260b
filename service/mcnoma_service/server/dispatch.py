"""One slot's way through the server: decode, choose a lane, solve, encode.

One estimate of a slot's cost picks its lane, and its queue within the lane. Short slots are solved
on the event loop, since the hop to a thread would take about as long as the solve.
"""

import dataclasses
import functools
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from typing import NamedTuple

from mcnoma import Limit, Method, Options, Problem, Result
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
_LONGEST_RUN = 12  # of a batch's slots in one turn, since each is also decoded and encoded
_FIRST_ALLOCATION_SHARE = 0.05  # of a solve, which no time limit cuts


class Label(NamedTuple):
    cell_id: str
    slot: int


class Answer(NamedTuple):
    response: bytes
    account: Account


class _Plan(NamedTuple):
    """How some work is to run."""

    method: Method
    options: Options
    is_capped: bool  # its time limit is the server's
    lane: LoopLane | ThreadLane | OfflineLane
    cost_s: float


class _Slot(NamedTuple):
    request: decode.Request
    plan: _Plan
    size_bytes: int
    started_s: float
    decode_s: float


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
        return await self._answer(await self._slot(encoded, call), call)

    async def allocate_each(
        self, requests: list[bytes], call: Call
    ) -> AsyncGenerator[Answer | Exception, None]:
        """In order. A run of short slots shares one turn, and goes through each step together."""
        run: list[_Slot] = []
        for encoded in requests:
            slot = await _caught(self._slot(encoded, call))
            joins = isinstance(slot, _Slot) and slot.plan.lane is self._inline
            if run and not (isinstance(slot, _Slot) and joins and _has_room(run, slot)):
                for answer in await self._answer_together(run, call):
                    yield answer
                run = []
            if isinstance(slot, Exception):
                yield slot
            elif joins:
                run.append(slot)
            else:
                yield await _caught(self._answer(slot, call))
        for answer in await self._answer_together(run, call) if run else ():
            yield answer

    async def audit(self, encoded: bytes, call: Call) -> bytes:
        problem, allocation, asked = await self._read(decode.audit_request, encoded, call)
        asked = audit_options(asked, best_method(problem))
        iterations = asked.max_iterations or audit_iterations(problem, asked)
        plan = self._plan(problem, asked, iterations)
        verdict = await self._run(
            functools.partial(audit, problem, allocation), plan, len(encoded), call
        )
        _say_if_cut(verdict.optimum, plan)
        return encode.audit_response(verdict)

    async def _slot(self, encoded: bytes, call: Call) -> _Slot:
        started_s = time.monotonic()
        request = await self._read(decode.request, encoded, call)
        (problem, asked, cell_id, slot), decode_s = request, time.monotonic() - started_s
        check_slot_label(cell_id, slot)
        plan = self._plan(problem, asked, asked.max_iterations)
        return _Slot(request, plan, len(encoded), started_s, decode_s)

    async def _answer(self, slot: _Slot, call: Call) -> Answer:
        problem, _, cell_id, number = slot.request
        solve = functools.partial(allocate, problem, cell_id=cell_id, slot=number)
        return _encoded(slot, await self._run(solve, slot.plan, slot.size_bytes, call))

    async def _answer_together(self, run: list[_Slot], call: Call) -> list[Answer | Exception]:
        job = Job(call, sum(slot.plan.cost_s for slot in run), sum(slot.size_bytes for slot in run))
        results = await _caught(self._inline.run(lambda: list(map(_solved, run)), job))
        if isinstance(results, Exception):
            return [results] * len(run)
        return [
            result if isinstance(result, Exception) else _encoded(slot, result)
            for slot, result in zip(run, results, strict=True)
        ]

    async def _read(self, read: Callable[[bytes], T], encoded: bytes, call: Call) -> T:
        if (size := len(encoded)) <= _LARGE_BYTES:
            return read(encoded)
        work = functools.partial(read, encoded)
        return await self._large.run(work, Job(call, size * _DECODE_S_A_BYTE, size))

    def _plan(self, problem: Problem, options: Options, iterations: int) -> _Plan:
        method = options.method or Method.SCA
        check_reach(method, problem)  # refused here, it waits in no queue
        limit_s, most_us = time_limit_s(options, method), self._max_time_limit_us
        if is_capped := 0 < 1e-6 * most_us < limit_s:
            limit_s, options = 1e-6 * most_us, dataclasses.replace(options, time_limit_us=most_us)
        if method not in ONLINE_METHODS:
            return _Plan(method, options, is_capped, self.offline, limit_s)
        typical_s = typical_solve_s(problem, iterations)
        cost_s = min(typical_s, limit_s + _FIRST_ALLOCATION_SHARE * typical_s)
        return _Plan(method, options, is_capped, self._online_lane(cost_s), cost_s)

    async def _run(
        self, solve: Callable[[Options], Outcome], plan: _Plan, size_bytes: int, call: Call
    ) -> Outcome:
        if isinstance(plan.lane, OfflineLane):
            return await plan.lane.run(solve, plan.options, size_bytes, call)
        work = functools.partial(solve, plan.options)
        return await plan.lane.run(work, Job(call, plan.cost_s, size_bytes))

    def _online_lane(self, cost_s: float) -> LoopLane | ThreadLane:
        if cost_s <= _INLINE_S:
            return self._inline
        return self._medium if cost_s <= _MEDIUM_S else self._large


async def _caught(work: Awaitable[T]) -> T | Exception:
    try:
        return await work
    except Exception as error:
        return error


def _has_room(run: list[_Slot], slot: _Slot) -> bool:
    cost_s = slot.plan.cost_s + sum(each.plan.cost_s for each in run)
    return len(run) < _LONGEST_RUN and cost_s <= _INLINE_S


def _solved(slot: _Slot) -> Result | Exception:
    problem, _, cell_id, number = slot.request
    try:
        return allocate(problem, slot.plan.options, cell_id=cell_id, slot=number)
    except Exception as error:
        return error


def _encoded(slot: _Slot, result: Result) -> Answer:
    plan, gap, solved_s = slot.plan, result.relative_gap, time.monotonic()
    _say_if_cut(result, plan)
    response, done_s = encode.response(result), time.monotonic()
    is_wide = plan.method == Method.SCA and gap > _wide_gap(slot.request.problem)
    times_s = slot.decode_s, result.solve_seconds, done_s - solved_s, done_s - slot.started_s
    account = Account(plan.lane.name, plan.method, result.termination, gap, is_wide, *times_s)
    return Answer(response, account)


def _wide_gap(problem: Problem) -> float:
    """A gap that few healthy answers pass. It depends on how tight that kind of slot's bound is."""
    if problem.num_antennas or problem.grant_format is not None:
        return 0.6
    if problem.mcs_table is None:
        return 0.05
    return 0.2 if problem.sinr_mapping is None else 0.4


def _say_if_cut(result: Result, plan: _Plan) -> None:
    if plan.is_capped and result.limit == Limit.TIME:
        result.warnings += (
            f"options.time_limit_us: this server allows at most {plan.options.time_limit_us} "
            "(--max-time-limit-us), which cut the search.",
        )
