"""demo, health, emulate and figures."""

import csv
import importlib.metadata
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

from mcnoma_client.figures import paper
from tests.support.servers import BIN, ROOT, free_address, mcnoma, running, wait_for


def test_the_demo_starts_its_own_server_and_fits_one_screen():
    done = mcnoma("demo", "--slots", 20)
    lines = done.stdout.splitlines()
    assert done.returncode == 0 and len(lines) <= 24 and max(map(len, lines)) <= 80
    assert all(text in done.stdout for text in ("20 of 20", "gain over", "worst proved", "p99"))


def test_the_demo_as_json(run, server):
    report = run(f"demo --json --slots 50 --server {server.address}").json()
    assert report["feasible"] == 50 and 0.05 < report["gain_over_oma"] < 0.2
    assert report["real_link"]["feasible"] == 50 and report["real_link"]["gain_over_oma"] >= 0.05


def test_health(run, server):
    assert run(f"health --server {server.address}")[:2] == (0, "SERVING\n")
    assert run(f"health --timeout-s 0.4 --server {free_address()}")[:2] == (1, "UNREACHABLE\n")


@pytest.mark.parametrize("preset", ["paper", "lte-20mhz", "nr-100mhz"])
def test_emulate_compares_noma_and_oma(run, server, preset):
    line = f"emulate --preset {preset} --slots 20 --server {server.address}"
    report = run(f"{line} --json --output out.csv").json()
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [(row["scheme"], float(row["jain_index"])) for row in rows] == [
        (name, report[name]["jain_index"]) for name in ("noma", "oma")
    ]
    assert report["noma"]["cell_throughput"] > report["oma"]["cell_throughput"]
    assert f"{report['oma']['cell_throughput'] / 1e6:.2f}" in run(line).out


def test_emulate_draws_its_figure(run, server):
    assert run(f"emulate --slots 20 --cells 2 --plot a.png --server {server.address}").status == 0
    assert matplotlib.image.imread("a.png").std() > 0.1


def test_figures(run):
    report = (done := run("figures --json --drops 3 --penalty-sca-drops 0 --jobs 1")).json()
    assert "far below those that the paper reports. docs/methods.md" in done.err
    gain = {each["method"]: each["gain"] for each in report["gains"]}
    assert abs(gain["sca"]) < 1e-5 < gain["oma"] < gain["random_pairing"]
    rows = list(csv.DictReader(Path("figures/throughput_vs_power.csv").read_text().splitlines()))
    optimum = [float(row["throughput"]) for row in rows if row["method"] == "monotonic"]
    assert len(optimum) == 7 and optimum == sorted(optimum)
    assert matplotlib.image.imread("figures/throughput_vs_users.png").std() > 0.05


def test_a_confidence_interval_worked_by_hand():
    samples = np.broadcast_to(np.array([1.0, 2, 3])[:, None, None], (3, len(paper.POINTS), 6))
    first = paper.estimates(samples)[0]
    assert (first.throughput, first.share_ci95) == (2, 0)
    assert first.throughput_ci95 == pytest.approx(4.3027 / 3**0.5, rel=1e-4)


def test_version_and_help(run):
    assert run("--version")[:2] == (0, f"mcnoma {importlib.metadata.version('mcnoma')}\n")
    for line in "-h", "emulate -h", "loadtest --help":
        done = run(line)
        assert done.status == 0 and "Usage" in done.out and "<bool>" not in done.out


@pytest.mark.parametrize("command", ["allocate", "emulate", "loadtest", "serve", "audit"])
def test_help_is_whole_on_a_narrow_terminal(command):
    environment = os.environ | {"COLUMNS": "80", "PYTHONIOENCODING": "utf-8"}
    assert (
        "…"
        not in subprocess.check_output([BIN / "mcnoma", command, "-h"], env=environment).decode()
    )


def test_a_label_that_the_terminal_lacks_is_spelt_out(run, server):
    Path("h.csv").write_bytes("ue,rb0\nZoë,3\n".encode())
    line = f"allocate h.csv --noise-w 1 --power-w 1 --server {server.address}"
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"Zo\xeb" in subprocess.check_output([BIN / "mcnoma", *line.split()], env=environment)


def test_a_packet_log_is_replayed_in_its_own_slots(run, server):
    Path("log.csv").write_text("time,dir,ue,sinr\n0.1,DL,1,3\n0.1,UL,1,9\n0.104,DL,1,15\n")
    line = "emulate --replay log.csv --where dir=DL --slot-s 0.002 --subcarriers 2 --slots 3"
    report = run(
        f"{line} --sinr-at-dbm 0 --power-dbm 3.0103 --json --server {server.address}"
    ).json()
    assert report["scenario"]["cell"]["slot_s"] == 0.002
    assert report["oma"]["cell_throughput"] == pytest.approx(2 * 78125 * (2 + 2 + 4) / 3)


@pytest.mark.parametrize("module", ["numpy", "typer", "numba"])
def test_ctrl_c_during_an_import_prints_no_traceback(module):
    script = f"""
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, about: event == "import" and about[0] == "{module}"
                 and os.kill(os.getpid(), signal.SIGINT))
from mcnoma_client.cli import main
main()"""
    command = sys.executable, "-c", script, "allocate", ROOT / "client/examples/request.json"
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode in (-signal.SIGINT, 130) and "Traceback" not in done.stderr


SMALL_MACRO = "emulate --preset nr-macro --cells 2 --users 3 --subcarriers 8 --slots 30"


def test_emulate_sweeps_any_key_over_seeds(run, server):
    line = f"{SMALL_MACRO} --server {server.address} --set link.mcs_table=nr-64qam"
    sweep = run(
        f"{line} --sweep channel.evm=.2,0 --seeds 2 --json --plot a.png --output a.csv"
    ).json()
    assert [(each["value"], each["scheme"]) for each in sweep["sweep"]] == [
        (value, scheme) for value in (0.2, 0) for scheme in ("noma", "oma", "classic")
    ]
    alone = [run(f"{line} --set channel.evm=0 --seed {seed} --json").json() for seed in (0, 1)]
    means = [each["noma"]["geometric_mean_throughput"] for each in alone]
    assert sweep["sweep"][3]["geometric_mean_throughput"] == pytest.approx(np.mean(means))
    assert sweep["sweep"][3]["geometric_mean_ci95"] == pytest.approx(
        12.706 * np.ptp(means) / 2, rel=1e-3
    )
    assert (
        matplotlib.image.imread("a.png").std() > 0.05
        and len(Path("a.csv").read_text().split()) == 7
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set evm", "expected KEY=VALUE"),
        ("--set channel.evn=0.1", "Did you mean 'channel.evm'"),
        ("--sweep channel.evm=0.1,3", "channel.evm: expected 0 to 0.5"),
        ("--set scheduler.knows_link=no", "expected true or false"),
        ("--set scheduler.lead_slots=8", "less than link.harq_delay_slots"),
        ("--set link.mcs_table= --only classic", "needs link.mcs_table"),
        ("--cells 8", "up to 7 cells"),
    ],
)
def test_emulate_refuses_before_any_work(run, flags, message):
    done = run(f"{SMALL_MACRO} {flags}")
    assert done.status == 2 and message in done.err and "Starting" not in done.err


def test_emulate_warns_once_of_a_slip_and_never_of_its_preset(run, server):
    line = f"emulate --slots 5 --server {server.address}"
    assert "warning" not in run(line).err
    assert run(f"{line} --noise-dbm -174").err.count("warning") == 1
    assert "thermal noise" in run(f"{SMALL_MACRO} --server {server.address} --noise-dbm -174").err


def test_emulate_repeats_a_wideband_replay_and_refuses_another_size(run, server):
    Path("one.csv").write_text("30\n60\n")
    Path("two.csv").write_text("30.5,1\n60.5,2\n")
    line = f"emulate --noise-dbm 30 --power-dbm 30 --slots 2 --server {server.address} --replay"
    oma = run(f"{line} one.csv --subcarriers 4 --set scheduler.weights=max-rate --json").json()[
        "oma"
    ]
    assert oma["cell_throughput"] == pytest.approx(4 * 78125 * np.log2(1 + 60 / 4))
    for flag in "--subcarriers 4", "--users 4", "--set cell.subcarriers=4":
        done = run(f"{line} two.csv {flag}")
        assert done.status == 2 and "the file has 2, and 4 were asked for" in done.err


def test_real_time_that_cannot_be_kept_warns_and_still_draws(run, server):
    done = run(
        f"{SMALL_MACRO} --realtime --set cell.slot_s=1e-6 --set cell.subcarrier_bandwidth_hz=2e8 "
        f"--plot a.png --server {server.address}"
    )
    assert done.status == 0 and "warning" in done.err and Path("a.png").exists()


@pytest.mark.parametrize("line", ["emulate --slots 100000", "loadtest --duration-s 100"])
def test_ctrl_c_prints_what_was_measured(server, line):
    before, pipes = (
        server.metric("mcnoma_slots_total"),
        dict.fromkeys(("stdout", "stderr"), subprocess.PIPE),
    )
    with running(
        BIN / "mcnoma", *line.split(), "--json", "--server", server.address, **pipes
    ) as process:
        wait_for(lambda: server.metric("mcnoma_slots_total") > before + 20)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    report = json.loads(out)
    assert process.returncode == 130 and b"measured so far" in err
    assert 20 <= report.get("noma", report)["slots"] < 10_000
