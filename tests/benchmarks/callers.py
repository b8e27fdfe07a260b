"""Callers that are stopped, and callers that are far away."""

import asyncio
import subprocess
import sys
import time

import grpc
import numpy as np

from mcnoma.wire import encode
from mcnoma.wire.transport import SERVICE
from mcnoma_client import Client
from tests.benchmarks.timing import header, row, time_each
from tests.support.bursts import peak_mb
from tests.support.far import far_from
from tests.support.servers import Server, running
from tests.support.slots import cell
from tests.support.stopped import settle, stopped_caller

STOPPED = {
    "sending": "900 calls of 64 × 273",
    "reading": "3,500 calls of 1 × 4096, with 8 users a subcarrier",
    "batches": "90 batches of 1.75 MiB, whose answers are 30 MiB",
}
WIDE = "--call-window-kib", "256", "--max-queued-calls", "1024"


def beside_stopped(slot):
    header("stopped with", "a small call, over alone", "its p99, over alone", "peak memory")
    for case, name in STOPPED.items():
        with Server() as server, Client(server.address, retry=False) as client:
            alone = time_each(lambda client=client: client.allocate(slot), 1000)
            with stopped_caller(server, case):
                settle(server)
                beside = time_each(lambda client=client: client.allocate(slot), 1000)
            ratios = np.percentile(beside, [50, 99]) / np.percentile(alone, [50, 99])
            row(name, *(f"{each:.1f}" for each in ratios), f"{peak_mb(server.process.pid):.0f} MB")


async def call_s(address, path, request, callers):
    """The median, with each caller sending one call after another."""

    async def caller():
        async with grpc.aio.insecure_channel(address, [("grpc.use_local_subchannel_pool", 1)]) as c:
            times_s = []
            for _ in range(25):
                started_s = time.perf_counter()
                await c.unary_unary(path)(request, timeout=30)
                times_s.append(time.perf_counter() - started_s)
            return times_s[5:]

    return np.median(await asyncio.gather(*(caller() for _ in range(callers))))


def far_away(request):
    def measure(name, address, path):
        with far_from(address) as far:
            one_s, many_s = (asyncio.run(call_s(far, path, request, n)) for n in (1, 32))
        row(name, f"{1e3 * one_s:.0f} ms", f"{32 / many_s:.0f}")

    header("64 × 273, from 40 ms away", "a call", "calls a second from 32 callers")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with running(sys.executable, "-m", "tests.benchmarks.echo", 11_000, **pipes) as echo:
        measure("plain grpcio, doing nothing", f":{int(echo.stdout.readline())}", "/bench/Echo")
    for flags in (), WIDE:
        with Server(*flags) as server:
            measure(" ".join(["mcnoma serve", *flags]), server.address, f"/{SERVICE}/Allocate")


def run():
    rng = np.random.default_rng(0)
    beside_stopped(cell(rng, 6, 64))
    print()
    far_away(encode.request(cell(rng, 64, 273)))
