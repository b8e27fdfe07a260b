"""Kinds of slot that are easy to answer poorly, each by hand and then at random."""

import numpy as np
import pytest

from mcnoma import Allocation, Limit, McsTable, Options, Problem, Retransmission, Termination, check
from mcnoma_service import allocate
from tests.fixed_set import families
from tests.support.antennas import array_slot
from tests.support.oracles import verified
from tests.support.slots import nr_slot, urban

MET = Termination.OPTIMAL, Termination.FEASIBLE
# They need SINRs of 1, 10 and 100.
TABLE = McsTable(spectral_efficiency=[1, 3, 6], required_sinr_db=[0, 10, 20])


def test_a_user_under_the_lowest_mcs_gets_no_beam_whatever_its_weight(client):
    problem = array_slot(np.array([[[0.5j, 0]], [[0, 4]]]), weights=[1e4, 1], mcs_table=TABLE)
    assert verified(problem, client.allocate(problem)).user_rate.tolist() == [0, 3]


def test_beams_that_go_unused_are_given_to_someone_else(client):
    """One place for user 0 takes 0.8 of the budget. The rest buys user 1 the other three."""
    h = np.tile([[[0.3125**0.5 * 1j, 0]], [[0, 3]]], (1, 4, 1))
    problem = array_slot(h, weights=[1e4, 1], mcs_table=TABLE, max_beams=1)
    assert verified(problem, client.allocate(problem)).user_rate.tolist() == [1, 3]


def test_far_users_with_high_weights_cost_the_others_little(rng):
    shares = []
    for turn in range(30):
        problem = families.with_unreachable_users(rng, turn)
        near_only = allocate(problem.replace(weights=problem.weights * (problem.weights < 30)))
        rival = check(problem, near_only.allocation).weighted_sum_rate
        shares.append(verified(problem, allocate(problem)).weighted_sum_rate / rival)
    assert np.percentile(shares, 10) >= 0.95 and min(shares) >= 0.75


def test_users_in_one_direction_get_what_one_antenna_would_give(rng):
    for turn in range(20):
        problem = families.in_one_direction(rng, turn)
        plain = allocate(problem.replace(gain=problem.gain, num_antennas=0))
        assert (
            verified(problem, allocate(problem)).weighted_sum_rate
            >= 0.999 * plain.weighted_sum_rate
        )


@pytest.mark.parametrize("method", ["sca", "oma"])
def test_no_answer_is_below_the_best_users_matched_beam(rng, method):
    for turn in range(60):
        table = {"mcs_table": "nr-256qam"} if turn % 2 else {}
        slot = families.beamed(rng, 1 + turn % 2, **table)
        problem = slot.replace(path_gain=10 ** rng.uniform(-3, 9) * np.ones(slot.num_users))
        problem = families.buffered(rng, problem) if turn % 3 == 0 else problem
        one = problem.replace(gain=problem.gain, num_antennas=0, max_users_per_subcarrier=1)
        sent = allocate(one).allocation
        own = problem.coefficients[sent.users[0], np.arange(problem.num_subcarriers)].conj()
        beams = (own / np.linalg.norm(own, axis=1, keepdims=True))[:, None]
        matched = Allocation(
            sent.users[..., None], sent.power_w[..., None], None, sent.user_mcs, beams
        )
        ours = verified(problem, allocate(problem, Options(method))).weighted_sum_rate
        assert ours >= check(problem, matched).weighted_sum_rate * (1 - 2e-6)


def test_a_buffer_is_drained_though_one_subcarrier_seemed_enough(client):
    """An SINR of 60 promises nearly 6 bits, but carries 3."""
    problem = array_slot(np.full((1, 2, 2), 30**0.5 * 1j), mcs_table=TABLE, max_rate=[5], evm=0.1)
    assert verified(problem, client.allocate(problem)).user_rate == pytest.approx([5])


def test_light_buffers_are_drained_or_else_the_power_is_used(rng):
    idle = 0
    for turn in range(60):
        result = verified(problem := families.lightly_loaded(rng, turn), allocate(problem))
        is_drained = np.allclose(result.user_rate, problem.max_rate, rtol=0.02)
        idle += not is_drained and result.allocation.power_w.sum() < 0.25 * problem.power_budget_w
    assert idle <= 2


def test_with_shannon_rates_no_beam_sends_above_a_ceiling(rng):
    full = 0
    for turn in range(24):
        problem = families.buffered(rng, families.beamed(rng, 1 + turn % 2), rng.uniform(0.3, 5))
        sent = check(problem, verified(problem, allocate(problem)).allocation).user_rate
        assert (sent <= problem.max_rate).all()
        full += np.isclose(sent, problem.max_rate).sum()
    assert full > 24


def test_a_limit_on_beams_that_binds_is_named(client):
    problem = array_slot(100j * np.eye(24)[:, None])
    (warning,) = client.allocate(problem).warnings
    assert warning.startswith("max_beams: all 16 beams are in use on 1 of 1 subcarriers")
    assert client.allocate(problem.replace(max_beams=24)).warnings == ()


def test_floors_at_80_percent_of_another_allocation_are_met(rng):
    slots = [nr_slot(rng, 16, 18) for _ in range(60)]
    problems = [slot.replace(min_rate=families.everyones_floors(rng, slot, 0)) for slot in slots]
    results = [verified(problem, allocate(problem)) for problem in problems]
    assert sum(result.termination not in MET for result in results) <= 2
    assert np.percentile([result.relative_gap for result in results], 90) < 0.5


@pytest.mark.parametrize("fields", [{"residual_interference": 0.03}, {"mcs_table": TABLE}], ids=str)
def test_more_floors_than_places_are_proved_impossible(rng, fields):
    problem = urban(rng, 5, 2, (20, 30)).replace(min_rate=np.full(5, 0.01), **fields)
    assert verified(problem, allocate(problem)).termination == Termination.INFEASIBLE


def test_a_cut_bound_covers_the_user_of_a_block_that_is_left_out(client):
    block = Retransmission(0, 2, [0])
    problem = Problem([[1, 1]], noise_power_w=1, power_budget_w=20, mcs_table=TABLE)
    cut = client.allocate(problem.replace(retransmissions=[block]), Options(time_limit_us=1))
    assert cut.termination == Termination.INFEASIBLE and cut.upper_bound >= 6


@pytest.mark.parametrize("method", ["sca", "milp"])
@pytest.mark.parametrize(
    "obligation", [{"min_rate": [3]}, {"retransmissions": [Retransmission(0, 1, [0])]}]
)
@pytest.mark.parametrize(
    ("short", "termination"),
    [(0, MET), (9e-7, MET), (1.5e-6, [Termination.FLOORS_UNMET]), (3e-6, [Termination.INFEASIBLE])],
)
def test_a_budget_at_the_edge_of_a_threshold(client, method, obligation, short, termination):
    """The checker allows 1e-6 on the threshold and on the budget. Answers take only the first."""
    problem = Problem(
        [[1]], noise_power_w=1, power_budget_w=10 * (1 - short), mcs_table=TABLE, **obligation
    )
    assert verified(problem, client.allocate(problem, Options(method))).termination in termination


@pytest.mark.parametrize(
    ("setting", "limit"), [("time_limit_us", Limit.TIME), ("max_iterations", Limit.ITERATIONS)]
)
def test_a_cut_search_for_the_least_power_says_so(rng, setting, limit):
    problem = urban(rng, 8, 18, (20, 30)).replace(max_rate=np.full(8, 0.5))
    cut = verified(problem, allocate(problem, Options(**{setting: 1})))
    assert cut.termination == Termination.OPTIMAL and cut.limit == limit
    assert allocate(problem).limit == Limit.UNSPECIFIED
