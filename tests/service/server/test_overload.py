"""Big work beside small, full lanes, and deadlines."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from mcnoma import DeadlineError, Options, OverloadedError
from mcnoma.kinds import typical_solve_s
from mcnoma.wire import encode, trace
from mcnoma.wire.transport import SERVICE
from mcnoma_client import Client
from mcnoma_client.loadtest.generate import Load
from mcnoma_service.server.admission import Flow, Gate, Place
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
    assert set(tally.errors) == {"RESOURCE_EXHAUSTED"}
    assert tally.latencies.count + tally.errors.total() == tally.slots == 640
    narrow.wait_until_idle()
    assert not run_load(narrow.address, Load("unary", 1, 2, 1, 30, 30, 64, 273)).errors


def test_work_that_would_wait_past_its_deadline_is_refused_at_once(huge):
    request = encode.request(huge, Options(time_limit_us=10**9))
    four_turns_s = 4 * typical_solve_s(huge)
    with Server() as server, server.channel() as hog, server.channel() as other:
        busy = [start_call(hog, request) for _ in range(5)]
        wait_for(lambda: in_flight(server, "large") == 5)
        refusal = hog.unary_unary(f"/{SERVICE}/Allocate").future(request, timeout=four_turns_s)
        assert refusal.code() == FULL and "would wait about" in refusal.details()
        busy.append(other.unary_unary(f"/{SERVICE}/Allocate").future(request, timeout=four_turns_s))
        wait_for(lambda: in_flight(server, "large") == 6)  # its turn is the next but one
        assert all(call.cancel() for call in busy)


def test_a_gate_is_bounded_by_memory_and_small_work_counts_too():
    for size_bytes, fitting in (32 * 2**20, 3), (1, 6144):
        gate = Gate("batch", None)
        with contextlib.ExitStack() as held:
            for _ in range(fitting):
                held.enter_context(gate.holding(Place(Flow("one"), size_bytes)))
            with pytest.raises(OverloadedError, match=f"{fitting} in flight"):
                held.enter_context(gate.holding(Place(Flow("one"), size_bytes)))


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
    # Each is 8 MB, and as much again decoded. The allocator's own pools fill over the first ten.
    assert max(resident_mb) < resident_mb[9] + 60


def test_a_stream_that_grpc_ends_for_its_size_is_not_recorded_as_ok(narrow):
    def ended(**labels):
        return narrow.metric("grpc_server_handled_total", grpc_type="bidi_stream", **labels)

    narrow.wait_until_idle()
    before, ok = ended(), ended(grpc_code="OK")
    with narrow.channel() as channel:
        assert start_call(channel, bytes(64 * 2**20 + 1), rpc="AllocateStream").code() == FULL
    wait_for(lambda: ended() > before)
    assert ended(grpc_code="OK") == ok
