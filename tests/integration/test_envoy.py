"""Two replicas behind the real Envoy."""

import asyncio
import threading
import time
from pathlib import Path

import grpc
import pytest
import yaml

from mcnoma import DeadlineError, Options
from mcnoma.wire import encode
from mcnoma_client import AsyncClient, Client
from mcnoma_client.loadtest.generate import Load
from tests.release.serving import http_get
from tests.support.envoy import envoy, healthy_replicas
from tests.support.flood import flood
from tests.support.load import load_through_fault, run_load
from tests.support.oracles import verified
from tests.support.servers import DEPLOY, Server, output_of, start_call, wait_for
from tests.support.slots import cell, endless, slow_for_polyblock

pytestmark = pytest.mark.release


def statistic(admin, name):
    return int(http_get(f"http://{admin}/stats?filter=^{name}$").split()[1])


@pytest.fixture
def deployment(tmp_path):
    with Server() as first, Server() as second, envoy([first, second], tmp_path) as (proxy, admin):
        yield proxy, admin, (first, second)


def test_calls_on_one_connection_are_balanced(deployment, rng):
    proxy, _, replicas = deployment
    with Client(proxy) as client:
        for problem in [cell(rng, 6, 64)] * 200 + [cell(rng, 256, 4096)]:
            verified(problem, client.allocate(problem, timeout_s=60))
    assert all(replica.metric("mcnoma_slots_total") > 50 for replica in replicas)


@pytest.mark.parametrize("signal", ["kill", "terminate"])
@pytest.mark.parametrize("mode", ["unary", "stream", "batch"])
def test_losing_a_replica_under_load_loses_no_slot(deployment, mode, signal):
    proxy, admin, replicas = deployment

    def stop_the_busier():
        busier = max(replicas, key=lambda replica: replica.metric("mcnoma_slots_total"))
        getattr(busier.process, signal)()

    tally = load_through_fault(proxy, mode, stop_the_busier)
    assert not tally.errors and not tally.wrong and tally.checked == tally.slots
    wait_for(lambda: healthy_replicas(admin) == 1)


@pytest.mark.parametrize("shape", [(6, 64), (64, 4096)])  # the second is over 1 MiB
def test_envoy_alone_hides_a_sigterm(deployment, shape):
    proxy, _, (first, _) = deployment
    load = Load("unary", 8, 25 if shape == (6, 64) else 2, 2, 30, 30, *shape)
    with first.channel() as channel:  # this keeps it draining for a while
        _long = start_call(channel, encode.request(endless(), Options(time_limit_us=3 * 10**6)))
        timer = threading.Timer(0.7, first.process.terminate)
        timer.start()
        tally = run_load(proxy, load, retry=False)
    assert not tally.errors and tally.latencies.count == tally.slots


def test_envoy_retries_the_calls_of_a_replica_that_dies(deployment, rng):
    proxy, admin, (first, _) = deployment
    threading.Timer(0.5, first.process.kill).start()
    outcome = flood(proxy, encode.request(cell(rng, 6, 64)), 1.5, at_once=16)
    assert len(outcome.latencies_s) == outcome.sent > 400
    assert statistic(admin, "cluster.mcnoma.upstream_rq_retry_success") > 0


def test_no_call_of_400_callers_is_lost_when_a_replica_stops(deployment, rng):
    proxy, _, (first, _) = deployment
    threading.Timer(1, first.process.terminate).start()
    outcome = flood(proxy, encode.request(cell(rng, 6, 64)), 4, at_once=400, timeout_s=30)
    assert len(outcome.latencies_s) == outcome.sent > 1000 and first.process.wait(30) == 0


def test_envoy_retries_little_of_an_overload(tmp_path, rng):
    short = "--max-queued-calls", "128"
    with Server(*short) as a, Server(*short) as b, envoy([a, b], tmp_path) as (proxy, admin):
        outcome = flood(proxy, encode.request(cell(rng, 6, 64)), 4, per_s=15_000, timeout_s=60)
        retries = statistic(admin, "cluster.mcnoma.upstream_rq_retry")
    assert outcome.refused > 1000 and 0 < retries < 0.1 * outcome.sent


def test_missed_deadlines_leave_the_connection_open(deployment, rng):
    proxy, admin, _ = deployment
    slow = Options("polyblock", time_limit_us=10**9)
    with Client(proxy, retry=False) as client, client.allocate_stream() as stream:
        stream.allocate(cell(rng, 2, 2))
        for _ in range(600):
            with pytest.raises(DeadlineError):
                client.allocate(slow_for_polyblock(), slow, timeout_s=0.005)
        assert stream.allocate(cell(rng, 2, 2)).weighted_sum_rate > 0
    assert statistic(admin, "http.allocator.downstream_cx_total") == 1
    assert statistic(admin, "http.allocator.downstream_rq_too_many_premature_resets") == 0


def test_one_connection_carries_thousands_of_streams_and_calls_beside_them(deployment, rng):
    async def run():
        async with AsyncClient(deployment[0], retry=False, timeout_s=60) as client:
            streams = [client.allocate_stream() for _ in range(2500)]
            answers = await asyncio.gather(*(stream.allocate(problem) for stream in streams))
            return [*answers, await client.allocate(problem)]

    problem = cell(rng, 2, 2)
    assert len(asyncio.run(run())) == 2501


def test_a_replica_with_3000_busy_streams_passes_its_health_checks(deployment, rng):
    _, admin, (first, _) = deployment
    before = statistic(admin, "cluster.mcnoma.health_check.failure")
    request = encode.request(cell(rng, 16, 100))
    outcome = flood(first.address, request, 8, at_once=3000, rpc="AllocateStream", timeout_s=60)
    assert len(outcome.latencies_s) == outcome.sent > 3000
    assert statistic(admin, "cluster.mcnoma.health_check.failure") == before


def test_the_drain_hook_waits_for_a_call_in_flight(tmp_path):
    pod = yaml.safe_load((DEPLOY / "kubernetes/envoy.yaml").read_text().split("---")[0])
    (container,) = pod["spec"]["template"]["spec"]["containers"]
    shell, script = container["lifecycle"]["preStop"]["exec"]["command"]
    flags = container["command"][container["command"].index("--drain-strategy") :]
    with (
        Server() as replica,
        envoy([replica], tmp_path, *flags) as (proxy, admin),
        grpc.insecure_channel(proxy) as channel,
    ):
        call = start_call(channel, encode.request(endless(), Options(time_limit_us=4 * 10**6)))
        wait_for(lambda: replica.metric("mcnoma_in_flight", lane="large"))
        output_of(shell, DEPLOY / Path(script).name, admin.split(":")[1], 0, timeout=20)
        assert call.done() and call.result()
        assert statistic(admin, "http.allocator.downstream_cx_drain_close") == 1


def test_an_idle_stream_survives_keepalive_pings(deployment, rng):
    proxy, _, (first, second) = deployment
    with (
        Client([proxy, first.address], retry=False) as client,
        client.allocate_stream() as one,
        client.allocate_stream() as other,
    ):
        for pause_s in 0, 85:  # a default server hangs up at the third ping, after 60 s
            time.sleep(pause_s)
            for stream in one, other:
                assert stream.allocate(cell(rng, 2, 2)).weighted_sum_rate > 0
    opened = "grpc_server_started_total"
    assert sum(each.metric(opened, grpc_method="AllocateStream") for each in (first, second)) == 2
