"""A blocking stream of slots that outlives its connection."""

import math
import queue
import threading
import time
from typing import Any, Self

import grpc
from grpc import StatusCode

from mcnoma import Options, Problem, Result
from mcnoma_client.rpc.connection import Attempts, Pool, stream_result
from mcnoma_client.rpc.revisions import honoured
from mcnoma_client.rpc.stream_base import CLOSE_TIMEOUT_S, GLANCE_S, Feed, StreamBase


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


class SlotStream(StreamBase):
    """One cell's ``AllocateStream``, for one thread. Get it from ``Client.allocate_stream``.

    Call ``allocate`` for each slot, or pipeline with ``send`` and ``receive``. If the connection
    is lost, the stream reopens and resends what is unanswered. A slot that fails or is late
    raises its error, and the stream carries on.

    Example:
        >>> problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
        >>> with Client("localhost:50051") as client, client.allocate_stream() as stream:
        ...     [stream.allocate(problem, slot=slot).slot for slot in (7, 8)]
        [7, 8]
    """

    def __init__(self, pool: Pool) -> None:
        super().__init__(pool)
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
        self._check_idle()
        self.send(problem, options, cell_id=cell_id, slot=slot, timeout_s=timeout_s)
        return self.receive()

    def receive(self) -> Result:
        """The result of the oldest unanswered slot."""
        self._check_can_receive()
        try:
            outcome = self._read(self._pending[0].attempts)
        except BaseException:
            self._hang_up()  # or this slot's late answer would be taken for the next one's
            raise
        finally:
            problem = self._pending.popleft().problem
        return honoured(problem, stream_result(outcome))

    def close(self) -> None:
        """End the stream, abandoning any unanswered slots."""
        if self._call is not None and not self._pending:
            self._outbox.put_nowait(None)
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

    def _new_feed(self) -> Feed:
        outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        return Feed(outbox, iter(outbox.get, None))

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
