"""Grant formats, through a real server."""

import numpy as np
import pytest

from mcnoma import (
    Allocation,
    InvalidInputError,
    Limit,
    Method,
    Options,
    Problem,
    Retransmission,
    Termination,
)
from mcnoma.kinds import LONG_SEARCH
from tests.fixed_set.families import buffered
from tests.support.formats import FORMATS, enumerated_optimum, small_slot, wild_format_slot
from tests.support.oracles import verified
from tests.support.slots import flat_slot
from tests.support.wild import ACROSS_VECTORS, SMALL

LINK = {"subcarrier_power_cap_w": 1, "mcs_table": "nr-256qam", "sinr_mapping": "eesm"}
each_format = pytest.mark.parametrize(("grant_format", "superposition"), FORMATS)


def at_one_watt(gain, **fields):
    return Problem(gain, noise_power_w=1, power_budget_w=len(gain[0]), **LINK | fields)


def solved(client, problem, options=None):
    """Its grants describe it whole, too."""
    result = verified(problem, client.allocate(problem, options))
    again = Allocation.from_grants(problem, result.allocation.grants())
    assert (again.users == result.allocation.users).all()
    np.testing.assert_allclose(again.power_w, result.allocation.power_w, rtol=1e-9)
    return result


def test_a_run_cannot_skip_a_null_and_a_bitmap_can(client):
    def grants(grant_format):
        problem = at_one_watt([[1e3, 0, 1e3, 1e3]], grant_format=grant_format)
        return [grant[:3] for grant in solved(client, problem).allocation.grants()]

    assert (grants("bitmap"), grants("contiguous")) == ([(0, 27, (0, 2, 3))], [(0, 27, (2, 3))])


@each_format
def test_bounds_and_answers_against_enumeration(client, rng, grant_format, superposition):
    shares = []
    for _ in range(30):
        problem = small_slot(rng, grant_format, superposition)
        result, optimum = solved(client, problem), enumerated_optimum(problem)
        assert (result.termination <= Termination.FEASIBLE) <= (optimum >= 0)
        assert (result.termination == Termination.INFEASIBLE) <= (optimum < 0)
        if optimum > 0:
            assert result.upper_bound >= optimum * (1 - 1e-9)
            shares.append(result.weighted_sum_rate / optimum)
            assert result.termination > Termination.FEASIBLE or shares[-1] <= 1 + 1e-9
    assert np.mean(shares) >= 0.98 and min(shares) >= 0.7


@pytest.mark.parametrize("sizes", [(SMALL, SMALL), (ACROSS_VECTORS, (2, 7, 18, 33, 70))])
def test_wild_slots_keep_every_rule_and_no_claim_contradicts_another(client, rng, sizes):
    settings = None, Options(time_limit_us=1), Options(max_iterations=LONG_SEARCH)
    for _ in range(60):
        problem = wild_format_slot(rng, *sizes)
        alone = solved(client, problem, Options("oma", max_iterations=LONG_SEARCH))
        results = [alone, *(solved(client, problem, options) for options in settings)]
        met = [each for each in results if each.termination <= Termination.FEASIBLE]
        if met:
            assert all(each.termination != Termination.INFEASIBLE for each in results)
            best = max(each.weighted_sum_rate for each in met)
            assert best <= min(each.upper_bound for each in results) * (1 + 1e-9)
        if alone in met:
            assert results[-1] in met
            assert results[-1].weighted_sum_rate >= alone.weighted_sum_rate * (1 - 1e-9)


@pytest.mark.parametrize(("users", "buffers"), [(4, False), (16, False), (16, True), (64, True)])
def test_contiguous_grants_are_proved_near_the_optimum(client, rng, users, buffers):
    slots = [flat_slot(rng, users, 18).replace(grant_format="contiguous") for _ in range(25)]
    gaps = [solved(client, buffered(rng, s) if buffers else s).relative_gap for s in slots]
    assert np.median(gaps) <= 0.015 and max(gaps) <= 0.06


@each_format
def test_the_blocks_just_sent_can_be_resent(client, rng, grant_format, superposition):
    for _ in range(10):
        slot = flat_slot(rng, 10, 18).replace(
            grant_format=grant_format, superposition=superposition
        )
        grants = solved(client, slot).allocation.grants()
        blocks = [Retransmission(*grant[:3]) for grant in grants if rng.random() < 0.7]
        assert solved(client, slot.replace(retransmissions=blocks)).termination <= 2


def test_a_partner_holds_all_of_a_retransmission(client):
    block = Retransmission(1, 0, [0, 1])
    problem = at_one_watt([[1e3] * 2, [10] * 2], grant_format="bitmap", retransmissions=[block])
    strong, weak = solved(client, problem).allocation.grants()
    assert (strong.subcarriers, strong.partner, weak.mcs) == ((0, 1), 1, 0)
    blocked = problem.replace(gain=[[1e3, 0], [10] * 2])
    assert [grant.user for grant in solved(client, blocked).allocation.grants()] == [1]


def test_two_blocks_that_lte_cannot_pair_are_proved_impossible(client):
    blocks = [Retransmission(0, 11, [0]), Retransmission(1, 5, [0])]  # neither has QPSK
    problem = at_one_watt([[1e4], [1e3]], grant_format="bitmap", retransmissions=blocks)
    assert solved(client, problem).termination == Termination.OPTIMAL
    result = solved(client, problem.replace(superposition="lte-must"))
    assert result.termination == Termination.INFEASIBLE
    assert result.allocation.user_mcs.tolist() == [11, -1]


@each_format
def test_a_light_load_takes_few_subcarriers_and_no_pairs(client, grant_format, superposition):
    problem = at_one_watt([[1e3] * 18] * 3, max_rate=[10, 1, 0], grant_format=grant_format)
    result = solved(client, problem.replace(superposition=superposition))
    held = {
        grant.user: (len(grant.subcarriers), grant.partner) for grant in result.allocation.grants()
    }
    assert held == {0: (2, None), 1: (1, None)} and result.termination == Termination.OPTIMAL


@each_format
def test_floors_with_room_to_spare_are_met(client, rng, grant_format, superposition):
    missed = 0
    for _ in range(15):
        slot = flat_slot(rng, 12, 18).replace(
            grant_format=grant_format, superposition=superposition
        )
        other = client.allocate(slot.replace(weights=slot.weights * 10 ** rng.uniform(-0.5, 0, 12)))
        result = solved(client, slot.replace(min_rate=0.6 * other.user_rate))
        assert result.termination != Termination.INFEASIBLE
        missed += result.termination == Termination.FLOORS_UNMET
    assert missed <= 1


def test_the_widest_slot_and_its_limits(client, rng):
    problem = flat_slot(rng, 20, 275).replace(grant_format="contiguous", max_scheduled_users=5)
    whole, cut = solved(client, problem), solved(client, problem, Options(time_limit_us=1))
    assert 0 < cut.weighted_sum_rate < whole.weighted_sum_rate and cut.limit == Limit.TIME
    assert solved(client, problem, Options(max_iterations=1)).limit == Limit.ITERATIONS


@pytest.mark.parametrize("method", sorted(set(Method) - {Method.SCA, Method.OMA}))
def test_other_methods_refuse_and_say_what_to_use(client, method):
    problem = at_one_watt([[9, 9]], grant_format="bitmap", max_users_per_subcarrier=1)
    with pytest.raises(InvalidInputError, match=r"does not take grant_format. Use METHOD_SCA\.$"):
        client.allocate(problem, Options(method))


def test_an_audit_measures_against_the_format(client):
    problem = at_one_watt([[1e3, 0, 1e3, 1e3]], grant_format="contiguous")
    verdict = client.audit(problem, Allocation.from_power(problem, [[1, 0, 0, 0]]))
    assert verdict.feasible and verdict.relative_loss == pytest.approx(0.5, abs=1e-5)
    verdict = client.audit(problem, Allocation.from_power(problem, [[1, 0, 1, 1]]))
    assert "one run" in verdict.violations[0]
