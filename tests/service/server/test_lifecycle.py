"""Starting, being watched, and stopping."""

import json
import socket
import threading
from pathlib import Path

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from mcnoma import InvalidInputError, Limit, Options, UnavailableError
from mcnoma_client import Client
from tests.support.requests import request_with
from tests.support.servers import BIN, Server, free_address, is_gone, mcnoma, running, wait_for
from tests.support.slots import cell, slow_for_polyblock, with_limits


def test_health_and_reflection(server):
    with server.channel() as channel:
        for service in "", "mcnoma.v1.AllocatorService":
            reply = health_pb2_grpc.HealthStub(channel).Check(
                health_pb2.HealthCheckRequest(service=service)
            )
            assert reply.status == reply.SERVING
        schema = ProtoReflectionDescriptorDatabase(channel)
        assert "mcnoma.v1.AllocatorService" in schema.get_services()
        (service,) = schema.FindFileContainingSymbol("mcnoma.v1.AllocatorService").service
    names = [method.name for method in service.method]
    assert names == ["Allocate", "AllocateStream", "AllocateBatch", "Audit"]


@pytest.mark.parametrize("version", ["v1", "v1alpha"])
def test_reflection_has_both_versions_and_describes_all_that_it_lists(server, version):
    def ask(**question):
        request = reflection_pb2.ServerReflectionRequest(**question).SerializeToString()
        (reply,) = channel.stream_stream(f"/{own}/ServerReflectionInfo")(iter([request]))
        return reflection_pb2.ServerReflectionResponse.FromString(reply)

    own = f"grpc.reflection.{version}.ServerReflection"
    with server.channel() as channel:
        names = [each.name for each in ask(list_services="").list_services_response.service]
        assert {own, "mcnoma.v1.AllocatorService"} < set(names)
        for name in names:
            assert ask(file_containing_symbol=name).HasField("file_descriptor_response")


def test_while_it_compiles_it_is_not_serving_and_can_be_stopped(tmp_path, rng):
    address, cold = free_address(), {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = BIN / "mcnoma", "serve", "--listen", address, "--metrics-listen", "off"
    with running(*command, env=cold) as process, Client(address, timeout_s=30) as client:
        assert not client.is_serving()
        with (
            Client(address, retry=False) as once,
            pytest.raises(UnavailableError, match="starting"),
        ):
            once.allocate(cell(rng, 2, 2), timeout_s=30)
        compilers = wait_for(psutil.Process(process.pid).children)
        process.terminate()
        assert process.wait(10) == 0
        wait_for(lambda: all(map(is_gone, compilers)), timeout_s=20)


@pytest.mark.usefixtures("server")  # which has filled the cache
def test_a_warm_server_is_small_and_compiles_nothing_more(rng):
    with Server() as server, Client(server.address) as client:
        before_mb, problem = server.resident_mb(), cell(rng, 6, 64)
        for method in "sca", "oma", "random_pairing":
            client.allocate(problem, Options(method))
        for method in "sca", "oma":
            for slot in problem, with_limits(rng, problem):
                for link in {}, {"evm": 0.03}, {"mcs_table": "nr-64qam"}:
                    client.allocate(slot.replace(**link), Options(method))
        assert server.resident_mb() < min(before_mb + 10, 340)  # a compile takes far more
        assert not server.events("compiling")
        assert "cvxpy" not in Path(f"/proc/{server.process.pid}/maps").read_text()


def test_metrics(rng):
    with Server() as server, Client(server.address) as client:
        for _ in range(3):
            client.allocate(cell(rng, 6, 64), cell_id="a caller's text")
        with client.allocate_stream() as stream:
            stream.allocate(cell(rng, 64, 273), Options("oma"))
        with pytest.raises(InvalidInputError):
            client.allocate(cell(rng, 6, 64), Options("polyblock"))
        wait_for(lambda: server.metric("grpc_server_handled_total") == 5)
        for expected, name, labels in (
            (4, "grpc_server_started_total", {"grpc_method": "Allocate", "grpc_type": "unary"}),
            (1, "grpc_server_handled_total", {"grpc_code": "InvalidArgument"}),
            (5, "grpc_server_handling_seconds_count", {}),
            (1, "grpc_server_msg_sent_total", {}),
            (4, "mcnoma_decode_seconds_count", {}),
            (4, "mcnoma_encode_seconds_count", {}),
            (3, "mcnoma_solve_seconds_count", {"method": "sca"}),
            (1, "mcnoma_slot_seconds_count", {"grpc_method": "AllocateStream", "lane": "medium"}),
            (1, "mcnoma_queue_seconds_count", {"lane": "medium"}),
            (3, "mcnoma_relative_gap_bucket", {"method": "sca", "le": "0.001"}),
            (1, "mcnoma_slots_total", {"method": "oma", "termination": "feasible"}),
            (1, "mcnoma_errors_total", {"reason": "invalid_argument"}),
            (0, "mcnoma_in_flight", {}),
        ):
            assert server.metric(name, **labels) == expected, name
        text = server.metrics_text()
    assert 'mcnoma_solve_seconds_bucket{le="1e-05"' in text and "caller" not in text
    assert all({"time", "level", "event"} <= json.loads(line).keys() for line in server.log)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_a_busy_port_is_a_clear_error(server, workers):
    for flags in (
        ("--listen", server.address, "--metrics-listen", "off"),
        ("--listen", "127.0.0.1:0", "--metrics-listen", server.metrics_address),
    ):
        done = mcnoma("serve", "--workers", workers, *flags)
        assert done.returncode == 1 and "already in use" in done.stderr
        assert "Traceback" not in done.stderr


def test_a_port_that_offers_to_share_is_busy_too():
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as other:
        address = f"127.0.0.1:{other.getsockname()[1]}"
        done = mcnoma("serve", "--workers", 2, "--listen", address, "--metrics-listen", "off")
    assert done.returncode == 1 and "already in use" in done.stderr


@pytest.mark.slow
def test_two_servers_started_together_never_share_a_port():
    command = "serve", "--workers", 2, "--listen", free_address(), "--metrics-listen", "off"
    with running(BIN / "mcnoma", *command) as one, running(BIN / "mcnoma", *command) as other:
        (status,) = wait_for(lambda: {one.poll(), other.poll()} - {None})
        with Client(command[4], timeout_s=60) as client:
            assert status == 1 and client.is_serving()


def test_settings_come_from_the_environment_too():
    done = mcnoma("serve", env={"MCNOMA_LISTEN": "50051"})
    assert done.returncode == 2 and "--listen: expected HOST:PORT" in done.stderr


def test_sigterm_turns_health_off_ends_streams_and_finishes_calls():
    results, hold = [], threading.Event()

    def requests():
        yield request_with({})
        hold.wait(30)

    def slow_call():
        options = Options("polyblock", time_limit_us=1_500_000)
        results.append(client.allocate(slow_for_polyblock(), options))

    with Server() as server, Client(server.address) as client, server.stub() as stub:
        stream, calling = stub.AllocateStream(requests()), threading.Thread(target=slow_call)
        assert next(stream).HasField("response")
        calling.start()
        wait_for(lambda: server.metric("mcnoma_in_flight", lane="offline"))
        server.process.terminate()
        with pytest.raises(grpc.RpcError) as ended:
            next(stream)
        hold.set()
        assert ended.value.code() == grpc.StatusCode.UNAVAILABLE and not client.is_serving()
        calling.join()
        assert results[0].limit == Limit.TIME and server.process.wait(10) == 0
