import csv
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from mcnoma import Allocation, Options
from mcnoma_client import Client, audit_line
from mcnoma_service import allocate, audit
from tests.support.servers import BIN, ROOT, Server, free_address, running
from tests.support.slots import cell, flat_slot, urban

PAIR = {
    "csi": {"num_users": 2, "num_subcarriers": 1, "kind": "CSI_KIND_POWER_GAIN", "values": [10, 1]},
    "noise_power_w": [1],
    "power_budget_w": 4,
    "weights": [1, 2],
    "max_rate": [math.inf, 99],
}
LOSS = 1 - math.log2(41) / (math.log2(9) + 2 * math.log2(5 / 1.8))


def log_line(power_w):
    layers = [{"user": [0], "power_w": [power_w]}]
    return json.dumps({"problem": PAIR, "allocation": {"layers": layers}}) + "\n"


@pytest.fixture
def traces(run, rng):
    """100 recorded slots, of which the one numbered 37 is poor."""
    flags = "--record", "traces", "--record-file-bytes", "30000"
    with Server(*flags) as server, Client(server.address) as client:
        for slot in range(100):
            options = Options("random_pairing" if slot == 37 else "sca")
            client.allocate(cell(rng, 6, 16), options, cell_id="@a\x1b[2J", slot=slot)


@pytest.mark.slow
def test_recorded_traces(run, traces, server):
    report = run("audit traces --json --output all.csv").json()
    assert (report["slots"], report["infeasible"], report["unproved"]) == (100, 0, 0)
    assert report["worst"][0]["slot"] == 37 and report["relative_loss"]["p90"] < 1e-5
    rows = list(csv.DictReader(Path("all.csv").read_text().splitlines()))
    assert [int(row["slot"]) for row in rows] == list(range(100)) and rows[0]["cell_id"][0] == "'"
    assert run("audit traces --json --jobs 2").json() == report
    assert run(f"audit traces --json --server {server.address}").json() == report
    table = run("audit traces --max-loss 0.01")
    assert table.status == 1 and "Audited 100 slots" in table.out and "\x1b" not in table.out


def test_another_schedulers_log(run):
    Path("log.jsonl").write_text(log_line(4) + "\n" + log_line(4), "utf-16")
    assert run("audit log.jsonl --json").json()["relative_loss"]["max"] == pytest.approx(LOSS)
    assert run(f"audit log.jsonl --max-loss {LOSS * 1.01}").status == 0
    assert run(f"audit log.jsonl --max-loss {LOSS * 0.99}").status == 1
    Path("greedy.jsonl").write_text(log_line(400))
    assert "power_budget_w" in run("audit greedy.jsonl --json").json()["worst"][0]["violations"]
    assert run("audit greedy.jsonl --max-loss 0.5").status == 1


def test_a_bad_line_is_named_and_the_rest_are_audited(run):
    Path("log.jsonl").write_text(log_line(4) + '{"problem": {"cis": 1}}\n' + log_line(4))
    done = run("audit log.jsonl --json")
    assert done.status == 2 and "log.jsonl:2" in done.err and json.loads(done.out)["slots"] == 2


def test_a_torn_last_record_is_only_a_warning(run):
    Path("torn.mctrace").write_bytes((ROOT / "tests/data/version-1.mctrace").read_bytes()[:-5])
    done = run("audit torn.mctrace --json")
    assert done.json()["slots"] == 2 and "ends inside a record" in done.err


@pytest.mark.parametrize("name", ["absent", ".", "README.md"])
def test_what_is_no_trace_exits_2(run, name):
    shutil.copy(ROOT / "README.md", ".")
    done = run(f"audit {name}")
    assert done.status == 2 and done.err.startswith(f"error: {name}: ")


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(run, traces):
    host, port = (address := free_address()).split(":")
    quiet = "--host", host, "--no-dashboard", "--dashboard-address", f"{host}:0"
    worker = BIN / "dask", "worker", address, "--nthreads", 1, "--no-nanny", *quiet
    with (
        running(BIN / "dask", "scheduler", "--port", port, *quiet),
        running(*worker),
        running(*worker),
    ):
        for line in "audit traces --json", "figures --json --drops 2 --penalty-sca-drops 0":
            assert run(f"{line} --scheduler {address}").json() == run(f"{line} --jobs 1").json()


def test_a_trace_of_real_links_says_which_method_judged_it(run, rng, tmp_path):
    with Server("--record", str(tmp_path / "real")) as server, Client(server.address) as client:
        for shape, table in ((2, 2), "nr-64qam"), ((16, 18), "nr-64qam"), ((4, 8), None):
            client.allocate(urban(rng, *shape).replace(evm=0.03, mcs_table=table))
    report = run("audit real --json").json()
    assert report["optimum_methods"] == {"milp": 1, "sca": 1, "monotonic": 1}
    assert report["infeasible"] == 0 and report["relative_loss"]["max"] < 0.1


def test_the_slots_that_fail_the_run_are_listed_before_those_that_are_excused(run):
    hopeless = json.loads(log_line(4))
    hopeless["problem"]["min_rate"] = [0, 50]
    Path("log.jsonl").write_text((json.dumps(hopeless) + "\n") * 3 + log_line(4))
    done = run("audit log.jsonl --json --worst 2 --max-loss 0.01")
    assert done.status == 1 and [each["feasible"] for each in json.loads(done.out)["worst"]] == [
        True,
        False,
    ]


def test_lines_from_the_public_writer_get_both_ends_of_their_loss(run, rng):
    problem = flat_slot(rng, 4, 6).replace(max_rate=[np.inf, 9, 9, 9])
    ours, poor = allocate(problem).allocation, Allocation.from_power(problem, np.eye(4, 6))
    Path("log.jsonl").write_text(audit_line(problem, poor) + audit_line(problem, ours))
    report, verdict = run("audit log.jsonl --json").json(), audit(problem, poor)
    assert report["least_relative_loss"]["max"] == pytest.approx(verdict.least_relative_loss)
    assert report["relative_loss"]["max"] == pytest.approx(verdict.relative_loss)
    between = (verdict.least_relative_loss + verdict.relative_loss) / 2
    done = run(f"audit log.jsonl --max-loss {between}")
    assert done.status == 1 and "against the proved bound" in done.err and "at least" in done.out
