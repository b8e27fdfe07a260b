"""METHOD_MONOTONIC without rate limits."""

import itertools

import numpy as np
import pyscipopt
import pytest

from mcnoma import Limit, Options, Termination
from mcnoma_service import allocate
from mcnoma_service.solvers.methods.monotonic.frontier import Frontier
from tests.support.oracles import cases, enumerated_optimum, problem_of, verified
from tests.support.slots import cell, flat, masked, small, with_duality_gap

EXACT = Options("monotonic")


def test_reference_cases(client, outside_data):
    for case, request in cases(outside_data, "reference.json"):
        problem = problem_of(request)
        result = client.allocate(problem, Options("monotonic", time_limit_us=2_000_000))
        assert verified(problem, result).termination == Termination.OPTIMAL, case["name"]
        assert result.weighted_sum_rate == pytest.approx(case["optimum"], rel=2e-6)
        assert result.upper_bound >= case["optimum"] * (1 - 1e-12)


@pytest.mark.parametrize(
    "make", [small, masked, flat, lambda *shape: flat(*shape, ripple=1e-4)], ids=range(4)
)
def test_branching_closes_duality_gaps_at_the_enumerated_optimum(rng, make):
    for _ in range(25):
        problem = with_duality_gap(rng, lambda r: make(r, 4, r.integers(2, 5), r.integers(1, 3)))
        result, optimum = verified(problem, allocate(problem, EXACT)), enumerated_optimum(problem)
        assert result.termination == Termination.OPTIMAL and result.iterations > 1
        assert result.weighted_sum_rate == pytest.approx(optimum, rel=1.1e-6)
        assert result.upper_bound >= optimum * (1 - 1e-10)


@pytest.mark.parametrize("make", [cell, masked, flat])
def test_full_size_slots_close(rng, make):
    for layers in [1, 2, 3] * 10:
        problem = make(rng, rng.integers(2, 33), rng.integers(8, 274), layers)
        assert verified(problem, allocate(problem, EXACT)).termination == Termination.OPTIMAL


def test_a_search_cut_short_reports_its_true_gap(rng):
    problem = with_duality_gap(rng, lambda r: flat(r, 10, 18, 2, 1e-4))
    whole = verified(problem, allocate(problem, EXACT))
    cut = verified(problem, allocate(problem, Options("monotonic", max_iterations=1)))
    assert (cut.limit, cut.termination) == (Limit.ITERATIONS, Termination.FEASIBLE)
    assert cut.upper_bound > whole.upper_bound


def test_a_full_frontier_keeps_the_bounds_of_the_nodes_that_it_drops():
    frontier = Frontier(node_bytes=2**40)
    for bound in range(1, 101):
        frontier.push(bound, None)
    popped = [frontier.pop()[0] for _ in iter(lambda: bool(frontier), False)]
    assert len(popped) <= 16 and frontier.bound == max(set(range(1, 101)) - set(popped))


def scip_bounds(problem):
    """The problem as the definition states it: a mixed-integer programme over the powers."""
    model, budget_w, rates = pyscipopt.Model(), problem.power_budget_w, []
    model.hideOutput()
    model.setParams({"limits/time": 20, "limits/gap": 1e-4})
    users, strength = range(problem.num_users), problem.gain / problem.noise_power_w
    links = list(itertools.product(users, range(problem.num_subcarriers)))
    power = {link: model.addVar(ub=budget_w) for link in links}
    seated = {link: model.addVar(vtype="B") for link in links}
    model.addCons(sum(power.values()) <= budget_w)
    for k, i in links:
        h = float(strength[k, i])
        heard = sum(power[j, i] for j in users if strength[j, i] > h)
        rate = model.addVar(ub=np.log1p(h * budget_w))
        interference = pyscipopt.log(1 + h * heard) if h < strength[:, i].max() else 0
        model.addCons(rate <= pyscipopt.log(1 + h * (heard + power[k, i])) - interference)
        model.addCons(rate <= np.log1p(h * budget_w) * seated[k, i])
        model.addCons(sum(seated[j, i] for j in users) <= problem.max_users_per_subcarrier)
        rates.append(float(problem.weights[k]) / np.log(2) * rate)
    model.setObjective(sum(rates), "maximize")
    model.optimize()
    return model.getPrimalbound(), model.getDualbound()


@pytest.mark.parametrize("shape", [(2, 2, 2), (3, 1, 2), (3, 2, 1), (3, 2, 2)], ids=str)
def test_scip_agrees(client, rng, shape):
    problem = small(rng, *shape)
    found, bound = scip_bounds(problem)
    result = verified(problem, client.allocate(problem, EXACT))
    assert result.weighted_sum_rate == pytest.approx(found, rel=2e-4)
    assert found <= result.upper_bound * (1 + 1e-5) and result.weighted_sum_rate <= bound * (
        1 + 1e-5
    )
