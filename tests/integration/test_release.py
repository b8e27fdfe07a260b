"""Each released client against today's server, and its pickles in today's code."""

import json
import math
import os
import pickle
import subprocess
import sys

import pytest
from google.protobuf import json_format

from mcnoma import InvalidInputError, McnomaError, Method, Problem, Retransmission, check
from mcnoma.kinds import KINDS_VARIABLE
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import encode
from mcnoma_client import Client, FairnessTracker, OuterLoop, Tls, problems_from_sionna
from mcnoma_service import allocate
from tests.release.serving import COMMAND, serving
from tests.support.servers import ROOT, output_of

RELEASES = "b1bc75f", "4a16798", "6141694", "f73c0a6"  # which know revisions 1 to 4 of the schema
OPTIMUM = math.log2(9) + 2 * math.log2(5 / 1.8)  # of the program's slot: 0.8 W and 3.2 W


@pytest.fixture(
    scope="module",
    params=[
        *(pytest.param(name, marks=pytest.mark.release) for name in RELEASES[:-1]),
        RELEASES[-1],
    ],
)
def as_released(request):
    """An environment in which Python finds a release, which the Makefile has unpacked."""
    folder = ROOT / "build" / request.param
    assert folder.is_dir(), "run this through make"
    paths = (str(folder / name) for name in ("proto", "service", "client", "needs"))
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


def test_a_released_program_works_and_its_pickles_open(server, client, as_released, tmp_path):
    program, path = ROOT / "tests/release/program.py", tmp_path / "kept.pickle"
    output_of(sys.executable, "-P", program, server.address, path, env=as_released)
    kept = pickle.loads(path.read_bytes())
    assert kept["source"].startswith(as_released["PYTHONPATH"].split(os.pathsep)[0])

    problem = kept["problem"]
    again = [allocate(problem), client.allocate(problem.replace(power_budget_w=4))]
    for result in *kept["results"], kept["audit"].optimum, *again:
        assert result.weighted_sum_rate == pytest.approx(OPTIMUM, rel=1e-5)
        assert check(problem, result.allocation).feasible
    assert kept["audit"].relative_loss == pytest.approx(1 - math.log2(41) / OPTIMUM)
    assert client.allocate(problem, kept["options"]).method == Method.OMA
    assert isinstance(kept["error"], InvalidInputError) and kept["report"].feasible
    fairness, *others = kept["others"]
    assert isinstance(fairness, FairnessTracker) and fairness.weights.tolist() == [1, 1]
    assert others == [Tls("ca.pem"), Client, problems_from_sionna, allocate]

    if "b1bc75f" not in kept["source"]:
        problem, result, loop = kept["real_link"]
        for each in result, allocate(problem), client.allocate(problem.replace(weights=[1, 3])):
            assert check(problem, each.allocation).feasible
            assert each.weighted_sum_rate == pytest.approx(4)
        loop.update([True, False], [True, False])
        assert isinstance(loop, OuterLoop) and loop.sinr_margin_db.tolist() == [1, 0.5]

    if "f73c0a6" in kept["source"]:
        runs, reports = kept["emulation"]
        assert dict(runs) == reports and runs.scenario["cell"]["users"] == 3
        assert list(runs.to_frame().index) == ["noma", "classic"] and runs.plot()._repr_png_()


def test_the_released_commands_work(server, as_released):
    def report(*line):
        return json.loads(
            output_of(*COMMAND, *line, "--json", "--server", server.address, env=as_released)
        )

    assert report("demo", "--slots", 20)["feasible"] == 20
    assert report("emulate", ROOT / "client/examples/scenario.toml")["noma"]["delivered_bits"] > 1e8


@pytest.mark.release
def test_todays_clients_know_what_a_released_server_ignores(as_released, built, tmp_path):
    slot = Problem([[90, 90], [3, 3]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
    table = slot.replace(mcs_table="nr-256qam")
    needs = {
        "": (1, slot),
        "evm": (2, slot.replace(evm=0.03)),
        "mcs_table": (2, table),
        "retransmissions": (3, table.replace(retransmissions=[Retransmission(1, 2, [0])])),
        "sinr_mapping": (4, table.replace(sinr_mapping="eesm")),
    }
    knows = 1 + [name in as_released["PYTHONPATH"] for name in RELEASES].index(True)
    environment = as_released | {KINDS_VARIABLE: "IDEAL,SHANNON,TABLE"}
    with serving(env=environment) as where, Client(where["listen"], timeout_s=120) as client:
        for field, (revision, problem) in needs.items():
            request = pb.AllocateRequest.FromString(encode.request(problem))
            (path := tmp_path / "request.json").write_text(json_format.MessageToJson(request))
            (outcome,) = client.allocate_batch([problem])
            cpp = subprocess.run(
                [built / "cpp/allocate", where["listen"], path], capture_output=True, text=True
            )
            assert isinstance(outcome, McnomaError) == bool(cpp.returncode) == (revision > knows)
            if revision > knows == revision - 1:
                assert (
                    f"{field}: the server ignored it" in str(outcome) and str(outcome) in cpp.stderr
                )
                with client.allocate_stream() as stream:
                    for call in client.allocate, stream.allocate:
                        with pytest.raises(McnomaError, match=f"older than revision {revision}"):
                            call(problem)
