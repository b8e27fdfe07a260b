"""``Client`` and ``AsyncClient``: each test runs on both."""

import asyncio
import contextlib
import functools
import importlib.metadata
import inspect
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import mcnoma_client
from mcnoma import DeadlineError, InvalidInputError, McnomaError, Options, UnavailableError
from mcnoma_client import AsyncClient, AsyncSlotStream, Client, SlotStream
from mcnoma_client.rpc.connection import DEFAULT_TIMEOUT_S, Pool
from mcnoma_service import allocate
from tests.support.oracles import verified
from tests.support.servers import Server, free_address, wait_for
from tests.support.slots import cell, endless, slow_for_polyblock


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


@pytest.mark.slow
def test_calls_are_spread_over_addresses_and_pass_over_a_dead_one(server, connect, rng):
    with Server() as second:
        client = connect([server.address, second.address, server.address], connections=2)
        for _ in range(12):
            client.allocate(cell(rng, 2, 2))
        wait_for(lambda: second.metric("mcnoma_slots_total") == 4, timeout_s=5)
        second.process.kill()
        assert all(client.allocate(cell(rng, 2, 2), slot=n).slot == n for n in range(12))


@pytest.mark.parametrize("stop", ["terminate", "kill"])
@pytest.mark.slow
def test_a_stream_outlives_a_restart(connect, rng, stop):
    with Server() as first, ThreadPoolExecutor(1) as thread:
        stream = connect(first.address, timeout_s=60).allocate_stream()
        stream.allocate(cell(rng, 2, 2))
        getattr(first.process, stop)()
        first.process.wait()
        second = thread.submit(Server, "--listen", first.address)
        try:
            for slot in range(3):
                stream.send(cell(rng, 2, 2), slot=slot)
            assert [stream.receive().slot for _ in range(3)] == [0, 1, 2]
            stream.close()
        finally:
            second.result().close()


@pytest.mark.slow
def test_calls_move_off_a_hung_server_and_come_back(server, rng):
    problem = cell(rng, 2, 2)

    def all_are_answered():
        with contextlib.suppress(DeadlineError, UnavailableError):
            return all(client.allocate(problem, timeout_s=0.5) for _ in range(4))

    with Server() as hung, Client([server.address, hung.address]) as client:
        wait_for(all_are_answered)
        hung.process.send_signal(signal.SIGSTOP)
        try:
            wait_for(lambda: not all_are_answered())
            wait_for(all_are_answered, timeout_s=15)  # gRPC's defaults take a minute
        finally:
            hung.process.send_signal(signal.SIGCONT)
        time.sleep(0.5)
        before = hung.metric("mcnoma_slots_total")
        wait_for(lambda: all_are_answered() and hung.metric("mcnoma_slots_total") > before)


def test_retries_last_until_a_default_deadline(rng):
    address, options = free_address(), Options(time_limit_us=60 * 10**6)
    with Client(address) as client, ThreadPoolExecutor(1) as thread:
        call = thread.submit(client.allocate, cell(rng, 2, 2), options)
        time.sleep(DEFAULT_TIMEOUT_S)
        with Server("--listen", address):
            assert call.result().weighted_sum_rate > 0


def test_a_batchs_default_timeout_grows_with_its_work(rng):
    light, heavy = cell(rng, 6, 64), cell(rng, 256, 273).replace(mcs_table="nr-256qam")

    def timeout_s(options, *batch):
        return pool.attempts(None, options, batch).left_s()

    pool = Pool(grpc, free_address(), None, 1, True, None, None)
    assert timeout_s(None, *[light] * 200) < 6
    assert timeout_s(None, *[heavy] * 200) == pytest.approx(5 + 200 * 2, abs=1)
    assert timeout_s(Options(time_limit_us=10**5), *[heavy] * 200) == pytest.approx(25, abs=1)
    assert timeout_s(Options("monotonic"), *[light] * 3) == pytest.approx(5 + 60 + 30, abs=1)


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_closing_during_a_call_cancels_it(server, kind, streamed):
    async def run(call, *arguments):
        return await (
            call(*arguments) if kind is AsyncClient else asyncio.to_thread(call, *arguments)
        )

    async def close_midway():
        client = kind(server.address)
        caller = client.allocate_stream() if streamed else client
        call = asyncio.create_task(run(caller.allocate, endless(), Options(time_limit_us=10**8)))
        await asyncio.to_thread(wait_for, lambda: server.metric("mcnoma_in_flight", lane="large"))
        await run(client.close)
        with pytest.raises(McnomaError, match="closed during the call") as ended:
            await call
        assert ended.value.code == grpc.StatusCode.CANCELLED
        with pytest.raises(InvalidInputError, match="has been closed"):
            await run(caller.allocate, endless())
        await run(caller.close)

    asyncio.run(close_midway())
    server.wait_until_idle()


@pytest.mark.parametrize("form", ["127.0.0.1", "LOCALHOST", "dns:///localhost", "ipv4:127.0.0.1"])
def test_loopback_bypasses_proxies(server, monkeypatch, form):
    for name in "https_proxy", "http_proxy", "grpc_proxy":
        monkeypatch.setenv(name, f"http://{free_address()}")
    for name in "no_proxy", "no_grpc_proxy":
        monkeypatch.delenv(name, raising=False)
    with Client(server.address.replace("127.0.0.1", form)) as client:
        assert client.is_serving()


def test_other_hosts_still_go_through_the_proxy(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as proxy, ThreadPoolExecutor(1) as thread:
        monkeypatch.setenv("grpc_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        proxy.settimeout(20)
        with Client("scheduler.invalid:50051") as client:
            thread.submit(client.is_serving)
            with proxy.accept()[0] as tunnel:
                assert tunnel.recv(100).startswith(b"CONNECT scheduler.invalid:50051")


def test_the_client_and_the_solver_need_nothing_that_only_unix_has():
    code = """if True:
        import asyncio, subprocess, sys, time, os, signal, numba, grpc
        sys.modules.update(dict.fromkeys(("uvloop", "fcntl", "resource", "termios", "pwd")))
        del time.clock_gettime, time.CLOCK_MONOTONIC, os.setpriority, signal.SIGKILL
        import mcnoma, mcnoma_client.cli.app, mcnoma_service
        from mcnoma_client import *
        problem = mcnoma.Problem([[3]], noise_power_w=1, power_budget_w=1)
        print(mcnoma_service.allocate(problem).user_rate)
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[2.]\n"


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


def test_every_public_name_imports_with_the_light_installs_libraries_alone():
    code = """if True:
        import sys, grpc, numpy, google.protobuf
        before = set(sys.modules)
        from mcnoma import *
        from mcnoma_client import *
        print(*{name.partition(".")[0] for name in set(sys.modules) - before})
    """
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    light = {"google", "grpc", "mcnoma", "mcnoma_client", "numpy"}
    assert not set(loaded) & set(importlib.metadata.packages_distributions()) - light


def test_importing_the_client_loads_nothing_heavy():
    code = "import sys, mcnoma_client.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "cvxpy", "matplotlib", "scipy", "mcnoma_service"} & set(loaded)
