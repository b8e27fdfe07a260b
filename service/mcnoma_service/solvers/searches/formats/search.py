"""The stages of the search for grants.

Each makes whole candidates in a fixed order, and the clock only decides how many. So a longer time
limit never gives less.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.debugging import Standing, stage
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import NEGLIGIBLE
from mcnoma_service.solvers.core.slot import total
from mcnoma_service.solvers.core.stop import Stop, gap_closed, limit_hit
from mcnoma_service.solvers.searches.formats.beam import follow
from mcnoma_service.solvers.searches.formats.effort import Effort, effort_for
from mcnoma_service.solvers.searches.formats.job import Job
from mcnoma_service.solvers.searches.formats.model import Model, with_worths
from mcnoma_service.solvers.searches.formats.offers import lone_offers, with_pairs
from mcnoma_service.solvers.searches.formats.path import (
    Auction,
    Pricing,
    first_prices,
    lower_the_bound,
    start_pricing,
)
from mcnoma_service.solvers.searches.formats.regroup import Guide, new_pool, regroup
from mcnoma_service.solvers.searches.formats.runs import (
    neighbouring_runs,
)
from mcnoma_service.solvers.searches.formats.sweep import Pool
from mcnoma_service.solvers.searches.formats.teams import Settled, better_of, settle
from mcnoma_service.solvers.searches.formats.tuning import TUNING
from mcnoma_service.solvers.searches.formats.worths import eased
from mcnoma_service.solvers.searches.table.eesm.blocks import HARD

IMPOSSIBLE = -1.0  # as a bound: since no value is under 0, the floors cannot be met


class Found(NamedTuple):
    best: Settled
    bound: float  # in the worths' unit, on the schedules that meet the floors
    auction: Auction  # of the neighbouring runs
    pricing: Pricing
    searches: int


def _standing(found: Found, *_: object) -> Standing:
    return Standing(found.best.value, found.bound, found.best.cost)


@leaf
def is_closed(found: Found, stop: Stop) -> bool:
    return found.best.shortfall == 0 and gap_closed(stop, found.best.value, found.bound)


@leaf
def _is_over(found: Found, stop: Stop) -> bool:
    return is_closed(found, stop) or limit_hit(stop, found.searches) != 0


@leaf
def _is_poor(found: Found, bound: float, usual_gap: float) -> bool:
    """Whether it misses floors that may be within reach, or leaves a wider gap than is usual."""
    if found.best.shortfall > 0:
        return bound >= 0
    return found.best.value < (1 - usual_gap) * bound


@leaf
def _run_searches(found: Found, effort: Effort) -> int:
    is_poor = _is_poor(found, found.pricing.best.bound, TUNING.usual_run_gap)
    return effort.run_searches + (TUNING.rescues if is_poor else 0)


@leaf
def _team_searches(found: Found, job: Job) -> int:
    """A contiguous slot's wide gap is its bound's fault, and sweeps would not close it."""
    usual = job.effort.team_searches
    usual_gap = 1.0 if job.model.is_contiguous else TUNING.usual_gap
    if not _is_poor(found, found.bound, usual_gap):
        return usual
    return usual + (TUNING.team_rescues if found.best.shortfall else TUNING.retries)


@routine
def _with_rival(found: Found, rival: Settled) -> Found:
    best = better_of(found.best, rival)
    return Found(best, found.bound, found.auction, found.pricing, found.searches)


@routine
def with_bound(found: Found, bound: float) -> Found:
    return Found(found.best, min(found.bound, bound), found.auction, found.pricing, found.searches)


@routine
def _counted(found: Found) -> Found:
    return Found(found.best, found.bound, found.auction, found.pricing, found.searches + 1)


@leaf
def _target(found: Found) -> float:
    """What the prices' steps aim at."""
    if found.best.shortfall > 0:
        return TUNING.short_target
    return found.best.value


@routine
def _search_once(found: Found, job: Job, rounds: int, width: int) -> Found:
    model, best, auction = job.model, found.best, found.auction
    pricing = lower_the_bound(found.pricing, model, auction, rounds, _target(found))
    path = pricing.best if best.shortfall == 0 else pricing.last
    teams = follow(model, auction, path, job.resent, width, best.value - best.cost)
    best = better_of(best, settle(model, teams))
    return Found(best, found.bound, auction, pricing, found.searches)


@routine
def first_answer(job: Job, bound: float) -> Found:
    """Without pairs. No time limit cuts it."""
    model, effort = job.model, job.effort
    runs = neighbouring_runs(model, job.resent, job.free, effort.parts, effort.longest)
    auction = Auction(runs, lone_offers(model, runs, HARD), job.grants)
    pricing = start_pricing(model, auction, first_prices(model))
    found = _search_once(Found(settle(model, job.resent), bound, auction, pricing, 0), job, 0, 1)
    return _search_once(found, job, TUNING.first_rounds, TUNING.first_width)


@routine
@stage(_standing)
def add_pairs(found: Found, job: Job) -> Found:
    if job.layers == 1 or _is_over(found, job.stop):
        return found
    model, (runs, offers, grants) = job.model, found.auction
    auction = Auction(runs, with_pairs(offers, model, runs, HARD, job.stop.deadline_s), grants)
    if limit_hit(job.stop, 0):
        return found
    pricing = start_pricing(model, auction, found.pricing.best.price)
    return _search_once(Found(found.best, found.bound, auction, pricing, 0), job, 0, 1)


@routine
@stage(_standing)
def search_runs(found: Found, job: Job) -> Found:
    while found.searches < _run_searches(found, job.effort) and not _is_over(found, job.stop):
        found = _counted(_search_once(found, job, TUNING.rounds, job.effort.width))
        bound = found.pricing.best.bound
        if job.effort.is_exact:
            found = with_bound(found, bound)
        if bound < 0 or gap_closed(job.stop, _target(found), bound):
            break  # these runs hold nothing better
    return found


@routine
def _plain_guide(found: Found, job: Job) -> Guide:
    auction, price = found.auction, found.pricing.best.price
    if job.effort.parts < len(job.free):
        return Guide(job.model, new_pool(job, job.model), price)
    return Guide(job.model, Pool(job.free, auction.offers, auction.runs.first, job.grants), price)


@routine
def _eased_guide(job: Job, lift: Floats) -> Guide:
    model = with_worths(job.model, eased(job.model.worths, lift))
    return Guide(model, new_pool(job, model), first_prices(model))


@routine
def _first_lifts(model: Model) -> Floats:
    """At so much for a nat, the floors together cost a multiple of what the best user is worth."""
    return np.full(len(model.wants), TUNING.first_lift / max(total(model.demand.floor), NEGLIGIBLE))


@routine
@stage(_standing)
def search_teams(found: Found, job: Job) -> Found:
    """With floors, most searches go on from the last, and lift the users whom that left short."""
    if _is_over(found, job.stop) or _team_searches(found, job) == 0:
        return found
    floor, turn, last = job.model.demand.floor, 0, found.best
    plain, lift = _plain_guide(found, job), _first_lifts(job.model)
    cycle = TUNING.strict_every if total(floor) > 0 else 1
    while (turn < _team_searches(found, job) or turn % cycle) and not _is_over(found, job.stop):
        guide, start = plain, found.best
        if (turn + 1) % cycle:
            guide, start = _eased_guide(job, lift), last
        best, last = regroup(job, guide, start, turn)
        for k in range(len(lift)):
            lift[k] *= TUNING.short_raise if last.user_rate[k] < floor[k] else 1 / TUNING.met_fall
        found, turn = _counted(_with_rival(found, best)), turn + 1
    return found


@routine
@stage(_standing)
def try_without_pairs(found: Found, job: Job, first: Found) -> Found:
    """A pair may keep its users from sets that each could have alone. This is OMA's own search."""
    model, resent, free, layers, grants, effort, stop = job
    is_wanted = effort.is_long or _is_poor(found, found.bound, TUNING.usual_gap)
    if layers == 1 or not is_wanted or is_closed(found, stop) or limit_hit(stop, 0):
        return found
    effort = effort_for(model, len(free), 1, stop.max_iterations)
    unpaired = Job(model, resent, free, 1, grants, effort, stop)
    alone = search_teams(search_runs(first, unpaired), unpaired)
    rival = _with_rival(found, alone.best)
    has_won = (rival.best.cost, rival.best.value) != (found.best.cost, found.best.value)
    return search_teams(rival, job) if has_won else found
