"""The field, its wire form and the checker, with no solver."""

import json
import pickle

import grpc
import numpy as np
import pytest

from mcnoma import Allocation, InvalidInputError, Problem, Retransmission, check
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode, encode
from mcnoma_client import Client
from tests.support.requests import fields_with, request_with
from tests.support.servers import Server, mcnoma

COLUMNS = {"spectral_efficiency": [3, 1, 6], "required_sinr_db": [10, 0, 20]}
SLOT = Problem([[100, 100], [1, 1]], noise_power_w=1, power_budget_w=9, mcs_table=COLUMNS)
FAR = Retransmission(1, 1, [0], 10)
STACK = [[0, -1], [1, -1]], [[1, 0], [1.1, 0]]


def block(**changes):
    return {"user": 0, "mcs": 1, "subcarriers": [0]} | changes


@pytest.mark.parametrize("stated", [None, [2, 1]])
def test_a_block_has_its_combining_gain_and_earns_nothing(stated):
    problem = SLOT.replace(retransmissions=[FAR], min_rate=[0, 5])
    report = check(problem, Allocation(*STACK, user_mcs=stated))
    assert report.feasible and report.sinr[:, 0] == pytest.approx([100, 1.1 / (0.1 + 1)])
    assert (report.user_rate.tolist(), report.user_mcs.tolist()) == ([6, 0], [2, 1])


@pytest.mark.parametrize(
    ("resent", "allocation", "violation"),
    [
        (FAR, Allocation([[0, 0]], [[1, 1]]), "is left out: user 1"),
        (FAR, Allocation([[1, 1]], [[1, 1]]), "does not hold exactly its subcarriers"),
        (Retransmission(1, 1, [0, 1]), Allocation([[1, -1]], [[1, 0]]), "does not hold exactly"),
        (FAR, Allocation([[1, -1]], [[2, 0]], user_mcs=[-1, 0]), "is sent at another MCS"),
        (Retransmission(1, 1, [0], 9), Allocation(*STACK), "below the threshold"),
        (Retransmission(1, 1, [0], 20.1), Allocation(*STACK), "too weak to cancel"),
    ],
)
def test_what_the_checker_and_an_audit_find(client, resent, allocation, violation):
    for judge in check, client.audit:
        (found,) = judge(SLOT.replace(retransmissions=[resent]), allocation).violations
        assert violation in found


def test_a_new_user_may_cancel_a_block_that_it_hears_just_as_well():
    problem = SLOT.replace(retransmissions=[Retransmission(1, 1, [0], 20)])
    assert check(problem, Allocation(*STACK)).feasible


@pytest.mark.parametrize(
    ("blocks", "fields", "message"),
    [
        ([block()], {"mcs_table": None}, "retransmissions: needs an mcs_table"),
        ([block(), block(subcarriers=[1])], {}, r"\[1\].user: user 0 is listed twice"),
        ([block(user=17001)], {}, r"\[0\].user: expected 0 to 1, got 17001.*RNTI"),
        ([block(mcs=3)], {}, r"\[0\].mcs: expected 0 to 2, got 3.*reserved"),
        ([block(subcarriers=[1, 3])], {}, "subcarriers: expected 0 to 2, got 3.*counted from 1"),
        ([block(subcarriers=[])], {}, "subcarriers: expected 1 to 4096 indices, got 0"),
        ([block(subcarriers=[1, 0, 1])], {}, "each index once.*mask"),
        ([block()], {"subcarrier_power_cap_w": [0, 1, 1]}, "subcarrier 0 is blanked"),
        ([block(), block(user=1)], {"max_users_per_subcarrier": 1}, "at most 1 on a subcarrier"),
        ([block(combining_gain_db=-3)], {}, "combining_gain_db: expected 0 to 30 dB, got -3"),
        ([block(combining_gain_db=100)], {}, "combining_gain_db: .*linear factor"),
    ],
)
def test_bad_input_names_the_field_in_python_and_on_the_wire(server, blocks, fields, message):
    fields = {"mcs_table": COLUMNS, "retransmissions": blocks} | fields
    with pytest.raises(InvalidInputError, match=message) as local:
        Problem(**fields_with(fields))
    with server.stub() as stub, pytest.raises(grpc.RpcError) as remote:
        stub.Allocate(request_with(fields), timeout=10)
    assert remote.value.details() == str(local.value)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([(0, 1, [0])], "expected a list of Retransmission"),
        ([{"user": 0}], "expected a list of Retransmission"),
        ([block(mcs=-1)], "retransmissions.mcs: expected a whole number"),
        ([block(subcarriers=np.array([False, True]))], "mask"),
    ],
)
def test_slips_that_only_python_allows(given, message):
    with pytest.raises(InvalidInputError, match=message):
        SLOT.replace(retransmissions=given)


def test_a_message_of_countless_blocks_is_refused_before_it_is_parsed():
    blocks = b"\x8a\x01\x00" * 2**20
    with pytest.raises(InvalidInputError, match="retransmissions: expected at most one a user"):
        decode.request(encode.batch([blocks]))


def test_they_survive_the_plain_stubs_a_pickle_and_replace():
    problem = SLOT.replace(retransmissions=[FAR, Retransmission(np.int64(0), 2, np.array([1, 0]))])
    message = pb.AllocateRequest.FromString(encode.request(problem))
    for copy in (
        decode.request(message.SerializeToString()).problem,
        pickle.loads(pickle.dumps(problem)),
        problem.replace(evm=0.01),
    ):
        assert copy.retransmissions == (FAR, Retransmission(0, 2, (1, 0)))
    assert SLOT.retransmissions == problem.replace(retransmissions=[]).retransmissions == ()


def test_they_pass_through_request_json_a_trace_and_its_audit(tmp_path):
    problem = SLOT.replace(retransmissions=[FAR])
    left_out = SLOT.replace(retransmissions=[Retransmission(1, 2, [0])])
    csi = {"num_users": 2, "num_subcarriers": 2, "kind": 1, "values": [100, 100, 1, 1]}
    fields = {"csi": csi, "noise_power_w": [1], "power_budget_w": 9, "mcs_table": COLUMNS}
    path = tmp_path / "request.json"
    path.write_text(json.dumps(fields | {"retransmissions": [block(user=1, combining_gain_db=10)]}))
    with Server("--record", str(tmp_path / "traces")) as server, Client(server.address) as client:
        answer = json.loads(mcnoma("allocate", path, "--json", "--server", server.address).stdout)
        assert answer["allocation"]["user_mcs"] == [2, 1] and answer["user_rate"][1] == 0
        client.allocate_batch([problem, left_out])
    done = mcnoma("audit", tmp_path / "traces", "--json", "--max-loss", 0.01)
    report = json.loads(done.stdout)
    assert (report["slots"], report["infeasible"]) == (3, 1) and report["relative_loss"][
        "max"
    ] < 1e-9
    assert done.returncode == 0, "no scheduler could have sent that block"
