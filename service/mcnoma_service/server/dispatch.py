"""One slot's way through the server: decode, choose a lane, solve, encode.

Slots of different cost never share a queue. Small ones are solved on the event loop, since a
thread hop would take longer than the solve.
"""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import NamedTuple

from mcnoma import Limit, Method, Options, Problem, Result
from mcnoma.kinds import Kind, kind_of, typical_solve_s
from mcnoma.options import ONLINE_METHODS, time_limit_s
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.validate import MAX_CELL_ID_CHARACTERS, check_slot_label
from mcnoma.wire import decode, encode
from mcnoma_service import allocate, audit
from mcnoma_service.server.fairness import Call, T
from mcnoma_service.server.lanes import ThreadLane
from mcnoma_service.server.metrics import Account
from mcnoma_service.server.offline import OfflineLane, Outcome
from mcnoma_service.server.settings import Settings
from mcnoma_service.solvers.registry import best_method, check_reach

# Decoding more than this would hold up the event loop for over a millisecond.
_LARGE_BYTES = 2**20
_DECODE_S_A_BYTE = 1e-9
# Bounds on N K^2 M, which is how the solver's worst case grows: about 2 ns a unit.
_INLINE_WORK, _MEDIUM_WORK = 2**18, 2**24
_OTHER_KINDS_FACTOR = 4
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


def _work(problem: Problem) -> int:
    return problem.num_subcarriers * problem.num_users**2 * problem.max_users_per_subcarrier


def _is_small(method: Method, problem: Problem) -> bool:
    return (
        method in ONLINE_METHODS
        and _work(problem) <= _INLINE_WORK
        and kind_of(problem) == Kind.IDEAL
    )


def _cost_s(method: Method, problem: Problem, options: Options) -> float:
    typical_s = typical_solve_s(problem)
    return min(typical_s, time_limit_s(options, method) + _FIRST_ALLOCATION_SHARE * typical_s)


class Dispatcher:
    def __init__(self, settings: Settings) -> None:
        self._medium = ThreadLane("medium", 2, settings.max_in_flight)
        self._large = ThreadLane("large", 1, settings.max_in_flight)
        self.offline = OfflineLane(settings.offline_workers, settings.max_in_flight)
        self._max_time_limit_us = settings.max_time_limit_us

    async def allocate(self, encoded: bytes, call: Call, arrived_s: float) -> Answer:
        started_s = time.monotonic()
        problem, asked, cell_id, slot = await self._read(decode.request, encoded, call)
        method, decoded_s = asked.method or Method.SCA, time.monotonic()
        options = self._capped(asked, method)

        if _is_small(method, problem):
            name, result = "inline", allocate(problem, options, cell_id=cell_id, slot=slot)
        else:
            check_slot_label(cell_id, slot)
            solve = functools.partial(allocate, problem, cell_id=cell_id, slot=slot)
            name = (lane := self._lane(method, problem)).name
            result = await _solve_in(lane, solve, method, problem, options, len(encoded), call)
        if options is not asked:
            _say_if_cut(result, options)

        solved_s = time.monotonic()
        response = encode.response(result)
        done_s = time.monotonic()
        times_s = decoded_s - started_s, result.solve_seconds, done_s - solved_s, done_s - arrived_s
        account = Account(name, method, result.termination, result.relative_gap, *times_s)
        return Answer(response, account)

    async def audit(self, encoded: bytes, call: Call) -> bytes:
        problem, allocation, asked = await self._read(decode.audit_request, encoded, call)
        method = asked.method or best_method(problem)
        options, lane = self._capped(asked, method), self._lane(method, problem)
        judge = functools.partial(audit, problem, allocation)
        verdict = await _solve_in(lane, judge, method, problem, options, len(encoded), call)
        if options is not asked:
            _say_if_cut(verdict.optimum, options)
        return encode.audit_response(verdict)

    async def _read(self, read: Callable[[bytes], T], encoded: bytes, call: Call) -> T:
        if (size := len(encoded)) <= _LARGE_BYTES:
            return read(encoded)
        work = functools.partial(read, encoded)
        return await self._large.run(work, size * _DECODE_S_A_BYTE, size, call)

    def _capped(self, options: Options, method: Method) -> Options:
        most_us = self._max_time_limit_us
        if most_us and 1e-6 * most_us < time_limit_s(options, method):
            return dataclasses.replace(options, time_limit_us=most_us)
        return options

    def _lane(self, method: Method, problem: Problem) -> ThreadLane | OfflineLane:
        check_reach(method, problem)  # refused here, it waits in no queue
        if method not in ONLINE_METHODS:
            return self.offline
        work = _work(problem) * (1 if kind_of(problem) == Kind.IDEAL else _OTHER_KINDS_FACTOR)
        return self._medium if work <= _MEDIUM_WORK else self._large


async def _solve_in(
    lane: ThreadLane | OfflineLane,
    solve: Callable[[Options], Outcome],
    method: Method,
    problem: Problem,
    options: Options,
    size_bytes: int,
    call: Call,
) -> Outcome:
    if isinstance(lane, OfflineLane):
        return await lane.run(solve, dataclasses.replace(options, method=method), size_bytes, call)
    cost_s = _cost_s(method, problem, options)
    return await lane.run(functools.partial(solve, options), cost_s, size_bytes, call)


def _say_if_cut(result: Result, capped: Options) -> None:
    if result.limit == Limit.TIME:
        result.warnings += (
            f"options.time_limit_us: this server allows at most {capped.time_limit_us} "
            "(--max-time-limit-us), which cut the search.",
        )
