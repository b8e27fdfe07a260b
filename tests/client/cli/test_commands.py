"""demo, health, emulate and figures."""

import csv
import importlib.metadata
import signal
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

from mcnoma_client.figures import paper
from tests.support.servers import ROOT, free_address, mcnoma


def test_the_demo_starts_its_own_server_and_fits_one_screen():
    done = mcnoma("demo", "--slots", 20)
    lines = done.stdout.splitlines()
    assert done.returncode == 0 and len(lines) <= 24 and max(map(len, lines)) <= 80
    assert all(text in done.stdout for text in ("20 of 20", "gain over", "worst proved", "p99"))


def test_the_demo_as_json(run, server):
    report = run(f"demo --json --slots 50 --server {server.address}").json()
    assert report["feasible"] == 50 and 0.05 < report["gain_over_oma"] < 0.2
    assert report["real_link"]["feasible"] == 50 and report["real_link"]["gain_over_oma"] >= 0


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
    report = run("figures --json --drops 3 --penalty-sca-drops 0 --jobs 1").json()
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
