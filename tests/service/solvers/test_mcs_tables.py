"""Slots with an MCS table: METHOD_SCA, METHOD_OMA and METHOD_MILP."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcnoma import InvalidInputError, Limit, McsTable, Method, Options, Problem, Termination
from mcnoma_service import allocate
from tests.support.link_oracles import enumerated_table_optimum
from tests.support.oracles import cases, problem_of, verified
from tests.support.slots import coarse_table, masked, on_real_link, tiny_table, urban

methods = pytest.mark.parametrize("method", ["sca", "oma", "milp"])
MET = Termination.OPTIMAL, Termination.FEASIBLE
# Out of order, and with a row (3) that is never worth sending. They need SINRs of 10, 1 and 100.
TABLE = McsTable(spectral_efficiency=[3, 1, 6, 2], required_sinr_db=[10, 0, 20, 12])
PAIR = Problem([[100], [1]], noise_power_w=1, power_budget_w=3, weights=[1, 4], mcs_table=TABLE)


@pytest.mark.parametrize("method", ["sca", "milp"])
@pytest.mark.parametrize(
    ("fields", "user_mcs", "power_w"),
    [
        # The near user's SINR of 100 takes 1 W. The far user hears that, and needs 1 + 1 W.
        ({}, [2, 1], [1, 2]),
        # 1% of the far signal stays, so 100 is out of reach: b = 10 (0.01 + 0.01 a), a = 1 + b.
        ({"residual_interference": 0.01}, [0, 1], [2 / 9, 11 / 9]),
        # Only the near user's receiver matters.
        ({"residual_interference": [0, 1]}, [2, 1], [1, 2]),
        # EVM 0.1: b = 10 (0.01 + 0.01 (a + b)) and a = 1 + b + 0.01 (a + b).
        ({"evm": 0.1}, [0, 1], [0.199 / 0.79, 1.001 / 0.79]),
        # 10 dB more for the far user rules it out.
        ({"sinr_margin_db": [0, 10]}, [2, -1], [1, 0]),
        ({"max_scheduled_users": 1}, [2, -1], [1, 0]),
        # 2.5 bits fit in MCS 0, which is padded, and takes less power than MCS 2.
        ({"max_rate": [2.5, np.inf]}, [0, 1], [0.1, 1.1]),
    ],
    ids=str,
)
def test_slots_solved_by_hand(client, method, fields, user_mcs, power_w):
    problem = PAIR.replace(**fields)
    result = verified(problem, client.allocate(problem, Options(method)))
    assert result.allocation.user_mcs.tolist() == user_mcs
    assert result.allocation.power_w.ravel() == pytest.approx(power_w, rel=1e-7)
    assert method == "sca" or result.termination == Termination.OPTIMAL


def test_a_user_has_one_mcs_on_all_its_places(client):
    # Alone, the places could carry 6 + 3 + 1. One MCS gives 6, or 3 + 3, or 1 + 1 + 1.
    problem = Problem(
        [[100, 10, 1]], noise_power_w=1, power_budget_w=9, subcarrier_power_cap_w=1, mcs_table=TABLE
    )
    assert verified(problem, client.allocate(problem)).weighted_sum_rate == pytest.approx(6)


def test_at_the_top_mcs_pairing_gains_even_with_equal_weights(client):
    problem = PAIR.replace(gain=[[1e6], [1e3]], weights=[1, 1])
    result = verified(problem, client.allocate(problem))
    assert result.allocation.user_mcs.tolist() == [2, 2]
    assert result.termination == Termination.OPTIMAL


@pytest.mark.parametrize("layers", [1, 2])
def test_against_enumeration(rng, layers):
    shares = []
    for _ in range(50):
        optimum = enumerated_table_optimum(problem := tiny_table(rng, layers))
        online = verified(problem, allocate(problem))
        exact = verified(problem, allocate(problem, Options("milp")))
        if optimum is None:
            assert exact.termination == Termination.INFEASIBLE and online.termination not in MET
            floorless = enumerated_table_optimum(problem.replace(min_rate=None))
            assert min(online.upper_bound, exact.upper_bound) >= floorless * (1 - 1e-12)
            continue
        assert exact.termination == Termination.OPTIMAL and online.termination in MET
        assert exact.weighted_sum_rate == pytest.approx(optimum, rel=1e-6)
        assert min(online.upper_bound, exact.upper_bound) >= optimum * (1 - 1e-12)
        shares.append(online.weighted_sum_rate / optimum if optimum else 1)
    assert len(shares) > 25 and np.mean(shares) >= 0.99 and min(shares) >= 0.95


def test_reference_cases(client, outside_data):
    shares = []
    for case, request in cases(outside_data, "link.json"):
        if (problem := problem_of(request)).mcs_table is not None:
            result = verified(problem, client.allocate(problem))
            assert result.termination in MET and result.upper_bound >= case["best_known"] * (
                1 - 1e-9
            )
            shares.append(result.weighted_sum_rate / case["best_known"])
    assert np.mean(shares) >= 0.99 and min(shares) >= 0.95


@pytest.mark.parametrize("selective", [True, False])
@pytest.mark.parametrize("snr_db", [(-3, 30), (25, 50)], ids=str)
def test_near_the_exact_answer_and_never_below_oma(rng, selective, snr_db):
    shares = []
    for _ in range(5):
        problem = on_real_link(rng, urban(rng, 4, 5, snr_db, selective), coarse_table(4))
        online, alone, exact = (
            verified(problem, allocate(problem, Options(m))) for m in ("sca", "oma", "milp")
        )
        assert exact.termination == Termination.OPTIMAL and (alone.allocation.users[1] == -1).all()
        assert alone.weighted_sum_rate <= online.weighted_sum_rate * (1 + 1e-12)
        assert exact.weighted_sum_rate <= min(online.upper_bound, alone.upper_bound)
        shares.append(online.weighted_sum_rate / exact.weighted_sum_rate)
    assert np.mean(shares) >= 0.99 and min(shares) >= 0.95


@pytest.mark.parametrize("table", [None, "nr-64qam"])
def test_where_nobody_can_cancel_sca_is_never_below_oma(rng, table):
    """An answer that is proved within the tolerance is not searched again without pairing.

    About one in a hundred of those is below OMA's, mostly by 1e-10.
    """
    losses = []
    for _ in range(30):
        slot = masked(rng, rng.integers(2, 12), rng.integers(2, 50))
        problem = slot.replace(residual_interference=rng.choice([0.1, 1]), mcs_table=table)
        if rng.random() < 0.5:
            problem = problem.replace(max_rate=rng.exponential(2e6, problem.num_users))
        paired, alone = (verified(problem, allocate(problem, Options(m))) for m in ("sca", "oma"))
        if paired.weighted_sum_rate < alone.weighted_sum_rate * (1 - 1e-11):
            assert paired.termination == Termination.OPTIMAL and table is None
            losses.append(1 - paired.weighted_sum_rate / alone.weighted_sum_rate)
    assert len(losses) <= 4 and max(losses, default=0) <= 1e-6


@methods
@pytest.mark.parametrize(
    ("fields", "termination"),
    [
        ({"gain": [[0], [0]]}, Termination.OPTIMAL),
        ({"gain": [[0.1], [0.1]]}, Termination.OPTIMAL),  # nobody reaches the lowest MCS
        ({"weights": [0, 0]}, Termination.OPTIMAL),
        ({"power_budget_w": 0}, Termination.OPTIMAL),
        ({"subcarrier_power_cap_w": 0}, Termination.OPTIMAL),
        ({"max_scheduled_users": 0}, Termination.OPTIMAL),
        ({"max_rate": [0, 0]}, Termination.OPTIMAL),
        ({"max_rate": [1e-9, 0]}, Termination.OPTIMAL),
        ({"min_rate": [0, 1], "weights": [0, 0]}, Termination.OPTIMAL),
        ({"min_rate": [0, 2]}, Termination.INFEASIBLE),
        ({"min_rate": [1e99, 1e99]}, Termination.INFEASIBLE),
        ({"min_rate": [1, 0], "max_scheduled_users": 0}, Termination.INFEASIBLE),
    ],
    ids=str,
)
def test_degenerate_slots(client, method, fields, termination):
    problem = PAIR.replace(**fields)
    assert verified(problem, client.allocate(problem, Options(method))).termination == termination


@methods
@pytest.mark.parametrize(
    ("setting", "limit"), [("time_limit_us", Limit.TIME), ("max_iterations", Limit.ITERATIONS)]
)
def test_a_search_cut_short_is_still_feasible_and_bounded(rng, method, setting, limit):
    def draw():
        slot = on_real_link(rng, urban(rng, 5, 5), coarse_table(6))
        return slot.replace(max_scheduled_users=4, max_rate=rng.uniform(3, 8, 5))

    # Some slots close in their first iteration, and so have nothing to cut.
    twice = Options(method, max_iterations=2, time_limit_us=200_000_000)
    problem = next(p for p in (draw() for _ in range(200)) if allocate(p, twice).iterations > 1)
    options = Options(method, **{"time_limit_us": twice.time_limit_us, setting: 1})
    cut = verified(problem, allocate(problem, options))
    assert cut.limit == limit and cut.weighted_sum_rate > 0
    assert cut.upper_bound >= allocate(problem).weighted_sum_rate


_MAGNITUDE = st.sampled_from([0.0, 1.0]) | st.floats(-30, 30).map(lambda power: 10**power)


@settings(max_examples=400)
@given(st.data(), st.integers(1, 4), st.integers(1, 4), st.sampled_from([None, "nr-256qam", TABLE]))
def test_extreme_magnitudes_pass_the_checker(data, users, subcarriers, table):
    def draw(count, optional=False):
        values = np.array(data.draw(st.lists(_MAGNITUDE, min_size=count, max_size=count)))
        return None if optional and data.draw(st.booleans()) else values

    floor, ceiling = draw(users, True), draw(users, True)
    problem = Problem(
        draw(users * subcarriers).reshape(users, -1),
        noise_power_w=1,
        power_budget_w=data.draw(_MAGNITUDE),
        weights=draw(users),
        subcarrier_power_cap_w=draw(subcarriers, True),
        min_rate=floor if floor is None or ceiling is None else np.minimum(floor, ceiling),
        max_rate=ceiling,
        residual_interference=draw(users).clip(0, 1),
        evm=data.draw(st.sampled_from([0, 1e-9, 0.03, 0.2])),
        mcs_table=table,
    )
    paired, alone = (verified(problem, allocate(problem, Options(m))) for m in ("sca", "oma"))
    if paired.termination in MET and alone.termination in MET:
        assert alone.weighted_sum_rate <= paired.upper_bound * (1 + 1e-6)
        assert paired.weighted_sum_rate <= alone.upper_bound * (1 + 1e-6)


@pytest.mark.parametrize("name", ["wifi_atheros", "raytraced_nist_hotspot"])
def test_real_channels(client, outside_data, name):
    for gain in np.load(outside_data / "data" / f"{name}.npz")["gain"][:5]:
        problem = Problem(
            gain,
            noise_power_w=gain.mean() / 100,
            power_budget_w=gain.shape[1],
            weights=1 / np.log2(2 + 100 * gain.mean(axis=1) / gain.mean()),
            mcs_table="nr-256qam",
            residual_interference=0.001,
            evm=0.03,
        )
        result = verified(problem, client.allocate(problem))
        assert result.relative_gap < 0.08 and (result.allocation.user_mcs >= 0).sum() > 1


@pytest.mark.parametrize(
    ("method", "shape", "fields", "message"),
    [
        ("milp", (12, 18), {"mcs_table": TABLE}, "up to 128, got 12 x 18. Use METHOD_SCA"),
        ("milp", (2, 2), {}, "needs an mcs_table. Use METHOD_MONOTONIC"),
        ("monotonic", (2, 2), {"mcs_table": TABLE}, "not take mcs_table. Use METHOD_MILP"),
        ("monotonic", (2, 2), {"evm": 0.1, "max_rate": [1, 1]}, "together.*Use METHOD_SCA"),
        *(
            (method, (2, 2), {field: value}, f"does not take.*{field}.*Use METHOD_M")
            for method in ("penalty_sca", "polyblock", "dynamic_programming", "random_pairing")
            for field, value in (("residual_interference", 0.1), ("evm", 0.1), ("mcs_table", TABLE))
        ),
    ],
)
def test_a_refusal_names_a_method_that_can(client, rng, method, shape, fields, message):
    with pytest.raises(InvalidInputError, match=message):
        client.allocate(urban(rng, *shape).replace(**fields), Options(method))


@pytest.mark.parametrize(
    ("shape", "fields", "method"),
    [
        ((2, 2), {"mcs_table": TABLE}, Method.MILP),
        ((16, 18), {"mcs_table": TABLE}, Method.SCA),
        ((2, 2), {"evm": 0.1}, Method.MONOTONIC),
        ((2, 2), {"evm": 0.1, "max_rate": [1, 1]}, Method.SCA),
    ],
)
def test_an_audit_picks_a_method_that_takes_the_slot(client, rng, shape, fields, method):
    problem = urban(rng, *shape).replace(**fields)
    result = client.allocate(problem)
    verdict = client.audit(problem, result.allocation)
    assert verdict.feasible and verdict.optimum.method == method
    assert verdict.weighted_sum_rate == pytest.approx(result.weighted_sum_rate)
    assert verdict.relative_loss <= result.relative_gap + 1e-6
