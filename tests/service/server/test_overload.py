"""Big work beside small, full lanes, and deadlines."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

from mcnoma import DeadlineError, Limit, Options, OverloadedError
from mcnoma.wire import encode
from mcnoma_client import Client
from mcnoma_client.loadtest.generate import Load
from tests.support.load import run_load
from tests.support.oracles import verified
from tests.support.servers import Server, wait_for
from tests.support.slots import cell, flat


@pytest.fixture(scope="module")
def narrow():
    with Server("--max-in-flight", "2") as server:
        yield server


@pytest.fixture(scope="module")
def huge():
    """It runs until its time limit."""
    slot = flat(np.random.default_rng(0), 1024, 96, 8, power_dbm=46)
    return slot.replace(subcarrier_power_cap_w=1, min_rate=np.full(1024, 0.1))


def in_flight(server, lane):
    return server.metric("mcnoma_in_flight", lane=lane)


def test_a_full_lane_refuses_at_once_and_then_recovers(narrow, huge, rng):
    brief, refused = Options(time_limit_us=1000), narrow.metric("mcnoma_errors_total")
    with Client(narrow.address, timeout_s=60) as client, ThreadPoolExecutor(2) as threads:
        busy = [threads.submit(client.allocate, huge, Options(time_limit_us=10**6)) for _ in "12"]
        wait_for(lambda: in_flight(narrow, "large") == 2)
        with pytest.raises(OverloadedError, match="large lane is full"):
            client.allocate(huge, brief)
        assert client.is_serving()
        for shape in (6, 64), (64, 273):
            assert client.allocate(cell(rng, *shape)).relative_gap < 1e-3
        assert not busy[0].done() or not busy[1].done(), "the small slots waited for the huge ones"
        for call in busy:
            assert verified(huge, call.result()).limit == Limit.TIME
        verified(huge, client.allocate(huge, brief))
    assert narrow.metric("mcnoma_errors_total") == refused + 1
    assert narrow.metric("mcnoma_errors_total", reason="overloaded") >= 1


def test_a_long_batch_lets_small_slots_through(narrow, rng):
    slots = [flat(rng, 32, 128, power_dbm=46)] * 900
    with Client(narrow.address, timeout_s=60) as client, ThreadPoolExecutor(1) as threads:
        small, served = cell(rng, 6, 64), 0
        batch = threads.submit(client.allocate_batch, slots)
        wait_for(lambda: in_flight(narrow, "batch"))
        while not batch.done():
            client.allocate(small)
            served += in_flight(narrow, "batch") > 0
    assert served >= 3 and len(batch.result()) == 900


def test_work_whose_deadline_passes_in_the_queue_is_dropped_and_counted(narrow, huge):
    def count(name, **labels):
        return narrow.metric(f"mcnoma_{name}_total", **labels)

    late, solved = count("errors", reason="deadline_exceeded"), count("slots")
    with Client(narrow.address, timeout_s=60) as client, ThreadPoolExecutor(1) as threads:
        threads.submit(client.allocate, huge, Options(time_limit_us=1_500_000))
        wait_for(lambda: in_flight(narrow, "large"))
        with pytest.raises(DeadlineError):
            client.allocate(huge, timeout_s=0.2)
    wait_for(lambda: in_flight(narrow, "large") == 0)
    assert (count("errors", reason="deadline_exceeded"), count("slots")) == (late + 1, solved + 1)


def test_a_solve_ends_with_its_callers_deadline(narrow, huge):
    with Client(narrow.address) as client, pytest.raises(DeadlineError):
        client.allocate(huge, Options(time_limit_us=10**9), timeout_s=0.3)
    wait_for(lambda: in_flight(narrow, "large") == 0, timeout_s=10)


def test_far_past_capacity_every_call_is_answered_or_refused(narrow, rng):
    tally = run_load(narrow.address, Load("unary", 64, 20, 0.5, 30, 30, 64, 273), retry=False)
    assert set(tally.errors) == {"RESOURCE_EXHAUSTED"} and not tally.wrong
    assert tally.latencies.count + tally.errors.total() == tally.slots == 640
    assert not run_load(narrow.address, Load("unary", 1, 10, 0.3, 30, 30, 64, 273)).errors


def test_a_message_past_the_limit_is_refused(narrow, rng):
    with narrow.channel() as channel:
        call = channel.unary_unary("/mcnoma.v1.AllocatorService/Allocate")
        with pytest.raises(grpc.RpcError) as refusal:
            call(bytes(32 * 2**20 + 1))
        assert refusal.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        assert call(encode.request(cell(rng, 2, 2)))
