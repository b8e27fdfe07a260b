"""The asyncio client. Its arguments, results and errors are those of the blocking one."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import Self

import grpc

from mcnoma import Allocation, AuditResult, McnomaError, Options, Problem, Result
from mcnoma.options import audit_options
from mcnoma.wire import decode, encode
from mcnoma.wire.transport import DEFAULT_ADDRESS
from mcnoma_client.rpc.async_stream import AsyncSlotStream, explain_if_closed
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


class AsyncClient:
    """``Client`` for asyncio. Make it inside the event loop that will use it.

    Example:
        >>> import asyncio
        >>> problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
        >>> async def main():
        ...     async with AsyncClient("localhost:50051") as client:
        ...         return await client.allocate(problem)
        >>> asyncio.run(main()).termination.name
        'OPTIMAL'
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
        self._pool = Pool(grpc.aio, address, timeout_s, connections, retry, tls, token)

    async def allocate(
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
        response = await self._call("Allocate", request, self._pool.attempts(timeout_s, options))
        return honoured(problem, decode.response(response))

    async def allocate_batch(
        self,
        problems: Iterable[Problem],
        options: Options | None = None,
        *,
        timeout_s: float | None = None,
    ) -> list[Result | McnomaError]:
        """Schedule up to 1024 slots in one call. A slot that fails has its error in its place."""
        request = batch_request(slots := listed(problems), options)
        attempts = self._pool.attempts(timeout_s, options, slots)
        response = await self._call("AllocateBatch", request, attempts)
        return each_honoured(slots, decode.batch_response(response))

    def allocate_stream(self) -> AsyncSlotStream:
        """Open a stream for one cell's slots."""
        return AsyncSlotStream(self._pool)

    async def audit(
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
        response = await self._call("Audit", request, attempts)
        verdict = decode.audit_response(response)
        honoured(problem, verdict.optimum)
        return verdict

    async def is_serving(self, *, timeout_s: float | None = None) -> bool:
        """Whether a server that can be reached is ready for slots."""
        reply = await self._call("Check", HEALTH_REQUEST, self._pool.attempts(timeout_s, None))
        return says_serving(reply)

    async def close(self) -> None:
        """Close the connections, which cancels calls in flight."""
        self._pool.closed = True
        for connection in self._pool.connections:
            await connection.channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _call(self, rpc: str, request: bytes, attempts: Attempts) -> bytes:
        while True:
            try:
                call = attempts.connection.unary[rpc]
                response: bytes = await call(
                    request, timeout=attempts.left_s(), metadata=self._pool.metadata
                )
                return response
            except grpc.aio.AioRpcError as error:
                await asyncio.sleep(attempts.pause_after(error.code(), error.details()))
            except (asyncio.CancelledError, grpc.aio.UsageError):
                explain_if_closed(self._pool)
                raise
