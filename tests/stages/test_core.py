"""The slot, the clock, the two lives of a function, and the checks that plain Python adds."""

import ast
import math
import os
import subprocess
import sys

import numpy as np
import pytest

from mcnoma_service.solvers.core import vectors
from mcnoma_service.solvers.core.clock import Abandonable
from mcnoma_service.solvers.core.debugging import Standing, stage
from mcnoma_service.solvers.core.intrinsics import capacity, unsigned, wrapped
from mcnoma_service.solvers.core.jit import callees
from mcnoma_service.solvers.core.slot import descending, noises, total
from mcnoma_service.solvers.core.stop import ITERATION_LIMIT, TIME_LIMIT, Stop, limit_hit
from mcnoma_service.solvers.core.subcarriers import merged, scattered
from mcnoma_service.solvers.links.impairments import Impairments, least_shares
from mcnoma_service.solvers.links.publish import publish, publish_ideal
from mcnoma_service.solvers.searches.greedy import greedy
from tests.support.servers import ROOT
from tests.support.stages import LN2, floats, ints, slot_of


def test_a_routine_can_be_called_from_python_with_the_compiler_on():
    code = "from mcnoma_service.solvers.core.slot import *; print(total(np.ones(3)))"
    compiling = {name: value for name, value in os.environ.items() if name != "NUMBA_DISABLE_JIT"}
    assert subprocess.check_output([sys.executable, "-c", code], env=compiling) == b"3.0\n"


def test_a_slot_is_scaled_by_its_heaviest_user_who_can_be_heard():
    slot = slot_of([[4, 2], [0, 0], [1, 1]], weights=[1, 100, 4], subcarrier_bandwidth_hz=[3, 6])
    assert slot.weight.tolist() == [0.25, 0, 1] and slot.bandwidth.tolist() == [0.5, 1]
    assert slot.units == (1, 6 / LN2, 4)
    assert noises(slot, 4)[0].tolist() == pytest.approx([0.25, 1e150, 1, 1e150])


def test_identical_neighbours_merge_into_one_wide_subcarrier():
    wide, group = merged(slot_of([[6, 6, 6, 1, 6]], subcarrier_power_cap_w=0.125))
    assert group.tolist() == [0, 0, 0, 1, 2] and wide.strength.tolist() == [[2, 1, 6]]
    assert wide.bandwidth.tolist() == [3, 1, 1] and wide.cap.tolist() == [0.375, 0.125, 0.125]


def test_the_sort_is_stable_and_a_scattered_pass_visits_everyone(rng):
    values = rng.integers(0, 50, 800).astype(float)
    assert (descending(values) == np.argsort(-values, kind="stable")).all()
    assert sorted(scattered(turn, 273) for turn in range(9, 282)) == list(range(273))


def test_integers_and_logarithms_behave_as_they_do_compiled():
    assert (wrapped(2**63), wrapped(2**64 + 5), wrapped(-1)) == (-(2**63), 5, -1)
    assert capacity(3.0, 1.0) == pytest.approx(2 * LN2) and capacity(1e-40, 1.0) == 1e-40


def test_indices_are_checked():
    with pytest.raises(AssertionError):
        unsigned(-1)
    with pytest.raises(AssertionError, match="within the array"):
        vectors.load16(np.zeros((2, 20)), (0, 5))


def test_limits_and_an_abandoned_search():
    stop, work = Stop(0.0, 1e14, 3), Abandonable()
    assert (limit_hit(stop, 2), limit_hit(stop, 3)) == (0, ITERATION_LIMIT)
    work.abandon()
    assert work.run(lambda: limit_hit(stop, 0)) == TIME_LIMIT


def test_the_routines_that_a_function_needs_are_found():
    assert {each.__name__ for each in callees(publish_ideal)} == {
        *("publish", "published_places", "sinr_of", "capacity")
    }
    assert not callees(total)


def test_a_stage_is_logged_and_may_not_lose_ground(stage_runs):
    def add(value, gain):
        return value + gain if gain else value

    add.__module__ = "mcnoma_service.solvers.searches.toy.search"
    watched = stage(lambda value, _: Standing(value, 10.0))(add)
    assert [watched(1.0, 0), watched(1.0, 2)] == [1, 3]
    assert stage_runs() == [("toy: add", (1, 10, 0), (3, 10, 0))]
    for gain in -0.5, 20:  # less value, and more than the bound
        with pytest.raises(AssertionError):
            watched(1.0, gain)


def test_least_powers_and_published_sinrs_agree_with_the_model_by_hand():
    # b = 4 (0.01 + 0.1 a + 0.01 P) and a = 0.1 + b + 0.01 P, where P = a + b.
    link = Impairments(floats([0.1, 0]), 0.01)
    b, a = np.linalg.solve([[1 - 0.04, -0.44], [-1.01, 1 - 0.01]], [0.04, 0.1])
    assert least_shares(link, 0, (0.01, 0.1), (4.0, 1.0)) == pytest.approx((b, a))
    found = publish(slot_of([[100], [10]]), link, ints([[0], [1]]), floats([[b], [a]]), 0.0)
    assert found.sinr.ravel() == pytest.approx([4, 1])
    assert found.user_rate == pytest.approx([math.log2(5), 1])


def test_greedy_gives_a_full_buffers_last_bits_less_power():
    slot = slot_of([[14, 14], [2, 2]])
    user, share, rate = greedy(slot, 0.0, slot.weight, floats([2 * LN2, np.inf]))
    assert user.tolist() == [0, 1] and share == pytest.approx([3 / 14, 0.5])
    assert rate == pytest.approx([2 * LN2, LN2])


def test_every_tuned_number_says_where_it_comes_from_and_is_used():
    solvers = ROOT / "service/mcnoma_service/solvers"
    source = "".join(path.read_text() for path in solvers.rglob("*.py"))
    count = 0
    for path in solvers.rglob("tuning.py"):
        lines = path.read_text().splitlines()
        for field in (n for n in ast.walk(ast.parse(path.read_text())) if type(n) is ast.AnnAssign):
            above = "\n".join(lines[: field.lineno]).rsplit("\n\n", 1)[1]
            assert "# Chosen: " in above or "# Derived: " in above, field.target.id
            assert f"TUNING.{field.target.id}" in source
            count += 1
    assert count > 100
