"""An asyncio stream of slots that outlives its connection."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Self

import grpc
from grpc import StatusCode

from mcnoma import Options, Problem, Result
from mcnoma_client.rpc.connection import Attempts, Pool, stream_result
from mcnoma_client.rpc.revisions import honoured
from mcnoma_client.rpc.stream_base import CLOSE_TIMEOUT_S, GLANCE_S, Feed, StreamBase


async def _drain(outbox: asyncio.Queue[bytes | None]) -> AsyncIterator[bytes]:
    while (request := await outbox.get()) is not None:
        yield request


def explain_if_closed(pool: Pool) -> None:
    """gRPC ends the calls of a closed channel as if the task that awaits them were cancelled."""
    task = asyncio.current_task()
    if task is not None and not task.cancelling():
        pool.check_open()


class AsyncSlotStream(StreamBase):
    """``SlotStream`` for asyncio. One task may send while another receives.

    Example:
        >>> import asyncio
        >>> problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
        >>> async def main():
        ...     async with AsyncClient("localhost:50051") as client:
        ...         async with client.allocate_stream() as stream:
        ...             stream.send(problem, slot=7)
        ...             return await stream.receive()
        >>> asyncio.run(main()).slot
        7
    """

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
        self._check_idle()
        self.send(problem, options, cell_id=cell_id, slot=slot, timeout_s=timeout_s)
        return await self.receive()

    async def receive(self) -> Result:
        """The result of the oldest unanswered slot."""
        self._check_can_receive()
        try:
            outcome = await self._read(self._pending[0].attempts)
        except BaseException:
            self._hang_up()  # or this slot's late answer would be taken for the next one's
            raise
        finally:
            problem = self._pending.popleft().problem
        return honoured(problem, stream_result(outcome))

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

    def _new_feed(self) -> Feed:
        outbox: asyncio.Queue[bytes | None] = asyncio.Queue()
        return Feed(outbox, _drain(outbox))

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
            except asyncio.CancelledError:
                explain_if_closed(self._pool)
                raise
            except grpc.aio.AioRpcError as error:
                # gRPC reports a write to a dead connection as an internal error of its own.
                if error.details() != "Internal error from Core":
                    failure = error.code(), error.details()
            self._hang_up()
            await asyncio.sleep(attempts.pause_after(*failure))
