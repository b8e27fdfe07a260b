"""The sending half of a stream of slots, which never waits and so serves both kinds."""

import abc
import collections
from typing import Any, NamedTuple, Protocol

from mcnoma import InvalidInputError, Options, Problem
from mcnoma.wire import encode
from mcnoma_client.rpc.connection import Attempts, Pool

MOST_PENDING = 1024
CLOSE_TIMEOUT_S = 1.0
GLANCE_S = 0.001


class Pending(NamedTuple):
    problem: Problem
    request: bytes
    attempts: Attempts


class Outbox(Protocol):
    """Requests on their way to gRPC. None ends the stream."""

    def put_nowait(self, item: bytes | None, /) -> None: ...


class Feed(NamedTuple):
    outbox: Outbox
    requests: object  # the iterator through which gRPC drains it


class StreamBase(abc.ABC):
    _outbox: Outbox  # set together with _call

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._pending: collections.deque[Pending] = collections.deque()
        self._call: Any = None

    def send(
        self,
        problem: Problem,
        options: Options | None = None,
        *,
        cell_id: str = "",
        slot: int = 0,
        timeout_s: float | None = None,
    ) -> None:
        """Send a slot without waiting. Its deadline starts now. Up to 1024 may be unanswered."""
        if (count := len(self._pending)) >= MOST_PENDING:
            raise InvalidInputError(f"send: {count} slots are unanswered. Call receive() first.")
        request = encode.request(problem, options, cell_id, slot)
        self._pending.append(Pending(problem, request, self._pool.attempts(timeout_s, options)))
        if self._call is None:
            self._open()
        else:
            self._outbox.put_nowait(request)

    @abc.abstractmethod
    def _new_feed(self) -> Feed:
        """An empty one."""

    def _open(self) -> None:
        self._pool.check_open()
        self._outbox, requests = self._new_feed()
        for pending in self._pending:
            self._outbox.put_nowait(pending.request)
        stream = self._pending[0].attempts.connection.stream
        self._call = stream(requests, metadata=self._pool.metadata)

    def _hang_up(self) -> None:
        if self._call is not None:
            self._call.cancel()
            self._outbox.put_nowait(None)
            self._call = None

    def _check_can_receive(self) -> None:
        if not self._pending:
            raise InvalidInputError("receive: no slot is unanswered. Call send() first.")

    def _check_idle(self) -> None:
        if count := len(self._pending):
            raise InvalidInputError(f"allocate: {count} sent slots are unanswered. Call receive().")
