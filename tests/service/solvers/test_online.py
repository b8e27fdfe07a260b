"""METHOD_SCA without rate limits."""

import math
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcnoma import Limit, Options, Problem, Termination
from mcnoma_service import allocate
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import kernel
from mcnoma_service.solvers.searches.ideal.search import solve_unnamed
from tests.support.oracles import cases, enumerated_optimum, problem_of, verified
from tests.support.slots import cell, flat, masked, small, with_duality_gap


def test_a_pair_solved_by_hand(client):
    # 1 / (0.1 + z) = 2 / (1 + z) at z = 0.8: the strong user gets that, and the weak one the rest.
    problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
    result = verified(problem, client.allocate(problem))
    assert result.allocation.users.tolist() == [[0], [1]]
    assert result.allocation.power_w.ravel() == pytest.approx([0.8, 3.2])
    assert result.user_rate == pytest.approx([math.log2(9), math.log2(5 / 1.8)])
    assert result.termination == Termination.OPTIMAL


def test_water_filling_solved_by_hand(client):
    problem = Problem([[1, 1 / 2, 1 / 10]], noise_power_w=1, power_budget_w=5)
    result = verified(problem, client.allocate(problem))
    assert result.allocation.power_w[0] == pytest.approx([3, 2, 0])
    assert result.allocation.users.tolist() == [[0, 0, -1], [-1, -1, -1]]


@pytest.mark.parametrize("make", [cell, masked, flat, small])
@pytest.mark.parametrize("layers", [1, 2, 3, 4])
def test_against_enumeration(client, rng, make, layers):
    problems = [make(rng, rng.integers(1, 6), rng.integers(1, 4), layers) for _ in range(60)]
    shares = []
    for problem, result in zip(problems, client.allocate_batch(problems), strict=True):
        optimum = enumerated_optimum(problem)
        assert verified(problem, result).upper_bound >= optimum * (1 - 1e-10)
        shares.append(result.weighted_sum_rate / optimum if optimum else 1)
    assert np.mean(shares) >= 0.9999 and 0.998 <= min(shares) <= max(shares) <= 1 + 1e-8


@pytest.mark.parametrize("make", [small, flat])
def test_against_enumeration_where_there_is_a_duality_gap(rng, make):
    for _ in range(40):
        problem = with_duality_gap(rng, lambda r: make(r, 4, r.integers(2, 5), r.integers(1, 3)))
        result, optimum = verified(problem, allocate(problem)), enumerated_optimum(problem)
        assert result.termination == Termination.FEASIBLE
        assert 0.998 * optimum <= result.weighted_sum_rate and optimum <= result.upper_bound


def test_eight_users_can_share_a_subcarrier(client):
    noise = 30.0 ** np.arange(8)
    problem = Problem(
        1 / noise[:, None],
        noise_power_w=1,
        power_budget_w=30 * noise[-1],
        weights=1.3 ** np.arange(8),
        max_users_per_subcarrier=8,
    )
    result = verified(problem, client.allocate(problem))
    assert result.allocation.users.ravel().tolist() == list(range(8))
    assert result.weighted_sum_rate == pytest.approx(enumerated_optimum(problem))


def test_reference_cases(client, outside_data):
    shares = []
    for case, request in cases(outside_data, "reference.json"):
        problem = problem_of(request)
        result = verified(problem, client.allocate(problem))
        assert result.upper_bound >= case["optimum"] * (1 - 1e-12), case["name"]
        shares.append(result.weighted_sum_rate / case["optimum"])
    assert np.mean(shares) >= 0.9999 and min(shares) >= 0.998


@pytest.mark.parametrize("make", [cell, masked, flat])
def test_full_size_slots_prove_their_own_quality(rng, make):
    problems = [make(rng, rng.integers(2, 40), rng.integers(16, 200), m % 4 + 1) for m in range(60)]
    gaps = [verified(problem, allocate(problem)).relative_gap for problem in problems]
    assert np.mean(gaps) <= 1e-4 and max(gaps) <= 2e-3


@pytest.mark.parametrize("make", [cell, masked, flat])
def test_units_and_order_do_not_matter(rng, make):
    for _ in range(20):
        problem = make(rng, 7, 24, rng.integers(1, 4))
        result, factor = allocate(problem), 10 ** rng.uniform(-20, 20)
        k, i = rng.permutation(7), rng.permutation(24)
        noise_w = np.broadcast_to(problem.noise_power_w, (7, 24))
        for same in (
            problem.replace(gain=problem.gain * factor, noise_power_w=noise_w * factor),
            problem.replace(
                gain=problem.gain[k], noise_power_w=noise_w[k], weights=problem.weights[k]
            ),
            problem.replace(
                gain=problem.gain[:, i],
                noise_power_w=noise_w[:, i],
                subcarrier_power_cap_w=problem.subcarrier_power_cap_w[i],
                subcarrier_bandwidth_hz=problem.subcarrier_bandwidth_hz[i],
            ),
        ):
            value = verified(same, allocate(same)).weighted_sum_rate
            assert value == pytest.approx(result.weighted_sum_rate, rel=1e-9)
        scaled = allocate(problem.replace(weights=problem.weights * factor)).allocation
        assert (scaled.users == result.allocation.users).all()
        np.testing.assert_allclose(scaled.power_w, result.allocation.power_w, rtol=1e-6)


@pytest.mark.parametrize("difference", [0, 1e-16, 1e-14, 1e-11, 1e-8, 1e-5])
def test_users_that_nearly_tie(rng, difference):
    for _ in range(30):
        slot = small(rng, 4, 2, 3)
        problem = slot.replace(
            gain=slot.gain[0] * (1 + difference * rng.normal(size=(4, 2))),
            weights=1 + difference * rng.normal(size=4),
        )
        result = verified(problem, allocate(problem))
        assert result.weighted_sum_rate == pytest.approx(enumerated_optimum(problem), rel=1e-6)


_MAGNITUDE = st.sampled_from([0.0, 1.0]) | st.floats(-30, 30).map(lambda power: 10**power)


@settings(max_examples=400)
@given(st.data(), st.integers(1, 4), st.integers(1, 4), st.integers(1, 3))
def test_extreme_magnitudes_stay_feasible_and_close(data, users, subcarriers, layers):
    def draw(count):
        return np.array(data.draw(st.lists(_MAGNITUDE, min_size=count, max_size=count)))

    problem = Problem(
        draw(users * subcarriers).reshape(users, -1),
        noise_power_w=1,
        power_budget_w=data.draw(_MAGNITUDE),
        weights=draw(users),
        subcarrier_power_cap_w=draw(subcarriers) if data.draw(st.booleans()) else None,
        max_users_per_subcarrier=layers,
    )
    exact = verified(problem, allocate(problem, Options("monotonic", time_limit_us=200_000)))
    result = verified(problem, allocate(problem))
    assert exact.relative_gap <= 1e-5
    assert 0.998 * exact.upper_bound <= result.weighted_sum_rate
    assert exact.weighted_sum_rate <= result.upper_bound


def test_a_looser_tolerance_stops_sooner(rng):
    problem = with_duality_gap(rng, lambda r: flat(r, 8, 12))
    loose = verified(problem, allocate(problem, Options(relative_gap_tolerance=0.1)))
    assert loose.termination == Termination.OPTIMAL and loose.relative_gap <= 0.1
    assert loose.iterations < allocate(problem).iterations


def test_a_time_limit_inside_the_chains_leaves_a_valid_bound(rng):
    problem = flat(rng, 200, 64, 4, power_dbm=46)
    problem = problem.replace(subcarrier_power_cap_w=problem.power_budget_w / 32)
    cut = verified(problem, allocate(problem, Options(time_limit_us=1)))
    assert cut.limit == Limit.TIME and cut.weighted_sum_rate > 0
    assert cut.upper_bound >= allocate(problem).weighted_sum_rate


def test_other_threads_run_during_a_solve(rng):
    problem = flat(rng, 512, 512, 8, power_dbm=46).replace(subcarrier_power_cap_w=1)
    allocate(cell(rng, 2, 2))
    solving, turns = threading.Thread(target=allocate, args=(problem,)), 0
    solving.start()
    while solving.is_alive():
        solving.join(0.001)
        turns += 1
    assert turns > 20  # a solve that held the GIL would allow two or three


def test_no_kind_of_array_compiles_anew(client, rng):
    gain = rng.exponential(size=(3, 8))
    for values in gain, gain.T, gain[:, ::2], gain.astype("f4"), gain.astype(">f8"), gain * 1j:
        for noise_w in 1, np.ones(len(values), int), np.ones(values.shape[::-1]).T:
            for method in "sca", "oma", "random_pairing", "monotonic":
                allocate(Problem(values, noise_power_w=noise_w, power_budget_w=1), Options(method))
    assert len(solve_unnamed.compiled.signatures) == 1


def test_the_vectorised_logarithm_is_as_good_as_the_bound_assumes(rng):
    compiled = kernel(capacity)
    for signal, noise in 10 ** rng.uniform(-20, 20, (5000, 2)):
        assert compiled(signal, noise) == pytest.approx(
            math.log1p(signal / noise), rel=2e-15, abs=0
        )


@pytest.mark.parametrize("runs", [1, 3, 8])
def test_identical_subcarriers_are_priced_once_at_no_loss(rng, runs):
    for _ in range(15):
        slot = flat(rng, 24, 96, rng.integers(1, 4), 0.3, faded=True)
        problem = slot.replace(gain=slot.gain[:, np.arange(96) * runs // 96])
        apart = problem.replace(gain=problem.gain * (1 + 1e-13 * rng.normal(size=96)))
        merged, reference = verified(problem, allocate(problem)), allocate(apart)
        assert reference.weighted_sum_rate <= merged.upper_bound * (1 + 1e-11)
        assert merged.weighted_sum_rate >= reference.weighted_sum_rate * (1 - 1e-4)
