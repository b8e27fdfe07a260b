"""Two replicas behind the real Envoy."""

import time

import pytest

from mcnoma_client import Client
from tests.support.envoy import envoy, healthy_replicas
from tests.support.load import load_through_fault
from tests.support.oracles import verified
from tests.support.servers import Server, wait_for
from tests.support.slots import cell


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
