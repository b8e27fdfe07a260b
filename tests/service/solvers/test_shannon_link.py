"""Residual interference and EVM with Shannon rates."""

import math

import numpy as np
import pytest

from mcnoma import Limit, Options, Problem, Termination
from mcnoma_service import allocate
from tests.support.link_oracles import (
    equal_power_meets_the_floors,
    limited_grid_optimum,
    shannon_grid_optimum,
)
from tests.support.oracles import cases, problem_of, verified
from tests.support.slots import flat, masked, on_real_link, urban, with_buffers, with_limits

MET = Termination.OPTIMAL, Termination.FEASIBLE
PAIR = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])


def flat_urban(rng, users, subcarriers):
    return urban(rng, users, subcarriers, selective=False)


def test_evm_solved_by_hand(client):
    # EVM 0.05 adds 0.01 W to both noises: 1 / (0.11 + z) = 2 / (1.01 + z) at z = 0.79.
    problem = PAIR.replace(evm=0.05)
    result = verified(problem, client.allocate(problem))
    assert result.allocation.power_w.ravel() == pytest.approx([0.79, 3.21])
    assert result.termination == Termination.OPTIMAL


def test_a_user_who_cannot_cancel_is_not_paired(client):
    problem = PAIR.replace(residual_interference=[1, 0])
    result = verified(problem, client.allocate(problem))
    assert result.allocation.users.tolist() == [[0], [-1]]
    assert result.weighted_sum_rate == pytest.approx(math.log2(41))


def test_buffers_drained_by_hand(client):
    # 1 bit each: b = 0.1 + 0.1 a, and a = 1 + b.
    problem = PAIR.replace(residual_interference=0.1, max_rate=[1, 1])
    result = verified(problem, client.allocate(problem))
    assert result.allocation.power_w.ravel() == pytest.approx([2 / 9, 11 / 9])
    assert result.termination == Termination.OPTIMAL


@pytest.mark.parametrize("method", ["sca", "oma"])
def test_a_floor_that_only_the_evm_forbids(client, method):
    problem = PAIR.replace(min_rate=[5, 0], evm=0.2)  # the SINR stops at 4 / 0.26, or 4.03 bits
    result = verified(problem, client.allocate(problem, Options(method)))
    assert result.termination == Termination.INFEASIBLE
    assert result.rate_shortfall == pytest.approx([5 - math.log2(1 + 4 / 0.26), 0], abs=1e-3)


@pytest.mark.parametrize("make", [urban, flat_urban, masked])
def test_against_a_grid_search(rng, make):
    for _ in range(15):
        problem = on_real_link(rng, make(rng, rng.integers(2, 5), rng.integers(1, 4)))
        found, online = shannon_grid_optimum(problem), verified(problem, allocate(problem))
        exact = verified(
            problem, allocate(problem, Options("monotonic", relative_gap_tolerance=1e-5))
        )
        assert exact.termination == Termination.OPTIMAL
        assert min(online.upper_bound, exact.upper_bound) >= found
        assert 0.999 * exact.weighted_sum_rate <= min(found * 1.002, online.weighted_sum_rate)


def test_rate_limits_against_a_grid_search(rng):
    shares = []
    for _ in range(25):
        problem = on_real_link(rng, with_limits(rng, urban(rng, 3, 2), 2 / 3))
        found, result = limited_grid_optimum(problem), verified(problem, allocate(problem))
        if found is not None:
            assert result.termination in MET and result.upper_bound >= found
            shares.append(result.weighted_sum_rate / found)
    assert len(shares) > 10 and np.mean(shares) >= 1 and min(shares) >= 0.97


def test_reference_cases(client, outside_data):
    shares, gaps = [], []
    for case, request in cases(outside_data, "link.json"):
        if (problem := problem_of(request)).mcs_table is None:
            result = verified(problem, client.allocate(problem))
            assert result.upper_bound >= case["best_known"] * (1 - 1e-9)
            shares.append(result.weighted_sum_rate / case["best_known"])
            gaps.append(result.relative_gap)
    assert np.mean(shares) >= 0.999 and min(shares) >= 0.995 and np.median(gaps) <= 0.01


@pytest.mark.parametrize("make", [urban, flat_urban, masked, flat])
@pytest.mark.parametrize("shape", [(8, 25), (16, 100)], ids=str)
def test_monotonic_proves_full_size_slots_and_sca_is_near(rng, make, shape):
    shares, gaps = [], []
    for _ in range(12):
        problem = on_real_link(rng, make(rng, *shape))
        exact = verified(
            problem, allocate(problem, Options("monotonic", relative_gap_tolerance=1e-3))
        )
        online = verified(problem, allocate(problem))
        assert exact.termination == Termination.OPTIMAL
        assert exact.weighted_sum_rate <= online.upper_bound
        shares.append(online.weighted_sum_rate / exact.weighted_sum_rate)
        gaps.append(online.relative_gap)
    assert np.mean(shares) >= 0.999 and min(shares) >= 0.995 and np.median(gaps) <= 0.01


@pytest.mark.parametrize("make", [urban, flat_urban])
def test_a_nearly_ideal_link_agrees_with_the_ideal_one(rng, make):
    for limit in lambda p: p, lambda p: with_limits(rng, p), lambda p: with_buffers(rng, p, 2):
        drawn = (limit(make(rng, 8, 40)) for _ in range(100))
        problem = next(p for p in drawn if equal_power_meets_the_floors(p))
        ideal, real = allocate(problem), allocate(problem.replace(evm=1e-7))
        assert verified(problem.replace(evm=1e-7), real).termination in MET
        assert 0.99 * ideal.weighted_sum_rate <= real.weighted_sum_rate <= ideal.upper_bound
        assert ideal.weighted_sum_rate <= real.upper_bound * (1 + 1e-9)


@pytest.mark.parametrize(
    ("method", "limited"), [("sca", 0), ("sca", 1), ("oma", 0), ("oma", 1), ("monotonic", 0)]
)
@pytest.mark.parametrize(
    ("setting", "limit"), [("time_limit_us", Limit.TIME), ("max_iterations", Limit.ITERATIONS)]
)
def test_a_search_cut_short_is_still_feasible_and_bounded(rng, method, limited, setting, limit):
    def draw():
        slot = flat(rng, 12, 16, power_dbm=46).replace(residual_interference=1e-3)
        return with_buffers(rng, slot, 3) if limited else slot

    # Some slots close in their first iteration, and so have nothing to cut.
    longer = Options(method, relative_gap_tolerance=1e-9, max_iterations=5)
    problem = next(p for p in (draw() for _ in range(1000)) if allocate(p, longer).iterations > 1)
    options = Options(method, relative_gap_tolerance=0, **{setting: 1})
    cut, whole = verified(problem, allocate(problem, options)), allocate(problem)
    assert cut.limit == limit
    assert 0.6 * whole.weighted_sum_rate < cut.weighted_sum_rate
    assert whole.weighted_sum_rate <= cut.upper_bound
