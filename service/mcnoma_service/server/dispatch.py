"""One slot's way through the server: decode, choose a lane, solve, encode.

Slots of different cost never share a queue. Small ones are solved on the event loop, since a
thread hop would take longer than the solve.
"""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import NamedTuple

from mcnoma import Method, Options, Problem, Result
from mcnoma.kinds import Kind, kind_of
from mcnoma.options import ONLINE_METHODS, time_limit_s
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.validate import MAX_CELL_ID_CHARACTERS, check_slot_label
from mcnoma.wire import decode, encode
from mcnoma_service import allocate, audit
from mcnoma_service.server.admission import T, ThreadLane
from mcnoma_service.server.metrics import Account
from mcnoma_service.server.offline import OfflineLane
from mcnoma_service.server.settings import Settings
from mcnoma_service.solvers.registry import best_method, check_reach

# Decoding more than this would hold up the event loop for over a millisecond.
_LARGE_BYTES = 2**20
# Bounds on N K^2 M, which is how the solver's worst case grows: about 2 ns a unit.
_INLINE_WORK, _MEDIUM_WORK = 2**18, 2**24
_OTHER_KINDS_FACTOR = 4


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


def _before_deadline(
    solve: Callable[[Options], Result], options: Options, deadline_s: float
) -> Result:
    """Solve with a time limit that ends the work once the caller has stopped waiting."""
    left_s = deadline_s - time.monotonic()
    if left_s < time_limit_s(options, Method.SCA):
        options = dataclasses.replace(options, time_limit_us=max(1, int(1e6 * left_s)))
    return solve(options)


class Dispatcher:
    def __init__(self, settings: Settings) -> None:
        self._medium = ThreadLane("medium", 2, settings.max_in_flight)
        self._large = ThreadLane("large", 1, settings.max_in_flight)
        self.offline = OfflineLane(settings.offline_workers, settings.max_in_flight)

    async def allocate(self, encoded: bytes, deadline_s: float) -> Answer:
        size, started_s = len(encoded), time.monotonic()
        problem, options, cell_id, slot = await self._read(decode.request, encoded, deadline_s)
        method, decoded_s = options.method or Method.SCA, time.monotonic()

        if _is_small(method, problem):
            name, result = "inline", allocate(problem, options, cell_id=cell_id, slot=slot)
        else:
            check_slot_label(cell_id, slot)
            lane = self._lane(method, problem)
            solve = functools.partial(allocate, problem, cell_id=cell_id, slot=slot)
            work: Callable[[], Result] = functools.partial(solve, options)
            if lane is not self.offline:
                work = functools.partial(_before_deadline, solve, options, deadline_s)
            name, result = lane.name, await lane.run(work, size, deadline_s)

        solved_s = time.monotonic()
        response = encode.response(result)
        done_s = time.monotonic()
        times_s = decoded_s - started_s, result.solve_seconds, done_s - solved_s, done_s - started_s
        account = Account(name, method, result.termination, result.relative_gap, *times_s)
        return Answer(response, account)

    async def audit(self, encoded: bytes, deadline_s: float) -> bytes:
        problem, allocation, options = await self._read(decode.audit_request, encoded, deadline_s)
        lane = self._lane(options.method or best_method(problem), problem)
        work = functools.partial(audit, problem, allocation, options)
        return encode.audit_response(await lane.run(work, len(encoded), deadline_s))

    async def _read(self, read: Callable[[bytes], T], encoded: bytes, deadline_s: float) -> T:
        if len(encoded) <= _LARGE_BYTES:
            return read(encoded)
        return await self._large.run(functools.partial(read, encoded), len(encoded), deadline_s)

    def _lane(self, method: Method, problem: Problem) -> ThreadLane | OfflineLane:
        check_reach(method, problem)  # refused here, it waits in no queue
        if method not in ONLINE_METHODS:
            return self.offline
        work = _work(problem) * (1 if kind_of(problem) == Kind.IDEAL else _OTHER_KINDS_FACTOR)
        return self._medium if work <= _MEDIUM_WORK else self._large
