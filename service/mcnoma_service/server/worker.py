"""One serving process, from a cold start to a clean stop."""

import asyncio
import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import grpc
import uvloop
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from mcnoma import McnomaError
from mcnoma.validate import MAX_MESSAGE_BYTES
from mcnoma.wire.transport import KEEPALIVE_MS, SERVICE
from mcnoma_service.server import kernels, logs, pulse, tls
from mcnoma_service.server.child import Parent
from mcnoma_service.server.recorder import Recorder
from mcnoma_service.server.reflection import Reflection
from mcnoma_service.server.servicer import Servicer
from mcnoma_service.server.settings import Settings

GRACE_S = 25.0  # from SIGTERM to the end; under the 30 s that Kubernetes allows by default
_FLUSH_S = 2.0  # for callers to take their last answers
_WORK_S = GRACE_S - _FLUSH_S - 1.0
# A stopping worker answers new calls until none has come for the first, or for the second in all.
_QUIET_S, _LINGER_S = 0.25, 10.0
# If its health was asked for this lately, it waits as long again for the balancer's next check.
_NOTICE_S = 1.5

_OPTIONS = (
    # Above our own limit, because what gRPC refuses is never seen, and so never counted.
    ("grpc.max_receive_message_length", 2 * MAX_MESSAGE_BYTES),
    # With the probe, gRPC widens its windows until it takes in whole every call that it queues.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.max_frame_size", 2**20),  # which the probe would have widened too
    ("grpc.keepalive_time_ms", 3 * KEEPALIVE_MS),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", KEEPALIVE_MS // 20),
    ("grpc.http2.max_ping_strikes", 0),
)


def stop_signal() -> asyncio.Event:
    stop = asyncio.Event()
    for number in signal.SIGTERM, signal.SIGINT:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def _warm_up(stop: asyncio.Event) -> None:
    loading = asyncio.ensure_future(asyncio.to_thread(kernels.load_all))
    stopping = asyncio.ensure_future(stop.wait())
    await asyncio.wait((loading, stopping), return_when=asyncio.FIRST_COMPLETED)
    if not loading.done():
        logs.info("stopped")
        os._exit(0)  # nothing has been served, and a compile cannot be interrupted
    stopping.cancel()
    loading.result()


class _Health(health.aio.HealthServicer):
    """Counts its calls, which gRPC counts among those begun."""

    calls_seen, checked_s = 0, -math.inf

    async def Check(self, request: Any, context: Any) -> Any:
        self.calls_seen += 1
        self.checked_s = time.monotonic()
        return await super().Check(request, context)

    async def Watch(self, request: Any, context: Any) -> Any:
        self.calls_seen += 1
        return await super().Watch(request, context)


def _bind(
    settings: Settings, servicer: Servicer, checks: _Health, mirror: Reflection
) -> grpc.aio.Server:
    options = (
        *_OPTIONS,
        ("grpc.http2.lookahead_bytes", settings.call_window_bytes),
        ("grpc.so_reuseport", int(settings.workers > 1)),
        ("grpc.server.max_pending_requests", settings.max_queued_calls),
        ("grpc.server.max_pending_requests_hard_limit", settings.max_queued_calls),
    )
    server = grpc.aio.server(options=options)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    services = {SERVICE: servicer.handlers(), **mirror.services()}
    for name, handlers in services.items():
        # Registered methods each have their own queue, so health never waits behind slots. An
        # older grpcio ignores them, and has one queue for all.
        server.add_registered_method_handlers(name, handlers)
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(name, handlers)])
    try:
        if (credentials := tls.credentials(settings)) is None:
            server.add_insecure_port(settings.listen)
        else:
            server.add_secure_port(settings.listen, credentials)
    except RuntimeError:
        raise McnomaError(f"Cannot listen on {settings.listen}: is the port in use?") from None
    return server


async def _drain(servicer: Servicer, checks: _Health) -> None:
    """Answer the calls in gRPC's queue, and those that come before a balancer has noticed."""
    servicer.end_streams()
    started_s, seen = time.monotonic(), -1
    if started_s < checks.checked_s + _NOTICE_S:
        await asyncio.sleep(_NOTICE_S)
    while seen != servicer.unary_calls_seen and time.monotonic() < started_s + _LINGER_S:
        seen = servicer.unary_calls_seen
        await asyncio.sleep(_QUIET_S)
    servicer.accepting = False
    while (
        servicer.calls_in_flight > servicer.idle_streams and time.monotonic() < started_s + _WORK_S
    ):
        await asyncio.sleep(0.01)


async def work(settings: Settings, stop: asyncio.Event, on_serving: Callable[[], None]) -> None:
    """Serve until ``stop`` is set, then finish the calls in flight."""
    if settings.workers > 1:  # listening would draw connections away from the warm workers
        await _warm_up(stop)
    recorder = None
    if settings.record is not None:
        recorder = Recorder(settings.record, settings.record_file_bytes, settings.record_keep_files)
    servicer, checks = Servicer(settings, recorder), _Health()
    mirror = Reflection((SERVICE, health.SERVICE_NAME))
    server = _bind(settings, servicer, checks, mirror)
    for name in "", SERVICE:
        await checks.set(name, health_pb2.HealthCheckResponse.NOT_SERVING)
    await server.start()
    await _warm_up(stop)
    servicer.intake.note_warm()
    servicer.accepting = True
    for name in "", SERVICE:
        await checks.set(name, health_pb2.HealthCheckResponse.SERVING)

    def calls_seen() -> pulse.Seen:
        return pulse.Seen(dict(servicer.calls_seen), checks.calls_seen + mirror.calls_seen)

    watching = asyncio.create_task(pulse.watch(calls_seen, settings.max_queued_calls))
    on_serving()

    await stop.wait()
    logs.info("stopping", calls_in_flight=servicer.calls_in_flight)
    await checks.enter_graceful_shutdown()
    await _drain(servicer, checks)
    watching.cancel()
    await server.stop(_FLUSH_S)
    await servicer.dispatcher.offline.close()
    if recorder is not None:
        recorder.close(_FLUSH_S)
    logs.info("stopped")


async def _work_for_supervisor() -> None:
    parent, stop, loop = Parent(), stop_signal(), asyncio.get_running_loop()
    settings = parent.receive()

    def stop_with_parent() -> None:
        with contextlib.suppress(EOFError):
            parent.receive()
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(stop.set)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    await work(settings, stop, lambda: parent.send("serving"))


if __name__ == "__main__":
    logs.configure()
    uvloop.run(_work_for_supervisor())
