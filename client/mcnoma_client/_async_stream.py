"""An asyncio stream of slots that outlives its connection."""

import asyncio
import collections
import contextlib
from collections.abc import AsyncIterator
from typing import Any, Self

import grpc
from grpc import StatusCode

from mcnoma import Options, Problem, Result, _encode
from mcnoma_client._connection import Attempts, Pool, stream_result
from mcnoma_client._stream import (
    CLOSE_TIMEOUT_S,
    GLANCE_S,
    Pending,
    check_can_receive,
    check_can_send,
    check_idle,
)


async def _drain(outbox: asyncio.Queue[bytes | None]) -> AsyncIterator[bytes]:
    while (request := await outbox.get()) is not None:
        yield request


class AsyncSlotStream:
    """``SlotStream`` for asyncio. One task may send while another receives."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._pending: collections.deque[Pending] = collections.deque()
        self._outbox: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._call: Any = None

    async def allocate(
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
        return await self.receive()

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
            self._outbox.put_nowait(request)

    async def receive(self) -> Result:
        """The result of the oldest unanswered slot."""
        check_can_receive(len(self._pending))
        try:
            outcome = await self._read(self._pending[0].attempts)
        except BaseException:
            self._hang_up()  # or this slot's late answer would be taken for the next one's
            raise
        finally:
            self._pending.popleft()
        return stream_result(outcome)

    async def close(self) -> None:
        """End the stream, abandoning any unanswered slots."""
        if self._call is not None and not self._pending:
            self._outbox.put_nowait(None)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._call.code(), CLOSE_TIMEOUT_S)
        self._hang_up()
        self._pending.clear()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _open(self) -> None:
        self._outbox = asyncio.Queue()
        for pending in self._pending:
            self._outbox.put_nowait(pending.request)
        stream = self._pending[0].attempts.connection.stream
        self._call = stream(_drain(self._outbox), metadata=self._pool.metadata)

    def _hang_up(self) -> None:
        if self._call is not None:
            self._call.cancel()
            self._outbox.put_nowait(None)
            self._call = None

    async def _read(self, attempts: Attempts) -> bytes:
        while True:
            if self._call is None:
                self._open()
            failure: tuple[StatusCode, str | None] = StatusCode.UNAVAILABLE, "the stream ended"
            try:
                async with asyncio.timeout(max(attempts.left_s(), GLANCE_S)):
                    outcome = await self._call.read()
                if isinstance(outcome, bytes):
                    return outcome
            except TimeoutError:
                raise attempts.expired() from None
            except grpc.aio.AioRpcError as error:
                # gRPC reports a write to a dead connection as an internal error of its own.
                if error.details() != "Internal error from Core":
                    failure = error.code(), error.details()
            self._hang_up()
            await asyncio.sleep(attempts.pause_after(*failure))
