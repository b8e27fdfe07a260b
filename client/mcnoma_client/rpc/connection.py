"""Connections, deadlines and the retry policy, shared by the blocking and asyncio clients."""

import itertools
import math
import random
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import grpc
from grpc import StatusCode
from grpc_health.v1 import health_pb2

from mcnoma import DeadlineError, InvalidInputError, McnomaError, Method, Options, Problem, Result
from mcnoma.errors import error_for
from mcnoma.options import ONLINE_METHODS, time_limit_s
from mcnoma.validate import MAX_MESSAGE_BYTES, whole_number
from mcnoma.wire import decode, encode
from mcnoma.wire.transport import KEEPALIVE_MS, MESSAGE_OPTIONS, SERVICE, authorization, read_pem

HEALTH_REQUEST = health_pb2.HealthCheckRequest(service=SERVICE)
SERVING = health_pb2.HealthCheckResponse.SERVING

DEFAULT_TIMEOUT_S = 5.0
# A server may have to start a process for an offline method, and compile the method once.
_OFFLINE_START_S = 60.0
_LONGEST_TIMEOUT_S = 1e7
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.005, 0.2

_CHANNEL_OPTIONS = (
    *MESSAGE_OPTIONS,
    ("grpc.use_local_subchannel_pool", 1),  # or channels to one address would share a connection
    ("grpc.enable_retries", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    ("grpc.keepalive_time_ms", KEEPALIVE_MS),
    ("grpc.http2.max_pings_without_data", 0),
)


@dataclass(frozen=True)
class Tls:
    """Paths of PEM files.

    Attributes:
        ca: Who may vouch for the server. None trusts gRPC's bundled roots.
        cert: This client's certificate, for mutual TLS.
        key: That certificate's private key.
    """

    ca: str | Path | None = None
    cert: str | Path | None = None
    key: str | Path | None = None


def _credentials(tls: Tls) -> grpc.ChannelCredentials:
    if (tls.cert is None) != (tls.key is None):
        raise InvalidInputError("tls.cert, tls.key: mutual TLS needs both.")
    files = ("tls.ca", tls.ca), ("tls.key", tls.key), ("tls.cert", tls.cert)
    return grpc.ssl_channel_credentials(
        *(None if path is None else read_pem(name, path) for name, path in files)
    )


class Connection:
    """A channel of ``grpc`` or ``grpc.aio``, with the RPCs on raw bytes."""

    def __init__(self, api: ModuleType, address: str, tls: Tls | None) -> None:
        if (
            not isinstance(address, str)
            or address.startswith(("http://", "https://"))
            or not address
        ):
            raise InvalidInputError(f"address: expected HOST:PORT, got {address!r}.")
        self.address = address
        self.channel = (
            api.insecure_channel(address, _CHANNEL_OPTIONS)
            if tls is None
            else api.secure_channel(address, _credentials(tls), _CHANNEL_OPTIONS)
        )
        self.unary: dict[str, Any] = {
            name: self.channel.unary_unary(f"/{SERVICE}/{name}", _registered_method=True)
            for name in ("Allocate", "AllocateBatch", "Audit")
        }
        self.stream: Any = self.channel.stream_stream(f"/{SERVICE}/AllocateStream")


class Pool:
    """A client's connections, taken in turn."""

    def __init__(
        self,
        api: ModuleType,
        address: str | Sequence[str],
        timeout_s: float | None,
        connections: int,
        retry: bool,
        tls: Tls | None,
        token: str | None,
    ) -> None:
        addresses = [address] if isinstance(address, str) else list(address)
        if not addresses:
            raise InvalidInputError("address: expected at least one HOST:PORT, got none.")
        self.metadata = None if token is None else (("authorization", authorization(token)),)
        self.retry, self._timeout_s = retry, timeout_s
        self.connections = [
            Connection(api, each, tls)
            for _ in range(whole_number("connections", connections, 1, 1024))
            for each in addresses
        ]
        self.turns = itertools.count(random.randrange(len(self.connections)))

    def attempts(self, timeout_s: float | None, options: Options | None) -> "Attempts":
        """Start the clock on a call."""
        if timeout_s is None:
            timeout_s = self._timeout_s
        if timeout_s is None:
            timeout_s = DEFAULT_TIMEOUT_S
            if options is not None:
                method = options.method or Method.SCA
                offline = method not in ONLINE_METHODS
                if offline or options.time_limit_us:
                    timeout_s += time_limit_s(options, method) + offline * _OFFLINE_START_S
                    return Attempts(self, timeout_s, DEFAULT_TIMEOUT_S)
        return Attempts(self, timeout_s, timeout_s)


class Attempts:
    """One call's tries. Every call is safe to repeat, since the server keeps no state."""

    __slots__ = (
        "_failures",
        "_last_try_s",
        "_pool",
        "_timeout_s",
        "_turn",
        "connection",
        "deadline_s",
    )

    def __init__(self, pool: Pool, timeout_s: float, retry_for_s: float) -> None:
        if not timeout_s <= _LONGEST_TIMEOUT_S:
            if math.isnan(timeout_s):
                raise InvalidInputError("timeout_s: expected seconds, got nan.")
            timeout_s = _LONGEST_TIMEOUT_S
        now_s = time.monotonic()
        self._pool, self._timeout_s, self._failures = pool, timeout_s, 0
        self.deadline_s, self._last_try_s = now_s + timeout_s, now_s + retry_for_s
        self._turn = next(pool.turns)
        self.connection = pool.connections[self._turn % len(pool.connections)]

    def left_s(self) -> float:
        return self.deadline_s - time.monotonic()

    def expired(self) -> DeadlineError:
        return DeadlineError(f"No answer within {self._timeout_s:g} s.")

    def pause_after(self, code: StatusCode, details: str | None) -> float:
        """Seconds to wait before the next try. Raises the typed error if there is to be none.

        A lost connection is retried until the deadline. A refusal for overload is only offered
        once to each other connection: to keep trying would add to the overload.
        """
        if code == StatusCode.DEADLINE_EXCEEDED:
            raise self.expired() from None
        address, details = self.connection.address, details or code.name
        self._failures += 1
        connections = self._pool.connections
        self.connection = connections[(self._turn + self._failures) % len(connections)]
        rounds = self._failures // len(connections)
        # gRPC says CANCELLED when a server stops, or sheds a call before its handler sees it.
        lost = code in (StatusCode.UNAVAILABLE, StatusCode.CANCELLED) or (
            code == StatusCode.INTERNAL and "RST_STREAM" in details
        )
        if self._pool.retry and (lost or (code == StatusCode.RESOURCE_EXHAUSTED and rounds == 0)):
            longest_s = min(_FIRST_PAUSE_S * 2 ** min(rounds - 1, 10), _LONGEST_PAUSE_S)
            pause_s = random.uniform(0.5, 1) * longest_s if rounds else 0.0
            # A try with no time left would hide the cause behind an expired deadline.
            if time.monotonic() + pause_s + min(self._timeout_s / 4, 0.1) < self._last_try_s:
                return pause_s
        if code == StatusCode.CANCELLED:
            details = "the call was cancelled, as by a server that is stopping or far overloaded"
        if lost:
            raise error_for(StatusCode.UNAVAILABLE, f"No service at {address}: {details}") from None
        raise error_for(code, details) from None


def batch_request(problems: Iterable[Problem], options: Options | None) -> bytes:
    """An encoded batch, whose slots are numbered from 0."""
    requests = [encode.request(problem, options, "", slot) for slot, problem in enumerate(problems)]
    decode.check_batch_size(len(requests))
    batch = encode.batch(requests)
    if len(batch) > MAX_MESSAGE_BYTES:
        raise InvalidInputError(
            f"requests: expected at most 32 MiB, got {len(batch) / 2**20:.0f}. Split the batch."
        )
    return batch


def stream_result(encoded: bytes) -> Result:
    outcome = decode.outcome(encoded)
    if isinstance(outcome, McnomaError):
        raise outcome
    return outcome
