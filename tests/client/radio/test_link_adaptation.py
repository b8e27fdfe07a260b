"""Block sizes, EESM and the outer loop."""

import math

import numpy as np
import pytest
from py3gpp import nrTBS

from mcnoma import InvalidInputError, McsTable, Problem
from mcnoma.nr_tables import CODE_RATES
from mcnoma_client import OuterLoop, effective_sinr, transport_block_size
from mcnoma_client.radio.transport_block import group_size

MODULATIONS = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM", 10: "1024QAM"}


@pytest.mark.parametrize("table", CODE_RATES)
def test_block_sizes_are_py3gpps_but_for_ties(table):
    rows = [(order, rate / 1024) for order, rates in CODE_RATES[table].items() for rate in rates]
    for mcs, (order, rate) in enumerate(rows):
        for prbs, elements in [(n, 132) for n in range(1, 274)] + [(7, 168), (50, 36)]:
            nudged = rate * (1 + 1e-12)  # py3gpp rounds a tie to even, and the standard upward
            theirs = nrTBS(MODULATIONS[order], 1, prbs, elements, nudged)
            assert transport_block_size(mcs, prbs, table, data_elements=elements) == theirs


def test_no_grant_has_no_block_and_groups_follow_the_standard():
    assert transport_block_size(-1, 9, "nr-64qam") == transport_block_size(3, 0, "nr-64qam") == 0
    assert [group_size(n) for n in (36, 37, 72, 73, 144, 145, 273)] == [2, 4, 4, 8, 8, 16, 16]


def test_eesm_worked_by_hand():
    sinr = [[2, 0, 8], [5e4, 5e4, 0], [0, 0, 0], [3, 3, 3]]
    mixed = -1.6 * math.log((math.exp(-2 / 1.6) + math.exp(-8 / 1.6)) / 2)
    assert effective_sinr(sinr, [0, 0, 5, -1], "nr-256qam") == pytest.approx([mixed, 5e4, 0, 0])


@pytest.mark.parametrize("target", [0.01, 0.1, 0.3])
def test_the_outer_loop_settles_at_its_target(rng, target):
    loop, bias_db, failures = OuterLoop(3, target_error_rate=target), np.array([-6, 0, 6]), []
    for _ in range(6000):
        failures.append(rng.normal(bias_db, 2) > loop.sinr_margin_db)
        loop.update(failures[-1], sent=[True, True, True])
    assert np.mean(failures[3000:], axis=0) == pytest.approx(target, rel=0.2)
    before = loop.sinr_margin_db
    loop.update([True, False, True], sent=[False, False, True])
    assert loop.sinr_margin_db - before == pytest.approx([0, 0, 0.5])


@pytest.mark.parametrize("active", [None, [True, True]])
def test_a_user_comes_back_after_a_long_blockage(client, active):
    problem = Problem([[100.0], [3.0]], noise_power_w=1, power_budget_w=1, mcs_table="nr-256qam")
    loop, served = OuterLoop(2), []
    for slot in range(700):
        weights = [slot % 2, 1 - slot % 2]
        slotted = problem.replace(weights=weights, sinr_margin_db=loop.sinr_margin_db)
        sent = client.allocate(slotted).allocation.user_mcs >= 0
        loop.update([False, 20 <= slot < 400], sent, active)
        served.append(sent[1])
    assert sum(served[100:140]) == 0 and sum(served[600:]) == 50


def test_an_idle_user_keeps_its_margin_and_a_waiting_one_does_not():
    unknown, told = OuterLoop(2), OuterLoop(2)
    for failed in [True] * 12 + [False]:
        for loop in unknown, told:
            loop.update([failed] * 2, [True] * 2)
    learnt_db = unknown.sinr_margin_db[0]
    for _ in range(300):
        unknown.update([False] * 2, [False] * 2)
        told.update([False] * 2, [False] * 2, active=[False, True])
    assert learnt_db > 6 and unknown.sinr_margin_db.tolist() == [learnt_db] * 2
    assert told.sinr_margin_db == pytest.approx([learnt_db, 0.5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: OuterLoop(2, target_error_rate=10), "10% is 0.1"),
        (lambda: OuterLoop(2).update([True], [True, True]), "failed: expected 2"),
        (lambda: effective_sinr([[-3, 4]], [0], "nr-64qam"), "If these are dB"),
        (lambda: effective_sinr([[1], [1]], [0, 0, 0], "nr-64qam"), "by layer, not by user"),
        (lambda: effective_sinr([[1]], [28], "nr-256qam"), "0 to 27"),
        (lambda: transport_block_size(28, 1, "nr-256qam"), "mcs: .* -1 to 27"),
        (
            lambda: transport_block_size(0, 1, McsTable(spectral_efficiency=1, required_sinr_db=1)),
            "expected a standard table",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InvalidInputError, match=message):
        call()
