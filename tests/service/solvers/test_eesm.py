"""Blocks judged by their effective SINR, through a real server."""

import numpy as np
import pytest

from mcnoma import InvalidInputError, Limit, McsTable, Method, Options, Problem, Termination, check
from mcnoma.kinds import LONG_SEARCH, Kind, kind_of
from mcnoma_client import effective_sinr
from tests.support.link_oracles import enumerated_eesm_optimum
from tests.support.oracles import verified
from tests.support.slots import at_equal_power, nr_slot, tiny_table, with_retransmissions
from tests.support.wild import ACROSS_VECTORS, SMALL, wild_slot

TABLE = McsTable(spectral_efficiency=[1, 3, 6], required_sinr_db=[0, 10, 20], eesm_beta=[2, 10, 90])


def mapped(problem):
    return problem.replace(sinr_mapping="eesm")


def solved(client, problem, options=None):
    return verified(problem, client.allocate(problem, options))


def test_a_block_worked_by_hand(client):
    """At 3 bits, 5 and 45 have an effective SINR of 11.75. With 0.5 as well, it would be 6.5."""
    slot = at_equal_power(
        Problem([[5, 45, 0.5]], noise_power_w=1, power_budget_w=3, mcs_table=TABLE)
    )
    result = solved(client, mapped(slot))
    assert result.allocation.power_w[0] == pytest.approx([1, 1, 0])
    assert result.allocation.user_mcs == [1] and result.weighted_sum_rate == pytest.approx(6)
    assert client.allocate(slot).weighted_sum_rate == pytest.approx(3)


@pytest.mark.parametrize(("users", "least_gain"), [(1, 0.3), (4, 0.08), (16, 0.015)])
def test_the_gain_and_the_gap_at_equal_power(client, rng, users, least_gain):
    slots = [at_equal_power(nr_slot(rng, users, 18)) for _ in range(80)]
    results = [solved(client, mapped(slot)) for slot in slots]
    plain = [client.allocate(slot).weighted_sum_rate for slot in slots]
    assert np.mean([each.weighted_sum_rate for each in results] / np.array(plain)) >= 1 + least_gain
    assert np.median([each.relative_gap for each in results]) <= 0.2


def test_one_user_at_equal_power_gets_its_best_set_of_places(client, rng):
    """That is its n best, for some n."""
    shares = []
    for _ in range(60):
        problem = mapped(
            at_equal_power(nr_slot(rng, 1, 18)).replace(evm=0, sinr_margin_db=None, weights=None)
        )
        table, sinr = problem.mcs_table, np.sort(problem.gain[0])[::-1]
        rows, best = np.arange(28), 0.0
        for count in range(1, 19):
            effective = effective_sinr(np.tile(sinr[:count], (28, 1)), rows, table)
            reached = effective >= 10 ** (table.required_sinr_db / 10)
            best = max(best, count * (table.spectral_efficiency * reached).max())
        result = solved(client, problem)
        assert result.upper_bound >= best >= result.weighted_sum_rate * (1 - 1e-9)
        shares.append(result.weighted_sum_rate / best)
    assert min(shares) >= 1 - 1e-9


@pytest.mark.parametrize("is_flat", [True, False])
def test_bounds_and_answers_against_enumeration(client, rng, is_flat):
    shares = []
    while len(shares) < 60:
        slot = tiny_table(rng, rng.choice([1, 2, 2]))
        if slot.num_subcarriers != 2:
            continue
        slot = at_equal_power(slot) if is_flat else slot
        problem = mapped(with_retransmissions(rng, slot, 1) if rng.random() < 0.3 else slot)
        part = np.linspace(0, 1, 9)
        powers = np.c_[part, 1 - part] * problem.power_budget_w
        cap_w = problem.subcarrier_power_cap_w
        best = enumerated_eesm_optimum(problem, [cap_w] if is_flat else np.minimum(powers, cap_w))
        for options in Options(time_limit_us=1), Options(max_iterations=50), None:
            result = solved(client, problem, options)
            if best is not None:
                assert result.termination != Termination.INFEASIBLE
                assert result.upper_bound >= best * (1 - 1e-9)
        if best:
            shares.append(
                result.weighted_sum_rate / best * (result.termination <= Termination.FEASIBLE)
            )
    assert np.mean(np.minimum(shares, 1)) >= 0.96 and np.median(shares) >= 1 - 1e-9


@pytest.mark.parametrize("sizes", [(SMALL, SMALL), (ACROSS_VECTORS, (2, 7, 18, 33))])
def test_it_loses_nothing_to_the_plain_answer_or_to_oma(client, rng, sizes):
    """At flat power that takes a long search."""
    tried = 0
    while tried < 80:
        problem = wild_slot(rng, *sizes)
        if problem.sinr_mapping is None:
            continue
        effort = {"max_iterations": LONG_SEARCH if kind_of(problem) == Kind.FLAT else 0}
        result, tried = solved(client, problem, Options(**effort)), tried + 1
        plain = client.allocate(problem.replace(sinr_mapping=None), Options(**effort))
        resent = [block.user for block in problem.retransmissions]
        if plain.rate_shortfall is not None and not plain.rate_shortfall[resent].any():
            if effort["max_iterations"]:  # it may come nearer by missing other floors
                assert result.rate_shortfall.sum() <= plain.rate_shortfall.sum() * (1 + 1e-6)
            else:
                assert not result.rate_shortfall[plain.rate_shortfall == 0].any()
        for rival in plain, solved(client, problem, Options("oma", **effort)):
            if rival.termination <= Termination.FEASIBLE:
                assert check(problem, rival.allocation).feasible
                assert result.termination <= Termination.FEASIBLE
                assert result.weighted_sum_rate >= rival.weighted_sum_rate * (1 - 1e-9)


@pytest.mark.parametrize("options", [None, Options("oma"), Options(time_limit_us=1)])
@pytest.mark.parametrize("ceiling", [np.inf, 2])
def test_subcarriers_are_sent_at_caps_that_fit_the_budget(client, rng, options, ceiling):
    slot = nr_slot(
        rng, 6, 18, subcarrier_bandwidth_hz=rng.choice([1, 3], 18), max_rate=[ceiling] * 6
    )
    problem = mapped(with_retransmissions(rng, at_equal_power(slot), 2))
    users, power_w = (
        getattr(solved(client, problem, options).allocation, n) for n in ("users", "power_w")
    )
    in_use = users[0] >= 0
    assert in_use.any()
    assert power_w.sum(axis=0)[in_use] == pytest.approx(problem.subcarrier_power_cap_w[in_use])


def test_free_power_is_spent_only_up_to_each_blocks_threshold(client, rng):
    for _ in range(20):
        problem = mapped(nr_slot(rng, 2, 18, max_rate=rng.uniform(5, 60, 2)))
        sent = solved(client, problem).allocation
        sinr = np.array([(sent.sinr * (sent.users == k)).sum(axis=0) for k in range(2)])
        needed_db = problem.mcs_table.required_sinr_db[sent.user_mcs] + problem.sinr_margin_db
        ratio = effective_sinr(sinr, sent.user_mcs, problem.mcs_table) / 10 ** (needed_db / 10)
        assert ratio[sent.user_mcs >= 0] == pytest.approx(1, rel=2e-3)


def test_floors_beyond_the_plain_model_are_met_and_hopeless_ones_disproved(client):
    slot = at_equal_power(Problem([[5, 45]], noise_power_w=1, power_budget_w=2, mcs_table=TABLE))
    assert client.allocate(slot.replace(min_rate=[6])).termination >= Termination.INFEASIBLE
    assert solved(client, mapped(slot).replace(min_rate=[6])).termination <= Termination.FEASIBLE
    assert solved(client, mapped(slot).replace(min_rate=[11])).termination == Termination.INFEASIBLE


def test_a_time_limit_cuts_it_and_more_iterations_tighten_it(client, rng):
    problem = mapped(at_equal_power(nr_slot(rng, 16, 100)))
    cut, usual = solved(client, problem, Options(time_limit_us=1)), solved(client, problem)
    assert (cut.limit, usual.limit) == (Limit.TIME, Limit.UNSPECIFIED)
    assert cut.weighted_sum_rate < usual.weighted_sum_rate
    assert solved(client, problem, Options(max_iterations=100)).upper_bound < usual.upper_bound


def test_an_audit_judges_by_the_mapping(client, rng):
    slot = at_equal_power(nr_slot(rng, 3, 8))
    ours = client.allocate(mapped(slot))
    verdict = client.audit(mapped(slot), ours.allocation)
    assert verdict.feasible and verdict.optimum.method == Method.SCA
    assert verdict.weighted_sum_rate == pytest.approx(ours.weighted_sum_rate)
    assert 0 <= verdict.relative_loss <= 0.3


@pytest.mark.parametrize("method", sorted(set(Method) - {Method.SCA, Method.OMA}))
def test_other_methods_refuse_it(client, rng, method):
    with pytest.raises(InvalidInputError, match=r"does not take sinr_mapping\. Use METHOD_SCA"):
        client.allocate(mapped(nr_slot(rng, 2, 2)), Options(method))
