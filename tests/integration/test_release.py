"""Each released client against today's server, and its pickles in today's code."""

import json
import math
import os
import pickle
import sys

import pytest

from mcnoma import InvalidInputError, Method, check
from mcnoma_client import Client, FairnessTracker, OuterLoop, Tls, problems_from_sionna
from mcnoma_service import allocate
from tests.release.serving import COMMAND
from tests.support.servers import ROOT, output_of

OPTIMUM = math.log2(9) + 2 * math.log2(5 / 1.8)  # of the program's slot: 0.8 W and 3.2 W


@pytest.fixture(scope="module", params=os.environ.get("MCNOMA_RELEASES", "").split())
def as_released(request):
    """An environment in which Python finds a release. ``make test-integration`` unpacks them."""
    folder = ROOT / request.param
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


def test_the_released_commands_work(server, as_released):
    def report(*line):
        return json.loads(
            output_of(*COMMAND, *line, "--json", "--server", server.address, env=as_released)
        )

    assert report("demo", "--slots", 20)["feasible"] == 20
    assert report("emulate", ROOT / "client/examples/scenario.toml")["noma"]["delivered_bits"] > 1e8
