import csv
import json
import math
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import scipy.io
from google.protobuf import json_format

from mcnoma import Allocation, McsTable, Problem, check
from mcnoma.v1 import allocator_pb2 as pb
from tests.support.requests import request_with
from tests.support.servers import ROOT

UNITS = "--noise-w 1 --power-w 4 --weights 1,2"
RATES = [math.log2(9), math.log2(5 / 1.8)]


@pytest.fixture(autouse=True)
def pair(run):
    Path("pair.csv").write_text("10\n1\n")


def test_json_is_the_schemas_response_with_or_without_a_server(run, server):
    Path("db.txt").write_text("10\n0\n")
    for line in "pair.csv", "db.txt --db", f"pair.csv --server {server.address}":
        document = run(f"allocate {line} {UNITS} --json").json()
        response = json_format.ParseDict(document, pb.AllocateResponse())
        assert document["user_rate"] == list(response.user_rate) == pytest.approx(RATES)


def test_the_table_says_what_was_read_and_found(run):
    done = run(f"allocate pair.csv {UNITS} --min-rate 0,5 --max-rate inf,9")
    assert done.status == 0 and "2 users x 1 subcarrier," in done.err
    assert "infeasible" in done.out and f"{5 - math.log2(5):.5g}" in done.out


def test_results_are_written_in_every_format(run, rng):
    np.save("many.npy", gain := rng.exponential(size=(3, 2, 5)))
    for name in "out.CSV", "out.npz", "out.mat":
        listed = run(f"allocate many.npy {UNITS} --json --output {name} --plot out.png").json()
    problem = Problem(gain[2], noise_power_w=1, power_budget_w=4, weights=[1, 2])
    for arrays in np.load("out.npz"), scipy.io.loadmat("out.mat"):
        report = check(problem, Allocation(arrays["users"][2], arrays["power_w"][2]))
        assert report.weighted_sum_rate == pytest.approx(listed[2]["weighted_sum_rate"])
    rows = list(csv.DictReader(Path("out.CSV").read_text().splitlines()))
    assert sum(float(row["power_w"]) for row in rows) == pytest.approx(3 * 4)
    assert matplotlib.image.imread("out.png").std() > 0.1


def test_a_request_file_with_flags_over_it_and_its_text_kept_as_text(run):
    request = json_format.MessageToDict(request_with({}, cell_id="=1+1", slot=8))
    Path("request.json").write_text(json.dumps(request), "utf-16")
    answer = run("allocate request.json --power-w 2 --method oma --json --output o.csv").json()
    assert (answer["cell_id"], answer["slot"], answer["method"]) == ("=1+1", "8", "METHOD_OMA")
    assert sum(answer["allocation"]["layers"][0]["power_w"]) == pytest.approx(2)
    assert Path("o.csv").read_text().splitlines()[1].startswith("'=1+1,8,")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"absent.csv {UNITS}", "absent.csv: cannot be read"),
        ("pair.csv --power-w 1", "--noise-dbm or --noise-w"),
        (f"pair.csv {UNITS} --power-dbm 1", "--power-dbm or --power-w"),
        ("pair.csv --power-w 1 --noise-figure-db 7", "need --subcarrier-bandwidth-hz"),
        (f"pair.csv {UNITS} --noise-dbm-per-hz -174", "go with neither"),
        ("pair.csv --power-w 1 --noise-dbm -90 --sinr-at-dbm 0", "drop the noise flags"),
        (f"pair.csv {UNITS} --weights 1;2", "--weights: expected numbers"),
        (f"pair.csv {UNITS} --weights 1,2,3", "weights: expected 2 values"),
        (f"pair.csv {UNITS} --method best", "options.method"),
        (f"pair.csv {UNITS} --output pair.csv", "would be overwritten"),
        (f"pair.csv {UNITS} --output absent/out.csv", "Does its folder exist"),
        (f"pair.csv {UNITS} --plot out.gif", ".png, .svg, .pdf"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(run, line, message):
    done = run(f"allocate {line}")
    assert (done.status, done.out) == (2, "") and message in done.err
    assert Path("pair.csv").read_text() == "10\n1\n"


@pytest.mark.parametrize(
    ("name", "units", "slots"),
    [
        ("wifi_atheros", "--noise-dbm 40 --power-dbm 30", 350),
        ("raytraced_nist_hotspot", "--noise-dbm -105 --power-dbm 40", 1),
    ],
)
def test_real_channels_are_scheduled_and_replayed(outside_data, run, server, name, units, slots):
    path, common = outside_data / f"data/{name}.npz", f"{units} --json --server {server.address}"
    answers = run(f"allocate {common}", path).json()
    assert len(answers) == slots and max(each["relative_gap"] for each in answers) < 1e-4
    replayed = run(f"emulate {common} --slots 50 --replay", path).json()
    assert replayed["noma"]["cell_throughput"] > 0 and replayed["noma"]["worst_gap"] < 1e-3


def test_a_real_link_from_flags(run):
    Path("h.csv").write_text("1000\n3\n")
    line = "allocate h.csv --noise-w 1 --power-w 4 --weights 1,3 --mcs-table nr-256qam --evm 0.03"
    line += " --residual-interference 0.001,1 --sinr-margin-db 0.5"
    answer = run(f"{line} --json --output out.csv --plot out.png").json()
    user_mcs, table = answer["allocation"]["user_mcs"], McsTable("nr-256qam")
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [int(row["mcs"]) for row in rows] == user_mcs and min(user_mcs) >= 0
    sinr_db = [10 * np.log10(float(row["sinr"])) for row in rows]
    assert sinr_db == pytest.approx(table.required_sinr_db[user_mcs] + 0.5)
    assert "MCS" in run(f"{line} --max-scheduled-users 1 --output out.npz").out
    assert (np.load("out.npz")["user_mcs"] >= 0).sum() == 1


def test_a_table_flag_replaces_a_requests_table(run):
    line = "allocate --json", ROOT / "client/examples/real_link.json"
    assert max(run(*line).json()["user_rate"]) > max(
        run(*line, "--mcs-table", "nr-64qam-low-se").json()["user_rate"]
    )
    done = run(*line, "--mcs-table", "256qam")
    assert done.status == 2 and "mcs_table.standard: expected one of" in done.err


def test_labels_come_back_as_text(run):
    Path("h.csv").write_text("rnti,rb0\n007,10\n=1+1,1\n")
    done = run(f"allocate h.csv {UNITS} --output out.csv")
    assert "007" in done.out and "=1+1" in done.out and "'rnti'" in done.err
    rows = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert [(row["user"], row["label"]) for row in rows] == [("0", "007"), ("1", "'=1+1")]


def test_the_users_with_the_most_rate_are_shown(run):
    np.save("h.npy", np.pad([[100.0, 0], [0, 900]], ((18, 0), (0, 0))))
    table = run("allocate h.npy --noise-w 1 --power-w 2").out.split("the most rate)")[1]
    assert [line.split()[0] for line in table.splitlines()[3:5]] == ["19", "18"]


@pytest.mark.parametrize("bandwidths_hz", ["1e6", "1e6,1e5"])
def test_noise_from_its_density_and_one_limit_for_all(run, bandwidths_hz):
    Path("h.csv").write_text("1e-10,0\n0,1e-10\n")
    request = request_with({"gain": 1e-10 * np.eye(2), "weights": None})
    Path("h.json").write_text(json_format.MessageToJson(request))
    hz = np.resize([float(each) for each in bandwidths_hz.split(",")], 2)
    expected = hz * np.log2(1 + 1e-10 * 0.1 / (1e-20 * hz))  # -170 dBm/Hz is 1e-20 W/Hz
    line = (
        f"--power-w 1 --subcarrier-power-cap-w 0.1 --subcarrier-bandwidth-hz {bandwidths_hz} --json"
    )
    for name, noise in (
        ("h.csv", "--noise-dbm-per-hz -177 --noise-figure-db 7"),
        ("h.json", "--noise-figure-db 4"),
    ):
        assert run(f"allocate {name} {line} {noise}").json()["user_rate"] == pytest.approx(expected)
        limited = run(f"allocate {name} {line} {noise} --min-rate 10 --max-rate 500").json()
        assert limited["user_rate"] == pytest.approx([500, 500])


def test_sinrs_at_a_stated_power_need_no_noise(run):
    Path("h.csv").write_text("ue,sinr\n1,15\n")
    answer = run("allocate h.csv --sinr-at-dbm 20 --power-dbm 20 --json").json()
    assert answer["user_rate"] == pytest.approx([4])
    emulated = run("emulate --replay h.csv --sinr-at-dbm 20 --power-dbm 20 --slots 5 --json").json()
    assert emulated["scenario"]["cell"]["noise_power_dbm"] == 30


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("rnti.csv --db", 29.93779),
        ("distance.csv --db", 29.93779),
        ("frequency.csv --layout subcarriers-by-users", 29.93779),
        ("long.csv --db", 29.93779),
        ("nested.mat --key channel/G", 29.93779),
        ("pasted.txt", 29.93779),
        ("tones.csv --db --header", 29.93779),
        ("octave.mat", 29.93779),
        ("octave_two.txt --key G", 29.93779),
        ("re_im.csv", 56.44581),
        ("workspace.mat --key H", 56.44581),
        ("antennas4.npy", 56.44581),
        ("octave_complex.txt", 56.44581),
    ],
)
def test_reference_files(outside_data, run, line, value):
    name, _, flags = line.partition(" ")
    units = "--noise-w 1 --power-w 4" if value < 30 else "--noise-dbm -114 --power-dbm 30"
    answer = run(f"allocate {flags} {units} --json", outside_data / "files" / name).json()
    assert answer["weighted_sum_rate"] == pytest.approx(value, abs=1e-4)


def test_a_mapping_from_a_flag_or_a_request(run):
    """At equal power, 12 and 28 dB carry more together by EESM than either way without it."""
    Path("h.csv").write_text("16.0,630.0\n")
    line = "allocate h.csv --noise-w 1 --power-w 2 --subcarrier-power-cap-w 1 --mcs-table nr-256qam"
    plain, mapped = (run(f"{line} --json {flag}").json() for flag in ("", "--sinr-mapping eesm"))
    assert mapped["weighted_sum_rate"] > plain["weighted_sum_rate"]

    csi = {"num_users": 1, "num_subcarriers": 2, "kind": 1, "values": [16, 630]}
    problem = {"csi": csi, "noise_power_w": [1], "power_budget_w": 2, "subcarrier_power_cap_w": [1]}
    for given, flag in ("SINR_MAPPING_EESM", ""), (0, "--sinr-mapping eesm"):
        Path("r.json").write_text(json.dumps(problem | {"sinr_mapping": given}))
        answer = run(f"allocate r.json --mcs-table nr-256qam --json {flag}").json()
        assert answer["user_rate"] == mapped["user_rate"]
    done = run(f"{line} --sinr-mapping mean")
    assert done.status == 2 and "sinr_mapping: expected 'eesm'" in done.err


@pytest.mark.parametrize(("most", "paired"), [(1, 0), (2, 12)])
def test_the_title_counts_the_pairs_and_not_the_rows(run, most, paired):
    np.save("h.npy", np.tile([[10], [1]], 12))
    line = (
        f"allocate h.npy --noise-w 1 --power-w 48 --weights 1,2 --max-users-per-subcarrier {most}"
    )
    assert f"Pairing on {paired} of 12 subcarriers. The first 8," in run(line).out


@pytest.mark.parametrize("form", ["{0}", "{0}\n{0}\n", "[{0}, {0}]"])
@pytest.mark.parametrize("flags", ["", "--values cqi-64qam"])
def test_a_json_log_is_not_called_a_request(run, form, flags):
    Path("metrics.json").write_text(form.format('{"timestamp": 1.5, "ue_list": []}'))
    done = run(f"allocate metrics.json {flags}")
    assert done.status == 2 and "not an AllocateRequest" in done.err and "CSV" in done.err


def test_a_logs_clock_and_stale_reports_have_flags(run):
    Path("log.csv").write_text("time,rnti,sinr\n0,1,3\n1000,2,1\n2000,2,1\n")
    line = "allocate log.csv --noise-w 1 --power-w 1 --slot-s 0.001 --json"
    assert "--time-unit" in run(line).err
    slots = run(f"{line} --time-unit us --stale-s 0.001").json()
    assert [slot["weighted_sum_rate"] for slot in slots] == pytest.approx([2, 1, 1])


def test_grants_are_printed_and_drawn(run):
    np.save("gain.npy", [[1e3, 1e3, 0, 1e3], [3, 3, 0, 3], [0, 0, 50, 0]])
    line = "allocate gain.npy --noise-w 1 --power-w 4 --weights 1,4,1 --mcs-table nr-256qam"
    done = run(f"{line} --grant-format bitmap")
    assert done.status == 2 and "Set sinr_mapping to 'eesm', and subcarrier_power_cap_w" in done.err
    flat = "--sinr-mapping eesm --subcarrier-power-cap-w 1"
    done = run(f"{line} {flat} --grant-format bitmap --superposition lte-must --plot grants.png")
    rows = [row.split() for row in done.out.splitlines()[3:6]]
    assert [row[:1] + row[2:] for row in rows] == [
        ["0", "0-1,", "3", "0.127", "strong", "1"],
        ["1", "0-1,", "3", "0.873", "weak", "0"],
        ["2", "2", "1", "alone", "-"],
    ]
    assert Path("grants.png").stat().st_size > 10_000
