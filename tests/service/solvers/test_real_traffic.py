"""Buffers and floors at NR size, and small slots whose floors are only just possible."""

import json

import numpy as np
import pytest

from mcnoma import Limit, Options, Problem, Termination
from mcnoma_service import allocate
from tests.support.greedy import greedy_rates, with_mild_floors
from tests.support.oracles import verified
from tests.support.slots import flat, in_subbands, masked, with_buffers, with_tight_floors

MET = Termination.OPTIMAL, Termination.FEASIBLE
AT_ONCE = Options(time_limit_us=1)  # the first pass alone, which no limit cuts


@pytest.mark.parametrize("users", [16, 64])
@pytest.mark.parametrize("width", [1, 16, 273])
def test_the_first_pass_is_good_and_the_rest_proves_it(rng, users, width):
    shares, gaps = [], []
    for load in [1, 2, 4] * 3:
        problem = with_buffers(rng, in_subbands(rng, users, 273, width), load)
        first, whole = (verified(problem, allocate(problem, each)) for each in (AT_ONCE, None))
        assert problem.weights @ greedy_rates(problem) <= first.weighted_sum_rate * (1 + 1e-9)
        assert first.weighted_sum_rate <= whole.weighted_sum_rate * (1 + 1e-9)
        assert whole.weighted_sum_rate <= first.upper_bound
        shares.append(first.weighted_sum_rate / whole.upper_bound)
        gaps.append(whole.relative_gap)
    assert np.median(shares) >= 0.93 and np.median(gaps) <= 0.02


@pytest.mark.parametrize("width", [1, 16, 273])
def test_the_first_pass_meets_mild_floors(rng, width):
    slots = [with_buffers(rng, in_subbands(rng, 64, 273, width), load) for load in [1, 2, 4] * 7]
    problems = [with_mild_floors(rng, slot) for slot in slots]
    met = [verified(p, allocate(p, AT_ONCE)).termination in MET for p in problems]
    assert np.mean(met) >= 0.95


def test_missed_floors_start_no_second_search_after_the_time_limit(rng):
    problem = in_subbands(rng, 16, 64, 1).replace(min_rate=np.full(16, 200))
    cut = verified(problem, allocate(problem, AT_ONCE))
    assert cut.limit == Limit.TIME and cut.termination == Termination.FLOORS_UNMET
    assert cut.upper_bound >= allocate(problem.replace(min_rate=None)).weighted_sum_rate


@pytest.mark.parametrize("gain", [1e-8, 1e-16, 1e-40])
@pytest.mark.parametrize("fields", [{}, {"evm": 0.03}])
def test_a_ceiling_far_below_the_noise_is_filled(gain, fields):
    problem = Problem([[gain]], noise_power_w=1, power_budget_w=1, max_rate=[gain], **fields)
    assert verified(problem, allocate(problem)).user_rate == pytest.approx([gain], rel=1e-6, abs=0)


def tied(rng, users, subcarriers, layers):
    gain = rng.choice([0, 60, 6000], (users, subcarriers))
    return masked(rng, users, subcarriers, layers).replace(
        gain=gain, noise_power_w=1, power_budget_w=20
    )


def nearly_flat(rng, users, subcarriers, layers):
    slot = flat(rng, users, subcarriers, layers, 0.03)
    return slot.replace(subcarrier_bandwidth_hz=rng.choice([1, 2, 4], subcarriers))


@pytest.mark.parametrize("make", [tied, nearly_flat])
def test_floors_that_some_allocation_meets_are_met(rng, make):
    """Finding the pairing is a search, which fails on about one such slot in 4,000."""
    endings = []
    for _ in range(150):
        slot = make(rng, rng.integers(2, 7), rng.integers(2, 6), rng.integers(1, 4))
        problem = with_tight_floors(rng, slot)
        endings.append(verified(problem, allocate(problem)).termination)
    assert Termination.INFEASIBLE not in endings and endings.count(Termination.FLOORS_UNMET) <= 1


@pytest.mark.parametrize("snr_db", [(10, 60), (60, 75)])
def test_a_small_floor_is_met_between_users_who_tie(rng, snr_db):
    """By hand: between them they have log2(1 + SNR), however it is split."""
    for _ in range(300):
        gain, part = 10 ** (rng.uniform(*snr_db) / 10), 10 ** rng.uniform(-4, -1)
        whole = np.log2(1 + gain)
        floor = rng.permutation([part * whole, 0.8 * whole])
        problem = Problem([[gain], [gain]], noise_power_w=1, power_budget_w=1, min_rate=floor)
        problem = problem.replace(weights=rng.uniform(0.1, 1, 2))
        result = verified(problem, allocate(problem))
        assert result.termination in MET and result.user_rate.sum() == pytest.approx(whole, 1e-4)


def test_flat_capped_slots_with_one_user_a_subcarrier(rng):
    shares = []
    for _ in range(300):
        slot, subcarriers = flat(rng, 15, 16, 1, 0.03), 16
        cap_w = slot.power_budget_w / subcarriers * rng.uniform(0.2, 3, subcarriers)
        problem = slot.replace(subcarrier_power_cap_w=cap_w * (rng.random(subcarriers) > 0.3))
        exact = allocate(problem, Options("monotonic", relative_gap_tolerance=2e-4))
        shares.append(allocate(problem).weighted_sum_rate / exact.weighted_sum_rate)
    assert np.quantile(shares, 0.01) >= 0.998 and min(shares) >= 0.99  # 1 in 1,000 is under 0.998


def test_the_hard_reference_cases(client, outside_data):
    for case in json.loads((outside_data / "cases/hard.json").read_text()):
        problem = Problem(**case["arguments"])
        online, exact = (
            verified(problem, client.allocate(problem, Options(m))) for m in ("sca", "monotonic")
        )
        assert (online.termination in MET) == (exact.termination in MET), case["name"]
        if exact.termination in MET:
            assert online.weighted_sum_rate >= 0.998 * exact.weighted_sum_rate > 0, case["name"]
