"""``sinr_mapping`` and ``eesm_beta`` in a problem, in the checker and on the wire."""

import pickle

import numpy as np
import pytest

from mcnoma import Allocation, InvalidInputError, McsTable, Problem, Retransmission, check
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode, encode
from mcnoma_client import effective_sinr

# At SINRs of 5 and 45, row 1's effective SINR is -10 ln((e^-0.5 + e^-4.5) / 2) = 11.75.
TABLE = McsTable(spectral_efficiency=[1, 3, 6], required_sinr_db=[0, 10, 20], eesm_beta=[2, 10, 90])
UNITS = {"noise_power_w": 1, "power_budget_w": 2}
SLOT = Problem([[5, 45]], **UNITS, mcs_table=TABLE, sinr_mapping="eesm")


def sent(mcs=None):
    return Allocation(np.array([[0, 0]]), np.array([[1.0, 1.0]]), user_mcs=mcs)


def test_good_places_make_up_for_poor_ones():
    assert check(SLOT, sent()).user_mcs == [1] and check(SLOT, sent([1])).weighted_sum_rate == 6
    assert check(SLOT.replace(sinr_mapping=None), sent()).user_mcs == [0]


@pytest.mark.parametrize(("margin_db", "feasible"), [(0.7003, True), (0.7005, False)])
def test_the_threshold_and_margin_are_the_effective_sinrs(margin_db, feasible):
    report = check(SLOT.replace(sinr_margin_db=margin_db), sent([1]))
    assert report.feasible == feasible and report.user_rate == [6 * feasible]
    assert all("the effective SINR is below" in line for line in report.violations)


@pytest.mark.parametrize(("width_hz", "rate"), [([1, 3], 12), ([3, 1], 4)])
def test_places_count_by_their_bandwidth(width_hz, rate):
    assert check(SLOT.replace(subcarrier_bandwidth_hz=width_hz), sent()).user_rate == [rate]


def test_a_retransmission_is_judged_by_its_effective_sinr_with_its_combining_gain():
    """Row 2 needs 100. With 6 dB the effective SINR is 68, and with 9 dB it is 99.6."""
    for mcs, gain_db, is_feasible in (1, 0, True), (2, 6, False), (2, 9.5, True):
        problem = SLOT.replace(retransmissions=[Retransmission(0, mcs, [0, 1], gain_db)])
        assert check(problem, sent([mcs])).feasible == is_feasible


@pytest.mark.parametrize(("beta", "effective"), [(1e-3, 5 + 1e-3 * np.log(2)), (1e20, 25)])
def test_extreme_betas_give_the_least_and_the_mean(beta, effective):
    for factor in 1, 1 + 1e-5:
        needed_db = [10 * np.log10(effective * factor)]
        table = McsTable(spectral_efficiency=[1], required_sinr_db=needed_db, eesm_beta=[beta])
        assert check(SLOT.replace(mcs_table=table), sent([0])).feasible == (factor == 1)


def test_the_helper_uses_the_tables_beta():
    assert effective_sinr([[5, 45]], [1], TABLE) == pytest.approx(11.75, abs=1e-3)


def test_default_betas():
    assert McsTable("nr-256qam").eesm_beta[[0, 5, 27]].tolist() == [1.6, 4.27, 132.54]
    own = McsTable(spectral_efficiency=[1.4765625, 8.40625], required_sinr_db=[5, 29])
    assert own.eesm_beta == pytest.approx([4.27, 2 * 132.54])


@pytest.mark.parametrize("table", [TABLE, McsTable("nr-64qam", eesm_beta=np.arange(1, 30))])
def test_both_fields_cross_the_wire_and_a_pickle(table):
    problem = SLOT.replace(mcs_table=table)
    for copy in (
        decode.request(encode.request(problem)).problem,
        pickle.loads(pickle.dumps(problem)),
    ):
        assert copy.sinr_mapping == "eesm" and copy.mcs_table.standard == table.standard
        assert (copy.mcs_table.eesm_beta == table.eesm_beta).all()
        assert not copy.mcs_table.eesm_beta.flags.writeable


def test_a_request_without_them_holds_neither():
    table = McsTable("nr-256qam")
    assert len(table.eesm_beta) == 28
    message = pb.AllocateRequest.FromString(
        encode.request(Problem([[1]], **UNITS, mcs_table=table))
    )
    assert not message.problem.sinr_mapping and not message.problem.mcs_table.eesm_beta


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mcs_table": None}, "sinr_mapping: needs an mcs_table"),
        ({"sinr_mapping": "miesm"}, "sinr_mapping: expected 'eesm', got 'miesm'"),
        ({"sinr_mapping": 2}, "sinr_mapping: expected 'eesm', got 2"),
        ({"sinr_mapping": True}, "sinr_mapping: expected 'eesm', got True"),
        (
            {
                "gain": [[[1j, 1]]],
                "num_antennas": 2,
                **UNITS,
                "subcarrier_power_cap_w": None,
                "subcarrier_bandwidth_hz": None,
            },
            "sinr_mapping: is not taken with num_antennas",
        ),
        ({"mcs_table": {"standard": 2, "eesm_beta": [1, 2]}}, "eesm_beta: expected 28 values"),
        ({"mcs_table": {"standard": 2, "eesm_beta": [-1] * 28}}, "eesm_beta: .* dB"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(InvalidInputError, match=message):
        SLOT.replace(**changes)
