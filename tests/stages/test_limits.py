"""The stages of the engine for rate limits."""

import itertools

import numpy as np
import pytest

from mcnoma import Options, Termination
from mcnoma_service import allocate
from mcnoma_service.solvers.core.slot import normalise, posed
from mcnoma_service.solvers.links.impairments import impairments
from mcnoma_service.solvers.prices.demand import demand_of
from mcnoma_service.solvers.searches.limits import improve, search
from mcnoma_service.solvers.searches.limits.dual import (
    Found,
    bound_at,
    lower_the_bound,
    mixed_members,
    open_market,
)
from mcnoma_service.solvers.searches.limits.laplacian import newton_step
from mcnoma_service.solvers.searches.limits.members import admit_everyone, best_stack, stacks_on
from mcnoma_service.solvers.searches.limits.model import make_model, rough_bound, scored
from mcnoma_service.solvers.searches.limits.pacing import first_plan
from mcnoma_service.solvers.searches.limits.powers import best_powers
from mcnoma_service.solvers.searches.limits.quick_pair import Bidders, Subcarrier, good_pair
from mcnoma_service.solvers.searches.limits.surrogate import match, new_surrogate
from tests.support.link_oracles import limited_grid_optimum
from tests.support.oracles import verified
from tests.support.slots import on_real_link, urban
from tests.support.stages import ENDLESS, LN2, floats, ints, problem_of


def model_of(gain, **fields):
    problem = problem_of(gain, **fields)
    return make_model(normalise(posed(problem)), impairments(problem), demand_of(problem))


def plan_for(model, members):
    """``members`` at their best powers."""
    start = first_plan(model, 1.0, np.inf)
    return best_powers(model, ints(members), start, start.price, -np.inf, np.inf)


def found_for(model, plan):
    """The state of a search that has only ``plan``, and its market."""
    market = open_market(model)
    return Found(plan, bound_at(model, market, plan.price, 0.0, np.inf), 0), model, market, ENDLESS


def bits(model, plan):
    assert plan.shortfall == 0
    return (plan.merit + model.ceiling_value) / LN2


# Alone on a subcarrier each: the best is user 0 on the first, where it fills its buffer, and user 1
# on the second. User 0 needs 0.1 W for 2 bits, which leaves user 1 an SNR of 27.
CROSSED = {"gain": [[30, 3], [0.3, 30]], "max_rate": [2, np.inf], "max_users_per_subcarrier": 1}
CROSSED_BEST = 2 + np.log2(28)


def test_the_model_drops_limits_that_cannot_bind_and_ranks_shortfall_first():
    model = model_of([[3], [3], [3]], weights=[1, 0, 1], min_rate=[0, 1, 0], max_rate=[99, 5, 0])
    assert model.demand.weight.tolist() == [1, 1, 0] and model.limited.tolist() == [1]
    assert model.demand.ceiling[:2] == pytest.approx([np.inf, LN2]) and not model.hopeless
    rich, fair = (
        scored(model, None, np.zeros((1, 2)), None, floats(r)) for r in ([9, 0, 0], [0, 1, 0])
    )
    assert rich.shortfall == pytest.approx(LN2) and rich.merit < fair.merit
    assert model_of([[3]], min_rate=[2.01]).hopeless


def test_the_rough_bound_is_exact_for_one_user_at_the_right_price():
    model = model_of([[3]], min_rate=[1])
    assert rough_bound(model, floats([1, 0.75])) == pytest.approx(np.log(4))


def test_a_quick_pair_gives_no_user_more_than_it_has_left():
    left, room = floats([LN2, 1e9]), floats([1, 1e9])
    users = Bidders(floats([1, 1]), left, room, np.zeros(2), np.empty(2))
    pair = good_pair(users, Subcarrier(floats([0.01, 0.1]), 1.0, 1.0, 0.0), 2)
    assert (pair.strong, pair.weak) == (0, 1)
    assert (pair.strong_rate, pair.weak_rate) == pytest.approx((LN2, np.log(1.1 / 0.11)))


def test_pacing_shares_out_identical_subcarriers_and_puts_floors_first():
    model = model_of([[56] * 8, [8] * 8], max_rate=[6, 99], max_users_per_subcarrier=1)
    plan = first_plan(model, 1.0, np.inf)  # two places at 3 bits, and six at 1
    assert (plan.members == 0).sum() == 2 and bits(model, plan) == pytest.approx(12)
    model = model_of([[56] * 8, [8] * 8], min_rate=[0, 5], max_users_per_subcarrier=1)
    assert first_plan(model, 1.0, -np.inf).shortfall == 0


@pytest.mark.parametrize("link", [{}, {"residual_interference": 0.01, "evm": 0.05}])
def test_a_stacks_best_powers_against_a_grid(link):
    model, price = model_of([[40], [4]], max_rate=[9, 9], **link), floats([0.5, 1, 1])
    on = stacks_on(model.slot, model.noise, model.link, bool(link))
    b, a = np.meshgrid(*[np.linspace(0, 1, 1001)] * 2)
    added, left = model.link.distortion * (a + b), model.link.residual[0] * a
    profit = 0.5 * np.log1p(b / (0.025 + left + added)) + np.log1p(a / (0.25 + b + added)) - a - b
    assert best_stack(on, 0, ints([0, 1]), price).profit == pytest.approx(
        profit.max(), rel=2e-3 if link else 1e-5
    )


def test_a_newton_step_solves_the_damped_laplacian_within_its_box():
    link, gradient, wide = floats([[0, 2], [2, 0]]), floats([1, -3]), np.full(2, 9.0)
    expected = np.linalg.solve([[3, -2], [-2, 5]], -gradient)
    assert newton_step(link, gradient, -wide, wide, np.ones(2)) == pytest.approx(expected)
    held = newton_step(link, gradient, -wide, floats([9, 0.2]), np.ones(2))
    assert held == pytest.approx([(0.4 - 1) / 3, 0.2])


@pytest.mark.parametrize(
    ("fields", "share"),
    [
        ({"min_rate": [0, 2]}, [1 / 7, 6 / 7]),  # (1 + 7) / (1 + 7 z) = 4
        ({"max_rate": [1, 1]}, [1 / 70, 11 / 70]),
        ({"max_rate": [1, 1], "residual_interference": 0.1}, [2 / 63, 11 / 63]),
        ({"max_rate": [1, 1], "gain": [[7], [7]]}, [1 / 7, 2 / 7]),  # users who tie
    ],
    ids=str,
)
def test_a_pairings_best_powers_by_hand(fields, share):
    plan = plan_for(model_of(**{"gain": [[70], [7]]} | fields), [[0, 1]])
    assert plan.share[0] == pytest.approx(share, rel=1e-4)


def test_the_surrogate_needs_the_same_extra_power_for_a_little_more_rate():
    model = model_of([[70], [7]], max_rate=[9, 9], residual_interference=0.02, evm=0.05)
    members, step = ints([[0, 1]]), 1e-7
    surrogate = new_surrogate(model, members)
    assert 0 < match(model, members, floats([[0.2, 0.7]]), surrogate) < 1

    def real(rate):
        heard = np.array([[0, 0.02], [1, 0]]) + 0.05**2
        return np.linalg.solve(np.diag(1 / np.expm1(rate)) - heard, [1 / 70, 1 / 7]).sum()

    def ideal(rate):
        x, y = np.expm1(rate / surrogate.on.bandwidth[0])
        strong = x * surrogate.on.noise[0, 0]
        return strong + y * (surrogate.on.noise[0, 1] + strong) + surrogate.held_back[0]

    for rate in surrogate.rate[0] + step * np.array([[0, 0], [1, 0], [0, 1]]):
        assert ideal(rate) == pytest.approx(real(rate), abs=step / 1000)
    assert real(surrogate.rate[0]) == pytest.approx(0.9)


def test_prices_bring_the_bound_down_to_the_optimum_and_suggest_its_pairing():
    model = model_of(**CROSSED)
    start, *context = found_for(model, plan_for(model, [[1], [0]]))
    found = lower_the_bound(start, *context)
    bound = (found.bound.merit + model.ceiling_value) / LN2
    assert CROSSED_BEST <= bound < (start.bound.merit + model.ceiling_value) / LN2
    assert mixed_members(context[1]).ravel().tolist() == [0, 1]
    for later in search._pair_as_mixed, search._pace_again:
        assert bits(model, later(found, *context).plan) == pytest.approx(CROSSED_BEST)


@pytest.mark.parametrize("stage", [improve.follow_proposals, improve.shuffle])
def test_local_search_uncrosses_two_users(stage):
    model = model_of(**CROSSED)
    found = stage(*found_for(model, plan_for(model, [[1], [0]])))
    assert bits(model, found.plan) == pytest.approx(CROSSED_BEST)


def test_powers_and_greedy_by_hand():
    model = model_of(**CROSSED)
    found, *context = found_for(model, first_plan(model, 1.0, np.inf))
    found = search._solve_powers(found._replace(bound=found.bound._replace(merit=np.inf)), *context)
    assert found.plan.share.ravel() == pytest.approx([0.1, 0.9])
    poor = found._replace(plan=plan_for(model, [[1], [0]]))
    assert bits(model, search._try_greedy(poor, *context).plan) == pytest.approx(2 + 4)


def test_the_prices_of_an_optimal_plan_prove_it():
    model = model_of([[70], [7], [1]], max_rate=[1, np.inf, np.inf])
    found, *context = found_for(model, plan_for(model, [[0, 1]]))
    unproved = found._replace(bound=found.bound._replace(merit=np.inf))
    assert search._bound_at_own_prices(unproved, *context).bound.merit == pytest.approx(
        found.plan.merit
    )


def test_where_everyone_fits_the_answer_is_proved():
    model = model_of([[70], [7]], max_rate=[1, np.inf])
    assert admit_everyone(model, ints([[1, -1]])).tolist() == [[0, 1]]
    found = search._prove_if_convex(*found_for(model, plan_for(model, [[1, -1]])))
    assert bits(model, found.plan) == pytest.approx(1 + np.log2(8 / 1.1))
    assert found.bound.merit == pytest.approx(found.plan.merit)


def test_chains_of_moves_reach_every_pairing_one_place_away():
    model, seen = model_of([[9, 9], [3, 3], [1, 1]], max_rate=[1, 1, 1]), set()
    for turn in range(400):
        members = ints([[0, 1], [1, 2]])
        improve.eject(model, members, turn, np.empty(4, np.int32))
        assert all(a == -1 or 0 <= b < a for b, a in members)
        seen.add(tuple(members.ravel()))
    pairs = [*itertools.combinations(range(3), 2)]
    assert {(*pair, 1, 2) for pair in pairs} | {(0, 1, *pair) for pair in pairs} <= seen


def test_a_shuffle_finds_a_splits_other_peak():
    """Nobody can cancel, so the best gives user 1 just its floor, and user 0 all the rest."""
    model = model_of(
        [[1000], [1.5]], weights=[1, 3], min_rate=[0.01, 0.003], residual_interference=1
    )
    far_w = (1 + 1 / 1.5) * (1 - 2**-0.003)
    best = np.log2(1 + (1 - far_w) / (0.001 + far_w)) / 3 + 0.003
    start = first_plan(model, 1.0, np.inf)._replace(
        members=ints([[0, 1]]), share=floats([[0.01, 0.99]])
    )
    plan = best_powers(model, start.members, start, start.price, -np.inf, np.inf)
    assert bits(model, plan) < 0.6 * best
    assert bits(model, improve.shuffle(*found_for(model, plan)).plan) == pytest.approx(best, 1e-3)


def test_a_second_start_takes_the_bounds_pairing():
    model = model_of(**CROSSED)
    found = improve.start_again(*found_for(model, plan_for(model, [[1], [0]])))
    assert bits(model, found.plan) == pytest.approx(CROSSED_BEST)


@pytest.mark.parametrize("is_real", [False, True])
def test_whole_slots_against_a_grid_search(rng, is_real):
    for _ in range(2):
        slot = urban(rng, 3, 2).replace(min_rate=[0, 0.1, 0], max_rate=rng.uniform(1, 9, 3))
        problem = on_real_link(rng, slot) if is_real else slot
        result = verified(problem, allocate(problem, Options(max_iterations=25)))
        if (found := limited_grid_optimum(problem, 8)) is not None:
            assert result.termination <= Termination.FEASIBLE and found <= result.upper_bound
