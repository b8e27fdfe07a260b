"""The pool of connections, deadlines and the retry policy, which both clients share."""

import itertools
import math
import random
import time
from collections.abc import Iterable, Sequence
from types import ModuleType

from google.protobuf.wrappers_pb2 import Int32Value, StringValue
from grpc import StatusCode

from mcnoma import DeadlineError, InvalidInputError, McnomaError, Method, Options, Problem, Result
from mcnoma.errors import error_for
from mcnoma.kinds import typical_solve_s
from mcnoma.options import DEFAULT_OPTIONS, ONLINE_METHODS, time_limit_s
from mcnoma.validate import MAX_MESSAGE_BYTES, whole_number
from mcnoma.wire import decode, encode
from mcnoma.wire.transport import SERVICE, authorization
from mcnoma_client.rpc.channel import Connection, Tls

# gRPC's health messages have one field each, like these two, which spares the client a package.
HEALTH_REQUEST = StringValue(value=SERVICE).SerializeToString()
_SERVING = 1

DEFAULT_TIMEOUT_S = 5.0
# A server may have to start a process for an offline method, and compile the method once.
_OFFLINE_START_S = 60.0
_SLOW_SOLVE_FACTOR = 100  # over a typical solve: a hard slot on a slow and busy server
_LONGEST_TIMEOUT_S = 1e7
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.005, 0.2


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
        every = addresses * whole_number("connections", connections, 1, 1024)
        self.connections = [Connection(api, each, tls, len(every) == 1) for each in every]
        self.turns = itertools.count(random.randrange(len(self.connections)))
        self.closed = False

    def attempts(
        self, timeout_s: float | None, options: Options | None, batch: Sequence[Problem] = ()
    ) -> "Attempts":
        """Start the clock on a call."""
        if self.closed:
            raise InvalidInputError("client: it has been closed. Make a new one.")
        if timeout_s is None:
            timeout_s = self._timeout_s
        if timeout_s is None:
            timeout_s = _default_timeout_s(options or DEFAULT_OPTIONS, batch)
        return Attempts(self, timeout_s)

    def check_open(self) -> None:
        """For a call that has failed: gRPC has several ways to say that its channel was closed."""
        if self.closed:
            raise error_for(
                StatusCode.CANCELLED, "The client was closed during the call."
            ) from None


def _default_timeout_s(options: Options, batch: Sequence[Problem]) -> float:
    method = options.method or Method.SCA
    limit_s = time_limit_s(options, method)
    if method not in ONLINE_METHODS:
        return DEFAULT_TIMEOUT_S + _OFFLINE_START_S + max(len(batch), 1) * limit_s
    batch_s = sum(
        min(limit_s, _SLOW_SOLVE_FACTOR * typical_solve_s(slot, options.max_iterations))
        for slot in batch
    )
    return DEFAULT_TIMEOUT_S + batch_s + (limit_s if options.time_limit_us else 0.0)


class Attempts:
    """One call's tries. Every call is safe to repeat, since the server keeps no state."""

    __slots__ = "_failures", "_pool", "_timeout_s", "_turn", "connection", "deadline_s"

    def __init__(self, pool: Pool, timeout_s: float) -> None:
        if not timeout_s <= _LONGEST_TIMEOUT_S:
            if math.isnan(timeout_s):
                raise InvalidInputError("timeout_s: expected seconds, got nan.")
            timeout_s = _LONGEST_TIMEOUT_S
        self._pool, self._timeout_s, self._failures = pool, timeout_s, 0
        self.deadline_s = time.monotonic() + timeout_s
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
        self._pool.check_open()
        if code == StatusCode.DEADLINE_EXCEEDED:
            raise self.expired() from None
        failed, details = self.connection, details or code.name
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
            if time.monotonic() + pause_s + min(self._timeout_s / 4, 0.1) < self.deadline_s:
                return pause_s
        if code == StatusCode.CANCELLED:
            details = "the call was cancelled, as by a server that is stopping or far overloaded"
        if lost:
            cause = failed.likely_cause(details)
            details = f"{cause} ({details})" if cause else details
            code, details = StatusCode.UNAVAILABLE, f"No service at {failed.address}: {details}"
        raise error_for(code, details) from None


def says_serving(health_reply: bytes) -> bool:
    return Int32Value.FromString(health_reply).value == _SERVING


def listed(problems: Iterable[Problem]) -> list[Problem]:
    if not isinstance(problems, Iterable):
        raise InvalidInputError(
            f"problems: expected a list of Problems, got {type(problems).__name__}. One slot goes "
            "to allocate."
        )
    return list(problems)


def batch_request(problems: Sequence[Problem], options: Options | None) -> bytes:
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
