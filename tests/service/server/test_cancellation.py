"""No solve outlasts its caller, or the server's cap."""

import threading

import grpc
import numpy as np
import pytest

from mcnoma import Allocation, DeadlineError, Limit, Options
from mcnoma.wire import encode
from mcnoma_client import Client
from mcnoma_service import allocate
from mcnoma_service.solvers.core.clock import Abandonable
from tests.support.oracles import verified
from tests.support.servers import Server, start_call, wait_for
from tests.support.slots import cell, endless, flat, slow_for_polyblock

FOR_EVER = Options("sca", time_limit_us=10**9, relative_gap_tolerance=0)
SOON_S = 10  # on any machine; left alone, these solves take far longer


def start(channel, rpc):
    request = encode.request(endless(), FOR_EVER)
    if rpc == "AllocateBatch":
        request = encode.batch([request])
    if rpc == "Audit":
        shape = 1, endless().num_subcarriers
        nobody = Allocation(np.full(shape, -1), np.zeros(shape))
        request = encode.audit_request(endless(), nobody, FOR_EVER)
    return start_call(channel, request, rpc=rpc)


def wait_until_solving(server):
    before_s = server.cpu_s()
    wait_for(lambda: server.metric("mcnoma_in_flight", lane="large") == 1)
    wait_for(lambda: server.cpu_s() > before_s + 0.3)


@pytest.mark.parametrize("rpc", ["Allocate", "AllocateStream", "AllocateBatch", "Audit"])
def test_a_solve_ends_when_its_caller_leaves(server, rpc):
    answered = server.metric("mcnoma_slots_total")
    with server.channel() as channel:
        call = start(channel, rpc)
        wait_until_solving(server)
        assert call.cancel()
        wait_for(lambda: server.metric("mcnoma_in_flight") == 0, SOON_S)
    assert server.metric("mcnoma_slots_total") == answered


def test_a_solve_ends_with_its_callers_deadline(server, client):
    with pytest.raises(DeadlineError):
        client.allocate(endless(), FOR_EVER, timeout_s=0.5)
    wait_for(lambda: server.metric("mcnoma_in_flight") == 0, SOON_S)


def test_a_lost_stream_does_not_hold_up_sigterm():
    with Server() as server:
        with server.channel() as channel:
            _call = start(channel, "AllocateStream")
            wait_until_solving(server)
        server.process.terminate()
        assert server.process.wait(SOON_S) == 0


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("link", [{}, {"evm": 0.03}, {"mcs_table": "nr-256qam"}])
def test_every_engine_stops_when_abandoned_and_only_on_that_thread(rng, link, limited):
    problem = flat(rng, 200, 32, ripple=0.01).replace(**link)
    problem = problem.replace(max_rate=rng.uniform(0.5, 20, 200)) if limited else problem
    job, small, elsewhere = Abandonable(), cell(rng, 6, 64), []
    job.abandon()

    def work():
        thread = threading.Thread(target=lambda: elsewhere.append(allocate(small)))
        thread.start()
        thread.join()
        return allocate(problem, FOR_EVER)

    assert verified(problem, job.run(work)).limit == Limit.TIME
    assert elsewhere[0].limit == allocate(small).limit == Limit.UNSPECIFIED


def test_the_server_caps_time_limits_and_says_so(rng):
    with Server("--max-time-limit-us", "50000") as server, Client(server.address) as client:
        slow, polyblock = slow_for_polyblock(), Options("polyblock", time_limit_us=10**9)
        easy = client.allocate(slow, FOR_EVER)
        assert not easy.warnings
        for result in (
            client.allocate(endless(), FOR_EVER, timeout_s=SOON_S),
            client.allocate(endless()),
            client.audit(slow, easy.allocation, polyblock, timeout_s=90).optimum,
        ):
            assert result.limit == Limit.TIME and "at most 50000" in result.warnings[-1]
        own = client.allocate(endless(), Options(time_limit_us=1000))
        assert own.limit == Limit.TIME and own.warnings == endless().warnings


def test_a_cancelled_stream_is_not_recorded_as_ok(server, rng):
    def ended(code):
        return server.metric("grpc_server_handled_total", grpc_type="bidi_stream", grpc_code=code)

    server.wait_until_idle()
    before = ended("OK"), ended("Canceled")
    with server.channel() as channel:
        stream = start_call(channel, encode.request(cell(rng, 2, 2)), rpc="AllocateStream")
        assert next(stream) and stream.cancel() and stream.code() == grpc.StatusCode.CANCELLED
    wait_for(lambda: ended("OK") + ended("Canceled") > sum(before))
    assert (ended("OK"), ended("Canceled")) == (before[0], before[1] + 1)
