"""Flat power, through a real server."""

import json

import numpy as np
import pytest

from mcnoma import (
    Allocation,
    InvalidInputError,
    McsTable,
    Method,
    Options,
    Problem,
    Retransmission,
    Termination,
    check,
)
from tests.fixed_set.families import buffered
from tests.support.link_oracles import enumerated_flat_optimum
from tests.support.oracles import verified
from tests.support.slots import (
    at_equal_power,
    coarse_table,
    flat_slot,
    nr_slot,
    on_real_link,
    urban,
    with_retransmissions,
)

FLAT = {
    "noise_power_w": 1,
    "subcarrier_power_cap_w": 1,
    "mcs_table": "nr-256qam",
    "sinr_mapping": "eesm",
}
LONG = Options(max_iterations=40)


def at_one_watt(gain, **fields):
    return Problem(gain, power_budget_w=len(gain[0]), **FLAT | fields)


def solved(client, problem, options=None):
    return verified(problem, client.allocate(problem, options))


def blocks_of(allocation, users, gain_db):
    return [
        Retransmission(k, allocation.user_mcs[k], (allocation.users == k).nonzero()[1], gain_db)
        for k in users
    ]


@pytest.mark.parametrize("gain_db", [0, 3, 7])
def test_a_block_with_a_poor_place_is_resent_at_its_caps(client, gain_db):
    first = solved(client, problem := at_one_watt([[100, 10, 3]])).allocation
    needed_db = problem.mcs_table.required_sinr_db[first.user_mcs[0]]
    assert first.users[0].tolist() == [0, 0, -1] and needed_db > 13  # well over the second's 10 dB
    again = solved(client, problem.replace(retransmissions=blocks_of(first, [0], gain_db)))
    assert again.termination <= Termination.FEASIBLE
    assert again.allocation.power_w[0] == pytest.approx([1, 1, 0])


@pytest.mark.parametrize(("share", "gain_db"), [(0.2, 0), (1, 1), (1, 3)])
def test_blocks_that_were_just_scheduled_can_be_resent(client, rng, gain_db, share):
    """With all of them, every pair's split has to be found again."""
    for _ in range(30):
        problem = flat_slot(rng, rng.choice([2, 4, 16]), 18, rng.random() < 0.8)
        first = solved(client, problem).allocation
        sent = rng.permutation(np.flatnonzero(first.user_mcs >= 0))
        blocks = blocks_of(first, sent[: int(np.ceil(share * len(sent)))], gain_db)
        again = solved(client, problem.replace(retransmissions=blocks))
        assert again.termination <= Termination.FEASIBLE
        power_w = again.allocation.power_w.sum(axis=0)
        assert power_w[power_w > 0] == pytest.approx(1)


def test_at_free_power_too_a_block_is_resent_by_its_effective_sinr(client):
    """The second place would need 27 W to reach MCS 11, and the first makes up for it."""
    block = Retransmission(0, 11, [0, 1])
    gain, fields = [[1000, 0.45, 1], [1, 1, 100]], FLAT | {"subcarrier_power_cap_w": None}
    problem = Problem(gain, power_budget_w=20, retransmissions=[block], **fields)
    assert solved(client, problem.replace(sinr_mapping=None)).termination == Termination.INFEASIBLE
    result = solved(client, problem)
    assert result.termination <= Termination.FEASIBLE and result.user_rate[1] > 5


def test_a_block_that_its_caps_cannot_carry_is_proved_impossible(client):
    result = solved(client, at_one_watt([[9, 2]], retransmissions=[Retransmission(0, 11, [0, 1])]))
    assert result.termination == Termination.INFEASIBLE


@pytest.mark.parametrize("cap_w", [1, None])
def test_nobody_is_sent_where_it_has_no_gain(client, cap_w):
    result = solved(client, at_one_watt([[5, 5, 5, 0]], subcarrier_power_cap_w=cap_w))
    assert (result.allocation.users[0] == [0, 0, 0, -1]).all()


@pytest.mark.parametrize("cap_w", [1, None])
def test_a_user_who_can_decode_nothing_leaves_the_bound_alone(client, cap_w):
    slot = Problem(
        [[100, 0], [0.2, 0]], power_budget_w=1, **FLAT | {"subcarrier_power_cap_w": cap_w}
    )
    slot = slot.replace(subcarrier_power_cap_w=[1, 0]) if cap_w else slot
    gaps = [solved(client, slot.replace(weights=[1, weight])).relative_gap for weight in (0, 1000)]
    assert gaps[1] == pytest.approx(gaps[0], abs=1e-3) and gaps[0] < 0.1


@pytest.mark.parametrize("options", [None, LONG, Options("oma")])
@pytest.mark.parametrize(("bits", "prbs"), [(800, 1), (12_000, 13), (25_000, 26)])
def test_a_buffer_is_drained_on_the_fewest_prbs(client, options, bits, prbs):
    """At 30 dB a PRB carries 132 x 7.4063 bits."""
    problem = at_one_watt([[1000] * 51], subcarrier_bandwidth_hz=132, max_rate=[bits])
    result = solved(client, problem, options)
    assert (
        result.user_rate == pytest.approx([bits]) and (result.allocation.users == 0).sum() == prbs
    )


def test_one_grant_goes_to_the_user_who_is_best_alone(client, rng):
    for _ in range(20):
        problem = flat_slot(rng, 8, 18).replace(max_scheduled_users=1)
        alone = (problem.replace(weights=problem.weights * own) for own in np.eye(8))
        best = max(client.allocate(each).weighted_sum_rate for each in alone)
        assert solved(client, problem).weighted_sum_rate >= best * (1 - 1e-9)


@pytest.mark.parametrize(("users", "load"), [(2, None), (4, 2), (16, None), (16, 2), (64, 2)])
def test_the_direct_answer_is_near_a_long_searchs(client, rng, users, load):
    """That one also takes the route for free power, which shares no start with this."""
    slots = [flat_slot(rng, users, 18) for _ in range(8)]
    problems = slots if load is None else [buffered(rng, slot, load) for slot in slots]
    usual, long = ([solved(client, p, options) for p in problems] for options in (None, LONG))
    share = np.array(
        [a.weighted_sum_rate / b.weighted_sum_rate for a, b in zip(usual, long, strict=True)]
    )
    assert share.mean() >= 0.96 and 0.9 <= share.min() <= share.max() <= 1 + 1e-9
    assert np.median([result.relative_gap for result in usual]) <= 0.2


def unpaired_slot(rng):
    """Every field at once, each some of the time."""
    users, count = rng.integers(1, 5), rng.integers(1, 6)
    slot = urban(rng, users, count, (0, 30), selective=rng.random() < 0.8)
    floor = rng.uniform(0, 5, users) * (rng.random(users) < 0.5)
    fields = {
        "subcarrier_bandwidth_hz": rng.choice([1, 2, 3], count),
        "min_rate": floor,
        "max_rate": floor + rng.exponential(8, users),
        "max_scheduled_users": 2,
    }
    chosen = {name: value for name, value in fields.items() if rng.random() < 0.5}
    slot = on_real_link(rng, slot, "nr-256qam" if rng.random() < 0.5 else coarse_table(4))
    slot = at_equal_power(slot.replace(**chosen, max_users_per_subcarrier=1, sinr_mapping="eesm"))
    return with_retransmissions(rng, slot, rng.choice([0, 0, 1, 2]))


def test_the_exact_method_and_the_bound_against_enumeration(client, rng):
    for _ in range(80):
        best = enumerated_flat_optimum(problem := unpaired_slot(rng))
        online, exact = (solved(client, problem, Options(method)) for method in ("sca", "milp"))
        if best is None:
            assert exact.termination == Termination.INFEASIBLE <= online.termination
        else:
            assert exact.termination == Termination.OPTIMAL
            assert exact.weighted_sum_rate == pytest.approx(best, rel=2e-6)
            assert online.upper_bound >= best * (1 - 1e-9)


def test_an_audit_finds_no_loss_in_a_lone_users_answer(client, rng):
    problem = flat_slot(rng, 1, 18)
    verdict = client.audit(problem, client.allocate(problem).allocation)
    assert verdict.optimum.method == Method.MILP and verdict.relative_loss <= 1e-6


def test_an_audit_without_a_proof_gives_both_ends(client, rng):
    problem = flat_slot(rng, 6, 18)
    theirs = Allocation.from_power(problem, np.eye(6)[:, :1] * np.ones(18))
    verdict = client.audit(problem, theirs)
    value, best = check(problem, theirs).weighted_sum_rate, verdict.optimum
    assert verdict.least_relative_loss == pytest.approx(1 - value / best.weighted_sum_rate)
    assert verdict.relative_loss == pytest.approx(1 - value / best.upper_bound)
    assert verdict.least_relative_loss < verdict.relative_loss
    assert client.audit(problem, best.allocation).least_relative_loss == pytest.approx(0, abs=1e-9)


def test_the_exact_method_says_what_it_needs(client, rng):
    with pytest.raises(InvalidInputError, match=r"got 2\. Use METHOD_SCA.*without pairs"):
        client.allocate(flat_slot(rng, 2, 2), Options("milp"))
    with pytest.raises(InvalidInputError, match="only at flat power"):
        client.allocate(nr_slot(rng, 1, 2, sinr_mapping="eesm"), Options("milp"))


def test_the_exact_bound_covers_a_place_without_gain_that_its_answer_leaves(client):
    """The checker credits the third place, with which the block still reaches MCS 0."""
    table = McsTable(spectral_efficiency=[1], required_sinr_db=[0], eesm_beta=[2])
    problem = at_one_watt([[9, 9, 0]], mcs_table=table)
    assert check(problem, Allocation([[0, 0, 0]], [[1, 1, 1]])).weighted_sum_rate == 3
    exact = solved(client, problem, Options("milp"))
    assert (exact.weighted_sum_rate, exact.upper_bound) == pytest.approx((2, 3))


def test_slots_that_were_once_answered_poorly(client, outside_data):
    for case in json.loads((outside_data / "cases/flat.json").read_text()):
        result = solved(client, Problem(**case["problem"]))
        assert result.termination <= Termination.FEASIBLE, case["name"]
        assert result.weighted_sum_rate >= 0.95 * case["feasible_value"], case["name"]
