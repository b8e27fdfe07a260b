"""More calls at once than a worker can answer at once. No caller here retries."""

import asyncio
import collections
import json
import signal
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.v1.allocator_pb2_grpc import AllocatorServiceStub
from mcnoma.wire import encode
from mcnoma_client import Client
from tests.support.flood import flood
from tests.support.servers import Server, start_call, wait_for
from tests.support.slots import cell, urban, with_buffers

OK = grpc.StatusCode.OK


def codes_of_bursts(address, problem, count, rpc="Allocate", ticks=1):
    """Through the generated stub: ``count`` calls at once, ``ticks`` times, 100 ms apart."""
    request = pb.AllocateRequest.FromString(encode.request(problem))

    async def one(stub):
        if rpc == "AllocateStream":
            (outcome,) = [each async for each in stub.AllocateStream(iter([request]))]
        elif rpc == "AllocateBatch":
            batch = pb.AllocateBatchRequest(requests=[request])
            (outcome,) = (await stub.AllocateBatch(batch)).outcomes
        else:
            return await stub.Allocate(request).code()
        return OK if outcome.HasField("response") else outcome.error.message

    async def run():
        async with grpc.aio.insecure_channel(address) as channel:
            stub, calls = AllocatorServiceStub(channel), []
            for _ in range(ticks):
                calls += [asyncio.create_task(one(stub)) for _ in range(count)]
                await asyncio.sleep(0.1)
            return collections.Counter(await asyncio.gather(*calls))

    return asyncio.run(run())


def overloaded(server):
    return server.metric("mcnoma_errors_total", reason="overloaded")


@pytest.mark.parametrize(
    ("rpc", "count"), [("Allocate", 3000), ("AllocateStream", 3000), ("AllocateBatch", 500)]
)
@pytest.mark.slow
def test_a_burst_of_small_slots_is_all_answered(server, rng, rpc, count):
    assert codes_of_bursts(server.address, cell(rng, 6, 64), count, rpc) == {OK: count}


@pytest.mark.parametrize("shape", [(16, 18), (16, 100)])
def test_a_burst_of_table_slots_is_all_answered(server, rng, shape):
    problem = with_buffers(rng, urban(rng, *shape), 2).replace(mcs_table="nr-256qam", evm=0.03)
    assert codes_of_bursts(server.address, problem, 200) == {OK: 200}


@pytest.mark.slow
def test_what_a_short_queue_sheds_is_counted_and_light_traffic_then_is_all_answered(rng):
    problem = cell(rng, 16, 100)
    with Server("--max-queued-calls", "160") as server:
        outcome = flood(server.address, encode.request(problem), 1.5, per_s=12_000, timeout_s=60)
        assert codes_of_bursts(server.address, problem, 30, ticks=5) == {OK: 150}
        answered, shed = len(outcome.latencies_s), outcome.refused + outcome.reset
        assert answered > 160 and shed > 1000 and answered + shed == outcome.sent
        wait_for(lambda: overloaded(server) == shed)
        assert server.metric("mcnoma_slots_total") == answered + 150


@pytest.mark.slow
def test_in_a_flood_health_answers_and_sigterm_is_a_clean_stop(rng):
    request = encode.request(cell(rng, 16, 100))
    with (
        Server("--max-queued-calls", "32") as server,
        Client(server.address, retry=False, timeout_s=30) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        thread.submit(flood, server.address, request, 30, per_s=12_000)
        wait_for(lambda: overloaded(server))
        assert all(client.is_serving() for _ in range(20))
        server.process.terminate()
        assert server.process.wait(40) == 0
    assert {json.loads(line)["level"] for line in server.log} == {"info"}


@pytest.mark.slow
def test_busy_streams_wait_in_the_fair_queue_and_keep_no_new_call_out(rng):
    request = encode.request(cell(rng, 6, 64))
    with ThreadPoolExecutor(1) as thread, Server() as server:
        streams = {"at_once": 1000, "rpc": "AllocateStream", "timeout_s": 120}
        thread.submit(flood, server.address, request, 60, **streams)
        wait_for(lambda: server.metric("mcnoma_in_flight", lane="inline") > 900)
        server.process.kill()


def test_sigterm_answers_the_calls_in_grpcs_queue(rng):
    request = encode.request(cell(rng, 16, 100))
    with Server() as server, server.channel() as channel:
        start_call(channel, request).result()
        server.process.send_signal(signal.SIGSTOP)
        calls = [start_call(channel, request) for _ in range(1000)]
        server.process.terminate()
        server.process.send_signal(signal.SIGCONT)
        codes = {call.code() for call in calls}
        assert server.process.wait(40) == 0
    assert codes == {OK}


def test_small_slots_that_wait_past_their_deadline_are_not_solved(server, rng):
    before = server.metric("mcnoma_slots_total")
    flood(server.address, encode.request(cell(rng, 16, 100)), 0, at_once=900, timeout_s=0.005)
    server.wait_until_idle()
    assert server.metric("mcnoma_slots_total") < before + 600


@pytest.mark.slow
def test_calls_that_expire_in_grpcs_queue_are_counted_and_health_checks_are_not(rng):
    with Server() as server, Client(server.address) as client:
        assert all(client.is_serving() for _ in range(50))
        request = encode.request(cell(rng, 16, 100))
        outcome = flood(server.address, request, 0, at_once=2000, timeout_s=0.1)
        expired = outcome.sent - len(outcome.latencies_s)
        wait_for(lambda: server.metric("mcnoma_errors_total") >= expired - 10 > 100)
        server.wait_until_idle()
        assert server.metric("mcnoma_errors_total") <= expired  # an answer may just miss its caller
