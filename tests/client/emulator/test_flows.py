"""Flows with deadlines, guarantees and slices, in the emulator."""

import io
import json

import numpy as np
import pytest

from mcnoma import Allocation, InvalidInputError
from mcnoma_client import emulate, study
from tests.client.emulator.test_packets import SMALL, any_scenario
from tests.support.servers import mcnoma

NARROW = {"preset": "nr-macro", "cells": 1, "cell": {"subcarriers": 13, "layout": "apart"}}
FULL = {"model": "full-buffer"}


def idle(problem):
    return Allocation.from_power(problem, np.zeros(problem.gain.shape))


def test_video_and_voice_are_as_3gpp_has_them():
    video = {"model": "video", "users": 4, "offered_rate": 6e6, "frame_rate": 50}
    flows = {"xr": video, "talk": {"model": "voice", "users_of": "xr"}}
    changes = {"cell": {"slot_s": 0.05, "subcarriers": 1}, "slots": 201, "flows": flows}
    packets = emulate("paper", idle, only=[], records=True, **changes).records("packets")
    frames, talk = packets[packets.flow == "xr"], packets[packets.flow == "talk"]
    assert frames.bits.mean() == pytest.approx(1.2e5, rel=0.015)
    assert frames.bits.std() == pytest.approx(0.105 * 1.2e5, rel=0.1)
    assert frames.bits.between(6e4, 1.8e5).all() and (talk.bits == 320).all()
    for _, own in frames.groupby("user"):
        jitter_s = np.sort(own.arrival_s) - 0.02 * np.arange(len(own))
        assert np.ptp(jitter_s) <= 0.008 and 0.0015 < jitter_s.std() < 0.002  # 1.76 ms, once cut
    assert np.diff(np.sort(talk[talk.user == 3].arrival_s)) == pytest.approx(0.02)


@pytest.mark.parametrize("draw", range(10))
def test_the_report_of_each_flow_is_that_of_the_records(client, rng, draw):
    changes = any_scenario(rng)
    changes["traffic"] = {"buffer_bits": changes["traffic"]["buffer_bits"]}
    changes["scheduler"]["weights"] = ["qos", "m-lwdf", "exp-pf", "proportional-fair"][draw % 4]
    if changes["link"]["mcs_table"] and changes["scheduler"]["power"] == "flat":
        changes["link"]["grant_format"] = ["bitmap", "contiguous"][draw % 2]
    video = {"model": "video", "users": 2, "offered_rate": 8e6, "frame_rate": 300}
    changes["flows"] = {
        "xr": video | {"delay_budget_s": 0.004},
        "data": {"model": "constant-rate", "users_of": "xr", "guaranteed_rate": 1e6},
        "files": {"model": "poisson-file", "users": 2, "file_bits": 3e3},
    }
    runs = emulate(SMALL, client=client, records=True, **changes)
    packets, seconds = runs.records("packets"), 50 * 0.5e-3
    for name, report in runs.items():
        own = packets[packets.scheme == name]
        fates = [report[f"{fate}_bits"] for fate in ("delivered", "queued", "harq", "dropped")]
        assert min(fates) >= 0 and sum(fates) == pytest.approx(own.bits.sum(), rel=1e-9)
        for flow, its in own.groupby("flow"):
            rate = its.delivered_bits.sum() / seconds / (2 * changes["cells"])
            assert report["flows"][flow]["throughput"] == pytest.approx(rate)
        frames = own[(own.flow == "xr") & (own.delay_s.notna() | (own.arrival_s < seconds - 0.004))]
        in_time = (frames.delay_s <= 0.004 + 1e-12).groupby([frames.cell, frames.user])
        xr = report["flows"]["xr"]
        assert xr["in_time_share"] == pytest.approx(in_time.sum().sum() / len(frames))
        assert xr["satisfied_share"] == pytest.approx((in_time.mean() >= 0.99).mean())


def test_a_packet_that_never_arrives_still_counts():
    voice = {"model": "voice", "users": 2}
    flows = {"timed": voice | {"delay_budget_s": 0.01}, "patient": voice}
    report = emulate("paper", idle, only=[], slots=200, flows=flows)["idle"]
    timed, patient = report["flows"].values()
    assert timed["in_time_share"] == timed["satisfied_share"] == 0 < report["dropped_bits"]
    assert 0.01 < timed["delay_p50_s"] < 0.0111 and patient["delay_p99_s"] > 0.17


@pytest.mark.parametrize("weights", ["qos", "m-lwdf"])
def test_weights_that_know_the_deadlines_meet_those_that_fairness_misses(weights):
    """Beside five downloads, the video user needs about half of the band when a frame comes."""
    video = {"model": "video", "users": 1, "offered_rate": 5e6, "delay_budget_s": 0.006}
    flows = {"xr": video, "data": FULL | {"users": 5}}
    near = {"cell.inner_radius_m": 20, "cell.outer_radius_m": 30, "slots": 300, "flows": flows}
    fair, timed = (
        emulate(NARROW, only="oma", scheduler={"weights": each}, **near)["oma"]
        for each in ("proportional-fair", weights)
    )
    assert timed["flows"]["xr"]["in_time_share"] > 0.8 > 0.3 > fair["flows"]["xr"]["in_time_share"]
    assert timed["flows"]["data"]["throughput"] > 0.8 * fair["flows"]["data"]["throughput"]


@pytest.mark.parametrize(
    "changes",
    [
        {"only": "classic"},
        {"only": "noma", "cell.tdd_pattern": "DDDSU", "scheduler.lead_slots": 3},
        {"only": "noma", "scheduler.weights": "proportional-fair", "link.harq_transmissions": 1},
    ],
)
def test_a_guarantee_holds_beside_full_buffers(changes):
    promised = {"model": "constant-rate", "users": 2, "offered_rate": 4e6, "guaranteed_rate": 4e6}
    flows = {"promised": promised, "data": FULL | {"users": 6}}
    how = {"slots": 1000, "warm_up_slots": 200, "cell.outer_radius_m": 200, **changes}
    (report,) = emulate(NARROW, flows=flows, **how).values()
    assert report["user_throughput"][:2] == pytest.approx([4e6, 4e6], rel=0.01)
    assert report["guarantees_unmet"] == 0 < min(report["user_throughput"])


def test_a_guarantee_that_is_too_large_is_reported():
    flows = {
        "modest": FULL | {"users": 2, "guaranteed_rate": 2e6},
        "greedy": FULL | {"users": 1, "guaranteed_rate": 1e8},
    }
    how = {"slots": 700, "warm_up_slots": 100, "cell.outer_radius_m": 200}
    report = emulate(NARROW, only="oma", flows=flows, **how)["oma"]
    assert report["guarantees_unmet"] == 1 and min(report["user_throughput"]) > 0.99 * 2e6


@pytest.mark.parametrize(("only", "lead_slots"), [("noma", 3), ("classic", 0)])
def test_slices_hold_their_shares(only, lead_slots):
    users = {"few": 1, "many": 4, "rest": 2}
    flows = {name: FULL | {"users": count, "slice_name": name} for name, count in users.items()}
    slices = {"few": {"min_share": 0.6}, "many": {"max_share": 0.15}, "rest": {}}
    how = {"slots": 600, "warm_up_slots": 100, "scheduler.lead_slots": lead_slots}
    runs = emulate(NARROW, only=only, records=True, flows=flows, slices=slices, **how)
    shares = [each["share"] for each in runs[only]["slices"].values()]
    assert shares == pytest.approx([0.6, 0.15, 0.25], abs=0.02)
    if only == "classic":  # which has no pairs
        prbs = runs.records("transport_blocks").query("user == 0").prbs.sum()
        assert shares[0] == pytest.approx(prbs / (13 * 500))


def test_a_scheduler_of_ones_own_can_see_the_queues():
    seen = []

    def watching(problem, queues):
        seen.append(queues)
        return idle(problem)

    steady = {"model": "constant-rate", "users": 1, "offered_rate": 1e6, "delay_budget_s": 0.003}
    flows = {"steady": steady, "data": FULL | {"users_of": "steady"}}
    emulate("paper", watching, only=[], slots=5, flows=flows)
    assert [each.queued_bits[0] for each in seen] == [1000, 2000, 3000, 3000, 3000]
    assert [each.waited_s[0] for each in seen] == pytest.approx([0, 0.001, 0.002, 0.002, 0.002])
    assert seen[0].user.tolist() == [0, 0] and seen[0].delay_budget_s.tolist() == [0.003, np.inf]


def test_a_flows_keys_are_swept_and_its_scenario_runs_again():
    found = study("nr-xr", over={"flows.xr.users": [1, 2]}, seeds=1, slots=40, only="classic")
    assert found.summary("flows.xr.throughput")["flows.xr.users"].tolist() == [1, 2]
    runs = emulate("nr-xr", only="classic", slots=40, **{"flows.xr.users": 2})
    assert runs.scenario["cell"]["users"] == 10
    assert emulate(runs.scenario, only="classic")["classic"]["flows"] == runs["classic"]["flows"]


def test_a_flows_name_stays_text(server, tmp_path):
    name, table = "_a $b^ [red]", tmp_path / "table.csv"
    (path := tmp_path / "own.toml").write_text(f'[flows."{name}"]\nmodel = "voice"\nusers = 2\n')
    command = "emulate", path, "--slots", "30", "--server", server.address
    assert f"{name}: median delay" in mcnoma(*command, "--output", table).stdout
    assert f"flows.{name}.throughput" in table.read_text()
    assert list(json.loads(mcnoma(*command, "--json").stdout)["noma"]["flows"]) == [name]
    figure = emulate(path, slots=30).plot()
    figure.savefig(io.BytesIO())
    assert len(figure.axes[-1].lines) + len(figure.axes[0].lines) >= 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"slices": {"a": {"min_share": 0.7}, "b": {"min_share": 0.7}}}, r"slices\.b\.min_share"),
        ({"slices.a": {"min_share": 0.7, "max_share": 0.2}}, r"slices\.a\.min_share.*swapped"),
        ({"flows.xr.slice_name": "gold"}, r"flows\.xr\.slice_name: unknown"),
        ({"flows.xr.delay_budget_s": 1e-4}, r"flows\.xr\.delay_budget_s: .* at least a slot"),
        ({"flows.xrr.users": 8}, r"flows\.xrr\.model: .*xr, voice, files"),
        ({"flows.xr.delay_budget": 0.01}, r"Did you mean 'flows\.xr\.delay_budget_s'"),
        ({"flows.users": 3}, r"flows\.users: expected a section, \[flows\.NAME\]"),
        ({"flows.files.users_of": "xr"}, r"flows\.files\.users_of: takes the place"),
        ({"flows.more": FULL | {"users_of": "x"}}, r"flows\.more\.users_of: .*Known: xr"),
        ({"flows.xr.model": "full-buffer"}, "a full buffer has no packets"),
        ({"cell.users": 8}, r"cell\.users: the flows have 14"),
        ({"traffic.model": "full-buffer"}, r"traffic\.model: flows take the place"),
        ({"traffic.offered_rate": 1e6}, r"traffic\.offered_rate: flows take the place"),
        ({"slices.a": {}, "scheduler.weights": "max-rate"}, "slices: needs scheduler.weights"),
        ({"cell.layout": "hexagonal", "scheduler.coordination": "prices"}, "nothing of a deadline"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(InvalidInputError, match=message):
        emulate("nr-xr", **changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flows.xr.delay_budget_s": 10}, r"flows\.xr\.delay_budget_s.*write 10e-3"),
        ({"flows.xr.offered_rate": 30}, r"flows\.xr\.offered_rate.*write 30e6"),
        ({"slices.gold.min_share": 0.5}, r"slices\.gold: has no flow"),
    ],
)
def test_slips(changes, message):
    with pytest.warns(UserWarning, match=message) as said:
        emulate("nr-xr", only="classic", slots=1, **changes)
    assert len(said) == 1
