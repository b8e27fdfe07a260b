"""The Prometheus series. Every label value is a constant of the server, never a caller's text."""

import functools
from typing import NamedTuple

import prometheus_client
from grpc import StatusCode
from prometheus_client import Counter, Gauge, Histogram

from mcnoma import McnomaError, Method, Termination
from mcnoma.wire.transport import SERVICE

prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]

_SECONDS = (
    *(float(f"{step}e{power}") for power in range(-5, 1) for step in (1, 2.5, 5)),
    10.0,
    30.0,
)
_GAPS = (1e-9, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.05, 0.2, 0.5)
_RPC = ("grpc_type", "grpc_service", "grpc_method")

_STARTED = Counter("grpc_server_started", "RPCs started.", _RPC)
_HANDLED = Counter("grpc_server_handled", "RPCs completed.", (*_RPC, "grpc_code"))
_HANDLING = Histogram("grpc_server_handling_seconds", "Time to answer.", _RPC, buckets=_SECONDS)
_RECEIVED = Counter("grpc_server_msg_received", "Stream messages received.", _RPC)
_SENT = Counter("grpc_server_msg_sent", "Stream messages sent.", _RPC)

_DECODE = Histogram("mcnoma_decode_seconds", "Time to parse and check a slot.", buckets=_SECONDS)
_SOLVE = Histogram("mcnoma_solve_seconds", "Time in the solver.", ["method"], buckets=_SECONDS)
_ENCODE = Histogram("mcnoma_encode_seconds", "Time to encode an answer.", buckets=_SECONDS)
_SLOT = Histogram(
    "mcnoma_slot_seconds", "Time from a slot's arrival to its answer.", ["grpc_method", "lane"],
    buckets=_SECONDS,
)  # fmt: skip
_GAP = Histogram("mcnoma_relative_gap", "Proved gap of an answer.", ["method"], buckets=_GAPS)
_SLOTS = Counter("mcnoma_slots", "Slots answered.", ["method", "termination"])
_WIDE_GAPS = Counter("mcnoma_wide_gaps", "Online answers whose gap is wide for their kind of slot.")
_ERRORS = Counter("mcnoma_errors", "Slots and calls that got no answer.", ["reason"])

QUEUE = Histogram("mcnoma_queue_seconds", "Wait for a lane.", ["lane"], buckets=_SECONDS)
IN_FLIGHT = Gauge("mcnoma_in_flight", "Work in a lane.", ["lane"], multiprocess_mode="livesum")
LOOP_LAG = Histogram(
    "mcnoma_event_loop_lag_seconds", "How late the event loop runs a timer.", buckets=_SECONDS
)
LOOP_BUSY = Gauge(
    "mcnoma_event_loop_busy_ratio", "Share of the last second that the event loop had work.",
    multiprocess_mode="livemax",
)  # fmt: skip
TRACE_RECORDS = Counter("mcnoma_trace_records", "Records written or dropped.", ["outcome"])

_REASONS = {
    StatusCode.INVALID_ARGUMENT: "invalid_argument",
    StatusCode.RESOURCE_EXHAUSTED: "overloaded",
    StatusCode.DEADLINE_EXCEEDED: "deadline_exceeded",
    StatusCode.CANCELLED: "cancelled",
    StatusCode.UNAUTHENTICATED: "unauthenticated",
    StatusCode.UNAVAILABLE: "unavailable",
    StatusCode.FAILED_PRECONDITION: "offline_disabled",
    StatusCode.INTERNAL: "internal",
}
# Made up front: rate() cannot see the first step of a series that starts above zero.
_ERRORS_BY_CODE = {code: _ERRORS.labels(reason) for code, reason in _REASONS.items()}
_TOO_LARGE = _ERRORS.labels("too_large")
for _termination in Termination:
    _SLOTS.labels("sca", _termination.name.lower())
QUEUE.labels("intake")  # a released series, though the wait in gRPC's queue cannot be timed


class TooLargeError(McnomaError):
    """It has the code of an overload, as in gRPC itself, but is counted apart."""

    code = StatusCode.RESOURCE_EXHAUSTED


def count_error(error: McnomaError, count: int = 1) -> None:
    (_TOO_LARGE if isinstance(error, TooLargeError) else _ERRORS_BY_CODE[error.code]).inc(count)


class Account(NamedTuple):
    """What is counted of an answered slot."""

    lane: str
    method: Method
    termination: Termination
    relative_gap: float
    is_wide: bool  # that gap
    decode_s: float
    solve_s: float
    encode_s: float
    total_s: float


class _SlotSeries(NamedTuple):
    slots: Counter
    solve: Histogram
    gap: Histogram
    total: Histogram


class RpcMetrics:
    """One RPC's series, with their labels bound once."""

    def __init__(self, name: str) -> None:
        grpc_type = "bidi_stream" if name == "AllocateStream" else "unary"
        labels = grpc_type, SERVICE, name
        self.name = name
        self.started = _STARTED.labels(*labels)
        self._handling = _HANDLING.labels(*labels)
        self._handled = {
            code: _HANDLED.labels(*labels, _code_label(code)) for code in (StatusCode.OK, *_REASONS)
        }
        if grpc_type != "unary":
            self.received, self.sent = _RECEIVED.labels(*labels), _SENT.labels(*labels)

    def handled(self, code: StatusCode, seconds: float) -> None:
        self._handled[code].inc()
        self._handling.observe(seconds)

    def answered(self, slot: Account) -> None:
        slots, solve, gap, total = _series(self.name, slot.lane, slot.method, slot.termination)
        slots.inc()
        solve.observe(slot.solve_s)
        gap.observe(slot.relative_gap)
        if slot.is_wide:
            _WIDE_GAPS.inc()
        total.observe(slot.total_s)
        _DECODE.observe(slot.decode_s)
        _ENCODE.observe(slot.encode_s)


@functools.cache
def _series(rpc: str, lane: str, method: Method, termination: Termination) -> _SlotSeries:
    name = method.name.lower()
    slots = _SLOTS.labels(name, termination.name.lower())
    return _SlotSeries(slots, _SOLVE.labels(name), _GAP.labels(name), _SLOT.labels(rpc, lane))


def _code_label(code: StatusCode) -> str:
    """The spelling that other gRPC exporters use, and so existing dashboards."""
    special = {StatusCode.OK: "OK", StatusCode.CANCELLED: "Canceled"}
    return special.get(code) or code.name.title().replace("_", "")
