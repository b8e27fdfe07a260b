"""A blocking stream of slots that outlives its connection."""

import collections
import math
import queue
import threading
import time
from typing import Any, NamedTuple, Self

import grpc
from grpc import StatusCode

from mcnoma import InvalidInputError, Options, Problem, Result, _encode
from mcnoma_client._connection import Attempts, Pool, stream_result

MOST_PENDING = 1024
CLOSE_TIMEOUT_S = 1.0
GLANCE_S = 0.001


class Pending(NamedTuple):
    request: bytes
    attempts: Attempts


def check_can_send(pending: int) -> None:
    if pending >= MOST_PENDING:
        raise InvalidInputError(f"send: {pending} slots are unanswered. Call receive() first.")


def check_can_receive(pending: int) -> None:
    if not pending:
        raise InvalidInputError("receive: no slot is unanswered. Call send() first.")


def check_idle(pending: int) -> None:
    if pending:
        raise InvalidInputError(f"allocate: {pending} sent slots are unanswered. Call receive().")


class _Watchdog:
    """Cancels a call that is read past a deadline, since gRPC's blocking read takes no timeout.

    Its thread sleeps until the deadline it knows of, so a slot that is on time wakes nobody.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._call: Any = None
        self._deadline_s = self._wake_s = math.inf
        self._fired = self._closed = False
        threading.Thread(target=self._watch, name="mcnoma-stream", daemon=True).start()

    def arm(self, call: Any, deadline_s: float) -> None:
        with self._changed:
            self._call, self._deadline_s, self._fired = call, deadline_s, False
            if deadline_s < self._wake_s:
                self._changed.notify()

    def disarm(self) -> bool:
        """Whether it cancelled the call."""
        with self._changed:
            self._call, self._deadline_s = None, math.inf
            return self._fired

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _watch(self) -> None:
        with self._changed:
            while not self._closed:
                if time.monotonic() >= self._deadline_s:
                    self._call.cancel()
                    self._deadline_s, self._fired = math.inf, True
                self._wake_s = self._deadline_s
                left_s = self._wake_s - time.monotonic()
                self._changed.wait(None if left_s == math.inf else left_s)


class SlotStream:
    """One cell's ``AllocateStream``, for one thread. Get it from ``Client.allocate_stream``.

    Call ``allocate`` for each slot, or pipeline with ``send`` and ``receive``. If the connection
    is lost, the stream reopens and resends what is unanswered. A slot that fails or is late
    raises its error, and the stream carries on.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._pending: collections.deque[Pending] = collections.deque()
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._call: Any = None
        self._watchdog = _Watchdog()

    def allocate(
        self,
        problem: Problem,
        options: Options | None = None,
        *,
        cell_id: str = "",
        slot: int = 0,
        timeout_s: float | None = None,
    ) -> Result:
        """Send one slot and wait for its result."""
        check_idle(len(self._pending))
        self.send(problem, options, cell_id=cell_id, slot=slot, timeout_s=timeout_s)
        return self.receive()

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
        check_can_send(len(self._pending))
        request = _encode.request(problem, options, cell_id, slot)
        self._pending.append(Pending(request, self._pool.attempts(timeout_s, options)))
        if self._call is None:
            self._open()
        else:
            self._outbox.put(request)

    def receive(self) -> Result:
        """The result of the oldest unanswered slot."""
        check_can_receive(len(self._pending))
        try:
            outcome = self._read(self._pending[0].attempts)
        except BaseException:
            self._hang_up()  # or this slot's late answer would be taken for the next one's
            raise
        finally:
            self._pending.popleft()
        return stream_result(outcome)

    def close(self) -> None:
        """End the stream, abandoning any unanswered slots."""
        if self._call is not None and not self._pending:
            self._outbox.put(None)
            self._watchdog.arm(self._call, time.monotonic() + CLOSE_TIMEOUT_S)
            self._call.code()  # waits for the server to end its side
            self._watchdog.disarm()
        self._hang_up()
        self._pending.clear()
        self._watchdog.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self) -> None:
        self._outbox = queue.SimpleQueue()
        for pending in self._pending:
            self._outbox.put(pending.request)
        stream = self._pending[0].attempts.connection.stream
        self._call = stream(iter(self._outbox.get, None), metadata=self._pool.metadata)

    def _hang_up(self) -> None:
        if self._call is not None:
            self._call.cancel()
            self._outbox.put(None)
            self._call = None

    def _read(self, attempts: Attempts) -> bytes:
        while True:
            if self._call is None:
                self._open()
            # An answer that came in time is not lost because the caller asked for it late.
            self._watchdog.arm(self._call, max(attempts.deadline_s, time.monotonic() + GLANCE_S))
            outcome: bytes | None = None
            failure: tuple[StatusCode, str | None] = StatusCode.UNAVAILABLE, "the stream ended"
            try:
                outcome = next(self._call, None)
            except grpc.RpcError as error:
                failure = error.code(), error.details()
            finally:
                late = self._watchdog.disarm()
            if late or outcome is None:
                self._hang_up()
            if outcome is not None:
                return outcome
            if late:
                raise attempts.expired()
            time.sleep(attempts.pause_after(*failure))
