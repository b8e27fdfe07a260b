"""Several antennas in files, commands, traces and hand-made requests."""

import csv
import json
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import scipy.io

from mcnoma import Allocation, Problem, check
from mcnoma_client import Client, read_channels
from tests.support.antennas import fair_slot
from tests.support.servers import Server

UNITS = "--noise-w 1 --power-w 8"
CSI = {"num_users": 1, "num_subcarriers": 1, "kind": "CSI_KIND_COEFFICIENT", "num_antennas": 2}
REQUEST = {"csi": CSI | {"values": [0, 1, 2, 0]}, "noise_power_w": [1], "power_budget_w": 3}


def test_a_deepmimo_file_is_scheduled_written_and_drawn(run, rng):
    h = rng.normal(size=(3, 1, 4, 16)).view(complex)  # user, rx, tx, subcarrier
    users, station = np.empty((1, 3), object), np.empty((1, 1), object)
    users[0] = [{"channel": each, "loc": np.zeros(3)} for each in h]
    station[0, 0] = {"user": users}
    scipy.io.savemat("d.mat", {"DeepMIMO_dataset": station})
    key = "DeepMIMO_dataset/1/user/:/channel"
    assert key in run(f"allocate d.mat {UNITS}").err

    line = f"allocate d.mat {UNITS} --key {key} --axes user,rx,tx,subcarrier --max-beams 2"
    done = run(f"{line} --output out.npz --plot out.png")
    assert "3 users x 8 subcarriers x 4 transmit antennas" in done.err and "beam" in done.out
    out = np.load("out.npz")
    problem = Problem(h[:, 0].swapaxes(1, 2), num_antennas=4, noise_power_w=1, power_budget_w=8)
    report = check(problem, Allocation(out["users"], out["power_w"], precoders=out["precoders"]))
    assert report.feasible and report.user_rate == pytest.approx(out["user_rate"])
    assert out["users"].shape == (2, 8, 2) and matplotlib.image.imread("out.png").std() > 0.05

    run(f"{line} --output out.csv")
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    places = [tuple(int(row[name]) for name in ("layer", "subcarrier", "beam")) for row in rows]
    assert [float(row["sinr"]) for row in rows] == pytest.approx([report.sinr[at] for at in places])
    assert len(rows) == (out["users"] >= 0).sum()
    assert read_channels("d.mat", key=key, axes="user,tx=1,sc").gain[0] == pytest.approx(
        abs(h[:, 0, 1]) ** 2
    )


def test_axes_come_in_any_order_and_receive_antennas_are_reduced(run, rng):
    steering, combiner = rng.normal(size=(2, 3, 5, 8)).view(complex), np.array([0.6, 0.8j])
    np.save("h.npy", np.einsum("sunt,r->trnus", steering, 2 * combiner))
    channels = read_channels("h.npy", axes="tx,rx,subcarrier,user,slot")
    ratio = channels.gain / steering
    assert channels.num_antennas == 4 and "strongest direction" in channels.description
    assert abs(ratio) == pytest.approx(2) and ratio / ratio[..., :1] == pytest.approx(1)
    assert "one antenna" in run("emulate --replay h.npy --axes tx,rx,sc,user,slot").err


def test_a_request_is_read_with_no_conjugate(run, server):
    Path("r.json").write_text(json.dumps(REQUEST))
    answer = run(f"allocate r.json --json --server {server.address}").json()
    assert answer["user_rate"] == pytest.approx([4]) and answer["allocation"]["num_beams"] == 1
    assert answer["allocation"]["precoders"] == pytest.approx(np.array([0, -1, 2, 0]) / 5**0.5)


@pytest.mark.parametrize(
    ("csi", "message"),
    [
        ({"kind": "CSI_KIND_POWER_GAIN"}, "expected complex coefficients"),
        ({"num_antennas": 3}, "expected 6 values for 1 users x 1 subcarriers x 3 antennas"),
        ({"num_antennas": 0}, "If they are for 2 antennas, set num_antennas"),
    ],
)
def test_bad_requests(run, csi, message):
    Path("r.json").write_text(json.dumps(REQUEST | {"csi": REQUEST["csi"] | csi}))
    done = run("allocate r.json")
    assert done.status == 2 and message in done.err


def test_traces_and_anyones_precoders_are_audited(run, rng, tmp_path):
    with Server("--record", str(tmp_path / "t")) as server, Client(server.address) as client:
        client.allocate(fair_slot(rng, 4, 3, 2, mcs_table="nr-64qam"))
    report = run("audit t --json").json()
    assert (report["slots"], report["infeasible"], report["optimum_methods"]) == (1, 0, {"sca": 1})

    theirs = {"layers": [{"user": [0], "power_w": [3]}], "num_beams": 1}
    lines = [
        json.dumps({"problem": REQUEST, "allocation": theirs | {"precoders": precoders}})
        for precoders in ([1, 0, 0, 0], [1, 0, 1, 0], [1, 0])
    ]
    Path("log.jsonl").write_text("\n".join(lines))
    report = json.loads(run("audit log.jsonl --json").out)
    assert report["relative_loss"]["max"] == pytest.approx(0.5)
    unit, count = (each["cause"] for each in report["faults"])
    assert "unit norm" in unit and "expected 4 values" in count


def test_loadtest_sends_antennas(run, server):
    line = f"loadtest --duration-s 0.2 --slots-per-s 20 --check-every 1 --server {server.address}"
    report = run(f"{line} --json --antennas 4 --subcarriers 8 --timeout-s 20").json()
    assert report["checked"] == report["answered"] > 0 and report["wrong"] == 0


def test_polarised_users_get_a_stream_each_and_their_combiners(run, rng):
    turned = np.linalg.qr(rng.normal(size=(2, 2, 4)).view(complex))[0]  # each phone's own tilt
    np.save("h.npy", h := turned * [1.0, 0.8])  # and both hear one polarisation better
    line = "allocate h.npy --axes user,rx,tx --noise-w 1 --power-w 1000"
    done = run(f"{line} --output out.npz")
    assert "optimal for the reduced channel" in done.out and "bound is for this reduced" in done.err
    out, level_w = np.load("out.npz"), (1000 + 1 + 1 / 0.64) / 2  # water-filling, by hand
    assert out["weighted_sum_rate"] == pytest.approx(np.log2(level_w * level_w * 0.64))
    assert "reduced channel" in str(out["note"])
    gain = np.einsum("knr,krt->knt", out["combiners"], h)
    problem = Problem(gain, num_antennas=2, noise_power_w=1, power_budget_w=1000)
    report = check(problem, Allocation(out["users"], out["power_w"], precoders=out["precoders"]))
    assert report.user_rate == pytest.approx(out["user_rate"])

    answer = run(f"{line} --json").json()
    assert np.array(answer["combiners"]).view(complex) == pytest.approx(out["combiners"].ravel())
    assert "reduced channel" in answer["warnings"][0]


def test_the_strongest_user_keeps_its_direction_and_none_loses_over_10_db_to_one_other(rng, run):
    np.save("h.npy", h := rng.normal(size=(50, 2, 2, 8)).view(complex))
    channels = read_channels("h.npy", axes="slot,user,rx,tx")
    best = np.linalg.norm(h, 2, axis=(2, 3))
    kept = (np.linalg.norm(channels.gain[:, :, 0], axis=-1) / best) ** 2
    assert kept[range(50), best.argmax(axis=1)] == pytest.approx(1) and kept.min() >= 1 / 11
    assert np.linalg.norm(channels.combiners, axis=-1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("h", "flag"),
    [([[1, 1], [1, -1]], ""), ([[2**0.5, 0], [0, 2**0.5]], "--values coefficient")],
)
def test_real_coefficients(run, h, flag):
    np.save("h.npy", np.array(h) / 2**0.5)
    line = "allocate h.npy --axes user,tx --noise-w 1 --power-w 200 --json"
    assert run(f"{line} {flag}").json()["weighted_sum_rate"] == pytest.approx(2 * np.log2(101))
    assert not flag or flag in run(line).err


def test_real_values_that_may_be_decibels_are_not_taken_for_coefficients(run):
    np.save("h.npy", [[-90.0, -95], [-100, -99]])
    assert "--values coefficient" in run(f"allocate h.npy --axes user,tx {UNITS}").err
    assert Problem([[[1, -1]]], num_antennas=2, noise_power_w=1, power_budget_w=1).gain == [[2]]
