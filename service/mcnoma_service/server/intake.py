"""The queues for calls that gRPC has received and no handler has begun.

grpcio hands Python one call at a time and hides the rest, where they can be neither timed, shared
out nor counted. And a handler's refusal costs nearly half an answer, so at three times capacity it
would do nothing else. Here calls are taken from gRPC as they come, and refused unread.

Even that costs a quarter of an answer. So under overload only four calls are taken for each
three that are answered, and gRPC's own queue, which is kept short, sheds the others.

This file reaches into grpcio's internals, as no other does, so pyproject.toml caps its version.
"""

import asyncio
import collections
import contextlib
import functools
import itertools
import json
import socket
import time
from collections.abc import Callable, Coroutine, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import grpc
from grpc._cython import cygrpc  # type: ignore[attr-defined]

from mcnoma import DeadlineError, McnomaError, OverloadedError
from mcnoma.wire.transport import SERVICE
from mcnoma_service.server import metrics
from mcnoma_service.server.fairness import Context, FairQueue, caller_of
from mcnoma_service.server.surge import CALM_S, Surge

# How many calls can arrive at one instant: to a method of ours, and to health or reflection.
_RECEIVERS, _OTHER_RECEIVERS = 1024, 128
_TAKEN_FOR_EACH_ANSWER = 1, 1, 2  # in turn, under overload
_MOST_WAITING = 2048  # for a method other than Allocate
_GRPC_QUEUE = (
    ("grpc.server.max_pending_requests", 4),
    ("grpc.server.max_pending_requests_hard_limit", 4),
)

_FULL = OverloadedError(
    "The server gets more calls than it can answer in time. Send fewer, stream or batch them, or "
    "give the server more workers."
)
_LATE = DeadlineError("The deadline passed while the call waited, so it was dropped.")


class _Arrival(NamedTuple):
    state: object  # gRPC's own
    context: Context
    at_s: float


class Admission(NamedTuple):
    usual_queue_size: int
    has_room: Callable[[str], bool]  # by method: whether those already let in are being answered


class _Intake:
    """One method's queue, from which one call begins in each round of the event loop.

    Only that of ``Allocate`` refuses calls for overload. The others have bounds further on.
    """

    def __init__(self, server: Any, method: str, handler: Any, admission: Admission) -> None:
        service, _, name = method.strip("/").partition("/")
        self._server, self._method = server, method
        self._resolver = SimpleNamespace(resolve_handler=lambda _: handler)
        self._surge = Surge(admission.usual_queue_size) if name == "Allocate" else None
        self._has_room = functools.partial(admission.has_room, name)
        self._loop = asyncio.get_running_loop()
        self._queue: FairQueue[_Arrival] = FairQueue()
        self._lately: collections.Counter[str] = collections.Counter()  # calls queued, by caller
        self._round_is_taken = self._watching = False
        self._resting: collections.deque[asyncio.Future[None]] = collections.deque()
        self._to_take = itertools.cycle(_TAKEN_FOR_EACH_ANSWER)
        self._tasks: set[asyncio.Task[None]] = set()
        self._rpc = metrics.RpcMetrics(name) if service == SERVICE else None
        self._queue_seconds = metrics.QUEUE.labels("intake")
        for _ in range(_RECEIVERS if service == SERVICE else _OTHER_RECEIVERS):
            self._start(self._receive())

    async def _receive(self) -> None:
        while self._server.is_running():
            with contextlib.suppress(cygrpc._RequestCallError):  # as when the server stops
                self._arrive(await self._server._request_registered_call(self._method.encode()))
            if self._is_overloaded():
                await self._rest()

    def _arrive(self, state: object) -> None:
        self._server.calls_seen += 1
        if not self._round_is_taken:
            self._round_is_taken = True
            self._loop.call_soon(self._next_round)
            if self._has_room():
                self._begin(state)
                return
        context, now_s = cygrpc._ServicerContext(state, None, None, self._loop), time.monotonic()
        self._queue.put(caller := caller_of(context), _Arrival(state, context, now_s))
        self._lately[caller] += 1
        while self._surge is not None and self._surge.must_refuse(self._queue.size, now_s):
            self._refuse(self._queue.shed(self._lately), _FULL)

    def _next_round(self) -> None:
        if not self._server.is_running():
            self._queue = FairQueue()  # gRPC cancels the calls that are let go
        self._round_is_taken = bool(self._queue.size)
        if not self._round_is_taken:
            if self._lately and not self._watching:
                self._lately.clear()
            return
        self._loop.call_soon(self._next_round)
        now_s = time.monotonic()
        # While the queue grows, its oldest calls are the ones that will be refused or late.
        newest_first = self._surge is not None and self._surge.is_on(now_s)
        while self._queue.size and self._has_room():
            arrival = self._queue.take(newest_first)
            if arrival.context.time_remaining() != 0:
                self._queue_seconds.observe(now_s - arrival.at_s)
                self._begin(arrival.state)
                return
            self._refuse(arrival, _LATE)
            self._wake(1)

    def _begin(self, state: object) -> None:
        """As grpcio's own loop would, with no interceptors and no limit of its own."""
        handling = cygrpc._handle_rpc(self._method, self._resolver, (), state, self._loop, False)
        self._start(cygrpc._schedule_rpc_coro(handling, state, self._loop, self._method))
        self._wake(next(self._to_take))

    def _is_overloaded(self) -> bool:
        if self._surge is None:
            return self._queue.size > _MOST_WAITING
        return self._surge.is_overload(time.monotonic())

    async def _rest(self) -> None:
        if not self._watching:
            self._watching = True
            self._start(self._wake_when_calm())
        self._resting.append(self._loop.create_future())
        await self._resting[-1]

    def _wake(self, count: int) -> None:
        for _ in range(min(count, len(self._resting))):
            if not (resting := self._resting.popleft()).done():
                resting.set_result(None)

    async def _wake_when_calm(self) -> None:
        while self._is_overloaded():
            await asyncio.sleep(CALM_S)
            self._server.count_shed()
            self._lately = +collections.Counter({c: n // 2 for c, n in self._lately.items()})
        self._watching = False
        self._wake(len(self._resting))

    def _refuse(self, arrival: _Arrival, error: McnomaError) -> None:
        if self._rpc is not None:
            self._rpc.started.inc()
            self._rpc.handled(error.code, time.monotonic() - arrival.at_s)
            metrics.count_error(error)
        self._start(_abort(arrival.context, error))

    def _start(self, work: Coroutine[None, None, None]) -> None:
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)


async def _abort(context: Context, error: McnomaError) -> None:
    try:
        await context.abort(error.code, str(error))
    except grpc.aio.BaseError as ended:
        ended.__traceback__ = None  # a cycle, which would keep the call's message in memory


class _Server(cygrpc.AioServer):  # type: ignore[misc]
    """grpcio's server, whose own loop is left only the calls to methods that it does not have."""

    admission: Admission

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._handlers: dict[str, Any] = {}
        self._intakes: list[_Intake] = []
        self.calls_seen = -1  # or counted as shed; an unknown method's is counted in advance

    def add_registered_method_handlers(self, handlers: dict[str, Any]) -> None:
        super().add_registered_method_handlers(handlers)
        self._handlers |= handlers

    def _make_request_call_future(self, method: bytes | None) -> Any:
        if method is None:
            self.calls_seen += 1
            return super()._make_request_call_future(method)
        name = method.decode()
        self._intakes.append(_Intake(self, name, self._handlers[name], self.admission))
        return asyncio.get_running_loop().create_future()  # which never ends

    def count_shed(self) -> None:
        """What gRPC has begun and never handed over. The few in its queue are included."""
        for server in json.loads(cygrpc.channelz_get_servers(0)).get("server", ()):
            if (shed := int(server["data"].get("callsStarted", 0)) - self.calls_seen) > 0:
                metrics.count_error(_FULL, shed)
                self.calls_seen += shed


def _answer_every_ring(bell: socket.socket, on_events: Callable[[], None]) -> None:
    """grpcio writes a byte for each event, but reads one a round. Under load the socket would fill,
    and let only one event a round through."""
    with contextlib.suppress(BlockingIOError):
        bell.recv(4096)
    on_events()


def make_server(options: Sequence[tuple[str, Any]], admission: Admission) -> grpc.aio.Server:
    """Call this before anything else in the process uses ``grpc.aio``."""
    loop = asyncio.get_running_loop()

    def add_reader(bell: socket.socket, on_events: Callable[[], None]) -> None:
        type(loop).add_reader(loop, bell, _answer_every_ring, bell, on_events)

    _Server.admission = admission
    with patch.object(cygrpc, "AioServer", _Server), patch.object(loop, "add_reader", add_reader):
        return grpc.aio.server(options=(*options, *_GRPC_QUEUE))
