"""A loopback relay that delays everything, as a long link does."""

import asyncio
import contextlib
import subprocess
import sys

from tests.support.servers import ROOT, running

ROUND_TRIP_S = 0.04


@contextlib.contextmanager
def far_from(address):
    """Yields the address by which that one is 40 ms away, there and back."""
    port = address.rpartition(":")[2]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": ROOT}
    with running(sys.executable, "-m", __name__, port, **pipes) as process:
        yield f"127.0.0.1:{int(process.stdout.readline())}"


async def relay(reader, writer):
    async def deliver():
        while True:
            due_s, data = await on_the_way.get()
            await asyncio.sleep(due_s - loop.time())
            if not data:
                return writer.close()
            writer.write(data)

    loop, on_the_way, data = asyncio.get_running_loop(), asyncio.Queue(), True
    delivering = asyncio.create_task(deliver())
    while data:
        data = await reader.read(2**20)
        on_the_way.put_nowait((loop.time() + ROUND_TRIP_S / 2, data))
    await delivering


async def main(port):
    async def connected(reader, writer):
        onward_reader, onward_writer = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(relay(reader, onward_writer), relay(onward_reader, writer))

    server = await asyncio.start_server(connected, "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))
