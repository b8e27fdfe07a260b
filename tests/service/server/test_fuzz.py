"""Mutated requests get an answer that passes the checker, or a clean refusal."""

import collections

import grpc
import numpy as np
import pytest

from mcnoma import Allocation, InvalidInputError, Options
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode, encode
from mcnoma_service import allocate
from tests.support.mutations import with_bytes_mutated, with_values_mutated
from tests.support.oracles import verified
from tests.support.requests import GAIN, request_with
from tests.support.slots import cell, masked, with_limits

BRIEF = Options("sca", time_limit_us=20_000)


def seeds(rng):
    problems = cell(rng, 3, 4), masked(rng, 3, 4, 3), with_limits(rng, cell(rng, 4, 4), 0.75)
    plain = [{"gain": None, "gain_db": GAIN - 90}, {"gain": GAIN * 1j, "path_gain": [1e9, 1e9]}]
    return [
        *(encode.request(problem, BRIEF, "cell", 9) for problem in problems),
        *(request_with(changes).SerializeToString() for changes in plain),
    ]


def answer_or_none(call, request):
    try:
        return call(request, timeout=60)
    except grpc.RpcError as error:
        assert error.code() == grpc.StatusCode.INVALID_ARGUMENT, request.hex()
        assert ": " in error.details()
        return None


@pytest.mark.parametrize("mutated", [with_bytes_mutated, with_values_mutated])
def test_allocate(server, rng, mutated):
    answered, originals = collections.Counter(), seeds(rng)
    with server.channel() as channel:
        call = channel.unary_unary("/mcnoma.v1.AllocatorService/Allocate")
        for turn in range(2500):
            request = mutated(rng, originals[turn % len(originals)])
            response = answer_or_none(call, request)
            answered[response is not None] += 1
            if response is None:
                with pytest.raises(InvalidInputError):
                    problem, options, cell_id, slot = decode.request(request)
                    allocate(problem, options, cell_id=cell_id, slot=slot)
            else:
                verified(decode.request(request)[0], decode.response(response))
    assert min(answered[True], answered[False]) > 200


def test_batch_and_audit(server, rng):
    problem, answers = cell(rng, 3, 2), []
    originals = {
        "AllocateBatch": encode.batch(seeds(rng)),
        "Audit": encode.audit_request(problem, Allocation([[0, 1]], [[1e-3, 1e-3]]), BRIEF),
    }
    with server.channel() as channel:
        for rpc, original in [*originals.items()] * 400:
            call = channel.unary_unary(f"/mcnoma.v1.AllocatorService/{rpc}")
            answers.append(answer_or_none(call, with_bytes_mutated(rng, original)))
    for batch in filter(None, answers[::2]):
        assert {
            each.error.code for each in pb.AllocateBatchResponse.FromString(batch).outcomes
        } <= {
            0,
            3,
        }
    losses = [decode.audit_response(audit).relative_loss for audit in filter(None, answers[1::2])]
    assert len(losses) > 20 and not np.isnan(losses).any()
