"""The pool of processes for offline methods."""

import asyncio
import functools
from types import SimpleNamespace

import pytest
from grpc import RpcError, StatusCode

from mcnoma import DeadlineError, McnomaError, Options, Termination
from mcnoma.wire import encode
from mcnoma_client import Client
from mcnoma_service import allocate
from mcnoma_service.server.fairness import Call
from mcnoma_service.server.offline import OfflineLane
from tests.support.servers import Server, is_gone, start_call, wait_for
from tests.support.slots import cell, slow_for_polyblock

ENDLESS = Options("polyblock", time_limit_us=10**9)


def start_endless_solve(server, channel):
    """The call, and the process that is at work on it."""
    with Client(server.address) as client:
        client.allocate(slow_for_polyblock(), Options("polyblock", max_iterations=1))
    before_s = {worker: worker.cpu_times().user for worker in server.children()}
    call = start_call(channel, encode.request(slow_for_polyblock(), ENDLESS))
    (worker,) = wait_for(lambda: [w for w, s in before_s.items() if w.cpu_times().user > s + 0.05])
    return call, worker


def test_it_runs_at_low_priority_beside_slots_and_stops_when_cancelled(server, client, rng):
    with server.channel() as channel:
        call, worker = start_endless_solve(server, channel)
        assert worker.nice() == 19 and client.allocate(cell(rng, 6, 64)).weighted_sum_rate > 0
        assert call.cancel()
        wait_for(lambda: is_gone(worker), timeout_s=10)


def test_it_stops_at_the_deadline(server, client):
    client.allocate(slow_for_polyblock(), Options("polyblock", max_iterations=1))
    workers = server.children()
    with pytest.raises(DeadlineError):
        client.allocate(slow_for_polyblock(), ENDLESS, timeout_s=0.3)
    wait_for(lambda: any(map(is_gone, workers)), timeout_s=10)


def test_a_crash_fails_only_its_own_call(server):
    with server.channel() as channel:
        call, worker = start_endless_solve(server, channel)
        options = Options("polyblock", time_limit_us=400_000)  # too long for the spare process
        queued = start_call(channel, encode.request(slow_for_polyblock(), options))
        wait_for(lambda: server.metric("mcnoma_in_flight", lane="offline") == 2)
        assert len(server.children()) <= 2, "the pool is bounded"
        worker.kill()
        with pytest.raises(RpcError, match="process died"):
            call.result()
        assert call.code() == StatusCode.INTERNAL and queued.code() == StatusCode.OK


def test_a_late_call_is_not_taken_for_a_dead_process():
    async def call_late():
        solve = functools.partial(allocate, slow_for_polyblock())
        context = SimpleNamespace(peer=str, invocation_metadata=tuple)
        await OfflineLane(1, 1).run(solve, ENDLESS, 0, Call(context, deadline_s=0.0))

    with pytest.raises(DeadlineError):
        asyncio.run(call_late())


@pytest.mark.slow
def test_it_does_not_outlive_a_killed_server():
    with Server() as server, server.channel() as channel:
        _call, worker = start_endless_solve(server, channel)
        server.process.kill()
        wait_for(lambda: is_gone(worker), timeout_s=10)


def test_it_can_be_turned_off(rng):
    problem = cell(rng, 6, 64)
    with Server("--offline-workers", "0") as server, Client(server.address) as client:
        with pytest.raises(McnomaError, match="--offline-workers 0") as refusal:
            client.allocate(problem, Options("monotonic"))
        assert refusal.value.code == StatusCode.FAILED_PRECONDITION
        result = client.allocate(problem)
        audit = client.audit(problem, result.allocation, Options("sca"))
        assert audit.optimum.termination == Termination.OPTIMAL and not server.children()
