"""The online search with several antennas: beams, the one-antenna engine on them, and a bound."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.antennas import MAX_BEAMS
from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.debugging import Standing, stage
from mcnoma_service.solvers.core.stop import TIME_LIMIT, Stop, only_time
from mcnoma_service.solvers.prices.demand import FLOOR_SLACK
from mcnoma_service.solvers.searches.beams.array import array_of
from mcnoma_service.solvers.searches.beams.bound import dirty_paper, proved_bound
from mcnoma_service.solvers.searches.beams.choice import (
    Beams,
    Wants,
    beams_for,
    equal_power,
    wants_of,
)
from mcnoma_service.solvers.searches.beams.matched import matched_beams, most_with_matched_beams
from mcnoma_service.solvers.searches.beams.reduction import reduced_gain
from mcnoma_service.solvers.searches.beams.schedule import Scheduler, Search, with_one_antenna
from mcnoma_service.solvers.searches.beams.tuning import TUNING
from mcnoma_service.solvers.solution import Solution, with_layers


class _Found(NamedTuple):
    best: Solution  # with two layers, and powers that are shares of the budget
    beams: Beams  # that it is on
    limit: int


def search_precoded(problem: Problem, layers: int, stop: Stop, search: Search) -> Solution:
    """Schedule at most ``layers`` users a beam. The bound is for the problem as posed."""
    if problem.num_antennas == 1:
        return _on_one_antenna(problem, layers, stop, search)
    array = array_of(problem)
    scheduler, wants = Scheduler(array, layers, stop, search), wants_of(array)
    first = beams_for(array, wants, stop.deadline_s)
    if first.is_rushed and (first.owners[:, 1:] >= 0).any():
        # One MCS suits a user badly if only some of its subcarriers have several beams.
        first = beams_for(array, wants, -math.inf)
    found = _schedule(scheduler, first)
    found = _choose_again(found, scheduler, wants)
    found = _try_matched_beams(found, scheduler)
    bound = proved_bound(array, first, found.best.user_rate, stop)

    best, kept = found.best, slice(problem.max_users_per_subcarrier)
    return best._replace(
        users=best.users[kept],
        power_w=best.power_w[kept] * problem.power_budget_w,
        sinr=best.sinr[kept],
        upper_bound=max(bound, best.weighted_sum_rate),
        limit=TIME_LIMIT if clock_s() >= stop.deadline_s else found.limit,
        precoders=np.where(best.users[0, ..., None] >= 0, found.beams.precoders, 0),
        warnings=_too_few_beams(problem, best),
    )


def _standing(found: _Found, *_: object) -> Standing:
    return Standing(found.best.weighted_sum_rate, math.inf)


def _better(found: _Found, rival: _Found) -> _Found:
    limit = only_time(rival.limit) or found.limit or rival.limit
    is_better = rival.best.weighted_sum_rate > found.best.weighted_sum_rate
    return (rival if is_better else found)._replace(limit=limit)


def _is_late(found: _Found, stop: Stop) -> bool:
    return found.limit == TIME_LIMIT or clock_s() >= stop.deadline_s


def _schedule(scheduler: Scheduler, beams: Beams) -> _Found:
    best = scheduler.solved(beams, beams.owners, equal_power(scheduler.array, beams))
    return _hold_powers(_Found(best, beams, best.limit), scheduler)


@stage(_standing)
def _hold_powers(found: _Found, scheduler: Scheduler) -> _Found:
    """With each beam capped at its power, no leakage can be more than was allowed for."""
    best, beams, _ = found
    leaks = (beams.owners[:, 1:] >= 0).any()
    if (
        best.user_mcs is not None
        or not (leaks and best.weighted_sum_rate)
        or _is_late(found, scheduler.stop)
    ):
        return found
    owners, power = best.users[0].astype(np.intp), best.power_w.sum(axis=0)
    again = scheduler.solved(beams, owners, power, capped=True)
    return _better(found, _Found(again, beams, again.limit))


@stage(_standing)
def _choose_again(found: _Found, scheduler: Scheduler, wants: Wants) -> _Found:
    """While the beams fall well short of what was expected, choose others with what they taught.

    A user is barred where its beam went unused. One that was expected to drain its buffer, and did
    not, is taken to have a larger one.
    """
    array, latest = scheduler.array, found
    for _ in range(TUNING.most_choices - 1):
        best, beams, _ = latest
        expected = np.bincount(beams.owners.ravel() + 1, beams.rate.ravel(), len(array.gap) + 1)[1:]
        is_poor = array.weights @ best.user_rate < TUNING.disappointing * (array.weights @ expected)
        if _is_late(found, scheduler.stop) or not (is_poor or array.problem.max_rate is not None):
            break
        is_short = best.user_rate < array.ceiling * (1 - FEASIBILITY_TOLERANCE)
        is_owed = is_short & (expected >= array.ceiling * TUNING.nearly_full)
        if not (is_poor or (is_owed.any() and best.power_w.sum() < TUNING.spare_power)):
            break
        i, s = np.nonzero((beams.owners >= 0) & (best.users != beams.owners).all(axis=0))
        wants.barred[i, beams.owners[i, s]] |= is_short[beams.owners[i, s]]
        wants.left[is_owed] *= TUNING.buffer_growth
        latest = _schedule(scheduler, beams_for(array, wants, scheduler.stop.deadline_s))
        found = _better(found, latest)
    return found


@stage(_standing)
def _try_matched_beams(found: _Found, scheduler: Scheduler) -> _Found:
    """Unless a bound shows that they are worse. With users in one direction they are the best."""
    array, value = scheduler.array, found.best.weighted_sum_rate
    if _is_late(found, scheduler.stop):
        return found
    most = most_with_matched_beams(array, value)
    if scheduler.layers > 1:
        most *= TUNING.pairing_gain
    if value >= most or (found.best.user_rate >= array.ceiling * (1 - FLOOR_SLACK)).all():
        return found
    plain = scheduler.unpaired_on_matched_beams()
    strongest = (array.problem.gain / array.problem.noise_power_w).argmax(axis=0)
    beams = matched_beams(
        array, found.beams, np.where(plain.users[0] >= 0, plain.users[0], strongest)
    )
    found = _better(found, _Found(scheduler.on_beams(beams, plain), beams, plain.limit))
    if scheduler.layers == 1 or _is_late(found, scheduler.stop):
        return found
    return _better(found, _schedule(scheduler, beams))


def _too_few_beams(problem: Problem, best: Solution) -> tuple[str, ...]:
    if (most := best.users.shape[2]) == min(problem.num_users, problem.num_antennas):
        return ()
    if not (full := np.count_nonzero((best.users[0] >= 0).all(axis=1))):
        return ()
    advice = f" It may be up to {MAX_BEAMS}." if most < MAX_BEAMS else ""
    return (
        f"max_beams: all {most} beams are in use on {full} of {problem.num_subcarriers} "
        f"subcarriers, and there are antennas and users for more, which may carry more.{advice}",
    )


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
    scheduler, beams = (
        Scheduler(array, 1, stop, search),
        beams_for(array, wants_of(array), stop.deadline_s),
    )
    power = equal_power(array, beams)
    reduced_gain(beams.coupling, beams.owners, power, 0.0)
    found = scheduler.solved(beams, beams.owners, power)
    scheduler.settled(beams, found.users, np.zeros(1, np.int32))
    dirty_paper(array, beams, np.ones(1), stop)
    most_with_matched_beams(array, 0.0)
