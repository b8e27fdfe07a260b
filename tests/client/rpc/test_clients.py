"""``Client`` and ``AsyncClient``: each test runs on both."""

import asyncio
import contextlib
import functools
import inspect
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import mcnoma_client
from mcnoma import DeadlineError, InvalidInputError, Options, UnavailableError
from mcnoma_client import AsyncClient, AsyncSlotStream, Client, SlotStream
from mcnoma_service import allocate
from tests.support.oracles import verified
from tests.support.servers import Server, free_address, wait_for
from tests.support.slots import cell, slow_for_polyblock


class Blocking:
    """An asyncio object's methods, each run to its end on ``runner``'s loop."""

    def __init__(self, runner, target):
        self._runner, self._target = runner, target

    def __getattr__(self, name):
        async def call(*arguments, **settings):
            value = getattr(self._target, name)(*arguments, **settings)
            value = await value if inspect.isawaitable(value) else value
            is_ours = isinstance(value, AsyncClient | AsyncSlotStream)
            return Blocking(self._runner, value) if is_ours else value

        return lambda *arguments, **settings: self._runner.run(call(*arguments, **settings))


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    with asyncio.Runner() as runner, contextlib.ExitStack() as stack:
        awaited = Blocking(runner, mcnoma_client).AsyncClient
        make = Client if request.param == "blocking" else awaited
        yield lambda *arguments, **settings: stack.enter_context(
            contextlib.closing(make(*arguments, **settings))
        )


@pytest.mark.parametrize("twins", [(Client, AsyncClient), (SlotStream, AsyncSlotStream)])
def test_the_two_kinds_take_the_same_arguments(twins):
    blocking, awaited = (
        {
            name: inspect.signature(member).parameters
            for name, member in inspect.getmembers(kind)
            if name == "__init__" or not name.startswith("_")
        }
        for kind in twins
    )
    assert blocking == awaited


def test_every_rpc_gives_the_answer_found_in_process(server, connect, rng):
    client, problem = connect(server.address), cell(rng, 6, 64)
    with contextlib.closing(client.allocate_stream()) as stream:
        results = [
            client.allocate(problem, cell_id="a", slot=7),
            stream.allocate(problem, cell_id="a", slot=7),
            *client.allocate_batch([problem]),
        ]
    assert [(each.cell_id, each.slot) for each in results] == [("a", 7), ("a", 7), ("", 0)]
    for result in results:
        assert (verified(problem, result).user_rate == allocate(problem).user_rate).all()
    assert client.audit(problem, results[0].allocation).relative_loss < 1e-4


def test_errors_are_typed_and_cost_only_their_own_slot(server, connect, rng):
    client, options = connect(server.address), Options("polyblock")
    big, tiny = cell(rng, 6, 64), cell(rng, 1, 1)
    with pytest.raises(InvalidInputError, match="METHOD_POLYBLOCK"):
        client.allocate(big, options)
    with pytest.raises(InvalidInputError, match="slot: expected a whole number"):
        client.allocate(big, slot=-1)
    with pytest.raises(InvalidInputError, match="at most 1024 slots"):
        client.allocate_batch([tiny] * 1025)
    failed, answered = client.allocate_batch([big, tiny], options)
    assert isinstance(failed, InvalidInputError) and answered.slot == 1
    with contextlib.closing(client.allocate_stream()) as stream:
        stream.send(big, options)
        stream.send(big, slot=1)
        with pytest.raises(InvalidInputError, match="METHOD_POLYBLOCK"):
            stream.receive()
        assert stream.receive().slot == 1
        with pytest.raises(InvalidInputError, match=r"Call send\(\) first"):
            stream.receive()


def test_a_late_streamed_slot_is_never_taken_for_the_next(server, connect, rng):
    with contextlib.closing(connect(server.address).allocate_stream()) as stream:
        stream.send(slow_for_polyblock(), Options("polyblock"), slot=1, timeout_s=0.1)
        stream.send(cell(rng, 2, 2), slot=2)
        with pytest.raises(DeadlineError, match=r"0\.1 s"):
            stream.receive()
        assert stream.receive().slot == 2


def test_no_server_is_a_clear_error(connect, rng):
    address, problem = free_address(), cell(rng, 2, 2)
    client = connect(address, timeout_s=0.4)
    with contextlib.closing(client.allocate_stream()) as stream:
        for call in client.is_serving, functools.partial(stream.allocate, problem):
            with pytest.raises(UnavailableError, match=f"No service at {address}"):
                call()
    with pytest.raises(InvalidInputError, match="HOST:PORT"):
        connect(f"http://{address}")


def test_calls_are_spread_over_addresses_and_pass_over_a_dead_one(server, connect, rng):
    with Server() as second:
        client = connect([server.address, second.address, server.address], connections=2)
        for _ in range(12):
            client.allocate(cell(rng, 2, 2))
        wait_for(lambda: second.metric("mcnoma_slots_total") == 4, timeout_s=5)
        second.process.kill()
        assert all(client.allocate(cell(rng, 2, 2), slot=n).slot == n for n in range(12))


@pytest.mark.parametrize("signal", ["terminate", "kill"])
def test_a_stream_outlives_a_restart(connect, rng, signal):
    with Server() as first, ThreadPoolExecutor(1) as thread:
        stream = connect(first.address, timeout_s=60).allocate_stream()
        stream.allocate(cell(rng, 2, 2))
        getattr(first.process, signal)()
        first.process.wait()
        second = thread.submit(Server, "--listen", first.address)
        try:
            for slot in range(3):
                stream.send(cell(rng, 2, 2), slot=slot)
            assert [stream.receive().slot for _ in range(3)] == [0, 1, 2]
            stream.close()
        finally:
            second.result().close()


def test_threads_may_share_a_client(client, rng):
    problems = [cell(rng, 6, 64) for _ in range(200)]
    with ThreadPoolExecutor(8) as threads:
        for problem, result in zip(problems, threads.map(client.allocate, problems), strict=True):
            verified(problem, result)


def test_a_closed_stream_leaves_no_thread(client, rng):
    before = set(threading.enumerate())
    with client.allocate_stream() as stream:
        stream.allocate(cell(rng, 2, 2))
    wait_for(lambda: set(threading.enumerate()) <= before, timeout_s=5)


def test_importing_the_client_loads_nothing_heavy():
    code = "import sys, mcnoma_client.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "cvxpy", "matplotlib", "scipy", "mcnoma_service"} & set(loaded)
