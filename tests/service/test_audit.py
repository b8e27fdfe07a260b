"""``audit`` in process, and the Audit RPC."""

import math

import grpc
import numpy as np
import pytest

import mcnoma_service
from mcnoma import Allocation, InvalidInputError, Method, Options, Problem
from mcnoma.v1 import allocator_pb2 as pb
from tests.support.oracles import verified
from tests.support.requests import request_with
from tests.support.slots import cell, with_limits

PAIR = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
OPTIMUM = math.log2(9) + 2 * math.log2(5 / 1.8)


@pytest.fixture(params=["in process", "over the wire"])
def audit(request, client):
    return mcnoma_service.audit if request.param == "in process" else client.audit


def test_a_loss_worked_by_hand(audit):
    verdict = audit(PAIR, Allocation([[0]], [[4]]))
    assert verdict.feasible and verdict.weighted_sum_rate == pytest.approx(math.log2(41))
    assert verdict.relative_loss == pytest.approx(1 - math.log2(41) / OPTIMUM)
    assert verified(PAIR, verdict.optimum).method == Method.MONOTONIC


@pytest.mark.parametrize(
    ("users", "power_w", "fault"),
    [([[0]], [[400]], "power_budget_w"), ([[700]], [[1]], "user"), ([[0]], [[np.nan]], "power_w")],
)
def test_an_infeasible_allocation_is_a_finding(audit, users, power_w, fault):
    verdict = audit(PAIR, Allocation(users, power_w))
    assert not verdict.feasible and verdict.violations[0].startswith(fault)
    assert verdict.optimum.weighted_sum_rate == pytest.approx(OPTIMUM)


def test_rate_limits_are_audited(audit, rng):
    verdict = audit(PAIR.replace(min_rate=[0, 1], max_rate=[2, 9]), Allocation([[0]], [[4]]))
    assert verdict.violations[0].startswith("min_rate") and verdict.weighted_sum_rate == 2
    problem = with_limits(rng, cell(rng, 6, 16))
    ours = audit(problem, mcnoma_service.allocate(problem).allocation, Options("sca"))
    assert ours.optimum.method == Method.SCA
    assert ours.relative_loss == pytest.approx(ours.optimum.relative_gap, abs=1e-9)


def test_a_misshapen_allocation_is_refused(audit, server):
    with pytest.raises(InvalidInputError, match=r"allocation\.users"):
        audit(PAIR, Allocation([[0, 1]], [[1, 1]]))
    for layers, message in ([], "layers: expected 1 to 64"), ([{"user": [0]}], r"layers\[0\].user"):
        request = pb.AuditRequest(problem=request_with({}).problem, allocation={"layers": layers})
        with server.stub() as stub, pytest.raises(grpc.RpcError, match=message):
            stub.Audit(request)
