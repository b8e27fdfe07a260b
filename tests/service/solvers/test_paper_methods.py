"""The paper's algorithms and baselines each do what their name says."""

import itertools

import cvxpy
import numpy as np
import pytest

from mcnoma import Options, SolverError, Termination
from mcnoma_client.radio.paper_cell import paper_slot
from mcnoma_service import allocate
from mcnoma_service.solvers.methods import penalty_sca
from tests.support.oracles import enumerated_optimum, verified
from tests.support.slots import flat, small


@pytest.mark.parametrize("users", [2, 3])
def test_polyblock_proves_one_percent_and_brackets_the_optimum(client, rng, users):
    options = Options("polyblock", relative_gap_tolerance=0.01, time_limit_us=8_000_000)
    slots = [make(rng, users, 2) for make in [paper_slot, small, flat] * 3]
    for problem in *slots, slots[0].replace(weights=None):  # a whole face is nearly optimal there
        result, exact = client.allocate(problem, options), allocate(problem, Options("monotonic"))
        assert verified(problem, result).termination == Termination.OPTIMAL
        assert result.weighted_sum_rate <= exact.upper_bound
        assert exact.weighted_sum_rate <= result.upper_bound


def test_polyblock_takes_three_by_three_and_tightens_its_own_bound(client, rng):
    problem = paper_slot(rng, 3, 3)
    bounds = [
        verified(problem, client.allocate(problem, Options("polyblock", max_iterations=count)))
        for count in (1, 100, 1000)
    ]
    assert bounds[0].upper_bound > bounds[1].upper_bound > bounds[2].upper_bound
    assert bounds[2].upper_bound > enumerated_optimum(problem) * 1.0001  # not a borrowed bound


def test_algorithm_3_reaches_99_percent_on_the_papers_cell(client, rng):
    for _ in range(3):
        problem = paper_slot(rng)
        result = verified(problem, client.allocate(problem, Options("penalty_sca")))
        assert result.iterations >= 2 and result.relative_gap <= 0.01


def test_algorithm_3_owes_its_answer_to_its_convex_steps(rng, monkeypatch):
    problem = paper_slot(rng, 6, 16)
    assert verified(problem, allocate(problem, Options("penalty_sca"))).relative_gap <= 0.01
    monkeypatch.setattr(penalty_sca, "_convex_step", lambda pairs, cap, at, *_: at)
    assert verified(problem, allocate(problem, Options("penalty_sca"))).relative_gap > 0.05


def test_a_conic_solver_failure_is_reported(rng, monkeypatch):
    def fail(*_, **__):
        raise cvxpy.SolverError

    problem = small(rng, 3, 2)
    allocate(problem, Options("penalty_sca"))
    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.raises(SolverError, match="Clarabel"):
        allocate(problem, Options("penalty_sca"))


def test_dynamic_programming_finds_the_best_point_of_its_grid(client, rng):
    problem = small(rng, 3, 2)
    step_w = problem.power_budget_w / 256
    best = max(
        enumerated_optimum(problem.replace(subcarrier_power_cap_w=[n * step_w, (256 - n) * step_w]))
        for n in range(257)
    )
    result = verified(problem, client.allocate(problem, Options("dynamic_programming")))
    steps = result.allocation.power_w.sum(axis=0) / step_w
    assert steps == pytest.approx(steps.round())
    assert result.weighted_sum_rate == pytest.approx(best, rel=1e-9)


def test_oma_is_the_optimum_with_one_user_and_is_measured_against_noma(client, rng):
    problem = paper_slot(rng, 4, 4)
    result = verified(problem, client.allocate(problem, Options("oma")))
    alone = enumerated_optimum(problem.replace(max_users_per_subcarrier=1))
    assert (result.allocation.users[1] == -1).all()
    assert result.weighted_sum_rate == pytest.approx(alone, rel=1e-4)
    assert result.upper_bound == pytest.approx(enumerated_optimum(problem), rel=1e-3)


def test_random_pairing_draws_every_pair_alike_and_gives_it_optimal_powers(rng):
    problem = small(rng, 3, 1).replace(gain=[[1000], [100], [10]], weights=[1, 1.5, 2.5])
    worth = {
        pair: enumerated_optimum(problem.replace(weights=problem.weights * np.isin(range(3), pair)))
        for pair in itertools.combinations(range(3), 2)
    }
    drawn = []
    for seed in range(300):
        result = verified(problem, allocate(problem, Options("random_pairing", seed=seed)))
        drawn.append(tuple(result.allocation.users.ravel()))
        assert result.weighted_sum_rate == pytest.approx(worth[drawn[-1]])
    assert all(70 < drawn.count(pair) < 130 for pair in worth)
