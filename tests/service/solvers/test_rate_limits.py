"""Floors and ceilings."""

import numpy as np
import pytest

from mcnoma import Limit, Options, Problem, Termination
from mcnoma_service import allocate
from tests.support.oracles import cases, conic_optimum, problem_of, verified
from tests.support.slots import (
    cell,
    flat,
    masked,
    small,
    with_buffers,
    with_known_limited_optimum,
    with_limits,
)

methods = pytest.mark.parametrize("method", ["sca", "oma", "monotonic"])
MET = Termination.OPTIMAL, Termination.FEASIBLE
PAIR = Problem([[10], [1]], noise_power_w=1, power_budget_w=7)


def test_a_floor_solved_by_hand(client):
    # The weak user's 2 bits need (1 + 7) / (1 + z) = 4, which leaves z = 1 W to the strong one.
    problem = PAIR.replace(min_rate=[0, 2])
    result = verified(problem, client.allocate(problem))
    assert result.allocation.power_w.ravel() == pytest.approx([1, 6], rel=1e-5)
    assert result.rate_shortfall.tolist() == [0, 0] and result.termination == Termination.OPTIMAL


def test_buffers_drained_by_hand(client):
    # 1 bit each: 0.1 W for the strong user, and then 1 + 0.1 W for the weak one.
    problem = PAIR.replace(max_rate=[1, 1])
    result = verified(problem, client.allocate(problem))
    assert result.allocation.power_w.ravel() == pytest.approx([0.1, 1.1], rel=1e-5)
    assert result.rate_shortfall is None and result.termination == Termination.OPTIMAL


@methods
def test_an_impossible_floor_is_a_result_with_the_least_shortfall(client, method):
    problem = PAIR.replace(min_rate=[0, 5])
    result = verified(problem, client.allocate(problem, Options(method)))
    assert result.termination == Termination.INFEASIBLE
    assert result.rate_shortfall == pytest.approx([0, 5 - 3], abs=1e-4)
    assert result.upper_bound == pytest.approx(np.log2(71))


def test_oma_does_not_call_impossible_what_noma_can_do(client):
    problem = PAIR.replace(min_rate=[1, 1])
    result = verified(problem, client.allocate(problem, Options("oma")))
    assert result.termination == Termination.FLOORS_UNMET and result.rate_shortfall.sum() == 1


@methods
@pytest.mark.parametrize(
    ("fields", "termination"),
    [
        ({"max_rate": [0, 0]}, Termination.OPTIMAL),
        ({"max_rate": [0, np.inf]}, Termination.OPTIMAL),
        ({"min_rate": [0, 1], "max_rate": [0, 1]}, Termination.OPTIMAL),
        ({"min_rate": [0, 1], "weights": [0, 0]}, Termination.OPTIMAL),
        ({"max_rate": [1e-9, 0]}, Termination.OPTIMAL),
        ({"max_rate": [1e300, 1e300]}, Termination.OPTIMAL),
        ({"min_rate": [0, 1], "gain": [[10], [0]]}, Termination.INFEASIBLE),
        ({"min_rate": [0, 1], "power_budget_w": 0}, Termination.INFEASIBLE),
        ({"min_rate": [0, 1], "subcarrier_power_cap_w": 0}, Termination.INFEASIBLE),
        ({"min_rate": [1e99, 1e99]}, Termination.INFEASIBLE),
    ],
    ids=str,
)
def test_degenerate_limits(client, method, fields, termination):
    problem = PAIR.replace(**fields)
    assert verified(problem, client.allocate(problem, Options(method))).termination == termination


def test_whole_decibel_reports_that_tie_to_the_last_bit(rng):
    for _ in range(150):
        noise_dbm = rng.integers(-112, -104, 3)
        problem = Problem(
            gain_db=np.repeat(noise_dbm[:, None] - 26, 2, axis=1),
            noise_power_dbm=noise_dbm,
            power_budget_w=rng.integers(10, 50),
            min_rate=rng.uniform(0, 4, 3),
        )
        verified(problem, allocate(problem))


def assert_near_optimal(client, known):
    shares = []
    for problem, optimum in known:
        result = verified(problem, client.allocate(problem))
        assert result.termination in MET and result.upper_bound >= optimum * (1 - 1e-9)
        shares.append(result.weighted_sum_rate / optimum)
    assert np.mean(shares) >= 0.998 and min(shares) >= 0.98


def test_reference_cases(client, outside_data):
    known = cases(outside_data, "rate_limits.json")
    assert_near_optimal(client, [(problem_of(request), case["optimum"]) for case, request in known])


@pytest.mark.parametrize("make", [cell, masked])
@pytest.mark.parametrize(("floors", "ceilings"), [(True, False), (False, True), (True, True)])
def test_slots_built_around_a_known_optimum(client, rng, make, floors, ceilings):
    slots = [make(rng, rng.integers(4, 17), rng.integers(16, 101), 1 + n % 3) for n in range(20)]
    assert_near_optimal(
        client, [with_known_limited_optimum(rng, slot, floors, ceilings) for slot in slots]
    )


@pytest.mark.parametrize("shape", [(3, 2, 2), (2, 3, 1), (3, 3, 2), (4, 2, 3)], ids=str)
def test_against_every_pairing_in_cvxpy(rng, shape):
    verdicts = set()
    for demand in np.linspace(0.3, 2.5, 7):
        slot, users = small(rng, *shape), shape[0]
        fair = allocate(slot).user_rate.sum() / users
        floor = demand * fair * rng.uniform(0.5, 1, users) * (rng.random(users) < 0.3 + demand / 2)
        ceiling = np.where(rng.random(users) < 0.4, floor + fair * rng.random(users), np.inf)
        problem = slot.replace(min_rate=floor, max_rate=ceiling)
        optimum = conic_optimum(problem)
        online = verified(problem, allocate(problem))
        exact = allocate(problem, Options("monotonic", relative_gap_tolerance=1e-4))
        verdicts.add(verified(problem, exact).termination)
        if optimum is None:
            assert exact.termination == Termination.INFEASIBLE and online.termination not in MET
        else:
            assert exact.termination == Termination.OPTIMAL and online.termination in MET
            assert exact.weighted_sum_rate == pytest.approx(optimum, rel=1.1e-4)
            assert min(online.upper_bound, exact.upper_bound) >= optimum * (1 - 1e-6)
            assert online.weighted_sum_rate >= 0.998 * optimum
    assert verdicts == {Termination.OPTIMAL, Termination.INFEASIBLE}


def test_drained_buffers_take_nearly_the_least_power(rng):
    for _ in range(6):
        problem = small(rng, 3, 3).replace(max_rate=rng.uniform(0.1, 0.7, 3))
        result = verified(problem, allocate(problem))
        assert result.user_rate == pytest.approx(problem.max_rate, rel=1e-6)
        assert result.allocation.power_w.sum() <= 1.02 * conic_optimum(problem, least_power=True)


@pytest.mark.parametrize("load", [0.05, 1, 3])
@pytest.mark.parametrize("make", [cell, masked, flat])
def test_bursty_traffic(rng, make, load):
    gaps = []
    for _ in range(10):
        problem = with_buffers(rng, make(rng, 16, 64), load)
        problem = problem.replace(max_rate=problem.max_rate * (rng.random(16) < 0.8))
        result = verified(problem, allocate(problem))
        assert not np.isin(result.allocation.users, np.flatnonzero(problem.max_rate == 0)).any()
        gaps.append(result.relative_gap)
    assert np.median(gaps) < 0.02


@methods
@pytest.mark.parametrize(
    ("setting", "limit"), [("time_limit_us", Limit.TIME), ("max_iterations", Limit.ITERATIONS)]
)
def test_a_search_cut_short_is_still_feasible_and_bounded(rng, method, setting, limit):
    problem = with_limits(rng, flat(rng, 12, 16, power_dbm=46))
    cut = verified(problem, allocate(problem, Options(method, **{setting: 1})))
    assert cut.limit == limit and cut.termination != Termination.INFEASIBLE
    assert cut.upper_bound >= allocate(problem).weighted_sum_rate


def test_monotonic_starts_from_the_online_answer(rng):
    problem = with_limits(rng, flat(rng, 8, 12, power_dbm=46))
    online = allocate(problem)
    exact = verified(problem, allocate(problem, Options("monotonic", max_iterations=30)))
    assert online.weighted_sum_rate <= exact.weighted_sum_rate
    assert exact.upper_bound <= online.upper_bound and exact.iterations > 1


def test_the_least_power_does_not_depend_on_the_budget_to_spare(client, rng):
    gain = rng.exponential(size=(16, 64)) * 10 ** rng.uniform(0, 2.5, (16, 1))
    slot, spent_w = Problem(gain, noise_power_w=1, power_budget_w=1, max_rate=[12] * 16), []
    for budget_w in 100, 1000, 10_000:
        for floor in None, slot.max_rate:
            result = client.allocate(slot.replace(power_budget_w=budget_w, min_rate=floor))
            spent_w.append(result.allocation.power_w.sum())
    assert max(spent_w) <= 1.05 * min(spent_w)
