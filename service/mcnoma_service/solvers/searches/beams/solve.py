"""The online search with several antennas: beams, the one-antenna engine on them, and a bound."""

import math

import numpy as np

from mcnoma import Problem
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.debugging import Standing, stage
from mcnoma_service.solvers.core.stop import TIME_LIMIT, Stop, only_time
from mcnoma_service.solvers.searches.beams.array import array_of
from mcnoma_service.solvers.searches.beams.bound import dirty_paper, proved_bound
from mcnoma_service.solvers.searches.beams.choice import Beams, beams_for, equal_power
from mcnoma_service.solvers.searches.beams.reduction import reduced_gain
from mcnoma_service.solvers.searches.beams.schedule import Scheduler, Search, with_one_antenna
from mcnoma_service.solvers.solution import Solution, with_layers


def search_precoded(problem: Problem, layers: int, stop: Stop, search: Search) -> Solution:
    """Schedule at most ``layers`` users a beam. The bound is for the problem as posed."""
    if problem.num_antennas == 1:
        return _on_one_antenna(problem, layers, stop, search)
    array = array_of(problem)
    scheduler, beams = Scheduler(array, layers, stop, search), beams_for(array, stop.deadline_s)
    found = scheduler.solved(beams, beams.owners, equal_power(array, beams), capped=False)
    found = _hold_powers(found, scheduler, beams)
    bound = proved_bound(array, beams, found.user_rate, stop)

    kept = slice(problem.max_users_per_subcarrier)
    return found._replace(
        users=found.users[kept],
        power_w=found.power_w[kept] * problem.power_budget_w,
        sinr=found.sinr[kept],
        upper_bound=max(bound, found.weighted_sum_rate),
        limit=TIME_LIMIT if clock_s() >= stop.deadline_s else found.limit,
        precoders=np.where(found.users[0, ..., None] >= 0, beams.precoders, 0),
    )


def _standing(found: Solution, *_: object) -> Standing:
    return Standing(found.weighted_sum_rate, math.inf)


@stage(_standing)
def _hold_powers(found: Solution, scheduler: Scheduler, beams: Beams) -> Solution:
    """With each beam capped at its power, no leakage can be more than was allowed for."""
    if found.user_mcs is not None or not found.weighted_sum_rate or found.limit == TIME_LIMIT:
        return found
    owners, power = found.users[0].astype(np.intp), found.power_w.sum(axis=0)
    again = scheduler.solved(beams, owners, power, capped=True)
    best = again if again.weighted_sum_rate > found.weighted_sum_rate else found
    return best._replace(limit=only_time(again.limit) or found.limit or again.limit)


def _on_one_antenna(problem: Problem, layers: int, stop: Stop, search: Search) -> Solution:
    plain = search(with_one_antenna(problem), layers, stop)
    plain = with_layers(plain, problem.max_users_per_subcarrier)
    return plain._replace(
        users=plain.users[..., None],
        power_w=plain.power_w[..., None],
        sinr=plain.sinr[..., None],
        precoders=(plain.users[0] >= 0).astype(np.complex128)[:, None, None],
    )


def load_kernels(search: Search) -> None:
    """Run each stage once. The slot has no power, so that no engine is needed."""
    sample = Problem(
        [[[1j, 1]]], num_antennas=2, noise_power_w=1, power_budget_w=0, mcs_table="nr-256qam"
    )
    array, stop = array_of(sample), Stop(0.0, math.inf, 1)
    scheduler, beams = Scheduler(array, 1, stop, search), beams_for(array, stop.deadline_s)
    power = equal_power(array, beams)
    reduced_gain(beams.coupling, beams.owners, power, 0.0)
    found = scheduler.solved(beams, beams.owners, power, capped=False)
    scheduler.settled(beams, found.users, np.zeros(1, np.int32))
    dirty_paper(array, beams, np.ones(1), stop)
