"""Answers from a process that finds nothing compiled."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from mcnoma_service import allocate
from tests.support.servers import BIN, ROOT, mcnoma, running
from tests.support.slots import nr_slot

START = """
import json, pathlib, os, numpy as np
from mcnoma import *
from mcnoma_service import allocate, audit, first_answers
from tests.support.oracles import verified
from tests.support.slots import *
rng = np.random.default_rng(0)
def compiled(): return bool(list(pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbi")))
def show(*values): print(json.dumps(values))
"""
# A busy machine must not run out of either.
UNHURRIED = "first_answers.PATIENCE_S = first_answers.ALLOWANCE_S = 200\n"


@pytest.fixture
def cold(tmp_path):
    return os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}


def run(code, environment):
    command = sys.executable, "-W", "error", "-c", START + code
    done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def test_a_first_answer_is_as_good_as_a_compiled_one_and_says_what_it_is(cold):
    code = """
problem = nr_slot(rng, 16, 18)
plain = verified(problem, allocate(problem))
limited = allocate(problem, Options(time_limit_us=1))
verdict = audit(problem, plain.allocation)
show(compiled(), plain.weighted_sum_rate, limited.weighted_sum_rate, plain.warnings,
     limited.warnings, verdict.relative_loss - plain.relative_gap, verdict.optimum.warnings)
"""
    (compiled, value, limited, usual, why, loss, short), log = run(UNHURRIED + code, cold)
    expected = allocate(nr_slot(np.random.default_rng(0), 16, 18)).weighted_sum_rate
    assert not compiled and value == limited == pytest.approx(expected, rel=0.01)
    assert usual == [] and "time_limit_us: was not applied" in why[0]
    assert abs(loss) < 1e-9 and "not compiled yet" in short[0]
    assert log.count("plain Python") == 1 and "compiling" not in log


# It notes a compile in place of doing one, which the integration tests do.
NOTING = """
loads = []
first_answers.load = lambda method, kind: loads.append(kind.name)
first_answers.solver, plain = lambda method: lambda *given: answer(*given), first_answers.solver
def answer(*given):
    with first_answers.interpreting():
        return plain(Method.SCA)(*given)
"""


def test_it_compiles_once_the_allowance_is_spent_or_a_slot_would_spend_it(cold):
    code = """
allocate(small(rng, 3, 3))
seen = [list(loads)]
first_answers.ALLOWANCE_S = first_answers._spent_s[first_answers.Kind.IDEAL]
allocate(small(rng, 3, 3))
seen.append(list(loads))
first_answers.ALLOWANCE_S = 5
first_answers.compiled_if_it_pays(Method.SCA, nr_slot(rng, 64, 273), 0)
show(*seen, loads)
"""
    assert run(NOTING + code, cold)[0] == [[], ["IDEAL"], ["IDEAL", "TABLE"]]


def test_a_slot_that_outlasts_its_estimate_is_solved_again_and_not_cut(cold):
    code = """
first_answers.PATIENCE_S = 0
result = allocate(nr_slot(rng, 8, 18), Options(time_limit_us=200_000_000))
show(loads, result.limit.name, result.warnings)
"""
    assert run(NOTING + code, cold)[0] == [["TABLE"], "UNSPECIFIED", []]


def test_without_the_compiler_a_time_limit_holds_and_says_why_it_cut(cold):
    code = """
result = verified(problem := nr_slot(rng, 8, 18), allocate(problem, Options(time_limit_us=100)))
show(compiled(), result.limit.name, result.warnings)
"""
    (compiled, limit, warnings), log = run(code, cold | {"NUMBA_DISABLE_JIT": "1"})
    assert (compiled, limit, log) == (False, "TIME", "") and "NUMBA_DISABLE_JIT" in warnings[0]


def test_the_command_answers_without_compiling(cold, tmp_path):
    done = mcnoma("allocate", ROOT / "client/examples/real_link.json", "--json", env=cold)
    assert json.loads(done.stdout)["weighted_sum_rate"] > 0 and "plain Python" in done.stderr
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_demo_shows_a_schedule_before_it_compiles(cold):
    together = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with running(BIN / "mcnoma", "demo", env=cold, **together) as demo:
        shown = ""
        while "Compiling" not in (line := demo.stdout.readline()):
            assert line, shown
            shown += line
    assert "Pairing on" in shown and "MCS" in shown and "minutes" in line
