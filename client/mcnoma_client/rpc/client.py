"""The blocking client."""

import functools
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Self

import grpc

from mcnoma import Allocation, AuditResult, McnomaError, Options, Problem, Result
from mcnoma.options import audit_options
from mcnoma.wire import decode, encode
from mcnoma.wire.transport import DEFAULT_ADDRESS
from mcnoma_client.rpc.channel import Tls
from mcnoma_client.rpc.connection import (
    HEALTH_REQUEST,
    Attempts,
    Pool,
    batch_request,
    listed,
    says_serving,
)
from mcnoma_client.rpc.revisions import each_honoured, honoured
from mcnoma_client.rpc.stream import SlotStream


class Client:
    """Calls a mcnoma service. Threads may share one.

    Args:
        address: ``HOST:PORT``, or several to spread calls over.
        timeout_s: Each call's deadline, retries included, unless the call gives its own.
            None means 5 s, and more for a batch, an offline method or an explicit time limit.
        connections: Connections to each address. One connection reaches one worker.
        retry: Whether to try again, within the deadline, when a connection is lost.
        tls: Use TLS.
        token: The server's bearer token.

    Every method raises a subclass of ``mcnoma.McnomaError`` when it fails.

    Example:
        >>> problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
        >>> with Client("localhost:50051") as client:
        ...     client.allocate(problem).allocation.users.tolist()
        [[0], [1]]
    """

    def __init__(
        self,
        address: str | Sequence[str] = DEFAULT_ADDRESS,
        *,
        timeout_s: float | None = None,
        connections: int = 1,
        retry: bool = True,
        tls: Tls | None = None,
        token: str | None = None,
    ) -> None:
        address = address if isinstance(address, str) else list(address)
        self._pool = Pool(grpc, address, timeout_s, connections, retry, tls, token)
        self._open_another = functools.partial(
            Client, address, timeout_s=timeout_s, retry=retry, tls=tls, token=token
        )

    def allocate(
        self,
        problem: Problem,
        options: Options | None = None,
        *,
        cell_id: str = "",
        slot: int = 0,
        timeout_s: float | None = None,
    ) -> Result:
        """Schedule one slot."""
        request = encode.request(problem, options, cell_id, slot)
        response = self._call("Allocate", request, self._pool.attempts(timeout_s, options))
        return honoured(problem, decode.response(response))

    def allocate_batch(
        self,
        problems: Iterable[Problem],
        options: Options | None = None,
        *,
        timeout_s: float | None = None,
    ) -> list[Result | McnomaError]:
        """Schedule up to 1024 slots in one call. A slot that fails has its error in its place."""
        request = batch_request(slots := listed(problems), options)
        attempts = self._pool.attempts(timeout_s, options, slots)
        response = self._call("AllocateBatch", request, attempts)
        return each_honoured(slots, decode.batch_response(response))

    def allocate_stream(self) -> SlotStream:
        """Open a stream for one cell's slots."""
        return SlotStream(self._pool)

    def audit(
        self,
        problem: Problem,
        allocation: Allocation,
        options: Options | None = None,
        *,
        timeout_s: float | None = None,
    ) -> AuditResult:
        """Check anyone's allocation, and measure it against the proved optimum."""
        request = encode.audit_request(problem, allocation, options)
        attempts = self._pool.attempts(timeout_s, audit_options(options))
        response = self._call("Audit", request, attempts)
        verdict = decode.audit_response(response)
        honoured(problem, verdict.optimum)
        return verdict

    def is_serving(self, *, timeout_s: float | None = None) -> bool:
        """Whether a server that can be reached is ready for slots."""
        reply = self._call("Check", HEALTH_REQUEST, self._pool.attempts(timeout_s, None))
        return says_serving(reply)

    def close(self) -> None:
        """Close the connections, which cancels calls in flight."""
        self._pool.closed = True
        for connection in self._pool.connections:
            connection.channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, rpc: str, request: bytes, attempts: Attempts) -> bytes:
        while True:
            try:
                call = attempts.connection.unary[rpc]
                response: bytes = call(request, attempts.left_s(), self._pool.metadata)
                return response
            except grpc.RpcError as error:
                time.sleep(attempts.pause_after(error.code(), error.details()))
            except ValueError:
                self._pool.check_open()
                raise


def opener(client: Client) -> Callable[[], Client]:
    """Opens a client like this one. Unlike a client, it can be sent to another process."""
    return client._open_another
