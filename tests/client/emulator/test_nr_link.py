"""The link with an MCS table, and the classic scheduler."""

import numpy as np
import pytest

from mcnoma import Allocation, Problem, Retransmission, check
from mcnoma_client import transport_block_size
from mcnoma_client.emulator.channel.one_cell import Replay, State
from mcnoma_client.emulator.loop.cell import Cell
from mcnoma_client.emulator.loop.run import emulate
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.scenario.loading import changed
from mcnoma_client.emulator.scenario.presets import PRESETS
from mcnoma_client.emulator.schedulers.classic import classic_allocation
from mcnoma_client.emulator.schedulers.service import Answer

MACRO = changed(PRESETS["nr-macro"], {"slots": 60, "cell": {"users": 4, "subcarriers": 13}})
# One user on one PRB, with 1 W of power and of noise.
LONE = changed(
    Scenario(),
    {
        "cell": {"users": 1, "subcarriers": 1, "noise_power_dbm": 30, "power_budget_dbm": 30}
        | {"subcarrier_bandwidth_hz": 180e3},
        "link": {"mcs_table": "nr-256qam", "harq_delay_slots": 2},
        "channel": {"csi_delay_slots": 100},  # so the scheduler goes by the first slot
    },
)


def replayed(snrs, **table):
    scenario = changed(LONE, {"slots": len(snrs)} | table)
    return emulate(None, scenario, 1, replay=Replay(np.reshape(snrs, (-1, 1, 1))))["report"]


def test_harq_combines_transmissions_and_gives_up_at_the_last():
    # An SNR of 5,000 gets the top MCS, which needs 400. Slot 1's block has 200 and then 200 + 700.
    top = transport_block_size(27, 1, "nr-256qam")
    report = replayed([5e3, 200, 5e3, 700, 200])
    assert (report["delivered_bits"], report["harq_bits"]) == (3 * top, top)
    assert report["block_error_rate"] == 2 / 4  # slot 3 was a retransmission
    assert replayed([5e3, 200, 5e3, 300, 5e3])["delivered_bits"] >= 3 * top  # 500 usually does
    report = replayed([5e3, 50, 5e3, 50, 0], link={"harq_transmissions": 2})
    assert (report["delivered_bits"], report["dropped_bits"]) == (2 * top, 0)
    assert report["offered_bits"] == 3 * top  # slot 4 carries those bits again


@pytest.mark.parametrize("table", ["nr-64qam-low-se", "nr-256qam", "nr-1024qam"])
def test_no_run_exceeds_the_capacity(client, table):
    cell = {"subcarriers": 4, "subcarrier_bandwidth_hz": 156e3}  # every element carries data
    link = {"mcs_table": table, "data_elements": 156, "target_error_rate": 0.5}
    scenario = changed(LONE, {"slots": 60, "cell": cell, "link": link})
    for snr in 0.3, 3, 100, 1e4:
        for scheduler in client, None:
            run = emulate(scheduler, scenario, 1, replay=Replay(np.full((1, 1, 4), 4.0 * snr)))
            assert run["report"]["cell_throughput"] < 4 * 156e3 * np.log2(1 + snr)
    assert run["report"]["cell_throughput"] > 0


class Air:
    """A cell of two users on four PRBs, in which user 1's first block has failed."""

    def __init__(self, **table):
        shape = {"cell": {"users": 2, "subcarriers": 4}, "link": {"group_size": 1}}
        scenario = changed(changed(LONE, shape | {"channel": {"csi_delay_slots": 0}}), table)
        self.cell = Cell(scenario, 0, 2, np.zeros((2, 0)))
        self.play(0, [[1] * 4], [[0.2] * 4], [-1, 10], [1, 1])

    def play(self, slot, users, power_w, user_mcs, strength):
        """Returns each user's decoded bits."""
        self.cell.begin(slot, State(np.outer(strength, np.ones(4)), np.ones(2)))
        chosen = Allocation(np.array(users), np.array(power_w), None, np.array(user_mcs))
        before = self.cell.totals.delivered_bits.copy()
        self.cell.transmit(slot, Answer(chosen, on_time=True))
        self.cell.receive(slot, 0.0)
        return self.cell.totals.delivered_bits - before

    def due(self, slot, scale=1):
        self.cell.begin(slot, State(scale * np.array([[1.0] * 4, [3, 4, 2, 5]]), np.ones(2)))
        return list(self.cell.station.problem(slot).retransmissions)


def test_a_block_is_resent_on_its_worst_group_and_then_on_all():
    air = Air()
    assert air.due(1) == [] and air.due(2) == [Retransmission(1, 10, [2], 7 + 10 * np.log10(1 / 4))]
    air.play(2, [[0, 0, 1, 0]], [[0.1] * 4], [0, 10], [1e4, 1])
    assert air.due(4) == [Retransmission(1, 10, range(4), 0)]


def test_a_block_that_is_left_out_is_resent_as_it_was():
    air = Air()
    bits = air.play(2, [[0] * 4], [[0.25] * 4], [5, -1], [1e4, 1e4])
    assert (
        air.cell.by_prb.users[0].tolist() == [1] * 4
        and air.cell.by_prb.power_w[0].tolist() == [0.25] * 4
    )
    assert bits.tolist() == [0, transport_block_size(10, 4, "nr-256qam")]


@pytest.mark.parametrize(("weak_w", "decodes"), [(0.2, True), (0.05, False)])
def test_a_retransmitted_partner_interferes_unless_its_copy_can_be_decoded(weak_w, decodes):
    # The copy needs 9.4 dB. It is 13 or 7 dB above the strong user's own signal, which needs 4.9.
    air = Air()
    bits = air.play(2, [[0] * 4, [1] * 4], [[0.01] * 4, [weak_w] * 4], [5, 10], [1e5, 1e3])
    assert (bits[0] > 0) == decodes


@pytest.mark.parametrize("model", ["full-buffer", "poisson-file"])
@pytest.mark.parametrize("lead_slots", [0, 3])
def test_bits_are_conserved_through_harq(client, model, lead_slots):
    traffic = {"model": model, "offered_rate": 3e6, "file_bits": 1e4, "buffer_bits": 3e4}
    scenario = changed(MACRO, {"traffic": traffic, "scheduler": {"lead_slots": lead_slots}})
    for scheduler, layers in (client, 2), (None, 1):
        report = emulate(scheduler, changed(scenario, {"cells": 3}), layers)["report"]
        parts = [report[f"{name}_bits"] for name in ("delivered", "harq", "queued", "dropped")]
        assert min(parts[:2]) > 0 and sum(parts) == pytest.approx(report["offered_bits"], rel=1e-12)
        assert report["mean_power_w"] <= 10**1.9 * (1 + 1e-9) and report["misses"] == 0
        assert (report["paired_share"] > 0) == (layers == 2)


def test_cells_that_tick_together_go_in_one_batch(server, client):
    def batches():
        return server.metric("grpc_server_started_total", grpc_method="AllocateBatch")

    before = batches()
    emulate(client, changed(MACRO, {"slots": 5}), 2)
    assert batches() - before == 5


@pytest.mark.parametrize(
    ("fields", "users", "user_mcs"),
    [
        # User 0 has the best metric everywhere, but its faded third group would spoil its block.
        ({"gain": [[500, 500, 1], [0.5, 0.5, 0.5]]}, [0, 0, 1], [27, 1]),
        ({"weights": [1, 9]}, [1, 1, 1], [-1, 10]),  # 10 dB reaches MCS 10, at 9.36 dB
        ({"weights": [1, 9], "sinr_margin_db": [0, 1]}, [1, 1, 1], [-1, 9]),
        ({"max_rate": [7, np.inf]}, [0, 1, 1], [26, 10]),
        ({"min_rate": [0, 1]}, [1, 0, 0], [27, 10]),
        ({"retransmissions": [Retransmission(1, 7, [2])]}, [0, 0, 1], [27, 7]),
        ({"subcarrier_power_cap_w": [0.1, 0.1, 0]}, [0, 0, -1], [18, -1]),  # 17 dB reaches 16.7
        ({"gain": [[0.05] * 3, [0.01] * 3]}, [-1, -1, -1], [-1, -1]),  # -13 dB is hopeless
    ],
    ids=str,
)
def test_the_classic_scheduler_worked_by_hand(fields, users, user_mcs):
    plain = {"gain": [[500] * 3, [10] * 3], "sinr_margin_db": 0, "mcs_table": "nr-256qam"}
    allocation = classic_allocation(Problem(noise_power_w=1, power_budget_w=3, **plain | fields))
    assert (allocation.users.tolist(), allocation.user_mcs.tolist()) == ([users], user_mcs)


@pytest.mark.parametrize("layers", [1, 2])
def test_at_flat_power_every_prb_with_new_data_gets_the_same(client, layers):
    flat = {"cells": 1, "scheduler": {"power": "flat"}, "link": {"harq_transmissions": 1}}
    report = emulate(client, changed(MACRO, flat), layers)["report"]
    assert 0 < report["mean_power_w"] == pytest.approx(10**1.9 * report["resource_utilisation"])


@pytest.mark.parametrize(("cap_w", "groups"), [(6, [2]), (2.5, [2, 0]), (1, [2, 0, 1, 3])])
def test_at_flat_power_a_block_is_resent_on_as_few_groups_as_can_carry_it(cap_w, groups):
    """It needs an SINR of 10.4. A quarter of its groups has 1 dB of gain, and all have 7."""
    (block,) = Air(scheduler={"power": "flat"}).due(2, scale=4 * cap_w)
    assert list(block.subcarriers) == groups


def test_the_classic_scheduler_resends_at_the_caps_or_not_at_all():
    """MCS 11 needs an effective SINR of 10.2 dB."""
    blocks = [Retransmission(0, 11, [0, 1], 3), Retransmission(1, 11, [2], 3)]
    link = {"mcs_table": "nr-256qam", "sinr_margin_db": 0, "sinr_mapping": "eesm"}
    gain = [[40, 4, 1], [1, 1, 4]]
    problem = Problem(gain, noise_power_w=1, power_budget_w=3, retransmissions=blocks, **link)
    allocation = classic_allocation(problem)
    assert allocation.power_w.tolist() == [[1, 1, 0]] and allocation.user_mcs.tolist() == [11, -1]
    assert check(problem, allocation).violations == (
        "retransmissions has a block that is left out: user 1",
    )
