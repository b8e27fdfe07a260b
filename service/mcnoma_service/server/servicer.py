"""The four RPCs, on raw bytes so that even a malformed message gets a clear status."""

import asyncio
import collections
import contextlib
import hmac
import math
import time
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

import grpc
from grpc import StatusCode

from mcnoma import (
    AccessError,
    DeadlineError,
    InvalidInputError,
    McnomaError,
    OverloadedError,
    SolverError,
    UnavailableError,
)
from mcnoma.errors import error_for
from mcnoma.validate import MAX_BATCH_SLOTS, MAX_MESSAGE_BYTES
from mcnoma.wire import decode, encode
from mcnoma.wire.transport import authorization
from mcnoma_service.server import logs
from mcnoma_service.server.admission import Flow, Gate, Place
from mcnoma_service.server.dispatch import Answer, Dispatcher, label_of
from mcnoma_service.server.fairness import Call, Context, header
from mcnoma_service.server.intake import Intake
from mcnoma_service.server.metrics import RpcMetrics, TooLargeError, count_error
from mcnoma_service.server.outbox import Outbox
from mcnoma_service.server.recorder import Recorder
from mcnoma_service.server.settings import Settings

Body = Callable[[Context, RpcMetrics, Call], Awaitable[bytes | None]]

_MOST_STREAMS = 4096
_BATCH_TIME_LIMIT_S = 60.0  # unless its deadline allows more
_BATCH_MARGIN_S = 15.0
_BATCH_ANSWER_BYTES = MAX_MESSAGE_BYTES - MAX_BATCH_SLOTS * 2048  # leaves room for the errors
_DEADLINE_ROUNDING_S = 0.005
_CANCELLATION_WAIT_S = 0.005

_RESEND = "The server is shutting down. Resend what was not answered."
_OUT_OF_TIME = "The batch ran out of time before this slot. Send it in another batch."
_OUT_OF_ROOM = "The batch's answers would pass 32 MiB. Send this slot in another batch."


def _public(error: Exception) -> McnomaError:
    """The error as a caller may see it, counted."""
    if not isinstance(error, McnomaError):
        logs.exception("internal error", error)
        error = SolverError("The server failed on this request; its log has the details.")
    elif isinstance(error, SolverError):
        logs.warning("solver failed", cause=str(error))
    error.__traceback__ = None  # a cycle, which would keep the request in memory
    count_error(error)
    return error


class Servicer:
    def __init__(self, settings: Settings, recorder: Recorder | None) -> None:
        self.dispatcher = Dispatcher(settings)
        self.accepting = False
        self.calls_in_flight = 0
        self.idle_streams = 0  # that wait for their callers, to read or to write
        self.calls_seen, self.unary_calls_seen = collections.Counter[str](), 0
        self._outbox, self._takes_streams = Outbox(), True
        self.intake = Intake(settings.call_window_bytes, self._outbox)
        self._recorder = recorder
        self._authorization = authorization(settings.token).encode() if settings.token else None
        self._streams = Gate("stream", _MOST_STREAMS)
        self._batches = Gate("batch", settings.max_in_flight)
        self._soon = asyncio.get_running_loop().call_soon

    def handlers(self) -> "dict[str, grpc.RpcMethodHandler[Any, Any]]":
        """A unary call is taken as a stream of one, so that we choose when it is read."""
        unary, stream = grpc.stream_unary_rpc_method_handler, grpc.stream_stream_rpc_method_handler
        return {
            name: make(self._guarded(body, name))
            for name, body, make in (
                ("Allocate", self._allocate, unary),
                ("AllocateStream", self._allocate_stream, stream),
                ("AllocateBatch", self._allocate_batch, unary),
                ("Audit", self._audit, unary),
            )
        }

    def end_streams(self) -> None:
        """Each ends once its current slot is answered, and no new one is let in."""
        self._takes_streams = False
        self.intake.end_streams(_RESEND)

    def _guarded(self, body: Body, name: str) -> Callable[[Any, Context], Awaitable[Any]]:
        """What every RPC shares: access, deadline, metrics, and errors as status codes."""
        rpc = RpcMetrics(name)

        async def handle(_: object, context: Context) -> bytes | None:
            started_s, left_s, code = time.monotonic(), context.time_remaining(), StatusCode.OK
            call = Call(context, math.inf if left_s is None else started_s + left_s)
            rpc.started.inc()
            self.calls_in_flight += 1
            self.calls_seen[name] += 1
            context.add_done_callback(lambda _: self._outbox.release(call))  # type: ignore[arg-type]
            try:
                self._admit(context)
                call.check_deadline()
                return await body(context, rpc, call)
            except asyncio.CancelledError:
                late = time.monotonic() >= call.deadline_s - _DEADLINE_ROUNDING_S
                code = StatusCode.DEADLINE_EXCEEDED if late else StatusCode.CANCELLED
                count_error(error_for(code, ""))
                raise
            except Exception as error:
                public = _public(error)
                code, details = public.code, str(public)
            finally:
                self.calls_in_flight -= 1
                self._soon(rpc.handled, code, time.monotonic() - started_s)
            # This sends the status in the headers, where a proxy can see it in time to retry.
            try:
                await call.abort(code, details)
            except grpc.aio.InternalError:
                raise asyncio.CancelledError from None  # the caller has gone
            return None

        return handle

    def _admit(self, context: Context) -> None:
        if self._authorization is not None:
            sent = header(context, "authorization")
            if not hmac.compare_digest(sent.encode(errors="replace"), self._authorization):
                raise AccessError("authorization: expected 'Bearer' and this server's token.")
        if not self.accepting:
            raise UnavailableError("The server is starting or shutting down. Retry.")

    def _counted(self, request: bytes, answer: Answer, rpc: RpcMetrics, call: Call) -> bytes:
        self._outbox.hold(call, len(answer.response))
        self._soon(rpc.answered, answer.account)  # once the answer is on its way
        if self._recorder is not None:
            self._recorder.add(request, answer.response)
        return answer.response

    async def _answer(self, request: bytes, rpc: RpcMetrics, call: Call) -> bytes:
        return self._counted(request, await self.dispatcher.allocate(request, call), rpc, call)

    async def _outcome(self, request: bytes, rpc: RpcMetrics, call: Call) -> bytes:
        try:
            return encode.answered(await self._answer(request, rpc, call))
        except Exception as error:
            return await _failed(error, request)

    async def _only_request(self, context: Context, call: Call) -> bytes:
        self.unary_calls_seen += 1
        self._outbox.check(call)
        if (request := await self.intake.read_call(context, call)) is None:
            await asyncio.sleep(_CANCELLATION_WAIT_S)  # as for a stream
            raise InvalidInputError("request: the call holds no whole message of at most 64 MiB.")
        return _within_limit(request)

    async def _allocate(self, context: Context, rpc: RpcMetrics, call: Call) -> bytes:
        return await self._answer(await self._only_request(context, call), rpc, call)

    async def _allocate_stream(self, context: Context, rpc: RpcMetrics, call: Call) -> None:
        # Reading only after the last answer is written lets HTTP/2 push back on the caller.
        with self._streams.holding(Place(Flow(call.caller))), self._idling(+1):
            last_bytes = None
            while (request := await self._next_request(context, call, last_bytes)) is not None:
                last_bytes = len(request)
                with self._idling(-1):
                    outcome = await self._outcome(_within_limit(request), rpc, call)
                del request  # or an idle stream would keep its last one, and its answer below
                try:
                    await context.write(outcome)
                except (grpc.aio.InternalError, grpc.aio.UsageError, asyncio.InvalidStateError):
                    raise asyncio.CancelledError from None  # the caller has gone
                del outcome
                self._outbox.release(call)
                rpc.received.inc()
                rpc.sent.inc()
        # A broken stream reads as a finished one. The cancellation that tells them apart follows.
        await asyncio.sleep(_CANCELLATION_WAIT_S)

    @contextlib.contextmanager
    def _idling(self, step: int) -> Iterator[None]:
        self.idle_streams += step
        try:
            yield
        finally:
            self.idle_streams -= step

    async def _next_request(
        self, context: Context, call: Call, last_bytes: int | None
    ) -> bytes | None:
        if not self._takes_streams:
            raise UnavailableError(_RESEND)
        return await self.intake.read_stream(context, call, last_bytes)

    async def _allocate_batch(self, context: Context, rpc: RpcMetrics, call: Call) -> bytes:
        batch = await self._only_request(context, call)
        cut: McnomaError | None = None  # why the slots from here on are left out

        def give_up() -> bool:
            nonlocal cut
            cut = self._batches.refusal()
            return True

        with self._batches.holding(Place(Flow(call.caller), len(batch), give_up)):
            outcomes, room_bytes = [], _BATCH_ANSWER_BYTES
            last_start_s = _last_start_s(time.monotonic(), call.deadline_s)
            requests = decode.batch_request(batch)
            async with contextlib.aclosing(
                self.dispatcher.allocate_each(requests, call)
            ) as answers:
                for request in requests:
                    if time.monotonic() >= last_start_s:
                        cut = cut or DeadlineError(_OUT_OF_TIME)
                    answer = await anext(answers) if cut is None else cut
                    if isinstance(answer, Exception):
                        outcomes.append(await _failed(answer, request))
                        continue
                    try:
                        outcome = encode.answered(self._counted(request, answer, rpc, call))
                        if (room_bytes := room_bytes - len(outcome)) <= 0:
                            raise OverloadedError(_OUT_OF_ROOM)
                    except OverloadedError as error:
                        cut = error
                        outcome = await _failed(error, request)
                    outcomes.append(outcome)
            return encode.batch(outcomes)

    async def _audit(self, context: Context, rpc: RpcMetrics, call: Call) -> bytes:
        response = await self.dispatcher.audit(await self._only_request(context, call), call)
        self._outbox.hold(call, len(response))
        return response


def _within_limit(request: bytes) -> bytes:
    if len(request) > MAX_MESSAGE_BYTES:
        raise TooLargeError(
            f"request: expected at most 32 MiB, got {len(request) / 2**20:.1f}. Split the batch, "
            "or send fewer subcarriers."
        )
    return request


def _last_start_s(started_s: float, deadline_s: float) -> float:
    """When a long batch stops, so that what it has done is not lost."""
    usual_s = started_s + _BATCH_TIME_LIMIT_S
    return usual_s if deadline_s == math.inf else max(usual_s, deadline_s - _BATCH_MARGIN_S)


async def _failed(error: Exception, request: bytes) -> bytes:
    outcome = encode.failed(_public(error), *label_of(request))
    await asyncio.sleep(0)  # it has waited in no lane, and a batch may hold a thousand more
    return outcome
