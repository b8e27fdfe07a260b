"""Bursts of legal requests that are far larger than a worker's or Envoy's memory."""

import resource

import grpc
import psutil
import pytest

from mcnoma import Options
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma_client import Client
from tests.support.bursts import SLOTS, burst, peak_mb, requests
from tests.support.envoy import envoy
from tests.support.servers import Server, start_call, wait_for
from tests.support.slots import cell
from tests.support.stopped import settle, stopped_caller, wide_batch

OK, MOST_MB = grpc.StatusCode.OK, 1200


def cap_memory(process):
    """It may then map 2 GiB more than it has, and dies if it tries for more."""
    most = psutil.Process(process.pid).memory_info().data + 2**31
    resource.prlimit(process.pid, resource.RLIMIT_DATA, (most, most))


@pytest.mark.parametrize(
    ("size", "count", "rpc"),
    [
        ("1 MiB", 2500, "Allocate"),
        ("4 MiB", 1000, "Allocate"),
        ("4 MiB", 600, "AllocateStream"),
        ("antennas", 200, "Allocate"),
    ],
)
def test_a_worker_refuses_what_does_not_fit_and_recovers(rng, size, count, rpc):
    large, small = requests(rng, size)
    with Server() as server, Client(server.address, retry=False, timeout_s=60) as client:
        cap_memory(server.process)
        codes, beside = burst(server.address, large, count, small, rpc)
        assert peak_mb(server.process.pid) < MOST_MB
        assert codes[OK] < count and set(beside) == {OK}
        server.wait_until_idle()
        assert server.metric("mcnoma_errors_total", reason="overloaded")
        assert client.allocate(SLOTS[size](rng), Options(time_limit_us=1)).weighted_sum_rate > 0


@pytest.mark.parametrize(("size", "count"), [("1 MiB", 2500), ("4 MiB", 1000)])
@pytest.mark.release
def test_envoy_stays_under_its_limit(rng, tmp_path, size, count):
    large, small = requests(rng, size)
    with Server() as server, envoy([server], tmp_path) as (proxy, _):
        (process,) = [each for each in psutil.Process().children() if each.name() == "envoy"]
        codes, beside = burst(proxy, large, count, small)
        assert peak_mb(process.pid) < 2**30 / 1e6 and peak_mb(server.process.pid) < MOST_MB
        assert codes[OK] and set(beside) == {OK}


def test_the_messages_of_reads_that_were_ended_are_freed(rng):
    large, small = requests(rng, "4 MiB")
    with Server() as server:
        warm_mb = server.resident_mb()
        for _ in range(3):
            burst(server.address, large, 600, small, "AllocateStream")
        wait_for(lambda: server.resident_mb() < warm_mb + 250)
        assert not server.events("internal error")


@pytest.mark.parametrize("case", ["reading", "batches"])
def test_answers_that_nobody_reads_stay_within_the_bound_and_are_then_freed(rng, case):
    with Server() as server, Client(server.address, retry=False, timeout_s=60) as client:
        wide = cell(rng, 1, 4096).replace(max_users_per_subcarrier=8)
        with stopped_caller(server, case):
            settle(server)
            assert client.allocate(wide).weighted_sum_rate > 0
            assert peak_mb(server.process.pid) < MOST_MB
            assert server.metric("mcnoma_errors_total", reason="overloaded")
        server.wait_until_idle()
        assert not any(isinstance(each, Exception) for each in client.allocate_batch([wide] * 45))


def test_batches_with_large_answers_are_cut_and_told_why(rng):
    with Server() as server, server.channel() as channel:
        batch, reasons = wide_batch(rng), set()
        calls = [start_call(channel, batch, rpc="AllocateBatch") for _ in range(90)]
        while calls:
            if (call := calls.pop()).code() == OK:
                outcomes = pb.AllocateBatchResponse.FromString(call.result()).outcomes
                reasons |= {each.error.message.partition(":")[0] for each in outcomes}
        assert peak_mb(server.process.pid) < MOST_MB
    assert {"", "The server has no room for more answers"} <= reasons
