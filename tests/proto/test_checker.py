import math

import numpy as np
import pytest

from mcnoma import Allocation, InvalidInputError, Problem, check

PROBLEM = Problem([[10, 1], [1, 3], [2, 2]], noise_power_w=1, power_budget_w=6, weights=[1, 2, 1])
USERS, POWER_W = [[0, 1], [1, -1]], [[1, 1], [4, 0]]


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_rates_worked_by_hand_in_either_order_of_layers(order):
    report = check(PROBLEM, Allocation(USERS[order], POWER_W[order]))
    assert report.feasible and report.violations == ()
    assert report.sinr[order].tolist() == [[10, 3], [2, 0]]
    assert report.user_rate == pytest.approx([math.log2(11), math.log2(3) + 2, 0])
    assert report.weighted_sum_rate == pytest.approx(math.log2(11) + 2 * math.log2(12))


@pytest.mark.parametrize(("lead", "sinr"), [(1e-15, [1, 2]), (9e-13, [1, 2]), (1e-11, [0.2, 4])])
def test_among_equally_strong_users_the_allocations_order_stands(lead, sinr):
    problem = Problem([[1], [1 + lead]], noise_power_w=1, power_budget_w=5)
    assert check(problem, Allocation([[0], [1]], [[1], [4]])).sinr.ravel() == pytest.approx(sinr)


def test_bandwidth_scales_rates_and_a_ceiling_limits_what_counts():
    problem = PROBLEM.replace(subcarrier_bandwidth_hz=[1, 100], max_rate=[1, np.inf, 0])
    report = check(problem, Allocation(USERS, POWER_W))
    assert report.feasible and report.user_rate[0] == pytest.approx(math.log2(11))
    assert report.weighted_sum_rate == pytest.approx(1 + 2 * (math.log2(3) + 200))


@pytest.mark.parametrize(
    ("fields", "users", "power_w", "violation"),
    [
        ({"power_budget_w": 5.99}, USERS, POWER_W, "power_budget_w is 5.99, but 6 W"),
        ({"subcarrier_power_cap_w": [9, 0]}, USERS, POWER_W, "1 W is spent: subcarrier 1"),
        ({"max_users_per_subcarrier": 1}, USERS, POWER_W, "2 share subcarrier 0"),
        ({"min_rate": [0, 0, 1]}, USERS, POWER_W, "min_rate is 1, but the rate is 0 bit/s: user 2"),
        ({}, [[0, 3], [1, -1]], POWER_W, "user is not -1 or 0 to 2: layer 0, subcarrier 1"),
        ({}, [[0, -2], [1, -1]], POWER_W, "user is not -1 or 0 to 2"),
        ({}, [[0, 1], [0, -1]], POWER_W, "two places on one subcarrier: layer 1, subcarrier 0"),
        ({}, USERS, [[1, 1], [3, 1]], "empty place: layer 1, subcarrier 1"),
        ({}, USERS, [[1, -1], [4, 0]], "negative or not finite: layer 0, subcarrier 1"),
        ({}, USERS, [[np.nan, 1], [np.inf, 0]], "not finite: layer 0, subcarrier 0 (and 1 more)"),
    ],
)
def test_each_fault_is_found(fields, users, power_w, violation):
    report = check(PROBLEM.replace(**fields), Allocation(users, power_w))
    assert not report.feasible and math.isfinite(report.weighted_sum_rate)
    assert len(report.violations) == 1 and violation in report.violations[0]


@pytest.mark.parametrize(
    ("users", "power_w", "message"),
    [
        (np.zeros((2, 3)), np.zeros((2, 3)), "allocation.users.*transposed"),
        (USERS, POWER_W[:1], "allocation.power_w"),
        ([[0.5, 1]], [[1, 1]], "whole"),
        (np.zeros((65, 2)), np.zeros((65, 2)), "1 to 64 layers"),
    ],
)
def test_a_misshapen_allocation_is_bad_input(users, power_w, message):
    with pytest.raises(InvalidInputError, match=message):
        check(PROBLEM, Allocation(users, power_w))


@pytest.mark.parametrize("mapping", [None, "eesm"])
def test_a_violation_says_whose_block_falls_short_and_by_how_much(mapping):
    table = {"spectral_efficiency": [3], "required_sinr_db": [10]}
    problem = Problem([[5, 0], [0, 1]], noise_power_w=1, power_budget_w=2, mcs_table=table)
    sent = Allocation([[0, 1]], [[1, 1]], user_mcs=[0, 0])
    (violation,) = check(problem.replace(sinr_mapping=mapping), sent).violations
    assert violation.endswith(": user 1 is 10 dB short, user 0 is 3.01 dB short")


@pytest.mark.parametrize("power_w", [[[0.1], [0.9]], [[0.9], [0.1]]])
def test_of_two_users_who_tie_the_one_with_less_power_cancels(power_w):
    problem = Problem([[100], [100]], noise_power_w=1, power_budget_w=1)
    assert Allocation.from_power(problem, power_w).sinr.ravel() == pytest.approx([10, 90 / 11])
