"""What every method owes its caller, on one set of problems, through ``Allocate``."""

import numpy as np
import pytest

from mcnoma import InvalidInputError, Limit, Method, Options, Problem, Termination
from tests.support.oracles import enumerated_optimum, verified
from tests.support.slots import cell, flat, masked, small

every_method = pytest.mark.parametrize(  # test_mcs_tables.py has METHOD_MILP, which needs a table
    "method", sorted(set(Method) - {Method.MILP}), ids=lambda method: method.name.lower()
)

_PLAIN = Problem([[90, 20], [1, 3], [9, 9]], noise_power_w=1, power_budget_w=4, weights=[1, 3, 2])
DEGENERATE = {
    "no gain": _PLAIN.replace(gain=np.zeros((3, 2))),
    "a blocked user": _PLAIN.replace(gain=[[90, 20], [0, 0], [9, 9]]),
    "a dead subcarrier": _PLAIN.replace(gain=[[90, 0], [1, 0], [9, 0]]),
    "no weight": _PLAIN.replace(weights=[0, 0, 0]),
    "one weight": _PLAIN.replace(weights=[0, 1, 0]),
    "an enormous weight": _PLAIN.replace(weights=[1e12, 1e-6, 1]),
    "no power": _PLAIN.replace(power_budget_w=0),
    "all blanked": _PLAIN.replace(subcarrier_power_cap_w=0),
    "a subnormal cap": _PLAIN.replace(subcarrier_power_cap_w=[5e-324, 9]),
    "caps under the budget": _PLAIN.replace(subcarrier_power_cap_w=[1, 0.5]),
    "all tied": _PLAIN.replace(gain=np.ones((3, 2)), weights=[1, 1, 1]),
    "one link": Problem([[5]], noise_power_w=1, power_budget_w=1),
    "far below the noise": _PLAIN.replace(noise_power_w=1e9),
}


def solved(client, problem, method, **settings):
    settings = {"relative_gap_tolerance": 0.02} | settings
    result = verified(problem, client.allocate(problem, Options(method, **settings)))
    optimum = enumerated_optimum(problem)
    assert result.method == method
    assert result.weighted_sum_rate * (1 - 1e-6) <= optimum + 1e-80
    assert optimum <= result.upper_bound * (1 + 1e-9) + 1e-80
    proved = result.relative_gap <= settings["relative_gap_tolerance"]
    assert result.termination == (Termination.OPTIMAL if proved else Termination.FEASIBLE)
    return result, optimum


@every_method
def test_ordinary_slots(client, rng, method):
    least = {Method.OMA: 0.6, Method.RANDOM_PAIRING: 0.05, Method.PENALTY_SCA: 0.9}.get(
        method, 0.97
    )
    for make in cell, masked, flat, small:
        for layers in 1, 2:
            result, optimum = solved(client, make(rng, 3, 2, layers), method)
            assert result.weighted_sum_rate >= least * optimum


@every_method
def test_degenerate_slots(client, method):
    for name, problem in DEGENERATE.items():
        result, optimum = solved(client, problem, method, max_iterations=2000)
        if method not in (Method.OMA, Method.RANDOM_PAIRING):
            assert result.weighted_sum_rate >= 0.97 * optimum - 1e-80, name


@every_method
@pytest.mark.parametrize(
    ("setting", "limit"), [("time_limit_us", Limit.TIME), ("max_iterations", Limit.ITERATIONS)]
)
def test_a_limit_leaves_a_feasible_answer_and_a_valid_bound(client, method, setting, limit):
    gapped = Problem(
        [[200, 200], [4, 4]],
        noise_power_w=1,
        power_budget_w=60,
        weights=[0.55, 1],
        max_users_per_subcarrier=1,
    )
    result, _ = solved(client, gapped, method, relative_gap_tolerance=0, **{setting: 1})
    if method != Method.RANDOM_PAIRING:  # its one water-filling is done before any check
        assert result.limit == limit
    assert limit == Limit.TIME or result.iterations == 1


@every_method
def test_the_same_request_gives_the_same_answer(client, rng, method):
    problem = small(rng, 3, 2)
    first, second = (solved(client, problem, method, seed=7)[0].allocation for _ in range(2))
    assert (first.users == second.users).all() and (first.power_w == second.power_w).all()


@pytest.mark.parametrize(
    ("method", "shape", "fields", "cause"),
    [
        ("penalty_sca", (3, 2, 3), {}, "max_users_per_subcarrier up to 2, got 3"),
        ("polyblock", (3, 2, 3), {}, "max_users_per_subcarrier up to 2, got 3"),
        ("polyblock", (6, 64), {}, "4 users x 3 subcarriers, got 6 x 64"),
        ("penalty_sca", (64, 273), {}, "candidate pairs"),
        ("dynamic_programming", (2, 1024), {}, "512 subcarriers"),
        *(
            (method, (2, 2), {field: [1, 1]}, "does not take min_rate or max_rate")
            for method in ("penalty_sca", "polyblock", "dynamic_programming", "random_pairing")
            for field in ("min_rate", "max_rate")
        ),
    ],
)
def test_a_refusal_names_a_method_that_can(client, rng, method, shape, fields, cause):
    problem = cell(rng, *shape).replace(**fields)
    with pytest.raises(InvalidInputError, match=f"{cause}.*METHOD_MONOTONIC"):
        client.allocate(problem, Options(method))
    verified(problem, client.allocate(problem, Options("monotonic")))
