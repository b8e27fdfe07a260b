"""The whole contract, on slots that mix every field at sizes on both sides of a vector's width."""

import numpy as np
import pytest

from mcnoma import Limit, Method, Options, Termination, check
from tests.support.oracles import verified
from tests.support.wild import ACROSS_VECTORS, SMALL, wild_slot

SIZES = {"small": (SMALL, SMALL), "large": (ACROSS_VECTORS, (1, 2, 7, 18, 19, 20, 21, 33, 130))}


def any_options(rng):
    return Options(
        rng.choice(["sca", "sca", "oma"]).item(),
        time_limit_us=rng.choice([0, 0, 0, 1, 200]),
        max_iterations=rng.choice([0, 0, 1, 5, 30]),
    )


@pytest.mark.parametrize("size", SIZES)
def test_every_answer_is_feasible_and_every_claim_holds_against_the_others(client, rng, size):
    for _ in range(150):
        problem, asked = (
            wild_slot(rng, *SIZES[size]),
            [Options(), any_options(rng), any_options(rng)],
        )
        results = [verified(problem, client.allocate(problem, options)) for options in asked]
        met = [
            each.weighted_sum_rate for each in results if each.termination <= Termination.FEASIBLE
        ]
        for result, options in zip(results, asked, strict=True):
            assert result.upper_bound >= max(met, default=0) * (1 - 2e-6)
            assert not (met and result.termination == Termination.INFEASIBLE)
            if result.termination <= Termination.FEASIBLE:
                assert (result.termination == Termination.OPTIMAL) == (result.relative_gap <= 1e-6)
            assert options.max_iterations or result.limit != Limit.ITERATIONS
            assert options.method != Method.OMA or (result.allocation.users[1:] < 0).all()


@pytest.mark.parametrize("time_limit_us", [0, 1])
def test_a_bound_covers_the_slot_without_the_obligations_that_were_missed(
    client, rng, time_limit_us
):
    missed = 0
    while missed < 60:
        problem = wild_slot(rng)
        result = client.allocate(problem, Options(time_limit_us=time_limit_us))
        if result.termination > Termination.FEASIBLE:
            mcs, blocks = result.allocation.user_mcs, problem.retransmissions
            kept = blocks if all(mcs[block.user] >= 0 for block in blocks) else ()
            free = problem.replace(min_rate=None, retransmissions=kept)
            report = check(free, client.allocate(free).allocation)
            assert result.upper_bound >= report.weighted_sum_rate * report.feasible * (1 - 1e-9)
            missed += 1


def test_floors_that_the_checker_accepts_are_never_called_impossible(client, rng):
    """The floors, caps and budget are an answer's own, to within the checker's tolerance."""
    tried = 0
    while tried < 120:
        slot = wild_slot(rng)
        witness = client.allocate(slot)
        if (
            slot.num_antennas
            or witness.termination > Termination.FEASIBLE
            or not witness.user_rate.any()
        ):
            continue
        power_w, edge = witness.allocation.power_w, rng.choice([0, 9e-7])
        problem = slot.replace(
            min_rate=witness.user_rate * (1 + edge),
            max_rate=None,
            power_budget_w=power_w.sum() * (1 - edge),
            subcarrier_power_cap_w=power_w.sum(axis=0) * (1 - edge) if tried % 2 else np.inf,
        )
        assert check(problem, witness.allocation).feasible
        assert verified(problem, client.allocate(problem)).termination != Termination.INFEASIBLE
        tried += 1
