"""Receivers that must earn their cancellation, CQI reports, and grants that can be signalled."""

import numpy as np
import pytest

from mcnoma import Allocation, Grant, InvalidInputError, McnomaError, McsTable, Problem, check
from mcnoma_client import emulate
from mcnoma_client.emulator.loop.cell import Cell
from mcnoma_client.emulator.messages import Transmission
from mcnoma_client.emulator.receiver.cancellation import Heard, Receiver
from mcnoma_client.emulator.receiver.demapping import demapping_loss, information_nats
from mcnoma_client.emulator.receiver.reports import as_cqi_tells
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.keys import Channel
from mcnoma_client.emulator.scenario.loading import changed
from mcnoma_client.emulator.scenario.presets import PRESETS
from mcnoma_client.emulator.schedulers.classic import classic_allocation
from mcnoma_client.gym import CellEnv
from mcnoma_service import allocate

UMA = {"preset": "nr-uma", "slots": 60, "cells": 1, "cell": {"users": 8, "subcarriers": 24}}


def strong_sinr(receiver, users, strength, mcs):
    """On two PRBs, with a tenth of the power for the strong user."""
    scenario = changed(PRESETS["nr-macro"], {"cell": {"subcarriers": 2}, "link": {"group_size": 1}})
    users = np.array(users)
    sent = Allocation(users, np.where(users[1] >= 0, [[0.1], [0.9]], [[1], [0]]))
    heard = Heard(Transmission(sent, {}), sent, np.array(strength, float), np.array(mcs))
    table, rng = McsTable("nr-256qam"), np.random.default_rng(0)
    return Receiver(Channel(receiver=receiver), Carrier(scenario), table, rng).sinr(heard)[0]


def test_the_codeword_receiver_must_decode_all_of_its_partners_block():
    # User 1 has both PRBs, and shares the first. User 0 overhears 9.5 dB there, and needs 2.9 dB.
    users, mcs = [[0, 1], [1, -1]], [10, 4]
    assert strong_sinr("codeword", users, [[1e3, 1e3], [9, 9]], mcs)[0] == pytest.approx(100)
    faded = [[1e3, 1e-3], [9, 9]]
    assert strong_sinr("codeword", users, faded, mcs)[0] == pytest.approx(100 / 901)
    assert strong_sinr("ideal", users, faded, mcs)[0] == pytest.approx(100)


def test_the_symbol_receiver_loses_where_the_constellations_overlap():
    users, strength = [[0, 0], [1, 1]], [[300, 300], [9, 9]]
    assert strong_sinr("symbol", users, strength, [8, 4]) == pytest.approx([30, 30], rel=0.01)
    assert (strong_sinr("symbol", users, strength, [8, 12]) < 5).all()  # under 64QAM


def test_mutual_information_against_known_values():
    binary, none = np.array([-1.0, 1.0]), np.zeros(1)
    assert information_nats(binary, none) / np.log(2) == pytest.approx(0.486, abs=2e-3)  # at 0 dB
    # Two equal binary signals cancel half the time, and tell all the other half.
    assert information_nats(30 * binary, 30 * binary) / np.log(2) == pytest.approx(0.5)
    # A faint and dense neighbour is as so much more noise.
    assert demapping_loss(8, 6, -10, np.array([1.0])) == pytest.approx(1 / 1.1, rel=0.01)


def test_a_cqi_has_sixteen_values_and_is_near_the_truth_between_its_ends():
    snr_db = np.linspace(-20, 50, 701)
    told_db = 10 * np.log10(as_cqi_tells(10 ** (snr_db / 10), "nr-256qam"))
    assert len(set(told_db)) == 16 and (np.diff(told_db) >= 0).all()
    assert abs(told_db - snr_db)[(snr_db > -6) & (snr_db < 27)].max() < 2.2


def test_classic_gives_few_grants_to_those_worth_most():
    gain, link = np.where(np.eye(4), 1e3, 30), {"mcs_table": "nr-256qam", "sinr_margin_db": 0}
    problem = Problem(gain, noise_power_w=1, power_budget_w=4, weights=[1, 1.2, 1.1, 1], **link)
    assert classic_allocation(problem).users.tolist() == [[0, 1, 2, 3]]
    assert set(classic_allocation(problem.replace(max_scheduled_users=2)).users[0]) == {1, 2}


@pytest.mark.parametrize(
    ("scheme", "link"),
    [
        ("noma", {"grant_format": "bitmap"}),
        ("noma", {"grant_format": "contiguous", "superposition": "lte-must"}),
        ("noma", {"grant_format": "contiguous", "max_scheduled_users": 3, "csi_reports": "cqi"}),
        ("classic", {"max_scheduled_users": 3}),
    ],
)
def test_all_that_goes_on_the_air_can_be_signalled(monkeypatch, scheme, link):
    def transmit(cell, slot, answer):
        power_w = really_transmit(cell, slot, answer)
        on_air.append(Allocation(cell.by_prb.users, cell.by_prb.power_w, user_mcs=np.zeros(8)))
        return power_w

    on_air, really_transmit = [], Cell.transmit
    monkeypatch.setattr(Cell, "transmit", transmit)
    # Fast fading makes many blocks fail, and leaves the scheduler no room for some.
    report = emulate(UMA, only=scheme, link=link, slots=150, channel={"speed_m_per_s": 30})[scheme]
    assert report["block_error_rate"] > 0.1 and len(on_air) == 150
    for grants in (each.grants() for each in on_air):
        assert len(grants) <= link.get("max_scheduled_users", 8)
        if link.get("grant_format") == "contiguous":
            assert all(np.ptp(each.subcarriers) < len(each.subcarriers) for each in grants)


def test_ones_own_scheduler_may_return_grants():
    def as_grants(problem):
        return allocate(problem).allocation.grants()

    runs = emulate(UMA, [as_grants], only="noma", slots=20)
    assert runs["as_grants"]["user_throughput"] == pytest.approx(runs["noma"]["user_throughput"])


def test_ones_own_scheduler_is_refused_if_it_breaks_the_format():
    def with_a_gap(problem):
        return [Grant(int(problem.gain.min(axis=1).argmax()), 0, (0, 2))]

    assert emulate(UMA, [with_a_gap], only=(), slots=3)["with_a_gap"]["delivered_bits"] > 0
    message = "scheduler with_a_gap, slot 0, cell 0: .* one run of subcarriers.*: user"
    with pytest.raises(McnomaError, match=message):
        emulate(UMA, [with_a_gap], only=(), link={"grant_format": "contiguous"})


def test_with_contiguous_grants_the_rival_is_oma():
    assert list(emulate(UMA, slots=2, link={"grant_format": "contiguous"})) == ["noma", "oma"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"only": "classic", "link.grant_format": "contiguous"}, "the rival is oma"),
        ({"scheduler.power": "free"}, "link.grant_format: needs scheduler.power = 'flat'"),
        ({"link.mcs_table": ""}, "link.grant_format, channel.receiver: needs link.mcs_table"),
        ({"link.grant_format": "", "link.superposition": "lte-must"}, "needs link.grant_format"),
        ({"link.mcs_table": "nr-1024qam", "link.csi_reports": "cqi"}, "no CQI table"),
        ({"link.group_size": 1, "cell.subcarriers": 276}, "up to 275 groups, got 276"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(InvalidInputError, match=message):
        emulate(UMA, **changes)


def test_the_environment_takes_weights_and_refuses_powers():
    env = CellEnv(UMA)
    assert env.step(np.ones(8))[-1]["user_rate"].any()
    assert check(env.problem, allocate(env.problem).allocation).feasible
    with pytest.raises(InvalidInputError, match="'powers' cannot keep to link"):
        CellEnv(UMA, action="powers")
