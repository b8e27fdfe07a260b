"""The four RPCs, on raw bytes so that even a malformed message gets a clear status."""

import asyncio
import hmac
import math
import time
from collections.abc import Awaitable, Callable
from typing import Any

import grpc
from grpc import StatusCode

from mcnoma import (
    AccessError,
    DeadlineError,
    McnomaError,
    OverloadedError,
    SolverError,
    UnavailableError,
)
from mcnoma.validate import MAX_BATCH_SLOTS, MAX_MESSAGE_BYTES
from mcnoma.wire import decode, encode
from mcnoma.wire.transport import authorization
from mcnoma_service.server import logs
from mcnoma_service.server.admission import Gate, check_deadline
from mcnoma_service.server.dispatch import Dispatcher, label_of
from mcnoma_service.server.metrics import RpcMetrics, count_error
from mcnoma_service.server.recorder import Recorder
from mcnoma_service.server.settings import Settings

Context = grpc.aio.ServicerContext[bytes, bytes]
Body = Callable[[Any, Context, RpcMetrics, float], Awaitable[bytes | None]]

_MOST_STREAMS = 4096
_BATCH_TURN_S = 500e-6  # a batch gives way to other calls this often
_BATCH_TIME_LIMIT_S = 60.0
_BATCH_ANSWER_BYTES = MAX_MESSAGE_BYTES - MAX_BATCH_SLOTS * 2048  # leaves room for the errors
_DEADLINE_ROUNDING_S = 0.005


def _public(error: Exception) -> McnomaError:
    """The error as a caller may see it, counted. Call this while handling it."""
    if not isinstance(error, McnomaError):
        logs.exception("internal error")
        error = SolverError("The server failed on this request; its log has the details.")
    elif isinstance(error, SolverError):
        logs.warning("solver failed", cause=str(error))
    count_error(error.code)
    return error


class Servicer:
    def __init__(self, settings: Settings, recorder: Recorder | None) -> None:
        self.dispatcher = Dispatcher(settings)
        self.accepting = False
        self.calls_in_flight = 0
        self._recorder = recorder
        self._authorization = authorization(settings.token).encode() if settings.token else None
        self._streams = Gate("stream", _MOST_STREAMS)
        self._batches = Gate("batch", settings.max_in_flight)
        self._reading: set[asyncio.Task[Any]] = set()  # the streams that wait for a request
        self._soon = asyncio.get_running_loop().call_soon

    def handlers(self) -> "dict[str, grpc.RpcMethodHandler[Any, Any]]":
        unary, stream = grpc.unary_unary_rpc_method_handler, grpc.stream_stream_rpc_method_handler
        return {
            name: make(self._guarded(body, RpcMetrics(name, kind)))
            for name, body, make, kind in (
                ("Allocate", self._allocate, unary, "unary"),
                ("AllocateStream", self._allocate_stream, stream, "bidi_stream"),
                ("AllocateBatch", self._allocate_batch, unary, "unary"),
                ("Audit", self._audit, unary, "unary"),
            )
        }

    def drain(self) -> None:
        """Refuse new calls, and end each stream once its current slot is answered."""
        self.accepting = False
        for task in self._reading:
            task.cancel()

    def _guarded(self, body: Body, rpc: RpcMetrics) -> Callable[[Any, Context], Awaitable[Any]]:
        """What every RPC shares: access, deadline, metrics, and errors as status codes."""

        async def handle(request: Any, context: Context) -> bytes | None:
            started_s, left_s, code = time.monotonic(), context.time_remaining(), StatusCode.OK
            deadline_s = math.inf if left_s is None else started_s + left_s
            rpc.started.inc()
            self.calls_in_flight += 1
            try:
                self._admit(context, deadline_s)
                return await body(request, context, rpc, deadline_s)
            except asyncio.CancelledError:
                late = time.monotonic() >= deadline_s - _DEADLINE_ROUNDING_S
                code = StatusCode.DEADLINE_EXCEEDED if late else StatusCode.CANCELLED
                count_error(code)
                raise
            except Exception as error:
                public = _public(error)
                code = public.code
                context.set_code(code)
                context.set_details(str(public))
                return b""
            finally:
                self.calls_in_flight -= 1
                self._soon(rpc.handled, code, time.monotonic() - started_s)

        return handle

    def _admit(self, context: Context, deadline_s: float) -> None:
        if self._authorization is not None:
            headers = context.invocation_metadata() or ()
            sent = next((str(value) for key, value in headers if key == "authorization"), "")
            if not hmac.compare_digest(sent.encode(errors="replace"), self._authorization):
                raise AccessError("authorization: expected 'Bearer' and this server's token.")
        if not self.accepting:
            raise UnavailableError("The server is starting or shutting down. Retry.")
        check_deadline(deadline_s)

    async def _allocate(
        self, request: bytes, context: Context, rpc: RpcMetrics, deadline_s: float
    ) -> bytes:
        response, account = await self.dispatcher.allocate(request, deadline_s)
        self._soon(rpc.answered, account)  # once the answer is on its way
        if self._recorder is not None:
            self._recorder.add(request, response)
        return response

    async def _outcome(
        self, request: bytes, context: Context, rpc: RpcMetrics, deadline_s: float
    ) -> bytes:
        try:
            return encode.answered(await self._allocate(request, context, rpc, deadline_s))
        except Exception as error:
            return encode.failed(_public(error), *label_of(request))

    async def _allocate_stream(
        self, _: object, context: Context, rpc: RpcMetrics, deadline_s: float
    ) -> None:
        # Reading only after the last answer is written lets HTTP/2 push back on the caller.
        self._streams.enter(0)
        try:
            while (request := await self._read(context)) is not None:
                outcome = await self._outcome(request, context, rpc, deadline_s)
                try:
                    await context.write(outcome)
                except (grpc.aio.InternalError, grpc.aio.UsageError, asyncio.InvalidStateError):
                    raise asyncio.CancelledError from None  # the caller has gone
                rpc.received.inc()
                rpc.sent.inc()
        finally:
            self._streams.leave(0)

    async def _read(self, context: Context) -> bytes | None:
        """The stream's next request, or None at its end."""
        task = asyncio.current_task()
        assert task is not None
        self._reading.add(task)
        try:
            if self.accepting:
                request = await context.read()
                return request if isinstance(request, bytes) else None
        except asyncio.CancelledError:
            if self.accepting:
                raise
            task.uncancel()
        finally:
            self._reading.discard(task)
        raise UnavailableError("The server is shutting down. Resend what was not answered.")

    async def _allocate_batch(
        self, batch: bytes, context: Context, rpc: RpcMetrics, deadline_s: float
    ) -> bytes:
        self._batches.enter(len(batch))
        try:
            outcomes, room_bytes, turn_s = [], _BATCH_ANSWER_BYTES, time.monotonic()
            last_start_s = turn_s + _BATCH_TIME_LIMIT_S
            for request in decode.batch_request(batch):
                if room_bytes > 0 and turn_s < last_start_s:
                    outcome = await self._outcome(request, context, rpc, deadline_s)
                    room_bytes -= len(outcome)
                if room_bytes <= 0 or turn_s >= last_start_s:
                    outcome = _left_out(request, too_big=room_bytes <= 0)
                outcomes.append(outcome)
                if time.monotonic() - turn_s > _BATCH_TURN_S:
                    await asyncio.sleep(0)
                    turn_s = time.monotonic()
            return encode.batch(outcomes)
        finally:
            self._batches.leave(len(batch))

    async def _audit(
        self, request: bytes, context: Context, rpc: RpcMetrics, deadline_s: float
    ) -> bytes:
        return await self.dispatcher.audit(request, deadline_s)


def _left_out(request: bytes, too_big: bool) -> bytes:
    error = (
        OverloadedError("The batch's answers would pass 32 MiB. Send this slot in another batch.")
        if too_big
        else DeadlineError("The batch ran for 60 s before this slot. Send it in another batch.")
    )
    return encode.failed(_public(error), *label_of(request))
