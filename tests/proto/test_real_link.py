"""The real link's fields, tables and checker, with no solver."""

import json
import math
import pickle

import grpc
import numpy as np
import pytest

from mcnoma import Allocation, InvalidInputError, McsTable, Problem, check
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode, encode
from tests.support.requests import fields_with, request_with

COLUMNS = {"spectral_efficiency": [3, 1, 6], "required_sinr_db": [10, 0, 20]}
PAIR = Problem([[100], [1]], noise_power_w=1, power_budget_w=4, mcs_table=COLUMNS)
STACK = [[0], [1]], [[0.5], [3]]  # SINRs of 50 and 2


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_sinrs_worked_by_hand(order):
    problem = PAIR.replace(mcs_table=None, residual_interference=[0.01, 1], evm=0.1)
    report = check(problem, Allocation(STACK[0][order], STACK[1][order]))
    sinr = [0.5 / (0.01 + 0.03 + 0.035), 3 / (1 + 0.5 + 0.035)]
    assert report.sinr[order].ravel() == pytest.approx(sinr)
    assert report.weighted_sum_rate == pytest.approx(sum(math.log2(1 + each) for each in sinr))


@pytest.mark.parametrize(
    ("fields", "stated", "judged", "value", "violation"),
    [
        ({}, None, [0, 1], 4, None),
        ({}, [1, 1], [1, 1], 2, None),
        ({"sinr_margin_db": [-3.1, 3.1]}, None, [2, -1], 6, None),
        ({"max_rate": [2, 9]}, None, [0, 1], 3, None),
        ({}, [2, 1], [2, 1], 1, "below the threshold of the user's MCS (user_mcs): layer 0"),
        ({"sinr_margin_db": [0, 3.1]}, [0, 1], [0, 1], 3, "below the threshold"),
        ({}, [0, -1], [0, -1], 3, "user_mcs is -1 for a user who holds a place: layer 1"),
        ({"max_scheduled_users": 1}, None, [0, 1], 4, "max_scheduled_users is 1, but 2"),
    ],
)
def test_stated_and_credited_mcs(fields, stated, judged, value, violation):
    report = check(PAIR.replace(**fields), Allocation(*STACK, user_mcs=stated))
    assert (report.user_mcs.tolist(), report.weighted_sum_rate) == (judged, value)
    assert [violation in each for each in report.violations] == [True] * bool(violation)


def test_the_worst_place_sets_the_credited_mcs():
    problem = PAIR.replace(gain=[[100, 10], [1, 1]])
    report = check(problem, Allocation([[0, 0]], [[1, 1 - 5e-7]]))  # within the tolerance
    assert report.user_mcs.tolist() == [0, -1] and report.user_rate.tolist() == [6, 0]


@pytest.mark.parametrize(
    ("table", "user_mcs", "message"),
    [
        (COLUMNS, [0, 3], "user_mcs: expected -1 or 0 to 2, got 3 at user 1.*another table"),
        (COLUMNS, [-2, 0], "got -2 at user 0"),
        (COLUMNS, [0], "expected 2 values, one a user"),
        (None, [0, 0], "needs an mcs_table"),
    ],
)
def test_a_bad_user_mcs(client, table, user_mcs, message):
    for judge in check, client.audit:
        with pytest.raises(InvalidInputError, match=message):
            judge(PAIR.replace(mcs_table=table), Allocation(*STACK, user_mcs=user_mcs))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"evm": 3}, "evm: .* got 3. If this is percent"),
        ({"evm": 1}, "evm: .* got 1. If this is percent"),
        ({"evm": -30}, "evm: .* got -30. If this is dB"),
        ({"evm": math.nan}, "evm: .* got nan"),
        ({"residual_interference": [-20]}, "residual_interference: .* If this is dB"),
        ({"residual_interference": [0, 5]}, "got 5 at user 1. If this is percent"),
        ({"residual_interference": [0, 0, 0]}, "expected 1 or 2 values.*transposed"),
        ({"sinr_margin_db": [1]}, "sinr_margin_db: needs an mcs_table"),
        ({"max_scheduled_users": 1}, "max_scheduled_users: needs an mcs_table"),
        ({"evm": 0.1, "max_users_per_subcarrier": 3}, "max_users_per_subcarrier: .*with evm"),
        ({"mcs_table": {}}, "got neither"),
        ({"mcs_table": {"standard": 2, **COLUMNS}}, "got both"),
        ({"mcs_table": {"standard": 9}}, "mcs_table.standard: expected one of nr-64qam"),
        ({"mcs_table": {"spectral_efficiency": [1]}}, "required_sinr_db: .*both columns"),
        ({"mcs_table": COLUMNS | {"required_sinr_db": [1]}}, "required_sinr_db: expected 3 values"),
        ({"mcs_table": COLUMNS | {"spectral_efficiency": [120] * 3}}, "code rate x 1024"),
        ({"mcs_table": COLUMNS | {"spectral_efficiency": [-4, 0, 4]}}, "at MCS 0.*swapped"),
        ({"mcs_table": COLUMNS | {"required_sinr_db": [1, 10, 400]}}, "linear SINRs"),
        ({"mcs_table": dict.fromkeys(COLUMNS, (1,) * 65)}, "1 to 64 values"),
    ],
)
def test_bad_input_names_the_field_in_python_and_on_the_wire(server, fields, message):
    with pytest.raises(InvalidInputError, match=message) as local:
        Problem(**fields_with(fields))
    with server.stub() as stub, pytest.raises(grpc.RpcError) as remote:
        stub.Allocate(request_with(fields), timeout=10)
    assert remote.value.details() == str(local.value)


def test_an_evm_that_is_probably_percent_gets_a_warning():
    assert "0.5% is 0.005" in PAIR.replace(evm=0.5).warnings[0] and not PAIR.warnings


@pytest.mark.parametrize("table", ["NR_1024QAM", COLUMNS])
def test_the_fields_survive_the_plain_stubs_and_a_pickle(table):
    fields = {"residual_interference": [0.1, 1], "evm": 0.03, "sinr_margin_db": [-1, 2]}
    problem = PAIR.replace(mcs_table=table, max_scheduled_users=0, **fields)
    message = pb.AllocateRequest.FromString(encode.request(problem))
    for copy in (
        decode.request(message.SerializeToString()).problem,
        pickle.loads(pickle.dumps(problem)),
    ):
        np.testing.assert_equal(vars(copy.mcs_table), vars(problem.mcs_table))
        np.testing.assert_equal(vars(copy) | {"mcs_table": 0}, vars(problem) | {"mcs_table": 0})
        assert not copy.mcs_table.required_sinr_db.flags.writeable


@pytest.mark.parametrize(
    ("name", "rows", "index", "efficiency"),
    [
        ("NR_64QAM", 29, 17, 2.5664),
        ("NR_256QAM", 28, 27, 7.4063),
        ("NR_64QAM_LOW_SE", 29, 0, 0.0586),
        ("NR_1024QAM", 27, 26, 9.2578),
    ],
)
def test_the_standard_tables(name, rows, index, efficiency):
    table = McsTable(pb.StandardMcsTable.Value(f"STANDARD_MCS_TABLE_{name}"))
    assert table.standard == name.lower().replace("_", "-") and len(table.required_sinr_db) == rows
    assert table.spectral_efficiency[index] == pytest.approx(efficiency, abs=1e-4)
    gap_db = table.required_sinr_db - 10 * np.log10(2**table.spectral_efficiency - 1)
    assert gap_db.min() > 1.8 and gap_db.max() < 3.8


def test_the_standard_tables_against_the_reference_figures(outside_data):
    figures = json.loads((outside_data / "data/nr_link.json").read_text())
    for name, rows in figures["mcs_tables"].items():
        efficiency = McsTable(f"nr-{name}").spectral_efficiency
        assert efficiency.tolist() == [order * rate / 1024 for order, rate in rows]
    assert McsTable("nr-256qam").required_sinr_db.tolist() == figures["required_sinr_db"]["256qam"]
