"""AllocateStream and AllocateBatch, through the plain stubs."""

import contextlib
import queue
import time

import grpc
import numpy as np
import pytest

from mcnoma import InvalidInputError, OverloadedError, Result
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode, encode
from tests.support.oracles import verified
from tests.support.requests import request_with
from tests.support.servers import start_call, wait_for
from tests.support.slots import cell


@pytest.mark.parametrize("rpc", ["stream", "batch"])
def test_outcomes_come_in_order_and_a_bad_slot_fails_alone(server, rpc):
    requests = [
        request_with({}, cell_id="a", slot=0, options={"method": pb.METHOD_MONOTONIC}),
        request_with({"weights": [1]}, cell_id="b", slot=1),
        request_with({"max_rate": [1, 1]}, cell_id="c", slot=2),
        pb.AllocateRequest(),
        request_with({}, cell_id="x" * 257, slot=4),
        request_with({}, cell_id="d", slot=5),
    ]
    with server.stub() as stub:
        outcomes = (
            list(stub.AllocateStream(iter(requests)))
            if rpc == "stream"
            else stub.AllocateBatch(pb.AllocateBatchRequest(requests=requests)).outcomes
        )
    assert [each.error.code for each in outcomes] == [0, 3, 0, 3, 3, 0]
    labelled = [getattr(each, each.WhichOneof("outcome")) for each in outcomes]
    assert [(each.cell_id[:1], each.slot) for each in labelled] == [
        (each.cell_id[:1], each.slot) for each in requests
    ]
    assert outcomes[1].error.message.startswith("weights")


def test_a_batch_holds_0_to_1024_slots(server):
    with server.stub() as stub:
        for count in 0, 1024:
            batch = pb.AllocateBatchRequest(requests=[request_with({})] * count)
            assert len(stub.AllocateBatch(batch).outcomes) == count
        batch.requests.add()
        with pytest.raises(grpc.RpcError, match="at most 1024 slots"):
            stub.AllocateBatch(batch)


def test_answers_that_would_not_fit_fail_alone(client, rng):
    outcomes = client.allocate_batch([cell(rng, 1, 4096, 8)] * 70, timeout_s=60)
    assert isinstance(outcomes[50], Result) and isinstance(outcomes[-1], OverloadedError)


def test_a_caller_that_does_not_read_is_pushed_back(server, rng):
    wide = request_with({"gain": 1e-10 * np.ones((2, 4096)), "max_users_per_subcarrier": 8})
    sent = []
    with server.stub() as stub:
        stream = stub.AllocateStream(sent.append(None) or wide for _ in range(5000))

        def stalled():
            before = len(sent)
            time.sleep(0.5)
            return len(sent) == before

        wait_for(stalled)
        assert (before := len(sent)) < 1000
        assert all(next(stream).HasField("response") for _ in range(before + 1))
        stream.cancel()


def test_a_hundred_idle_streams_starve_nobody(server, client, rng):
    with server.stub() as stub, contextlib.ExitStack() as stack:
        outboxes = [queue.SimpleQueue() for _ in range(100)]
        streams = [stub.AllocateStream(iter(outbox.get, None)) for outbox in outboxes]
        for outbox in outboxes:
            stack.callback(outbox.put, None)
        wait_for(lambda: server.metric("mcnoma_in_flight", lane="stream") == 100)
        assert client.is_serving() and client.allocate(cell(rng, 6, 64)).weighted_sum_rate > 0
        outboxes[-1].put(request_with({}))
        assert next(streams[-1]).HasField("response")
    wait_for(lambda: server.metric("mcnoma_in_flight", lane="stream") == 0)


def test_the_largest_matrix_fits_in_a_message(client, rng):
    problem = cell(rng, 256, 4096).replace(noise_power_w=np.full((256, 4096), 1e-15))
    assert client.allocate(problem, timeout_s=60).relative_gap < 1e-4


def test_a_batch_keeps_its_order_across_runs_lanes_and_errors(server, rng):
    kinds = cell(rng, 2, 3), cell(rng, 64, 273).replace(evm=0.03), None
    problems = [kinds[n] for n in rng.choice(3, 80, p=[0.8, 0.1, 0.1])]
    sent = [
        b"" if each is None else encode.request(each, slot=at) for at, each in enumerate(problems)
    ]
    with server.channel() as channel:
        answer = start_call(channel, encode.batch(sent), rpc="AllocateBatch").result()
    outcomes = decode.batch_response(answer)
    for at, (problem, outcome) in enumerate(zip(problems, outcomes, strict=True)):
        assert (
            isinstance(outcome, InvalidInputError)
            if problem is None
            else verified(problem, outcome).slot == at
        )
