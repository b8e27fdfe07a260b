"""Bad input is refused alike over the wire and in process, with the field and the likely cause."""

import copy
import math
import pickle

import grpc
import numpy as np
import pytest

from mcnoma import InvalidInputError, Options, Problem
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma_service import allocate
from tests.support.oracles import cases, problem_of, verified
from tests.support.requests import GAIN, fields_with, request_with

NAN, INF = math.nan, math.inf


def gain_with(value):
    gain = np.array(GAIN, type(value))
    gain[1, 2] = value
    return gain


REFUSED = [
    ({"gain": gain_with(NAN)}, "csi.values.*nan at user 1, subcarrier 2.*no estimate"),
    ({"gain": gain_with(INF)}, "csi.values.*inf at user 1, subcarrier 2"),
    ({"gain": -90 - np.ones((2, 3))}, r"csi.values.*-91 at user 0.*5 more.*these are dB"),
    ({"gain": gain_with(complex(0, NAN))}, "csi.values.*user 1, subcarrier 2"),
    ({"gain": gain_with(1e200 + 0j)}, "csi.values.*user 1, subcarrier 2"),
    ({"gain": None, "gain_db": gain_with(NAN)}, "csi.values.*user 1, subcarrier 2"),
    ({"gain": None, "gain_db": gain_with(1e6)}, "csi.values.*linear"),
    ({"gain": np.ones((2000, 3))}, "csi.num_users: expected 1 to 1024, got 2000.*transposed"),
    ({"gain": np.ones((2, 5000))}, "csi.num_subcarriers: expected 1 to 4096, got 5000"),
    ({"gain": np.ones((0, 3))}, "csi.num_users: expected 1 to 1024, got 0"),
    ({"gain": np.ones((257, 4096))}, "expected at most 1048576.*resource blocks"),
    ({"path_gain": [-100, -110]}, "csi.path_gain.*user 0.*dB"),
    ({"path_gain": [1, 1, 1]}, "csi.path_gain: expected 2 values.*got 3.*transposed"),
    ({"noise_power_dbm": None}, "noise_power_w, noise_power_dbm.*neither"),
    ({"noise_power_w": [1]}, "noise_power_w, noise_power_dbm.*both"),
    ({"noise_power_dbm": None, "noise_power_w": [-128]}, "noise_power_w.*-128.*dBm"),
    ({"noise_power_dbm": None, "noise_power_w": [1, 0]}, "noise_power_w.*got 0 at user 1"),
    ({"noise_power_dbm": [-INF]}, "noise_power_dbm.*cannot be zero"),
    ({"noise_power_dbm": [0] * 5 + [NAN]}, "noise_power_dbm.*user 1, subcarrier 2"),
    ({"noise_power_dbm": [0, 0, 0]}, "noise_power_dbm: expected 1, 2 .* 6 values, got 3"),
    ({"power_budget_dbm": None}, "power_budget_w, power_budget_dbm.*neither"),
    ({"power_budget_w": 1}, "power_budget_w, power_budget_dbm.*both"),
    ({"power_budget_dbm": None, "power_budget_w": -3}, "power_budget_w.*-3.*dBm"),
    ({"power_budget_dbm": NAN}, "power_budget_dbm.*nan"),
    ({"power_budget_dbm": INF}, "power_budget_dbm.*inf"),
    ({"weights": [1, INF]}, "weights.*inf at user 1.*1/0"),
    ({"weights": [NAN, 1]}, "weights.*nan at user 0"),
    ({"weights": [1, -2]}, "weights.*-2 at user 1"),
    ({"weights": [1, 1, 1]}, "weights: expected 2 values.*got 3.*transposed"),
    ({"max_users_per_subcarrier": 0}, "max_users_per_subcarrier.*1 to 8, got 0"),
    ({"max_users_per_subcarrier": 9}, "max_users_per_subcarrier.*1 to 8, got 9"),
    ({"subcarrier_power_cap_w": [1, -20, 1]}, "subcarrier_power_cap_w.*subcarrier 1.*dBm"),
    ({"subcarrier_power_cap_w": [NAN]}, "subcarrier_power_cap_w.*nan"),
    ({"subcarrier_power_cap_w": [1, 1]}, "subcarrier_power_cap_w: expected 1 or 3.*got 2"),
    ({"subcarrier_bandwidth_hz": [1, 1, 0]}, "subcarrier_bandwidth_hz.*subcarrier 2.*blank"),
    ({"subcarrier_bandwidth_hz": [INF]}, "subcarrier_bandwidth_hz.*inf"),
    ({"min_rate": [0, NAN]}, "min_rate.*nan at user 1"),
    ({"min_rate": [INF, 0]}, "min_rate.*inf at user 0"),
    ({"max_rate": [1, NAN]}, "max_rate.*nan at user 1"),
    ({"max_rate": [-1, 1]}, "max_rate.*user 0.*No ceiling is infinity"),
    ({"min_rate": [0, 2], "max_rate": [1, 1]}, "min_rate.*max_rate.*user 1"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSED, ids=[m[:40] for _, m in REFUSED])
def test_refusals(server, changes, message):
    with pytest.raises(InvalidInputError, match=message) as in_process:
        Problem(**fields_with(changes))
    with server.stub() as stub:
        stub.Allocate(request_with({}))  # the server now knows this cell's settings
        with pytest.raises(grpc.RpcError) as remote:
            stub.Allocate(request_with(changes))
        assert stub.Allocate(request_with({})).termination == pb.TERMINATION_OPTIMAL
    assert remote.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert remote.value.details() == str(in_process.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain": [1, 2]}, r"One user is shape \(1, N\)"),
        ({"gain": np.ones((5, 2, 3))}, "one slot at a time"),
        ({"gain": [[1, 2], [3]]}, "rectangular"),
        ({"gain": [["1", "2"]]}, "expected numbers"),
        ({"gain": np.ma.masked_less(GAIN, 1e-11)}, "masked"),
        ({"gain_db": GAIN}, "gain, gain_db.*both"),
        ({"weights": [1j, 1]}, "weights: expected real numbers"),
        ({"noise_power_dbm": np.zeros((3, 2))}, r"noise_power_dbm.*shape \(3, 2\)"),
        ({"power_budget_dbm": [30, 30]}, "power_budget_dbm: expected one number"),
        ({"max_users_per_subcarrier": 1.5}, "whole number"),
    ],
)
def test_mistakes_that_only_python_can_make(changes, message):
    with pytest.raises(InvalidInputError, match=message):
        Problem(**fields_with(changes))


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "fastest"},
        {"method": 99},
        {"relative_gap_tolerance": 5},
        {"relative_gap_tolerance": NAN},
        {"time_limit_us": -1},
        {"max_iterations": 2**32},
        {"seed": 0.5},
    ],
    ids=str,
)
def test_bad_options(settings):
    with pytest.raises(InvalidInputError, match=f"options.{next(iter(settings))}"):
        Options(**settings)


@pytest.mark.parametrize(
    "changes",
    [
        {"gain": None, "gain_db": 10 * np.log10(GAIN)},
        {"gain": np.sqrt(GAIN) * np.exp(0.7j)},
        {"gain": GAIN / [[1e-9], [1e-12]], "path_gain": [1e-9, 1e-12]},
        {"noise_power_dbm": [-128] * 2},
        {"noise_power_dbm": None, "noise_power_w": [10**-15.8] * 6},
        {"power_budget_dbm": None, "power_budget_w": 1},
        {"subcarrier_power_cap_w": [INF], "min_rate": [0, 0], "max_rate": [INF, INF]},
    ],
    ids=lambda changes: "+".join(changes),
)
def test_every_way_to_state_a_slot_gives_one_answer(server, changes):
    expected = pytest.approx(allocate(Problem(**fields_with({}))).user_rate, rel=1e-12)
    with server.stub() as stub:
        assert list(stub.Allocate(request_with(changes)).user_rate) == expected
    assert allocate(Problem(**fields_with(changes))).user_rate == expected


@pytest.mark.parametrize(
    ("changes", "cause"), [({"gain": 1 / GAIN}, "path loss"), ({"noise_power_dbm": [30]}, "noise")]
)
def test_an_snr_that_no_radio_sees_is_answered_with_a_warning(client, changes, cause):
    assert client.allocate(Problem(**fields_with({}))).warnings == ()
    problem = Problem(**fields_with(changes))
    (warning,) = verified(problem, client.allocate(problem)).warnings
    assert "no radio sees" in warning and cause in warning


def test_awkward_cases(server, outside_data):
    with server.stub() as stub:
        for case, request in cases(outside_data, "awkward.json"):
            if words := case.get("refused_naming"):
                with pytest.raises(grpc.RpcError) as refusal:
                    stub.Allocate(request)
                assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
                assert all(word in refusal.value.details() for word in words), case["name"]
                continue
            response, problem = stub.Allocate(request), problem_of(request)
            assert bool(response.warnings) == case.get("warns", False), case["name"]
            value = verified(problem, allocate(problem)).weighted_sum_rate
            assert response.weighted_sum_rate == value
            assert "warns" in case or value == pytest.approx(case["optimum"], rel=1e-6)


def test_a_problem_is_a_copy_that_cannot_change():
    gain = GAIN.copy()
    problem = Problem(**fields_with({"gain": gain}))
    gain[:] = 0
    for each in problem, pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem):
        assert (each.gain == GAIN).all() and not each.gain.flags.writeable
    with pytest.raises(AttributeError):
        problem.power_budget_w = 2


def test_replace_takes_either_unit_and_keeps_the_rest():
    problem = Problem(**fields_with({"path_gain": [2, 2], "max_rate": [1, 2]}))
    other = problem.replace(power_budget_dbm=40, max_rate=None)
    assert (other.power_budget_w, other.max_rate, problem.power_budget_w) == (10, None, 1)
    assert (other.gain == 2 * GAIN).all() and other.weights.tolist() == [0.5, 1]
    assert (problem.replace(gain_db=np.zeros((2, 3))).gain == 1).all()


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"noise_power_dbm": -174, "subcarrier_bandwidth_hz": 180e3}, "thermal noise in 180000 Hz"),
        ({"noise_power_dbm": [-100, -125], "subcarrier_bandwidth_hz": 180e3}, "-121.4 dBm"),
        ({"noise_power_dbm": -122, "subcarrier_bandwidth_hz": 180e3}, None),
        ({"noise_power_dbm": -180}, None),
        ({"gain": np.ones((2, 2)), "noise_power_dbm": 30, "subcarrier_bandwidth_hz": 1e9}, None),
        ({"subcarrier_bandwidth_hz": [1e3, 1e9], "subcarrier_power_cap_w": [1, 0]}, None),
        ({"gain": [[1e-10, 1e9]] * 2}, "no radio sees"),
        ({"gain": [[1e-10, 1e9]] * 2, "subcarrier_power_cap_w": [1, 0]}, None),
        ({"gain": [[1e-30, 1e-10]] * 2, "subcarrier_power_cap_w": [1, 0]}, "no radio sees"),
        ({"min_rate": [0, 1e6]}, "user 1 cannot get 1e+06 bit/s, or more than 17.9"),
        ({"min_rate": [0, 17]}, None),
        ({"min_rate": [0, 1e6], "subcarrier_bandwidth_hz": 1e3}, None),
    ],
)
def test_warnings_about_units(fields, warning):
    usual = {"gain": np.full((2, 2), 1e-10), "noise_power_dbm": -100, "power_budget_w": 1}
    found = Problem(**usual | fields).warnings
    assert [warning in each for each in found] == [True] if warning else not found
