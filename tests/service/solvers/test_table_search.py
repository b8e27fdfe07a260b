"""How good the online answer with an MCS table is: cut, uncut, and searched for longer."""

import numpy as np
import pytest

from mcnoma import Limit, McsTable, Options, Problem, Termination
from mcnoma_service import allocate, audit
from tests.support.greedy import greedy_table_value
from tests.support.link_oracles import enumerated_table_optimum
from tests.support.oracles import verified
from tests.support.slots import coarse_table, nr_slot, on_real_link, urban

LONGER = Options(max_iterations=150)


def buffered_slot(rng, users, subcarriers, **fields):
    ceiling = rng.exponential(8 * subcarriers / users, users)
    return nr_slot(rng, users, subcarriers, max_rate=ceiling, **fields)


def test_a_small_floor_does_not_take_all_the_power(client):
    """By hand: the far user's MCS 0 leaves the near one an SINR of about 20 dB."""
    problem = Problem(
        [[100], [1e4]], noise_power_w=1, power_budget_w=1, weights=[0.1, 1], min_rate=[0.1, 0]
    ).replace(mcs_table="nr-256qam", residual_interference=0.01)
    result = verified(problem, client.allocate(problem))
    assert result.weighted_sum_rate == pytest.approx(enumerated_table_optimum(problem))
    assert result.allocation.user_mcs[0] == 0 and result.weighted_sum_rate > 6


def test_small_slots_with_floors_are_within_5_percent_of_the_optimum(rng):
    shares = []
    for _ in range(40):
        users, subcarriers = rng.integers(2, 5), rng.integers(1, 4)
        slot = on_real_link(rng, urban(rng, users, subcarriers, (5, 40)), coarse_table(3))
        floor = 10 ** rng.uniform(-3, 0.5, users) * (rng.random(users) < 0.5)
        problem = slot.replace(min_rate=floor, weights=10 ** rng.uniform(-1, 0, users))
        if (exact := allocate(problem, Options("milp"))).termination == Termination.OPTIMAL:
            online = verified(problem, allocate(problem))
            assert online.termination <= Termination.FEASIBLE
            shares.append(online.weighted_sum_rate / exact.weighted_sum_rate)
    assert len(shares) > 25 and min(shares) >= 0.95


@pytest.mark.parametrize("grants", [1, 3])
def test_grants_go_to_the_best_buffers_and_the_bound_knows_of_them(grants):
    ceiling = np.array([0.34, 1, 4, 2, 0.5, 3])
    problem = Problem(np.full((6, 8), 100), noise_power_w=1, power_budget_w=8).replace(
        mcs_table="nr-256qam", max_rate=ceiling, max_scheduled_users=grants
    )
    result = verified(problem, allocate(problem))
    assert result.weighted_sum_rate == pytest.approx(np.sort(ceiling)[-grants:].sum())
    assert result.termination == Termination.OPTIMAL


def test_with_one_grant_the_bound_is_the_best_user_alone(rng):
    result = allocate(problem := nr_slot(rng, 12, 18, max_scheduled_users=1))
    assert verified(problem, result).relative_gap < 0.02


def test_an_uncut_answer_is_never_below_greedy(rng):
    for _ in range(300):
        users, subcarriers = rng.integers(1, 20), rng.choice([1, 3, 18, 100])
        slot = urban(rng, users, subcarriers, (-5, rng.uniform(5, 45)), rng.random() < 0.5)
        fields = {
            "gain": slot.gain * (rng.random(slot.gain.shape) < 0.7),
            "subcarrier_power_cap_w": rng.uniform(-0.5, 2, subcarriers).clip(0),
            "subcarrier_bandwidth_hz": rng.choice([1, 2], subcarriers),
            "max_rate": rng.exponential(rng.uniform(1, 8) * subcarriers / users, users),
            "max_scheduled_users": rng.integers(1, 9),
        }
        chosen = {name: value for name, value in fields.items() if rng.random() < 0.5}
        problem = on_real_link(rng, slot, "nr-256qam").replace(**chosen)
        for method in "sca", "oma":
            value = verified(problem, allocate(problem, Options(method))).weighted_sum_rate
            assert value >= greedy_table_value(problem) * (1 - 1e-9)


@pytest.mark.parametrize(
    ("make", "shape", "fields", "usual_gap"),
    [
        (nr_slot, (16, 18), {}, 0.05),
        (buffered_slot, (16, 18), {}, 0.1),
        (buffered_slot, (16, 18), {"selective": False}, 0.15),
        (buffered_slot, (32, 18), {"max_scheduled_users": 8}, 0.11),
        (buffered_slot, (16, 100), {}, 0.1),
    ],
)
def test_cut_uncut_and_longer_searches(rng, make, shape, fields, usual_gap):
    problems = [make(rng, *shape, **fields) for _ in range(15)]
    cut, uncut, longer = (
        [verified(problem, allocate(problem, options)) for problem in problems]
        for options in (Options(time_limit_us=1), None, LONGER)
    )
    value = np.array([[each.weighted_sum_rate for each in run] for run in (cut, uncut, longer)])
    assert (value[0] < 0.9 * value[1]).sum() <= 1  # about one slot in a thousand is, with grants
    assert (0.8 * value[1] <= value[0]).all() and (value[0] <= value[1]).all()
    assert (value[1] <= value[2] * (1 + 1e-12)).all()
    assert 0.975 <= np.mean(value[1] / value[2]) < 1
    assert np.median([each.relative_gap for each in uncut]) <= usual_gap
    for first, usual, last in zip(cut, uncut, longer, strict=True):
        assert last.weighted_sum_rate <= last.upper_bound <= usual.upper_bound <= first.upper_bound
        assert usual.iterations <= last.iterations <= LONGER.max_iterations
        assert usual.iterations < last.iterations or usual.termination == Termination.OPTIMAL


def test_an_audit_searches_for_longer_and_names_no_limit(rng):
    result = allocate(problem := buffered_slot(rng, 16, 18))
    optimum = audit(problem, result.allocation).optimum
    assert optimum.iterations > 50 and optimum.limit == Limit.UNSPECIFIED
    assert optimum.relative_gap < result.relative_gap


def test_a_table_with_more_rows_than_a_vector_holds(rng):
    efficiency = np.linspace(0.1, 9, 64)
    needed_db = 10 * np.log10(2**efficiency - 1)
    table = McsTable(spectral_efficiency=efficiency, required_sinr_db=needed_db)
    for _ in range(4):
        problem = urban(rng, 2, 1, (10, 35)).replace(mcs_table=table, residual_interference=1e-3)
        result, optimum = verified(problem, allocate(problem)), enumerated_table_optimum(problem)
        assert 0.99 * optimum <= result.weighted_sum_rate and result.upper_bound >= optimum


def test_users_past_the_first_vector_are_treated_alike(rng):
    small = buffered_slot(rng, 3, 2).replace(mcs_table=coarse_table(6), sinr_margin_db=None)
    optimum, at = enumerated_table_optimum(small), [15, 16, 32]
    gain, weights, ceiling = np.zeros((33, 2)), np.ones(33), np.ones(33)
    gain[at], weights[at], ceiling[at] = small.gain, small.weights, small.max_rate
    problem = small.replace(
        gain=gain, weights=weights, max_rate=ceiling, residual_interference=1e-3
    )
    result = verified(problem, allocate(problem, LONGER))
    assert 0.97 * optimum <= result.weighted_sum_rate and result.upper_bound >= optimum
