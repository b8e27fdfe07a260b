"""Several transmit antennas, through a real server where the wire matters."""

import numpy as np
import pytest

from mcnoma import Allocation, InvalidInputError, Limit, Options, Problem, Retransmission, check
from mcnoma_service import allocate
from tests.support.antennas import array_slot, fair_slot, greedy_rzf, wmmse
from tests.support.slots import coarse_table

TABLE = {"mcs_table": "nr-256qam", "residual_interference": 0.001, "evm": 0.03}
# User 0 hears 3 of the first beam below and nothing of the second. User 1 hears 2 and 1.
H = np.array([[[3, 3j]], [[3, 1j]]]) / np.sqrt(2)
BEAMS = np.array([[[1, -1j], [1, 1j]]]) / np.sqrt(2)


def any_array_slot(rng):
    users, subcarriers = rng.integers(1, 9, 2)
    slot = fair_slot(rng, users, subcarriers, rng.choice([1, 2, 3, 8]), rng.random() < 0.5)
    same = slot.coefficients[rng.integers(users, size=users)] * (rng.random((users, 1, 1)) < 0.8)
    choices = {
        "gain": same,  # twins and blocked users
        "path_gain": 10 ** rng.uniform(-4, 7, users),
        "noise_power_w": rng.uniform(0.5, 2, (users, subcarriers)),
        "weights": rng.exponential(size=users) * (rng.random(users) < 0.8),
        "subcarrier_bandwidth_hz": rng.uniform(0.5, 2, subcarriers),
        "subcarrier_power_cap_w": np.where(rng.random(subcarriers) < 0.3, 0, np.inf),
        "max_rate": rng.exponential(2 * subcarriers, users) * (rng.random(users) < 0.8),
        "residual_interference": 10 ** rng.uniform(-4, 0, users),
        "evm": 0.05,
        "max_users_per_subcarrier": 1,
        "max_beams": 2,
    }
    chosen = {name: value for name, value in choices.items() if rng.random() < 0.3}
    if rng.random() < 0.5:
        chosen |= {"mcs_table": coarse_table(3), "sinr_margin_db": rng.uniform(-5, 5, users)}
    return slot.replace(**chosen)


def test_the_checker_worked_by_hand():
    problem = array_slot(H, power_budget_w=7, evm=0.1, residual_interference=0.25)
    apart = check(problem, Allocation([[[0, 1]]], [[[1, 4]]], precoders=BEAMS))
    assert apart.feasible and apart.sinr.ravel() == pytest.approx([9 / 1.09, 4 / (1 + 4 + 0.08)])
    paired = check(
        problem, Allocation([[[1, -1]], [[0, -1]]], [[[4, 0]], [[1, 0]]], precoders=BEAMS)
    )
    assert paired.sinr[:, 0, 0] == pytest.approx([16 / (1 + 4 + 0.2), 9 / (1 + 9 + 0.45)])


@pytest.mark.parametrize(
    ("fields", "users", "violation"),
    [
        ({}, [[[0, 0]]], "two places on one subcarrier: layer 0, subcarrier 0, beam 1"),
        ({"max_beams": 1}, [[[0, 1]]], "max_beams is 1, but subcarrier 0 has 2"),
        ({"subcarrier_power_cap_w": 0}, [[[0, 1]]], "subcarrier_power_cap_w is 0"),
        ({"max_users_per_subcarrier": 1}, [[[0, -1]], [[1, -1]]], "2 share a beam of subcarrier 0"),
    ],
)
def test_an_audit_finds_what_anyones_beams_break(client, fields, users, violation):
    theirs = Allocation(users, 0.5 * (np.array(users) >= 0), precoders=BEAMS)
    (found,) = client.audit(array_slot(H, **fields), theirs).violations
    assert violation in found


def test_every_promise_holds_on_any_slot(client, rng):
    for _ in range(150):
        problem, method = any_array_slot(rng), rng.choice(["sca", "sca", "oma"])
        result = client.allocate(problem, Options(method, time_limit_us=rng.choice([0, 0, 1, 300])))
        found, report = result.allocation, check(problem, result.allocation)
        assert report.feasible, report.violations
        assert found.sinr == pytest.approx(report.sinr, rel=1e-6)
        assert result.weighted_sum_rate == pytest.approx(report.weighted_sum_rate, rel=1e-9)
        assert (found.users >= 0).tolist() == (found.power_w > 0).tolist()
        assert np.linalg.norm(found.precoders, axis=2) == pytest.approx(1.0 * (found.users[0] >= 0))
        assert len(found.users) == problem.max_users_per_subcarrier
        assert method == "sca" or (found.users[1:] < 0).all()


def test_orthogonal_users_get_their_own_beams_and_water_filling(client):
    result = client.allocate(array_slot(np.array([[[1, 1j]], [[0.5, -0.5j]]]), power_budget_w=3.5))
    assert result.user_rate == pytest.approx(np.log2([6, 1.5]))  # the water stands at 3
    assert result.relative_gap < 0.01


def test_one_antenna_gives_the_usual_answer(client, rng):
    for fields in {}, TABLE:
        problem = fair_slot(rng, 6, 8, 1, **fields)
        plain, beamed = map(
            client.allocate, (problem.replace(gain=problem.gain, num_antennas=0), problem)
        )
        assert beamed.allocation.power_w[..., 0].tolist() == plain.allocation.power_w.tolist()
        assert beamed.upper_bound == plain.upper_bound and plain.allocation.precoders is None


@pytest.mark.parametrize("antennas", [2, 4, 16])
@pytest.mark.parametrize("correlated", [True, False])
def test_the_bound_is_above_wmmse_and_the_answer_above_greedy(client, rng, antennas, correlated):
    gains = []
    for _ in range(4):
        problem = fair_slot(rng, 8, 6, antennas, correlated, evm=0.03)
        theirs = client.audit(problem, wmmse(problem))
        ours = client.allocate(problem)
        assert theirs.feasible and theirs.optimum.upper_bound == ours.upper_bound
        assert 0.5 * ours.upper_bound < theirs.weighted_sum_rate < ours.upper_bound
        gains.append(ours.weighted_sum_rate / check(problem, greedy_rzf(problem)).weighted_sum_rate)
    assert min(gains) > 0.995 and np.mean(gains) > 1


def test_the_bound_holds_for_other_answers_under_any_fields(rng):
    for _ in range(120):
        problem = any_array_slot(rng)
        bound = min(allocate(problem, Options(max_iterations=n)).upper_bound for n in (0, 30))
        for _ in range(3):  # answers to other weights and ceilings are feasible too
            other = problem.replace(weights=rng.exponential(size=problem.num_users), max_rate=None)
            value = check(problem, allocate(other).allocation).weighted_sum_rate
            assert value <= bound * (1 + 1e-9)


def test_the_bound_closes_on_the_capacity_of_one_user(rng):
    problem = fair_slot(rng, 1, 5, 4)
    best = allocate(problem.replace(gain=problem.gain, num_antennas=0)).weighted_sum_rate
    result = allocate(problem, Options(max_iterations=30))
    assert result.weighted_sum_rate == pytest.approx(best)
    assert best * (1 - 1e-9) <= result.upper_bound < 1.005 * best


def test_the_largest_slot_is_cut_by_its_time_limit(client, rng):
    h = rng.normal(size=(128, 192, 128)).view(complex)
    problem = array_slot(h, max_beams=32, **TABLE)
    result = client.allocate(problem, Options(time_limit_us=1000), timeout_s=60)
    assert result.limit == Limit.TIME and check(problem, result.allocation).feasible
    assert (result.allocation.users[0, -1] >= 0).sum() <= 1 < result.weighted_sum_rate


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"gain": abs(H)}, "expected complex coefficients"),
        ({"num_antennas": 3}, r"num_antennas: is 3, .* got shape \(2, 1, 2\)"),
        ({"num_antennas": None}, "give num_antennas"),
        ({"num_antennas": 65}, "num_antennas: .* 0 to 64"),
        ({"gain": H * np.nan}, "user 0, antenna 0"),
        ({"gain": np.ones((129, 1, 2), complex)}, "up to 128 users"),
        ({"gain": np.ones((4, 4096, 4), complex), "num_antennas": 4}, "max_beams: .* 8192"),
        ({"gain": H[..., 0], "num_antennas": 0, "max_beams": 2}, "max_beams: needs num_antennas"),
        ({"max_beams": 0}, "max_beams: .* 1 to 32"),
        ({"min_rate": [1, 0]}, "min_rate: is not taken"),
        ({"subcarrier_power_cap_w": 2}, "subcarrier_power_cap_w: expected 0"),
        ({"max_users_per_subcarrier": 3}, "max_beams counts"),
        (TABLE | {"max_scheduled_users": 0}, "max_scheduled_users: is not taken"),
        (TABLE | {"retransmissions": [Retransmission(0, 0, [0])]}, "retransmissions: is not taken"),
    ],
)
def test_bad_problems(fields, message):
    with pytest.raises(InvalidInputError, match=message):
        Problem(**{"gain": H, "num_antennas": 2, "noise_power_w": 1, "power_budget_w": 1} | fields)


@pytest.mark.parametrize(
    ("precoders", "message"),
    [
        (2 * BEAMS, "norm of 2 at subcarrier 0, beam 0. If the power is in the precoder"),
        (0 * BEAMS, "norm of 0"),
        (None, "precoders: expected 1 subcarriers x beams x 2 antennas, got none"),
        (BEAMS[:, :1], "layers x 1 subcarriers x 1 beams"),
    ],
)
def test_bad_precoders(client, precoders, message):
    with pytest.raises(InvalidInputError, match=message):
        client.audit(array_slot(H), Allocation([[[0, 1]]], [[[0.5, 0.5]]], precoders=precoders))


@pytest.mark.parametrize("method", ["monotonic", "milp", "random_pairing", "penalty_sca"])
def test_other_methods_refuse_antennas(client, method):
    with pytest.raises(InvalidInputError, match="does not take num_antennas"):
        client.allocate(array_slot(H), Options(method))
