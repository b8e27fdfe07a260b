"""The ideal link, and its engine's stages."""

import itertools

import numpy as np
import pytest

from mcnoma_service import allocate
from mcnoma_service.solvers.core.slot import loosened, normalise, posed
from mcnoma_service.solvers.links.ideal.chains import build_chains, dominating
from mcnoma_service.solvers.links.ideal.choices import ideal_choices
from mcnoma_service.solvers.links.ideal.front import find_front
from mcnoma_service.solvers.links.ideal.pairing import FREE, Response, best_response, pick
from mcnoma_service.solvers.searches.ideal.jumps import (
    Jump,
    flip_subcarriers,
    mix_the_jump,
    mixed_powers,
    refill,
)
from mcnoma_service.solvers.searches.ideal.search import alternate, at_equal_power
from tests.support.oracles import enumerated_optimum, verified
from tests.support.slots import flat, masked, small
from tests.support.stages import ENDLESS, floats, ints, problem_of, slot_of


def test_the_front_drops_the_beaten_and_its_hull_those_off_it():
    # User 3 is beaten by user 1 in w and in wH. User 1 is above the chord from user 0 to user 2.
    slot = slot_of([[1], [1.4], [100], [1.3]], weights=[1, 0.75, 0.5, 0.7])
    assert find_front(slot).user.ravel().tolist() == [0, 1, 2]
    assert find_front(loosened(slot)).user.ravel().tolist() == [0, 2]


def test_a_chain_splits_where_the_marginal_values_cross():
    slot = slot_of([[40], [4]], weights=[1, 2])  # 0.5 / (0.025 + z) = 1 / (0.25 + z) at z = 0.2
    chains = build_chains(slot, np.inf)
    assert chains.start[0, 0] == pytest.approx(0.2)
    assert chains.bonus[0, 0] == pytest.approx(0.5 * np.log(9) - np.log(1.8))
    assert pick(slot, chains, ints([0])).user.ravel().tolist() == [0, 1]
    assert dominating(chains).front.worth[0, 0] == 20


@pytest.mark.parametrize("layers", [1, 2, 3])
def test_the_pairing_step_against_every_set_of_users(rng, layers):
    for _ in range(5):
        problem = small(rng, 5, 1, layers)
        slot = normalise(posed(problem))
        found = best_response(slot, build_chains(slot, np.inf), FREE, slot.cap, slot.cap)
        value = found.profit[0] * slot.units.rate * slot.units.weight
        assert value == pytest.approx(enumerated_optimum(problem))


def test_water_filling_by_hand():
    slot = slot_of([[10, 5, 1]], subcarrier_power_cap_w=[0.4, 1, 1])
    filled = refill(slot, build_chains(slot, np.inf), np.full(3, 0.3), 7.0)
    assert filled.power == pytest.approx([0.4, 0.6, 0]) and filled.water_level == pytest.approx(0.8)


def test_far_below_the_noise_the_budget_is_still_spent():
    slot = slot_of([[1e-20, 1e-20]])
    assert refill(slot, build_chains(slot, np.inf), floats([0.5, 0.5]), 1.0).power.sum() == 1


def test_choices_at_a_price_by_hand():
    bound, members = ideal_choices(slot_of([[40], [4]], weights=[1, 2]), 0.8, np.inf)
    assert members[:, 0].tolist() == [[0, 1], [0, 1], [0, -1]]
    assert bound == pytest.approx(0.5 * np.log(9) + np.log(5 / 1.8))  # the power is then just 1


def test_mixes_of_a_jump_by_hand():
    low, high = (Response(1.0, ints([k] * 3), np.full(3, p), None) for k, p in ((0, 0.2), (1, 0.5)))
    jump = Jump(low, high)
    assert mixed_powers(jump, 0, False) == pytest.approx([0.5, 0.2, 0.2])
    assert mixed_powers(jump, 0, True) == pytest.approx([0.5, 0.3, 0.2])
    assert mixed_powers(jump, 1, False) == pytest.approx([0.5, 0.5, 0.2])


def test_each_stage_against_enumeration_across_a_duality_gap():
    problem = problem_of([[12000] * 3, [240] * 3], weights=[0.535, 1], max_users_per_subcarrier=1)
    slot = normalise(posed(problem))
    chains, optimum = build_chains(slot, np.inf), enumerated_optimum(problem) / slot.units.rate
    first = at_equal_power(slot, chains)
    assert first.best.value == pytest.approx(3 * max(0.535 * np.log(4001), np.log(81)))
    priced = alternate(first, slot, chains, ENDLESS)
    assert priced.best.value < optimum * (1 - 1e-4) and optimum < priced.bound
    assert mix_the_jump(priced, slot, chains, ENDLESS).best.value == pytest.approx(optimum)


def test_flips_mend_a_subcarrier_that_has_the_wrong_user():
    problem = problem_of([[12000] * 3, [240] * 3], weights=[0.535, 1], max_users_per_subcarrier=1)
    slot = normalise(posed(problem))
    chains, optimum = build_chains(slot, np.inf), enumerated_optimum(problem) / slot.units.rate
    first = at_equal_power(slot, chains)
    assert first.best.value < optimum * (1 - 1e-4)
    assert flip_subcarriers(first, slot, chains, ENDLESS).best.value == pytest.approx(optimum)


def test_a_user_off_the_hull_wins_where_a_jump_pins_the_power(stage_runs):
    problem = problem_of([[3], [6.9], [40]], weights=[1, 0.68, 0.37], max_users_per_subcarrier=1)
    assert allocate(problem).allocation.users.tolist() == [[1]]
    assert stage_runs()[-1].name == "ideal: search fronts"
    assert stage_runs()[-1].after.value == pytest.approx(0.68 * np.log(7.9))


def test_whole_slots_against_enumeration(rng):
    for make, layers in itertools.product((small, masked, flat), (1, 2, 3)):
        problem = make(rng, 4, 3, layers)
        result, optimum = verified(problem, allocate(problem)), enumerated_optimum(problem)
        assert (
            0.99 * optimum <= result.weighted_sum_rate and optimum <= result.upper_bound * 1.000001
        )


def test_runs_of_identical_subcarriers_are_priced_once(rng):
    problem = flat(rng, 16, 16, power_dbm=40)
    apart = problem.replace(gain=problem.gain * (1 + 1e-13 * np.arange(16)))
    value = verified(problem, allocate(problem)).weighted_sum_rate
    assert value == pytest.approx(allocate(apart).weighted_sum_rate, rel=1e-3)
