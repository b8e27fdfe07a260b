"""Scheduling around blocks that must be sent again."""

import numpy as np
import pytest

from mcnoma import McsTable, Options, Problem, Retransmission, Termination
from mcnoma_service import allocate
from tests.support.link_oracles import enumerated_table_optimum
from tests.support.oracles import verified
from tests.support.slots import nr_slot, tiny_table, with_retransmissions

MET = Termination.OPTIMAL, Termination.FEASIBLE
# They need SINRs of 10, 1 and 100. Row 3 is never worth choosing, but a block may have it.
TABLE = McsTable(spectral_efficiency=[3, 1, 6, 2], required_sinr_db=[10, 0, 20, 12])
PAIR = Problem([[100], [1]], noise_power_w=1, power_budget_w=3, mcs_table=TABLE)


@pytest.mark.parametrize("method", ["sca", "milp"])
@pytest.mark.parametrize(
    ("block", "user_mcs", "power_w", "value"),
    [
        # The far user's noise counts as 0.1, and it hears the near user's 1 W.
        (Retransmission(1, 1, [0], 10), [2, 1], [1, 1.1], 6),
        # With 23 dB its owner hears it better than the near user, who then cannot cancel it.
        (Retransmission(1, 1, [0], 23), [-1, 1], [10**-2.3, 0], 0),
        # The near user needs 10 x 0.01 / 10 W, and the far one 1 W more than that.
        (Retransmission(0, 0, [0], 10), [0, 1], [0.01, 1.01], 1),
        (Retransmission(0, 3, [0]), [3, 1], [10**-0.8, 1 + 10**-0.8], 1),
    ],
)
def test_slots_solved_by_hand(client, method, block, user_mcs, power_w, value):
    ignored = np.arange(2) == block.user
    problem = PAIR.replace(
        retransmissions=[block],
        weights=np.where(ignored, 1e200, 1),
        min_rate=ignored * 50,
        max_rate=np.where(ignored, 50, np.inf),
    )
    result = verified(problem, client.allocate(problem, Options(method)))
    assert result.allocation.user_mcs.tolist() == user_mcs and result.termination in MET
    assert result.allocation.power_w.ravel() == pytest.approx(power_w, rel=1e-7)
    assert result.weighted_sum_rate == pytest.approx(value) and result.user_rate[block.user] == 0
    assert result.rate_shortfall.tolist() == [0, 0]


@pytest.mark.parametrize("method", ["sca", "oma", "milp"])
def test_a_block_that_does_not_fit_is_left_out_whole(client, method):
    problem = PAIR.replace(
        gain=[[100, 100], [100, 1]],
        subcarrier_bandwidth_hz=[1, 2],
        retransmissions=[Retransmission(1, 0, [0, 1])],
    )
    result = verified(problem, client.allocate(problem, Options(method)))
    assert result.termination == Termination.INFEASIBLE
    assert result.allocation.user_mcs.tolist() == [2, -1]
    assert result.rate_shortfall.tolist() == [0, 9] and result.weighted_sum_rate == pytest.approx(
        18
    )


def test_a_block_comes_before_a_floor_and_takes_a_grant(client):
    block = Retransmission(1, 1, [0], 10)
    problem = PAIR.replace(retransmissions=[block], min_rate=[1, 0], max_scheduled_users=1)
    result = verified(problem, client.allocate(problem))
    assert result.termination == Termination.INFEASIBLE
    assert (result.allocation.user_mcs.tolist(), result.rate_shortfall.tolist()) == (
        [-1, 1],
        [1, 0],
    )


def test_two_blocks_share_a_subcarrier_but_not_under_oma(client):
    problem = PAIR.replace(
        retransmissions=[Retransmission(0, 0, [0]), Retransmission(1, 1, [0], 30)]
    )
    both, one = (verified(problem, client.allocate(problem, Options(m))) for m in ("sca", "oma"))
    assert both.allocation.users.ravel().tolist() == [0, 1] and both.termination in MET
    assert one.termination == Termination.FLOORS_UNMET and one.rate_shortfall.tolist() == [0, 1]


@pytest.mark.parametrize("gain_db", [3, 7, 10, 13])
@pytest.mark.parametrize("gain", [100, 130, 170, 300])
def test_a_user_with_the_same_report_may_be_weak_under_a_block(gain, gain_db):
    block = Retransmission(0, 10, [0], gain_db)
    fields = {"mcs_table": "nr-256qam", "residual_interference": 0.001, "retransmissions": [block]}
    problem = Problem([[gain], [gain]], noise_power_w=1, power_budget_w=1, **fields)
    result = verified(problem, allocate(problem))
    assert result.weighted_sum_rate == pytest.approx(enumerated_table_optimum(problem))
    assert result.weighted_sum_rate > 0


@pytest.mark.parametrize("layers", [1, 2])
def test_against_enumeration(rng, layers):
    shares = []
    for _ in range(80):
        problem = with_retransmissions(rng, tiny_table(rng, layers), rng.integers(1, 3))
        optimum = enumerated_table_optimum(problem)
        online, alone, exact = (
            verified(problem, allocate(problem, Options(m))) for m in ("sca", "oma", "milp")
        )
        if optimum is None:
            assert exact.termination == Termination.INFEASIBLE and online.termination not in MET
            floorless = enumerated_table_optimum(problem.replace(min_rate=None))
            assert min(online.upper_bound, exact.upper_bound) >= (floorless or 0) * (1 - 1e-12)
            continue
        assert exact.termination == Termination.OPTIMAL and online.termination in MET
        assert alone.termination != Termination.INFEASIBLE
        assert exact.weighted_sum_rate == pytest.approx(optimum, rel=1e-6)
        assert min(each.upper_bound for each in (online, alone, exact)) >= optimum * (1 - 1e-12)
        shares.append(online.weighted_sum_rate / optimum if optimum else 1)
    assert len(shares) > 25 and np.mean(shares) >= 0.99 and min(shares) >= 0.95


@pytest.mark.parametrize("time_limit_us", [0, 1])
def test_in_a_full_size_slot_new_data_pairs_with_the_blocks(rng, time_limit_us):
    paired = 0
    for turn in range(30):
        slot = nr_slot(rng, 20, 18, turn % 3 > 0, max_scheduled_users=[None, 8][turn % 2])
        problem = with_retransmissions(rng, slot, 3)
        result = verified(problem, allocate(problem, Options(time_limit_us=time_limit_us)))
        resent = np.isin(result.allocation.users, [each.user for each in problem.retransmissions])
        paired += ((resent.sum(axis=0) == 1) & (result.allocation.users[1] >= 0)).sum()
    assert paired > 60
