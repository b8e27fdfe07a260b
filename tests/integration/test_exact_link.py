"""METHOD_MILP closes the reference cases that are known to close."""

import pytest

from mcnoma import Options, Termination
from tests.support.oracles import cases, problem_of, verified

pytestmark = pytest.mark.release


def test_milp_closes_the_proved_cases(client, outside_data):
    for case, request in cases(outside_data, "link.json"):
        if case["proved"]:
            problem, options = problem_of(request), Options("milp", time_limit_us=300_000_000)
            result = verified(problem, client.allocate(problem, options))
            assert result.termination == Termination.OPTIMAL, case["name"]
            assert result.weighted_sum_rate == pytest.approx(case["best_known"], rel=1e-4)
