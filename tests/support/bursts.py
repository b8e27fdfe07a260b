"""Bursts of large requests, and what they do to a process's memory and to small calls."""

import asyncio
import collections
from pathlib import Path

import grpc

from mcnoma import Options
from mcnoma.wire import encode
from mcnoma.wire.transport import MESSAGE_OPTIONS, SERVICE
from tests.support.antennas import fair_slot
from tests.support.slots import cell

SLOTS = {
    "1 MiB": lambda rng: cell(rng, 128, 1024),
    "4 MiB": lambda rng: cell(rng, 512, 1024),
    "antennas": lambda rng: fair_slot(rng, 128, 192, 64, False),
}


def requests(rng, size):
    large = encode.request(SLOTS[size](rng), Options(time_limit_us=300_000))
    return large, encode.request(cell(rng, 6, 64))


def peak_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def burst(address, request, count, small, rpc="Allocate", connections=16):
    """``count`` calls at once, beside ``small`` ones in turn. Returns the codes of each kind.

    Streams are opened first, and half are answered a ``small`` request before any sends the large.
    """
    options = *MESSAGE_OPTIONS, ("grpc.use_local_subchannel_pool", 1)

    async def unary(channel, message):
        return await channel.unary_unary(f"/{SERVICE}/Allocate")(message, timeout=120).code()

    async def streamed(call):
        try:
            await call.write(request)
            await call.done_writing()
            await call.read()
        except (grpc.aio.AioRpcError, asyncio.InvalidStateError):
            pass
        return await call.code()  # INTERNAL is grpcio's word for a stream that ended during a write

    async def run():
        *channels, own = [
            grpc.aio.insecure_channel(address, options) for _ in range(connections + 1)
        ]
        turns = [channels[n % connections] for n in range(count)]
        if rpc == "Allocate":
            large = [unary(channel, request) for channel in turns]
        else:
            calls = [channel.stream_stream(f"/{SERVICE}/{rpc}")(timeout=120) for channel in turns]
            for call in calls[::2]:
                await call.write(small)
                await call.read()
            large = list(map(streamed, calls))
        done, beside = asyncio.gather(*large), []
        while not done.done():
            beside.append(await unary(own, small))
            await asyncio.sleep(0.02)
        for channel in *channels, own:
            await channel.close()
        return collections.Counter(done.result()), collections.Counter(beside)

    return asyncio.run(run())
