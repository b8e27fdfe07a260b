"""The other methods as plain Python, against enumeration."""

import numpy as np
import pytest

from mcnoma import Options, Termination
from mcnoma_service import allocate
from tests.support.link_oracles import enumerated_table_optimum, shannon_grid_optimum
from tests.support.oracles import conic_optimum, enumerated_optimum, verified
from tests.support.slots import coarse_table
from tests.support.stages import problem_of

ENOUGH_US = 200_000_000
# Some subcarriers are best for one user and the rest for the other, so there is a duality gap.
GAP = problem_of([[12000] * 3, [240] * 3], weights=[0.535, 1], max_users_per_subcarrier=1)
PAIR = problem_of([[40], [4]], weights=[1, 2])


def solved(problem, method, tolerance=1e-6):
    options = Options(method, relative_gap_tolerance=tolerance, time_limit_us=ENOUGH_US)
    return verified(problem, allocate(problem, options))


@pytest.mark.parametrize("ripple", [0, 1e-5, 0.1])
def test_monotonic_branches_on_powers(ripple):
    problem = GAP.replace(gain=GAP.gain * (1 + ripple * np.arange(3)))
    result = solved(problem, "monotonic")
    assert result.termination == Termination.OPTIMAL and result.iterations > 1
    assert result.weighted_sum_rate == pytest.approx(enumerated_optimum(problem))


def test_monotonic_branches_on_a_real_link():
    result = solved(
        problem := GAP.replace(
            gain=GAP.gain[:, :2] * 0.6,
            evm=1e-4,
            subcarrier_power_cap_w=None,
            subcarrier_bandwidth_hz=None,
        ),
        "monotonic",
        1e-5,
    )
    assert result.termination == Termination.OPTIMAL and result.iterations > 1
    assert result.weighted_sum_rate == pytest.approx(shannon_grid_optimum(problem, 90), rel=1e-3)


def test_monotonic_branches_on_users():
    problem = problem_of([[30, 20], [9, 8]], max_rate=[5, 9], max_users_per_subcarrier=1)
    result = solved(problem := problem.replace(min_rate=[0, 1]), "monotonic", 1e-4)
    assert result.termination == Termination.OPTIMAL and result.iterations > 1
    assert result.weighted_sum_rate == pytest.approx(conic_optimum(problem), rel=1e-4)


@pytest.mark.parametrize(
    "method", ["polyblock", "dynamic_programming", "penalty_sca", "random_pairing"]
)
def test_the_baselines_on_a_pair_solved_by_hand(method):
    value = solved(PAIR, method, 0.01).weighted_sum_rate
    assert value == pytest.approx(np.log2(9) + 2 * np.log2(5 / 1.8), rel=0.01)


def test_milp_closes_what_the_online_bound_leaves():
    problem = problem_of([[900, 90], [30, 11]], weights=[1, 2], mcs_table=coarse_table(8))
    result = solved(problem, "milp")
    assert allocate(problem).termination == Termination.FEASIBLE
    assert result.termination == Termination.OPTIMAL
    assert result.weighted_sum_rate == pytest.approx(enumerated_table_optimum(problem))
