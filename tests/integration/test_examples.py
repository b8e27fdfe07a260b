"""The examples in other languages and frameworks, built and run against a live server."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pytest
from google.protobuf import json_format

from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode, encode
from mcnoma_client import effective_sinr
from mcnoma_client.emulator.channel import uma
from mcnoma_client.emulator.channel.fading import PROFILES
from tests.support.oracles import problem_of
from tests.support.servers import BIN, ROOT, free_address, mcnoma, output_of
from tests.support.slots import masked, with_limits

pytestmark = pytest.mark.release

EXAMPLES = ROOT / "client/examples"
SIONNA_PYTHON = ROOT / ".venv-sionna/bin/python"


def assert_same_answer(client, request_text, response_text):
    ours = client.allocate(problem_of(json_format.Parse(request_text, pb.AllocateRequest())))
    message = json_format.Parse(response_text, pb.AllocateResponse())
    theirs = decode.response(message.SerializeToString())
    assert theirs.weighted_sum_rate == ours.weighted_sum_rate > 0
    assert np.array_equal(theirs.allocation.user_mcs, ours.allocation.user_mcs)
    assert (theirs.allocation.users == ours.allocation.users).all()
    assert (theirs.allocation.power_w == ours.allocation.power_w).all()


def test_cpp_and_python_get_the_same_answer(built, server, client, rng, tmp_path):
    request = pb.AllocateRequest.FromString(encode.request(with_limits(rng, masked(rng, 70, 30))))
    (tmp_path / "limited.json").write_text(json_format.MessageToJson(request))
    for path in EXAMPLES / "request.json", EXAMPLES / "real_link.json", tmp_path / "limited.json":
        answer = output_of(built / "cpp/allocate", server.address, path)
        assert_same_answer(client, path.read_text(), answer)


def test_cpp_reports_failures(built, server, tmp_path):
    (empty := tmp_path / "empty.json").write_text("{}")
    for address, status, cause in (
        (server.address, 2, "problem.csi"),
        (free_address(), 1, "connect"),
    ):
        done = subprocess.run([built / "cpp/allocate", address, empty], capture_output=True)
        assert done.returncode == status and cause in done.stderr.decode()


def test_ns3_drains_its_queues_at_the_returned_rates(built, server):
    def packets(*flags):
        table = output_of(built / "noma-cell", f"--server={server.address}", *flags)
        offered, *fates = np.loadtxt(table.splitlines()[1:], usecols=(2, 3, 4, 5)).T
        assert (offered == sum(fates)).all()
        return offered.sum(), fates[0].sum()

    before = server.metric("mcnoma_slots_total")
    offered, delivered = packets("--offered-rate=5e5")
    assert server.metric("mcnoma_slots_total") - before == 1000 and delivered > 0.98 * offered
    offered, noma = packets("--offered-rate=4e7")
    assert packets("--offered-rate=4e7", "--max-users-per-subcarrier=1")[1] < noma < offered / 2


def test_ns3_takes_its_own_rates_and_a_real_link(built, server):
    def run(*flags):
        command = built / "noma-cell", f"--server={server.address}", "--duration-s=0.2", *flags
        return subprocess.run(command, capture_output=True, text=True)

    def delivered(*flags):
        return np.loadtxt(
            run("--offered-rate=40Mbps", *flags).stdout.splitlines()[1:], usecols=3
        ).sum()

    assert run("--offered-rate=10Mbps").stdout == run("--offered-rate=10e6").stdout != ""
    assert 0 < delivered("--mcs-table=nr-64qam", "--residual-interference=0.01") < 0.9 * delivered()
    for bad in (
        "offered-rate=10Mbit",
        "duration-s=100ms",
        "residual-interference=1%",
        "mcs-table=x",
        "grant-format=x",
    ):
        done = run(f"--{bad}")
        assert done.returncode == 2 and bad.split("=")[0] in done.stderr


def test_a_match_against_sionnas_scheduler(server):
    rows = output_of(SIONNA_PYTHON, EXAMPLES / "sionna/match.py", server.address).splitlines()[2:]
    gain = {(row[-1], row[0]): float(row[3].rstrip("%")) for row in map(str.split, rows)}
    assert gain["free", "0.001"] >= 10 and gain["free", "0.01"] >= -2
    assert gain["flat", "0.001"] >= 5


def test_our_eesm_is_sionnas(rng):
    sinr = 10 ** rng.uniform(-0.5, 2, (28, 9)) * (rng.random((28, 9)) < 0.7)
    script = """
import json, sys, torch
from sionna.sys import EESM
sinr = torch.tensor(json.load(sys.stdin), dtype=torch.float64).T[None, :, :, None]
eesm = EESM(precision="double")
print([eesm(sinr, torch.arange(28), mcs_table_index=table).tolist() for table in (1, 2)])"""
    theirs = json.loads(output_of(SIONNA_PYTHON, "-c", script, input=json.dumps(sinr.tolist())))
    ours = [effective_sinr(sinr, np.arange(28), table) for table in ("nr-64qam", "nr-256qam")]
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_sionnas_umi_channel(server):
    rows = output_of(SIONNA_PYTHON, EXAMPLES / "sionna/umi.py", server.address).splitlines()[1:]
    _, feasible, gaps, gains = zip(*map(str.split, rows), strict=True)
    assert feasible == ("True",) * 8 and max(map(float, gaps)) < 2e-3
    assert np.mean([float(gain.rstrip("%")) for gain in gains]) > 1


def test_sionna_measures_the_sinrs_that_we_promise_from_eight_antennas(server):
    rows = output_of(SIONNA_PYTHON, EXAMPLES / "sionna/beams.py", server.address).splitlines()[1:]
    _, beams, _, _, errors = np.loadtxt(rows).T
    assert len(rows) == 4 and beams.min() > 2 and errors.max() < 1e-6


@pytest.mark.parametrize("profile", PROFILES)
def test_our_tap_tables_are_those_that_sionna_has(profile):
    models = sorted(ROOT.glob(f".venv-sionna/lib/*/site-packages/sionna/**/{profile.upper()}.json"))
    table = json.loads(models[-1].read_text())
    assert (tuple(table["delays"]), tuple(table["powers"])) == PROFILES[profile]


def test_our_urban_macro_path_loss_and_line_of_sight_are_sionnas(rng):
    """Above 13 m Sionna draws the environment's height, which moves the breakpoint."""
    ground_m, height_m = 10 ** rng.uniform(1, 3.5, 200), 1.5 + 3 * rng.integers(0, 8, 200)
    script = """
import json, sys, torch
from sionna.phy.channel.tr38901 import PanelArray, UMaScenario
ground_m, height_m = torch.tensor(json.load(sys.stdin), dtype=torch.float64)
users = torch.stack([ground_m, 0 * ground_m, height_m], dim=1)[None]
mast, found = torch.tensor([[[0.0, 0.0, 25.0]]], dtype=torch.float64), []
for carrier_hz in 8e8, 3.5e9:
    array = PanelArray(1, 1, "single", "V", "omni", carrier_hz, precision="double")
    uma = UMaScenario(
        carrier_hz, "low", array, array, "downlink", precision="double", spec_version="16.1"
    )
    for is_seen in True, False:
        outdoors = torch.zeros(users.shape[:2], dtype=torch.bool)
        uma.set_topology(users, mast, 0 * users, 0 * mast, 0 * users, outdoors, los=is_seen)
        found.append(uma.basic_pathloss.ravel().tolist())
print([uma.los_probability.ravel().tolist(), *found])"""
    places = json.dumps([ground_m.tolist(), height_m.tolist()])
    seen, *loss_db = np.array(json.loads(output_of(SIONNA_PYTHON, "-c", script, input=places)))
    assert uma.line_of_sight_probability(ground_m, height_m) == pytest.approx(np.minimum(seen, 1))
    cases = itertools.product((8e8, 3.5e9), (True, False))
    for (carrier_hz, is_seen), theirs_db in zip(cases, loss_db, strict=True):
        ours_db = uma.path_loss_db(ground_m, height_m, carrier_hz, is_seen)
        assert ours_db[height_m < 13] == pytest.approx(theirs_db[height_m < 13], abs=0.01)
        assert np.median(abs(ours_db - theirs_db)[height_m > 13]) < 0.01


def test_grpcurl_needs_only_reflection(server, client):
    request = (EXAMPLES / "request.json").read_text()
    command = BIN / "grpcurl", "-plaintext", "-d", "@", server.address
    answer = output_of(*command, "mcnoma.v1.AllocatorService/Allocate", input=request)
    assert_same_answer(client, request, answer)


def test_the_python_example_serves_everyone(server):
    lines = output_of(sys.executable, EXAMPLES / "python/fair_scheduler.py", server.address)
    rates = [float(line.split()[2]) for line in lines.splitlines()]
    assert rates == sorted(rates, reverse=True) and rates[3] > 1


def test_the_file_traffic_study(tmp_path):
    flags = "--rates", 2e6, 6e6, "--slots", 60, "--seeds", 2, "--jobs", 2
    plot = tmp_path / "files.png"
    text = output_of(sys.executable, EXAMPLES / "python/file_traffic.py", plot, *flags)
    used, *rates = (np.loadtxt(t.splitlines()[2:], usecols=2) for t in text.strip().split("\n\n"))
    assert (used[:3] < used[3:]).all() and (np.diff(rates, axis=0) > 0).all()
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_xr_capacity_study(tmp_path):
    flags = "--slots", 110, "--drops", 2, "--jobs", 2
    text = output_of(sys.executable, EXAMPLES / "python/xr_capacity.py", tmp_path / "x.png", *flags)
    users = [
        float(line.split()[2]) for line in text.splitlines() if line.startswith(("noma", "cl"))
    ]
    assert len(users) == 6 and users[-1] > users[1]  # the tracker's, and proportional fairness's
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")


def test_the_example_scenario(server):
    done = mcnoma("emulate", EXAMPLES / "scenario.toml", "--json", "--server", server.address)
    assert json.loads(done.stdout)["noma"]["delivered_bits"] > 1e8


def test_ppo_trains_for_a_bounded_time():
    flags = "--seconds", 1, "--drops", 1
    lines = output_of(SIONNA_PYTHON, EXAMPLES / "python/train_ppo.py", *flags).splitlines()
    equal, _, fair, trained = (float(line.split()[-2]) for line in lines)
    assert "steps" in lines[-1] and fair > equal and trained > 0
