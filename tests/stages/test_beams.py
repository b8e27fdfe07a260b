"""The stages for several antennas."""

import numpy as np
import pytest

from mcnoma import McsTable, check
from mcnoma_service import allocate
from mcnoma_service.solvers.searches.beams.array import array_of
from mcnoma_service.solvers.searches.beams.bound import dirty_paper
from mcnoma_service.solvers.searches.beams.choice import (
    Wants,
    beams_for,
    carried,
    equal_power,
    wants_of,
)
from mcnoma_service.solvers.searches.beams.matched import matched_beams, most_with_matched_beams
from mcnoma_service.solvers.searches.beams.reduction import reduced_gain, true_sinr
from mcnoma_service.solvers.searches.beams.settle import Needs, least_powers
from tests.support.antennas import array_slot, fair_slot
from tests.support.stages import ENDLESS, floats, ints

# One subcarrier: users x beams. Each user hears a tenth of the other's beam.
COUPLING = floats([[[100, 10], [4, 40]]])


def test_the_beams_are_regularised_zero_forcing(rng):
    h = 30 * (np.eye(3, 4) + 0.3 * rng.normal(size=(3, 8)).view(complex) / 3)
    array = array_of(array_slot(h[:, None]))
    beams = beams_for(array, wants_of(array), np.inf)
    chosen = h[beams.owners[0]]
    expected = chosen.conj().T @ np.linalg.inv(chosen @ chosen.conj().T + 3 * np.eye(3))
    assert sorted(beams.owners[0]) == [0, 1, 2]
    assert pytest.approx(expected / np.linalg.norm(expected, axis=0)) == beams.precoders[0].T
    assert beams.coupling[0] == pytest.approx(abs(h @ beams.precoders[0].T) ** 2)
    assert equal_power(array, beams) == pytest.approx(np.full((1, 3), 1 / 3))
    assert (beams_for(array, wants_of(array), -np.inf).owners[0] >= 0).sum() == 1


def test_a_beam_becomes_a_subcarrier_with_the_others_as_noise():
    gain = reduced_gain(COUPLING, np.array([[0, 1]]), floats([[0.25, 0.5]]), 0.0)
    assert gain.tolist() == [[100 / 6, 0], [0, 40 / 2]]


def test_true_sinrs_put_the_stronger_user_first():
    users, power = ints([[[1, -1]], [[0, -1]]]), floats([[[0.75, 0]], [[0.25, 0]]])
    sinr = true_sinr(COUPLING, users, power, floats([0.01, 0]), 0.0)
    assert users[:, 0, 0].tolist() == [0, 1] and sinr[:, 0, 0] == pytest.approx([25 / 1.75, 1.5])


@pytest.mark.parametrize(
    ("sinr", "power"),
    [
        ([5, 5], [0.15, 0.2]),  # 100 p = 5 (1 + 10 q) and 40 q = 5 (1 + 4 p)
        ([9.9, 9.9], [0.099, 0]),  # both would need far more than the budget
        ([20, 20], [0.2, 0]),  # no powers serve both
    ],
)
def test_least_powers_under_leakage_drop_the_place_that_is_worth_less(sinr, power):
    users, needs = (
        ints([[[0, 1]], [[-1, -1]]]),
        Needs(floats([[sinr], [[0, 0]]]), floats([9, 1]), np.zeros(2), 0.0),
    )
    assert least_powers(COUPLING, users, np.ones(1), needs, np.inf)[0, 0] == pytest.approx(power)


def test_the_dirty_paper_bound_of_orthogonal_users_is_water_filling():
    array = array_of(array_slot(np.array([[[1, 1j]], [[0.5, -0.5j]]]), power_budget_w=3.5))
    rounds = ENDLESS._replace(max_iterations=32)
    bound = dirty_paper(array, beams_for(array, wants_of(array), np.inf), np.ones(2), rounds)
    assert np.log2(6 * 1.5) <= bound < 1.001 * np.log2(6 * 1.5)


def test_a_place_under_the_lowest_threshold_counts_in_proportion():
    wants = Wants(np.ones(1), np.ones(1), 6.0, floats([3]), None, None, 0.0)
    assert [carried(wants, 0, sinr) for sinr in (0.75, 3.0, 7.0, 1e9)] == pytest.approx(
        [0.5, 2, 3, 6]
    )


def test_the_bound_on_matched_beams_is_water_filling_on_the_summed_gains():
    array = array_of(
        array_slot(np.array([[[1, 1j], [0, 0]], [[0, 0], [0.5, -0.5j]]]), power_budget_w=3.5)
    )
    assert np.log2(9) <= most_with_matched_beams(array, 3.0) < 1.01 * np.log2(9)
    beams = matched_beams(array, beams_for(array, wants_of(array), np.inf), np.array([0, 1]))
    assert beams.coupling[..., 0] == pytest.approx(3.5 * np.diag([2, 0.5]))


def test_choosing_again_mends_what_the_first_choice_lost(stage_runs):
    table = McsTable(spectral_efficiency=[1, 3], required_sinr_db=[0, 10])
    h = np.tile([[[0.45**0.5 * 1j, 0]], [[0, 3]]], (1, 4, 1))
    allocate(array_slot(h, weights=[1e4, 1], mcs_table=table, max_beams=1))
    assert [(run.before.value, run.after.value) for run in stage_runs() if "again" in run.name] == [
        (1e4, 1e4 + 3)
    ]


def test_shannon_rates_are_cut_back_to_their_ceilings():
    problem = array_slot(np.array([[[9, 0j]], [[4, 4]]]), max_rate=[1, 2])
    assert check(problem, allocate(problem).allocation).user_rate == pytest.approx([1, 2])


def test_holding_the_powers_keeps_the_better_answer(rng, stage_runs):
    problem = fair_slot(rng, 4, 2, 2, evm=0.03)
    result = allocate(problem)
    (run,) = (run for run in stage_runs() if run.name == "beams: hold powers")
    assert run.after.value == pytest.approx(check(problem, result.allocation).weighted_sum_rate)


@pytest.mark.parametrize("antennas", [1, 3])
def test_whole_slots_with_a_table_pass_the_checker(rng, antennas):
    problem = fair_slot(rng, 5, 3, antennas, mcs_table="nr-256qam", residual_interference=0.01)
    result = allocate(problem)
    report = check(problem, result.allocation)
    assert report.feasible and report.weighted_sum_rate == pytest.approx(result.weighted_sum_rate)
