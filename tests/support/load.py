"""Bounded load runs, for tests and benchmarks."""

import asyncio
import threading

from mcnoma_client import AsyncClient
from mcnoma_client.loadtest.generate import Load, generate


def run_load(address, load, retry=True, connections=8):
    async def run():
        async with AsyncClient(address, connections=connections, retry=retry) as client:
            return await generate(client, load)

    return asyncio.run(run())


def load_through_fault(address, mode, fault, duration_s=2.0):
    """Eight cells with every answer checked, and ``fault`` called a third of the way in."""
    timer = threading.Timer(duration_s / 3, fault)
    timer.start()
    try:
        return run_load(address, Load(mode, 8, 40, duration_s, 10, 10, check_every=1))
    finally:
        timer.join()
