"""Big work beside small, full lanes, and deadlines."""

import collections
import json
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from mcnoma import DeadlineError, Options
from mcnoma.wire import encode, trace
from mcnoma_client import Client
from mcnoma_client.loadtest.generate import Load
from mcnoma_service.server.surge import CALM_S, Surge
from tests.support.flood import flood
from tests.support.load import run_load
from tests.support.oracles import verified
from tests.support.servers import Server, start_call, wait_for
from tests.support.slots import cell, endless, flat

FULL = grpc.StatusCode.RESOURCE_EXHAUSTED


@pytest.fixture(scope="module")
def narrow():
    with Server("--max-in-flight", "2") as server:
        yield server


@pytest.fixture(scope="module")
def huge():
    return endless()


def in_flight(server, lane):
    return server.metric("mcnoma_in_flight", lane=lane)


def test_a_full_lane_refuses_at_once_and_then_recovers(narrow, huge, rng):
    request = encode.request(huge, Options(time_limit_us=10**9))
    refused = narrow.metric("mcnoma_errors_total", reason="overloaded")
    with narrow.channel() as channel, Client(narrow.address, timeout_s=60) as client:
        busy = [start_call(channel, request) for _ in range(2)]
        wait_for(lambda: in_flight(narrow, "large") == 2)
        refusal = start_call(channel, request)
        assert refusal.code() == FULL and "large lane is full" in refusal.details()
        assert client.is_serving()
        for shape in (6, 64), (64, 273):
            assert client.allocate(cell(rng, *shape)).relative_gap < 1e-3
        assert all(call.cancel() for call in busy), "the small slots waited for the huge ones"
        wait_for(lambda: in_flight(narrow, "large") == 0)
        verified(huge, client.allocate(huge, Options(time_limit_us=1000)))
    assert narrow.metric("mcnoma_errors_total", reason="overloaded") == refused + 1


def test_a_long_batch_lets_small_slots_through(tmp_path, rng):
    """The trace has the order in which slots were answered."""
    slots, small = [flat(rng, 32, 128, power_dbm=46)] * 900, cell(rng, 6, 64)
    with (
        Server("--record", str(tmp_path)) as server,
        Client(server.address, timeout_s=60) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        batch = thread.submit(client.allocate_batch, slots)
        while not batch.done():
            client.allocate(small)
    with next(tmp_path.iterdir()).open("rb") as file:
        order = "".join("sB"[len(record.request) > 10_000] for record in trace.read(file))
    assert order.count("B") == len(batch.result()) == 900 and order.count("Bs") >= 3


def test_work_whose_deadline_passes_in_the_queue_is_dropped_and_counted(narrow, huge):
    def late():
        return narrow.metric("mcnoma_errors_total", reason="deadline_exceeded")

    narrow.wait_until_idle()
    before, waits = late(), narrow.metric("mcnoma_queue_seconds_count", lane="large")
    for_ever = Options(time_limit_us=10**9)
    with narrow.channel() as channel, Client(narrow.address) as client:
        _first = start_call(channel, encode.request(huge, for_ever))
        wait_for(lambda: in_flight(narrow, "large"))
        with pytest.raises(DeadlineError):
            client.allocate(huge, for_ever, timeout_s=0.5)
        wait_for(lambda: late() == before + 1 and in_flight(narrow, "large") == 1)
    assert narrow.metric("mcnoma_queue_seconds_count", lane="large") == waits + 1


def test_far_past_capacity_every_call_is_answered_or_refused(narrow, rng):
    tally = run_load(narrow.address, Load("unary", 64, 20, 0.5, 30, 30, 64, 273), retry=False)
    assert tally.errors["RESOURCE_EXHAUSTED"] and not tally.wrong
    assert set(tally.errors) <= {"RESOURCE_EXHAUSTED", "UNAVAILABLE"}  # which gRPC sheds
    assert tally.latencies.count + tally.errors.total() == tally.slots == 640
    narrow.wait_until_idle()
    assert not run_load(narrow.address, Load("unary", 1, 2, 1, 30, 30, 64, 273)).errors


@pytest.mark.parametrize("rpc", ["Allocate", "AllocateStream", "AllocateBatch"])
def test_a_burst_of_small_slots_is_all_answered(server, rng, rpc):
    request = encode.request(cell(rng, 2, 4))
    request = encode.batch([request]) if rpc == "AllocateBatch" else request
    outcome = flood(server.address, request, 0, at_once=500, rpc=rpc)
    assert len(outcome.latencies_s) == 500


def test_a_flood_is_refused_and_counted_and_then_a_burst_is_answered_again(rng):
    request = encode.request(cell(rng, 16, 100))
    with Server() as server:
        outcome = flood(server.address, request, 1.5, per_s=12_000, timeout_s=60)
        answered = len(outcome.latencies_s)
        assert answered > 100 and answered + outcome.refused + outcome.reset == outcome.sent
        assert outcome.refused > 2000, "they queued"
        wait_for(
            lambda: (
                server.metric("mcnoma_errors_total", reason="overloaded") >= outcome.sent - answered
            )
        )
        assert server.metric("mcnoma_errors_total") < outcome.sent - answered + 100
        assert server.metric("mcnoma_slots_total") == answered
        time.sleep(3 * CALM_S)
        assert len(flood(server.address, request, 0, at_once=200).latencies_s) == 200


def test_in_a_flood_the_refusals_go_to_those_who_flood(rng):
    request = encode.request(cell(rng, 16, 100))
    with Server() as server, server.channel() as light, ThreadPoolExecutor(1) as thread:
        flooding = thread.submit(flood, server.address, request, 3, per_s=12_000, connections=8)
        wait_for(lambda: server.metric("mcnoma_errors_total", reason="overloaded"))
        codes = collections.Counter()
        while not flooding.done():
            codes[start_call(light, request).code()] += 1
            time.sleep(0.005)
    assert codes[grpc.StatusCode.OK] > 0 and codes[FULL] <= 1


def test_a_flood_beside_busy_streams_is_refused_too(rng):
    request = encode.request(cell(rng, 16, 100))
    with Server() as server, ThreadPoolExecutor(1) as thread:
        streams = {"at_once": 64, "connections": 64, "rpc": "AllocateStream"}
        busy = thread.submit(flood, server.address, request, 4, **streams)
        wait_for(lambda: server.metric("mcnoma_in_flight", lane="stream") == 64)
        outcome = flood(server.address, request, 2.5, per_s=400, connections=1, timeout_s=60)
        assert outcome.refused > 0 and not busy.result().refused


def test_sigterm_in_a_flood_is_a_clean_stop(rng):
    with Server() as server, ThreadPoolExecutor(1) as thread:
        thread.submit(flood, server.address, encode.request(cell(rng, 16, 100)), 5, per_s=12_000)
        wait_for(lambda: server.metric("mcnoma_errors_total", reason="overloaded"))
        server.process.terminate()
        assert server.process.wait(40) == 0
    assert {json.loads(line)["level"] for line in server.log} == {"info"}


def test_small_slots_that_wait_past_their_deadline_are_not_solved(rng):
    with Server() as server:
        request = encode.request(cell(rng, 16, 100))
        flood(server.address, request, 0, at_once=900, timeout_s=0.005)
        wait_for(lambda: server.metric("mcnoma_errors_total", reason="deadline_exceeded") > 100)
        assert server.metric("mcnoma_slots_total") < 600


def test_only_a_queue_that_keeps_growing_is_an_overload():
    steady, growing = Surge(64), Surge(64)
    assert not any(steady.must_refuse(size, 1.0) for size in range(1, 501))
    assert not any(steady.must_refuse(500, 1 + step / 100) for step in range(300))
    assert not steady.is_on(4.0) and steady.must_refuse(1025, 4.0)
    refusals = [growing.must_refuse(65 + step, 1 + step / 64) for step in range(64)]
    assert refusals == [False] * 32 + [True] * 32  # after half a second
    assert growing.must_refuse(5, 2.0) and not growing.must_refuse(4, 2.0)
    assert not growing.must_refuse(60, 2.3)


@pytest.mark.parametrize("rpc", ["Allocate", "AllocateStream", "AllocateBatch", "Audit"])
def test_a_message_past_the_limit_is_refused_and_counted(narrow, rng, rpc):
    before = narrow.metric("mcnoma_errors_total", reason="too_large")
    with narrow.channel() as channel:
        call = start_call(channel, bytes(32 * 2**20 + 1), rpc=rpc)
        assert call.code() == FULL and "at most 32 MiB" in call.details()
        assert start_call(channel, encode.request(cell(rng, 2, 2))).result()
    assert narrow.metric("mcnoma_errors_total", reason="too_large") == before + 1


def test_refused_requests_are_not_kept_in_memory(narrow, rng):
    request, resident_mb = encode.request(cell(rng, 256, 4096), Options("polyblock")), []
    with narrow.channel() as channel:
        for _ in range(40):
            assert "METHOD_POLYBLOCK" in start_call(channel, request).details()
            resident_mb.append(narrow.resident_mb())
    assert max(resident_mb) < resident_mb[3] + 60  # each is 8 MB, and as much again decoded


def test_a_stream_that_grpc_ends_for_its_size_is_not_recorded_as_ok(narrow):
    def ended(**labels):
        return narrow.metric("grpc_server_handled_total", grpc_type="bidi_stream", **labels)

    narrow.wait_until_idle()
    before, ok = ended(), ended(grpc_code="OK")
    with narrow.channel() as channel:
        assert start_call(channel, bytes(64 * 2**20 + 1), rpc="AllocateStream").code() == FULL
    wait_for(lambda: ended() > before)
    assert ended(grpc_code="OK") == ok
