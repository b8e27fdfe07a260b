"""Grants, and their formats in a problem, in the checker and on the wire."""

import json
import pickle
import re

import numpy as np
import pytest

from mcnoma import Allocation, Grant, InvalidInputError, Problem, Retransmission, check
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode, encode
from mcnoma_client import Client, InterferencePrices
from tests.support.formats import FORMATS, SHARES
from tests.support.servers import Server, mcnoma
from tests.support.slots import coarse_table

FLAT = {"noise_power_w": 1, "subcarrier_power_cap_w": 1, "power_budget_w": 4}
LINK = {"mcs_table": "nr-256qam", "sinr_mapping": "eesm", "grant_format": "bitmap"}
SLOT = Problem([[1000] * 4, [10] * 4, [1, 1, 1, 0]], **FLAT, **LINK)
LTE = SLOT.replace(superposition="lte-must")
RUNS = SLOT.replace(grant_format="contiguous")
X = SHARES[10]  # 0.108: the strong user has 20.3 dB, and the weak one 6.3 dB


def sent(strong, weak, share, mcs):
    """A subcarrier without a weak user has the whole cap for its strong one."""
    users = np.array([strong, weak])
    share = np.where(users[1] >= 0, share, 1.0)
    return Allocation(users, np.array([share, 1 - share]) * (users >= 0), user_mcs=mcs)


def test_a_pair_by_hand():
    report = check(SLOT, sent([0] * 4, [1] * 4, X, None))
    np.testing.assert_allclose(report.sinr[:, 0], [1000 * X, (1 - X) / (0.1 + X)])
    assert report.feasible and report.user_mcs.tolist() == [21, 6, -1]


@pytest.mark.parametrize(
    ("problem", "allocation", "rule", "user"),
    [
        (SLOT, sent([0] * 4, [1, 1, -1, -1], X, [0, 0, -1]), "one partner or none", 0),
        (SLOT, sent([0, 0, 0, -1], [1, 1, 2, -1], X, [0, 0, 0]), "one partner or none", 0),
        (SLOT, sent([0, 1, -1, -1], [1, 0, -1, -1], 0.5, [0, 0, -1]), "one layer", 0),
        (SLOT, sent([0] * 4, [1] * 4, SHARES[[9, 9, 9, 8]], [0, 0, -1]), "one share of the cap", 0),
        (SLOT, sent([0] * 4, [1] * 4, 0.1, [0, 0, -1]), "not one of the 16", 0),
        (SLOT, sent([1] * 4, [0] * 4, 1 - X, [0, 0, -1]), "not one of the 16", 1),
        (SLOT, sent([2] * 4, [-1] * 4, 1, [-1, -1, 0]), "has no gain", 2),
        (SLOT, sent([1] * 4, [0] * 4, X, [7, 0, -1]), "cannot decode its partner", 1),
        (RUNS, sent([0, 1, 0, 0], [-1] * 4, 1, [0, 0, -1]), "one run .*subcarrier 2", 0),
        (LTE, sent([0] * 4, [1] * 4, X, [0, 0, -1]), "not one of the nine", 1),
        (LTE, sent([0] * 4, [1] * 4, 0.2, [5, 0, -1]), "for another modulation", 0),
        (LTE, sent([0] * 4, [1] * 4, 0.127, [20, 0, -1]), "for another modulation", 0),
        (LTE, sent([0] * 4, [1] * 4, 0.127, [19, 5, -1]), "needs QPSK", 1),
    ],
)
def test_a_violation_names_the_rule_and_the_user(problem, allocation, rule, user):
    violations = check(problem, allocation).violations
    assert any(re.search(f"{rule}.*: user {user}", each) for each in violations), violations


def test_the_first_layer_is_strong_whatever_the_gains():
    # User 1 overhears 6.3 dB of user 0's block, which user 0 itself hears at 9.1 dB.
    assert check(SLOT, sent([1] * 4, [0] * 4, X, [6, 2, -1])).feasible
    assert check(SLOT, sent([1] * 4, [0] * 4, X, None)).user_mcs.tolist() == [6, 2, -1]
    by_user_w = np.outer([1 - X, X, 0], np.ones(4))
    assert Allocation.from_power(SLOT, by_user_w).users[:, 0].tolist() == [1, 0]
    assert Allocation.from_power(SLOT.replace(grant_format=None), by_user_w).users[0, 0] == 0
    assert Allocation.from_power(SLOT, np.outer([0.5, 0.5, 0], np.ones(4))).users[0, 0] == 0


def test_lte_credits_only_the_modulations_of_the_split():
    assert check(LTE, sent([0] * 4, [1] * 4, 0.135, None)).user_mcs.tolist() == [10, 4, -1]


def test_a_combining_gain_does_not_help_to_decode_a_partner():
    problem = SLOT.replace(retransmissions=[Retransmission(1, 4, range(4), 20)])
    assert check(problem, sent([1] * 4, [0] * 4, X, [6, 4, -1])).feasible
    assert not check(problem, sent([1] * 4, [0] * 4, X, [7, 4, -1])).feasible


def test_grants_there_and_back():
    grants = [Grant(2, 1, (0, 2)), Grant(0, 3, (1, 3), 0.5, 1, True), Grant(1, 0, (1, 3), 0.5, 0)]
    allocation = Allocation.from_grants(SLOT, grants[::-1])
    assert allocation.users.tolist() == [[2, 0, 2, 0], [-1, 1, -1, 1]]
    assert allocation.user_mcs.tolist() == [3, 0, 1] and allocation.grants() == grants
    assert check(SLOT, allocation).feasible and Allocation.from_grants(SLOT, []).grants() == []


@pytest.mark.parametrize(
    ("grants", "message"),
    [
        ([Grant(0, 0, (0,)), Grant(0, 0, (1,))], "user 0 has two"),
        ([Grant(0, 0, (0,)), Grant(1, 0, (0,))], "user 0's partner is None, but .* with user 1"),
        ([Grant(0, 0, (0,), 0.2, 1)], "user 0's partner is 1, but .* with nobody"),
        ([Grant(3, 0, (0,))], r"grants\[0\].user"),
        ([Grant(0, 28, (0,))], r"grants\[0\].mcs"),
        ([Grant(0, 0, (4,))], r"grants\[0\].subcarriers"),
        ([Grant(0, 0, np.array([True, False]))], r"grants\[0\].subcarriers"),
        ([Grant(0, 0, (0,), 20)], "share of the cap, and not watts"),
        ([(0, 0, (0,))], "expected a Grant, got tuple"),
    ],
)
def test_mistaken_grants(grants, message):
    with pytest.raises(InvalidInputError, match=message):
        Allocation.from_grants(SLOT, grants)


def test_an_allocation_that_no_grants_describe():
    with pytest.raises(InvalidInputError, match="user 0 does not keep one partner"):
        sent([0] * 4, [1, 1, -1, -1], X, [0, 0, -1]).grants()
    with pytest.raises(InvalidInputError, match="needs an allocation with user_mcs"):
        sent([0] * 4, [1] * 4, X, None).grants()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grant_format": "type1"}, "grant_format: expected 'bitmap' or 'contiguous', got 'type1'"),
        ({"superposition": "must"}, "superposition: expected 'lte-must'"),
        ({"superposition": 1, "grant_format": None}, "superposition: needs a grant_format"),
        ({"mcs_table": None, "sinr_mapping": None}, "grant_format: needs an mcs_table"),
        ({"sinr_mapping": None}, "needs a flat slot. Set sinr_mapping to 'eesm'.$"),
        ({"subcarrier_power_cap_w": 2}, "Set subcarrier_power_cap_w .* such as 1 W each"),
        ({"superposition": 1, "mcs_table": coarse_table(4)}, "needs a standard mcs_table"),
        (
            {"grant_format": "contiguous", "retransmissions": [Retransmission(0, 0, [0, 2])]},
            r"retransmissions\[0\].subcarriers: expected one run",
        ),
        (
            {"retransmissions": [Retransmission(0, 0, [0, 1]), Retransmission(1, 0, [1])]},
            r"retransmissions\[1\].subcarriers: shares only some",
        ),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(InvalidInputError, match=message):
        SLOT.replace(**changes)


def test_too_many_subcarriers_and_free_power_are_refused():
    with pytest.raises(InvalidInputError, match="up to 275 subcarriers, got 276"):
        Problem(np.ones((1, 276)), **FLAT | {"power_budget_w": 276}, **LINK)
    prices = InterferencePrices(0, np.ones((3, 2)), noise_power_w=1, equal_power_w=np.ones(4))
    with pytest.raises(InvalidInputError, match="grant_format: needs flat power"):
        prices.apply(SLOT)


@pytest.mark.parametrize(("grant_format", "superposition"), FORMATS)
def test_the_wire_and_pickles_keep_them(grant_format, superposition):
    problem = SLOT.replace(grant_format=grant_format, superposition=superposition)
    wire = encode.request(problem)
    message = pb.AllocateRequest.FromString(wire).problem
    assert pb.GrantFormat.Name(message.grant_format) == f"GRANT_FORMAT_{grant_format.upper()}"
    assert (message.superposition == pb.SUPERPOSITION_LTE_MUST) == bool(superposition)
    for kept in decode.request(wire).problem, pickle.loads(pickle.dumps(problem)):
        assert (kept.grant_format, kept.superposition) == (grant_format, superposition)


def test_they_pass_through_request_json_a_trace_and_its_audit(tmp_path):
    csi = {"num_users": 2, "num_subcarriers": 3, "kind": 1, "values": [99, 1e-3, 99, 9, 9, 9]}
    fields = {"csi": csi, "noise_power_w": [1], "power_budget_w": 3, "subcarrier_power_cap_w": [1]}
    fields |= {"mcs_table": {"standard": 2}, "sinr_mapping": "SINR_MAPPING_EESM"}
    path = tmp_path / "request.json"
    path.write_text(json.dumps(fields | {"grant_format": "GRANT_FORMAT_CONTIGUOUS"}))
    with Server("--record", str(tmp_path / "traces")) as server, Client(server.address) as client:
        answer = json.loads(mcnoma("allocate", path, "--json", "--server", server.address).stdout)
        assert answer["allocation"]["layers"][0]["user"] in ([0, 1, 1], [1, 1, 0])
        client.allocate(LTE.replace(grant_format="contiguous"))
    report = json.loads(mcnoma("audit", tmp_path / "traces", "--json").stdout)
    # Were the format lost on the way, the first of them would have lost a fifth.
    assert (report["slots"], report["infeasible"]) == (2, 0)
    assert report["relative_loss"]["max"] < 0.01
