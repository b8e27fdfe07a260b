"""Packets, HARQ processes and feedback, through the records."""

import io
import pickle

import numpy as np
import pytest

from mcnoma import InvalidInputError
from mcnoma_client import emulate, transport_block_size
from tests.support.servers import ROOT

SMALL = {"preset": "nr-macro", "cells": 1, "cell": {"users": 4, "subcarriers": 13}}
BESIDE_THE_MAST = {"users": 1, "layout": "apart", "inner_radius_m": 10, "outer_radius_m": 11}
FILES = {"model": "poisson-file", "offered_rate": 3e5, "file_bits": 2e3}
TOP_BITS = transport_block_size(27, 13, "nr-256qam")


def any_scenario(rng):
    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    delay = one_of(2, 8, 20)
    return {
        "seed": int(rng.integers(2**31)),
        "slots": 50,
        "cells": one_of(1, 2),
        "cell": {"tdd_pattern": one_of("", "", "DDDSU")},
        "channel": {"speed_m_per_s": one_of(1, 30)},
        "traffic": {
            "model": one_of("poisson-file", "poisson-file", "constant-rate"),
            "offered_rate": one_of(1e6, 3e7),
            "file_bits": one_of(500, 3e4),
            "buffer_bits": one_of(2e4, 1e8),
        },
        "link": {
            "mcs_table": one_of("nr-256qam", "nr-256qam", "nr-64qam", ""),
            "harq_transmissions": one_of(1, 2, 4),
            "harq_delay_slots": delay,
            "harq_processes": one_of(1, 3, 16),
        },
        "scheduler": {"lead_slots": one_of(0, min(delay - 1, 4)), "power": one_of("free", "flat")},
    }


@pytest.mark.parametrize("draw", range(12))
def test_every_bit_is_delivered_queued_in_flight_or_dropped(client, rng, draw):
    runs = emulate(SMALL, client=client, records=True, **any_scenario(rng))
    packets, blocks = runs.records("packets"), runs.records("transport_blocks")
    for name, report in runs.items():
        fates = [report[f"{fate}_bits"] for fate in ("delivered", "queued", "harq", "dropped")]
        own, sent = packets[packets.scheme == name], blocks[blocks.scheme == name]
        assert min(fates) >= 0 and sum(fates) == pytest.approx(own.bits.sum(), rel=1e-9)
        assert report["offered_bits"] == pytest.approx(own.bits.sum(), rel=1e-9)
        for delivered in own.delivered_bits, sent.bits[sent.decoded]:
            assert delivered.sum() == pytest.approx(report["delivered_bits"], rel=1e-9)
        assert (own.delay_s.notna() == np.isclose(own.delivered_bits, own.bits, 1e-12)).all()


def test_a_file_has_no_holes_though_harq_gives_up(client):
    link = {"harq_transmissions": 1, "target_error_rate": 0.3}
    runs = emulate(
        SMALL, only="noma", client=client, records=True, slots=300, traffic=FILES, link=link
    )
    assert not runs.records("transport_blocks").decoded.all()
    assert runs.records("packets").query("arrival_s < 0.05").delay_s.notna().all()


def test_perceived_throughput_and_utilisation_are_those_of_the_records(client):
    runs = emulate(
        SMALL,
        only="oma",
        client=client,
        records=True,
        slots=200,
        traffic=FILES | {"file_bits": 2e4, "offered_rate": 2e6},
    )
    report, files = runs["oma"], runs.records("packets")
    assert files.delay_s.isna().any()
    rate = files.delivered_bits / files.delay_s.fillna(0.1 - files.arrival_s)
    assert report["perceived_throughput"]["mean"] == pytest.approx(rate.mean())
    for percent in 5, 50, 95:
        low, high = (np.percentile(rate, percent, method=way) for way in ("lower", "higher"))
        assert 0.99 * low <= report["perceived_throughput"][f"p{percent}"] <= 1.01 * high + 1
    prbs = runs.records("transport_blocks").prbs.sum()
    assert report["resource_utilisation"] == pytest.approx(prbs / (200 * 13))
    assert runs.records("users").throughput.tolist() == report["user_throughput"]


def test_a_scheduler_that_is_asked_ahead_books_each_bit_once(client):
    """No block fails here, so each file is just 4 slots later, and takes no more of the band."""

    def run(lead_slots):
        table = {"cell": BESIDE_THE_MAST, "channel": {"shadowing_db": 0}, "traffic": FILES}
        table["scheduler"] = {"power": "flat", "lead_slots": lead_slots}
        return emulate(SMALL, only="oma", client=client, records=True, slots=200, **table)

    now, ahead = run(0), run(4)
    delays_s = [
        each.records("packets").query("0 < arrival_s < 0.09").delay_s for each in (now, ahead)
    ]
    assert len(delays_s[0]) > 5 and delays_s[1].tolist() == pytest.approx(delays_s[0] + 2e-3)
    assert ahead["oma"]["mean_power_w"] <= now["oma"]["mean_power_w"] * (1 + 1e-9)


@pytest.mark.parametrize(("processes", "blocks"), [(16, 32), (5, 10), (64, 128)])
def test_harq_processes_limit_the_blocks_in_a_round_trip(client, processes, blocks):
    link, channel = {"harq_delay_slots": 64, "harq_processes": processes}, {"shadowing_db": 0}
    runs = emulate(
        SMALL,
        client=client,
        slots=128,
        cell=BESIDE_THE_MAST,
        link=link,
        channel=channel | {"evm": 0},
    )
    assert [report["delivered_bits"] for report in runs.values()] == [blocks * TOP_BITS] * 3


def test_a_phone_beside_the_mast_gets_the_peak_rate_with_free_power(client):
    report = emulate(SMALL, only="noma", client=client, slots=400, cell=BESIDE_THE_MAST)["noma"]
    assert (report["delivered_bits"], report["block_error_rate"]) == (400 * TOP_BITS, 0)


@pytest.mark.filterwarnings("ignore:.*with one user a slot")
def test_a_blockage_after_a_perfect_channel_costs_no_more_than_it_must(client, tmp_path):
    def throughput(first_snr):
        np.save(tmp_path / "h.npy", np.repeat([first_snr, 30.0], [300, 100])[:, None, None])
        cell = {"noise_power_dbm": 30, "power_budget_dbm": 30, "subcarrier_bandwidth_hz": 180e3}
        table = {"cell": cell, "link": {"mcs_table": "nr-256qam"}, "scheduler": {"power": "flat"}}
        table |= {"channel": {"model": "replay", "file": tmp_path / "h.npy"}, "warm_up_slots": 300}
        return emulate(table, only="noma", client=client, slots=400)["noma"]["cell_throughput"]

    assert throughput(1e5) > 0.9 * throughput(30.0)


def test_the_geometric_mean_leaves_out_users_who_were_offered_nothing():
    traffic = FILES | {"offered_rate": 2e4}
    runs = emulate(SMALL, only="classic", slots=200, cell={"users": 12}, traffic=traffic)
    rate = np.array(runs["classic"]["user_throughput"])
    assert not rate.all()
    mean = np.exp(np.log(rate[rate > 0]).mean())
    assert runs["classic"]["geometric_mean_throughput"] == pytest.approx(mean)


def test_records_must_be_asked_for():
    runs = emulate(SMALL, only="classic", slots=2)
    with pytest.raises(InvalidInputError, match="Pass records=True"):
        runs.records("users")
    with pytest.raises(InvalidInputError, match="kind: expected users"):
        runs.records("blocks")


def test_an_emulation_is_plain_data():
    class Plain(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.startswith("numpy") or name == "Emulation"
            return super().find_class(module, name)

    runs = emulate(SMALL, only="classic", slots=9, records=True, traffic=FILES)
    opened = Plain(io.BytesIO(pickle.dumps(runs))).load()
    assert dict(opened) == dict(runs) and opened.records("packets").equals(runs.records("packets"))


@pytest.mark.parametrize("link", ["table", "shannon"])
def test_an_emulation_that_f73c0a6_pickled_opens_whole(link):
    stored = pickle.loads((ROOT / "tests/data/emulations-f73c0a6.pickle").read_bytes())
    for runs in stored[link], pickle.loads(pickle.dumps(stored[link])):
        assert dict(runs) == stored["reports"][link]
        assert runs.to_frame().cell_throughput.tolist() == [
            report["cell_throughput"] for report in stored["reports"][link].values()
        ]
        assert bool(runs.scenario["link"]["mcs_table"]) == (link == "table")
        assert runs.plot().axes
