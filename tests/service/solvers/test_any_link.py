"""What holds whichever engine a slot reaches."""

import json

import numpy as np
import pytest

from mcnoma import Options, Problem, Termination
from mcnoma_service import allocate
from tests.support.greedy import greedy_rates
from tests.support.link_oracles import limited_grid_optimum
from tests.support.oracles import verified
from tests.support.slots import (
    in_subbands,
    masked,
    on_real_link,
    small,
    urban,
    with_buffers,
    with_fair_weights,
    with_limits,
    with_tight_floors,
)

MET = Termination.OPTIMAL, Termination.FEASIBLE


def any_slot(rng):
    users, subcarriers = rng.integers(1, 10), rng.choice([1, 2, 3, 6, 40, 140])
    if rng.random() < 0.3:
        return masked(rng, users, subcarriers)
    slot = urban(rng, users, subcarriers, (-5, rng.uniform(5, 45)), rng.random() < 0.6)
    return slot.replace(subcarrier_bandwidth_hz=rng.choice([1, rng.choice([1, 3])], subcarriers))


@pytest.mark.parametrize("evm", [1e-9, 1e-4])
def test_a_harmless_evm_loses_nothing_under_limits(rng, evm):
    """The first is too small to matter to the bound. The second takes the real link's model."""
    shares = []
    for turn in range(80):
        slot = any_slot(rng)
        problem = with_limits(rng, slot, 0.6) if turn % 2 else with_buffers(rng, slot, 2)
        snr = (problem.gain / problem.noise_power_w).max() * problem.power_budget_w
        if evm**2 * snr < 1e-2 and (ideal := allocate(problem)).termination in MET:
            real = verified(problem.replace(evm=evm), allocate(problem.replace(evm=evm)))
            assert real.termination in MET and real.weighted_sum_rate <= ideal.upper_bound
            shares.append((real.weighted_sum_rate + 1e-99) / (ideal.weighted_sum_rate + 1e-99))
    assert len(shares) > 30 and np.mean(shares) >= 0.997
    assert sorted(shares)[1] >= 0.98  # with more users than places, one slot in 2,000 ends lower
    assert min(shares) >= 0.9


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("has_buffers", [False, True])
def test_an_uncut_answer_is_never_below_greedy_or_oma(rng, is_real, has_buffers):
    for _ in range(60):
        problem = on_real_link(rng, any_slot(rng)) if is_real else any_slot(rng)
        problem = with_buffers(rng, problem, rng.uniform(0.3, 3)) if has_buffers else problem
        paired, alone = (verified(problem, allocate(problem, Options(m))) for m in ("sca", "oma"))
        assert problem.weights @ greedy_rates(problem) <= alone.weighted_sum_rate * (1 + 2e-6)
        if is_real or has_buffers:
            assert alone.weighted_sum_rate <= paired.weighted_sum_rate * (1 + 2e-6)


def test_a_small_floor_takes_little_from_a_user_who_cancels_poorly(client):
    """By hand: the far user gets its 0.1 bit, and the near one the rest of the watt."""
    problem = Problem(
        [[100], [1e4]], noise_power_w=1, power_budget_w=1, weights=[0.1, 1], min_rate=[0.1, 0]
    ).replace(residual_interference=0.01)
    far_w = 1.01 * (1 - 2**-0.1)
    value = 0.01 + np.log2(1 + (1 - far_w) / (1e-4 + 0.01 * far_w))
    assert verified(problem, client.allocate(problem)).weighted_sum_rate == pytest.approx(
        value, 1e-4
    )


def test_a_pairing_that_is_several_moves_from_a_poor_one(client):
    """Users 1 and 2, each alone, get 85% of this. No one chain of moves improves on them."""
    gain, weights = [[9.3, 2.6], [9300, 7000], [330, 3000]], [0.35, 0.105, 0.072]
    problem = Problem(gain, noise_power_w=1, power_budget_w=2, weights=weights).replace(
        min_rate=[0, 0, 0.135], residual_interference=[1, 0.1, 0.01]
    )
    result = verified(problem, client.allocate(problem))
    assert result.weighted_sum_rate >= 0.99 * limited_grid_optimum(problem)


def test_small_floors_on_a_real_link_against_a_grid_search(rng):
    shares = []
    for _ in range(40):
        floor = 10 ** rng.uniform(-3, 0.5, 3) * (rng.random(3) < 0.6)
        problem = on_real_link(rng, urban(rng, 3, 2, (5, 40))).replace(min_rate=floor)
        found, result = limited_grid_optimum(problem, 10), verified(problem, allocate(problem))
        if found is not None:
            assert result.termination in MET and result.upper_bound >= found
            shares.append(result.weighted_sum_rate / found)
    assert len(shares) > 25 and min(shares) >= 0.97


def test_floors_that_some_allocation_meets_on_a_real_link_are_nearly_always_met(rng):
    slots = [
        on_real_link(rng, urban(rng, rng.integers(2, 6), rng.integers(1, 5))) for _ in range(100)
    ]
    problems = [with_tight_floors(rng, slot) for slot in slots]
    endings = [verified(problem, allocate(problem)).termination for problem in problems]
    assert Termination.INFEASIBLE not in endings and endings.count(Termination.FLOORS_UNMET) <= 2


@pytest.mark.parametrize("width", [1, 16, 273])
def test_proportional_fair_weights_with_buffers(rng, width):
    slots = [with_fair_weights(in_subbands(rng, 64, 273, width)) for _ in range(18)]
    problems = [
        with_buffers(rng, slot, load) for slot, load in zip(slots, [1, 2, 4] * 6, strict=True)
    ]
    gaps = [verified(problem, allocate(problem)).relative_gap for problem in problems]
    if width < 273:
        assert np.median(gaps) <= 0.01 and max(gaps) <= 0.03
    else:  # half of all flat slots have a gap under 0.9%, and one in 200 has one over 5%
        assert np.quantile(gaps, 0.2) <= 0.01 and np.quantile(gaps, 0.8) <= 0.03
        assert max(gaps) <= 0.1


def test_monotonic_closes_small_slots_with_limits(rng):
    open_online = 0
    for turn in range(120):
        slot = small(rng, 3, 3) if turn % 2 else urban(rng, 3, 3, selective=turn % 4 > 0)
        problem = with_limits(rng, slot, 2 / 3) if turn % 3 else with_buffers(rng, slot, 1.5)
        if allocate(problem).termination == Termination.FEASIBLE:
            exact = verified(problem, allocate(problem, Options("monotonic")))
            assert exact.termination == Termination.OPTIMAL
            open_online += 1
    assert open_online > 20


def test_slots_that_were_once_answered_poorly(outside_data):
    for case in json.loads((outside_data / "cases/poor.json").read_text()):
        result = verified(problem := Problem(**case["problem"]), allocate(problem))
        known = case.get("feasible_value", case["got"])
        assert result.termination in MET and result.weighted_sum_rate >= 0.99 * known, case["name"]
