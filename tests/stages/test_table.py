"""The table's link model, and its engine's stages."""

import itertools

import numpy as np
import pytest

from mcnoma import McsTable, Options, Retransmission, Termination
from mcnoma_service import allocate
from mcnoma_service.solvers.core.stop import UNLIMITED
from mcnoma_service.solvers.links.table.cell import (
    RATE,
    Option,
    Order,
    best_order,
    pair_power,
)
from mcnoma_service.solvers.links.table.relaxation import Prices, best_options, new_lists
from mcnoma_service.solvers.searches.table import schedule as schedules
from mcnoma_service.solvers.searches.table.budget import Fitting, fit, step_a_level
from mcnoma_service.solvers.searches.table.effort import effort_for
from mcnoma_service.solvers.searches.table.floors import price_the_floors
from mcnoma_service.solvers.searches.table.grants import least_missed
from mcnoma_service.solvers.searches.table.kicks import drawn_kick
from mcnoma_service.solvers.searches.table.moves import MoveRule, best_move, move, new_workspace
from mcnoma_service.solvers.searches.table.pairing import Supply, best_pair
from mcnoma_service.solvers.searches.table.proof import (
    first_proof,
    improved,
    most_rate,
    reach_of,
    searched_prices,
)
from mcnoma_service.solvers.searches.table.schedule import empty_schedule, place, score, set_level
from mcnoma_service.solvers.searches.table.search import Guide, begin
from mcnoma_service.solvers.searches.table.starts import schedule_greedily
from tests.support.link_oracles import enumerated_table_optimum
from tests.support.oracles import verified
from tests.support.slots import coarse_table, nr_slot, tiny_table, with_retransmissions
from tests.support.stages import ENDLESS, LN2, cell_for, problem_of

# Its levels 1, 2 and 3 carry 1, 3 and 6 bits, and need SINRs of 1, 10 and 100. Row 3 is beaten.
TABLE = McsTable(spectral_efficiency=[3, 1, 6, 2], required_sinr_db=[10, 0, 20, 12])


def cell_of(gain, **fields):
    return cell_for(problem_of(gain, mcs_table=TABLE, **fields))[0]


def schedule_of(cell, levels, holders=(), layers=2):
    """``holders`` gives each subcarrier one user."""
    schedule = empty_schedule(cell, layers)
    for k, level in enumerate(levels):
        set_level(cell, schedule, k, level)
    for i, k in enumerate(holders):
        power = pair_power(cell, Option(k, levels[k]), Option(cell.nobody, 0), i)
        place(cell, schedule, i, Order(k, cell.nobody, power))
    return schedule


def orders(cell, options, i):
    """Each set of one or two of ``options`` that fits subcarrier ``i``, with its power."""
    for one, other in itertools.combinations([*options, (cell.nobody, 0)], 2):
        one, other = Option(*one), Option(*other)
        if one[0] != other[0] and (power := best_order(cell, one, other, i).power) <= cell.cap[i]:
            yield (one, other), power


def test_levels_and_a_pairs_power_by_hand():
    cell = cell_of([[300], [3]], residual_interference=0.01)
    assert cell.mcs.tolist() == [-1, 1, 0, 2]
    # b = 10 (1 / 300 + 0.01 a) and a = 1 / 3 + b. An SINR of 100 is out of reach.
    assert best_order(cell, Option(1, 1), Option(0, 2), 0) == pytest.approx(
        (0, 1, 13 / 27), rel=2e-6
    )
    assert best_order(cell, Option(1, 1), Option(0, 3), 0).power > 1e5


def test_blocks_that_do_not_all_fit_are_taken_in_the_order_that_serves_more():
    blocks = [Retransmission(0, 0, [0]), Retransmission(1, 1, [1, 2]), Retransmission(2, 1, [3, 4])]
    gain = [[11] * 5, [5] * 5, [5] * 5]  # 3 bits for 0.91 W, or 2 for 0.4 W twice
    cell, admitted = cell_for(problem_of(gain, mcs_table=TABLE, retransmissions=blocks))
    assert admitted == (True, True) and cell.resent[0].tolist() == [3, 1, 1, 2, 2]


@pytest.mark.parametrize("users", [3, 17])
def test_the_relaxation_against_every_two_options(rng, users):
    problem = nr_slot(rng, users, 2).replace(mcs_table=coarse_table(5))
    cell, _ = cell_for(problem.replace(gain=10 ** np.log10(problem.gain).round()))  # with ties
    prices = Prices(np.r_[rng.uniform(0.2, 1, users), 0], rng.uniform(0.1, 3))
    for i in range(2):
        options = itertools.product(range(users), range(1, len(cell.mcs)))
        profits = (
            sum(prices.user[k] * cell.needs[k, RATE, j] for k, j in both) - prices.power * power
            for both, power in orders(cell, options, i)
        )
        found = best_options(cell, prices, i, new_lists(cell))
        assert found.profit == pytest.approx(max([0, *profits]))


@pytest.mark.parametrize("users", [3, 17])
def test_the_best_pair_at_fixed_levels_against_every_pair(rng, users):
    cell, _ = cell_for(nr_slot(rng, users, 4))
    levels, price = rng.integers(1, 15, users), rng.uniform(0.1, 3)
    schedule, worth = schedule_of(cell, levels), cell.demand.weight[:, None] * cell.needs[:, RATE]
    for i in range(4):
        profits = (
            sum(worth[option] for option in both) - price * power
            for both, power in orders(cell, enumerate(levels), i)
        )
        found = best_pair(cell, schedule, i, Supply(price, 1.0), cell.nobody)
        assert found.profit == pytest.approx(max([0, *profits]), rel=1e-5)


def test_greedy_takes_the_one_level_that_carries_most():
    cell = cell_of([[400, 40, 40, 40], [4, 4, 4, 4]])  # at equal power: 6 + 3 + 3 + 3, so 4 x 3
    schedule_greedily(cell, schedule := empty_schedule(cell, 2))
    assert schedule.level[:2].tolist() == [2, 0]
    assert score(cell, schedule) == pytest.approx((0, 12 * LN2, 0.025 + 0.75))


@pytest.mark.parametrize(
    ("fields", "level", "bits", "power"),
    [
        ({}, 3, 12, 0.1 + 0.5),  # the third place would cost more than it earns
        ({"max_rate": [7]}, 2, 7, 0.01 + 0.05 + 0.5),  # but for a bit, 2 x 3 would do
        ({"max_rate": [5]}, 2, 5, 0.01 + 0.05),
        ({"min_rate": [13], "subcarrier_bandwidth_hz": [1, 1, 3]}, 2, 15, 0.01 + 0.05 + 0.5),
    ],
    ids=str,
)
def test_a_move_by_hand_gains_what_it_predicted(fields, level, bits, power):
    cell = cell_of([[1000, 200, 20]], **fields)
    schedule, work, price = schedule_of(cell, [0]), new_workspace(cell), 1.0
    before = schedules.profit_of(cell, schedule, price)
    predicted = best_move(cell, schedule, 0, price, work, np.inf).gain
    move(cell, schedule, 0, MoveRule(price, 0.0, True), work)
    hz = max(fields.get("subcarrier_bandwidth_hz", [1]))
    assert schedule.level[0] == level
    assert score(cell, schedule) == pytest.approx((0, bits * LN2 / hz, power))
    assert schedules.profit_of(cell, schedule, price) - before == pytest.approx(predicted, 1e-5)


def test_a_move_pairs_with_the_user_who_is_there():
    cell = cell_of([[3], [300]])
    schedule = schedule_of(cell, [1, 0], [0])
    move(cell, schedule, 1, MoveRule(0.1, 0.0, True), new_workspace(cell))
    assert schedule.user[:, 0].tolist() == [1, 0] and schedule.level[:2].tolist() == [1, 3]
    assert schedule.power[0] == pytest.approx(1, rel=2e-6)


def test_a_change_that_does_not_gain_what_it_predicted_is_caught():
    cell = cell_of([[1000]])
    schedule = schedule_of(cell, [1], [0])
    schedules.check_gain(cell, schedule, 1.0, 0.0, LN2 - 0.001)
    with pytest.raises(AssertionError):
        schedules.check_gain(cell, schedule, 1.0, 0.0, LN2)
    schedule.user_rate[0] *= 2
    with pytest.raises(AssertionError):
        schedules.profit_of(cell, schedule, 1.0)


def test_fitting_the_budget_gives_up_what_earns_least_and_spends_what_is_left():
    cell, extra = cell_of([[125, 1], [1, 250]], weights=[1, 0.9]), np.zeros(3)
    schedule = schedule_of(cell, [3, 3], [0, 1], layers=1)  # 0.8 W and 0.4 W
    fit(cell, schedule, Fitting(1.0, 1e-9, 0, True), extra)
    assert schedule.level[:2].tolist() == [2, 3] and schedule.power == pytest.approx([0.08, 0.4])
    assert not step_a_level(cell, schedule, 1, 0.0, extra)
    schedule = schedule_of(cell, [1, 1], [0, 1], layers=1)
    fit(cell, schedule, Fitting(1.0, 1e-9, 0, True), extra)
    assert schedule.level[:2].tolist() == [2, 3]


def test_the_grant_that_goes_is_the_one_whose_places_another_could_use():
    cell = cell_of([[1000, 1000, 1], [1, 1000, 1], [1, 1, 1000]], weights=[1, 0.9, 0.5])
    schedule, loss = schedule_of(cell, [2, 2, 2], [0, 1, 2], layers=1), np.zeros(4)
    assert least_missed(cell, schedule, 0.0, cell.nobody, loss) == 1
    assert loss[:3] == pytest.approx(3 * LN2 * np.array([1, 0.9 - 1, 0.5]), rel=1e-5)
    assert least_missed(cell, schedule, 0.0, 1, loss) == 2


def test_prices_give_each_floor_the_place_that_only_it_can_use():
    """Either user is served on the first subcarrier, but only user 0 on the second."""
    cell = cell_of([[1000, 20], [1000, 0]], min_rate=[3, 3], max_users_per_subcarrier=1)
    search, free = begin(cell, 1), Guide(Prices(np.array([5.0, 1.1, 0]), 0.0), np.inf)
    assert score(cell, search.best).shortfall > 0
    assert price_the_floors(cell, search, free, 20) < 20
    assert search.trial.user[0].tolist() == [1, 0] and score(cell, search.trial).shortfall == 0


@pytest.mark.parametrize("limit", ["min_rate", "max_rate"])
def test_a_move_on_a_wide_slot_samples_its_places_and_takes_the_cheapest(rng, limit):
    """Power is dear, so the user wants its 60 places at 1 bit, and not fewer at 3."""
    gain, weights = (
        rng.permutation(np.linspace(900, 1000, 200)),
        [1e-3 if limit == "min_rate" else 1, 1],
    )
    cell = cell_of([gain, np.full(200, 1e-9)], weights=weights, **{limit: [60, 0]})
    schedule = schedule_of(cell, [0, 0])
    move(cell, schedule, 0, MoveRule(100.0, 0.0, True), new_workspace(cell))
    assert schedule.level[0] == 1 and schedule.user_rate[0] == pytest.approx(60 * LN2)
    assert schedule.power.sum() == pytest.approx((1 / np.sort(gain)[-60:]).sum(), rel=1e-5)


def test_a_joint_kick_picks_the_two_levels_that_earn_most_together():
    cell = cell_of([[300], [3]], weights=[1, 4])
    assert sorted(drawn_kick(cell, schedule_of(cell, [1, 1], [0]), 0, 0.1, 1)) == [(0, 3), (1, 1)]


def test_a_users_most_rate_and_the_bound_without_prices():
    cell = cell_of([[120, 30, 20], [2, 2, 2]], max_scheduled_users=1)
    assert [most_rate(cell, k) / LN2 for k in range(2)] == pytest.approx([9, 2])
    assert first_proof(reach_of(cell, 2), 1).bound == pytest.approx(9 * LN2)
    assert first_proof(reach_of(cell_of([[9]], min_rate=[6.1]), 2), 1).impossible


def test_the_bound_comes_down_to_the_relaxations_optimum():
    """Both places at 3 bits take 0.16 W. The rest buys steps to 6 bits, at 0.72 W each."""
    cell, rounds = (
        cell_of([[125, 125]], max_users_per_subcarrier=1),
        ENDLESS._replace(max_iterations=30),
    )
    reach, search = reach_of(cell, 1), begin(cell, 1)
    proof = improved(
        first_proof(reach, 1), cell, search, searched_prices(cell, search, reach), 1, rounds
    )
    assert proof.bound == pytest.approx((6 + 3 * 0.84 / 0.72) * LN2, rel=0.01)


def test_small_slots_get_the_kicks_and_a_long_search_the_rest(rng):
    tiny, usual = (cell_for(nr_slot(rng, *shape))[0] for shape in ((2, 2), (16, 18)))
    assert (effort_for(tiny, UNLIMITED).kicks, effort_for(usual, UNLIMITED).kicks) == (40, 0)
    assert effort_for(usual, 33)[-2:] == (20, 10)


def test_each_stage_of_the_driver_on_a_slot_that_needs_a_kick(stage_runs):
    problem = problem_of([[100], [1e4]], weights=[0.1, 1], min_rate=[0.1, 0])
    problem = problem.replace(mcs_table=coarse_table(3), residual_interference=0.01)
    result = verified(problem, allocate(problem))
    assert result.weighted_sum_rate == pytest.approx(enumerated_table_optimum(problem))
    assert [run.name for run in stage_runs()][:2] == ["table: sweep", "table: bound"]


@pytest.mark.parametrize("layers", [1, 2])
def test_whole_slots_against_enumeration(rng, layers):
    for turn in range(8):
        problem = with_retransmissions(rng, tiny_table(rng, layers), turn % 3)
        result, optimum = verified(problem, allocate(problem)), enumerated_table_optimum(problem)
        assert (result.termination <= Termination.FEASIBLE) == (optimum is not None)
        assert result.weighted_sum_rate >= 0.9 * (optimum or 0)
        assert result.upper_bound >= (optimum or 0) * (1 - 1e-12)


def test_a_longer_search_with_grants_and_flat_buffers_only_gains(rng, stage_runs):
    problem = nr_slot(rng, 12, 18, False, max_scheduled_users=4, max_rate=rng.uniform(5, 30, 12))
    verified(problem, allocate(problem, Options(max_iterations=16)))
    assert "table: search longer" in [run.name for run in stage_runs()]
