"""The link with an MCS table, the hexagonal layout and the classic scheduler."""

import numpy as np
import pytest

from mcnoma import Problem
from mcnoma_client import transport_block_size
from mcnoma_client.emulator.channel import Replay
from mcnoma_client.emulator.classic import classic_allocation
from mcnoma_client.emulator.hexagons import Drop, distances
from mcnoma_client.emulator.network import make_network
from mcnoma_client.emulator.run import emulate
from mcnoma_client.emulator.scenario import PRESETS, Scenario, changed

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
    return emulate(None, scenario, 1, replay=Replay(np.reshape(snrs, (-1, 1, 1)))).report()


def test_harq_combines_transmissions_and_gives_up_at_the_last():
    # An SNR of 5,000 gets the top MCS, which needs 400. Slot 1's block has 200 and then 200 + 700.
    top = transport_block_size(27, 1, "nr-256qam")
    report = replayed([5e3, 200, 5e3, 700, 200])
    assert (report["delivered_bits"], report["harq_bits"]) == (3 * top, top)
    assert report["block_error_rate"] == 2 / 4  # slot 3 was a retransmission
    assert replayed([5e3, 200, 5e3, 300, 5e3])["delivered_bits"] >= 3 * top  # 500 usually does
    report = replayed([5e3, 50, 5e3, 50], link={"harq_transmissions": 2})
    assert (report["delivered_bits"], report["dropped_bits"]) == (2 * top, top)


@pytest.mark.parametrize("model", ["full-buffer", "poisson-file"])
@pytest.mark.parametrize("lead_slots", [0, 3])
def test_bits_are_conserved_through_harq(client, model, lead_slots):
    traffic = {"model": model, "offered_rate": 3e6, "file_bits": 1e4, "buffer_bits": 3e4}
    scenario = changed(MACRO, {"traffic": traffic, "scheduler": {"lead_slots": lead_slots}})
    for scheduler, layers in (client, 2), (None, 1):
        report = emulate(scheduler, changed(scenario, {"cells": 3}), layers).report()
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


def test_wrap_around_gives_every_site_six_neighbours(rng):
    sites = np.r_[0, np.exp(1j * np.pi / 3 * np.arange(6))]
    assert distances(sites) == pytest.approx(1 - np.eye(7))
    drop = Drop(rng, changed(MACRO, {"channel": {"shadowing_db": 0}}))
    assert (drop.gain.argmax(axis=2) == np.arange(7)[:, None]).all()
    assert drop.distance_m.min() >= 30 and drop.distance_m.max() <= 500 / 3**0.5


def test_a_cell_hears_what_the_others_really_send():
    network, power_w = make_network(MACRO, None), np.zeros((7, 13))
    network.advance()
    power_w[2, 5] = 1
    heard_w = np.array(network.interference_w(list(power_w)))
    assert (heard_w.any(axis=1) == np.outer(np.arange(7) != 2, np.arange(13) == 5)).all()
    assert np.array(network.interference_w(list(3 * power_w))) == pytest.approx(
        3 * heard_w, rel=1e-12, abs=0
    )


@pytest.mark.parametrize(
    ("fields", "users", "user_mcs"),
    [
        # User 0 has the best metric everywhere, but its faded third group would spoil its block.
        ({"gain": [[500, 500, 1], [0.5, 0.5, 0.5]]}, [0, 0, 1], [27, 1]),
        ({"weights": [1, 9]}, [1, 1, 1], [-1, 10]),  # 10 dB reaches MCS 10, at 9.36 dB
        ({"weights": [1, 9], "sinr_margin_db": [0, 1]}, [1, 1, 1], [-1, 9]),
        ({"max_rate": [7, np.inf]}, [0, 1, 1], [26, 10]),
        ({"min_rate": [0, 1]}, [1, 0, 0], [27, 10]),
    ],
    ids=str,
)
def test_the_classic_scheduler_worked_by_hand(fields, users, user_mcs):
    plain = {"gain": [[500] * 3, [10] * 3], "sinr_margin_db": 0, "mcs_table": "nr-256qam"}
    allocation = classic_allocation(Problem(noise_power_w=1, power_budget_w=3, **plain | fields))
    assert (allocation.users.tolist(), allocation.user_mcs.tolist()) == ([users], user_mcs)
