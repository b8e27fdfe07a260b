"""The stages of the search for grants.

Each makes whole candidates in a fixed order, and the clock only decides how many. So a longer time
limit never gives less.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Ints
from mcnoma_service.solvers.core.debugging import Standing, stage
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.stop import Stop, gap_closed, limit_hit
from mcnoma_service.solvers.core.subcarriers import draw
from mcnoma_service.solvers.searches.formats.beam import follow
from mcnoma_service.solvers.searches.formats.effort import Effort, effort_for
from mcnoma_service.solvers.searches.formats.model import Model
from mcnoma_service.solvers.searches.formats.offers import Offers, lone_offers, with_pairs
from mcnoma_service.solvers.searches.formats.path import (
    Auction,
    Pricing,
    first_prices,
    lower_the_bound,
    start_pricing,
)
from mcnoma_service.solvers.searches.formats.runs import (
    Runs,
    neighbouring_runs,
    single_runs,
    team_runs,
)
from mcnoma_service.solvers.searches.formats.sweep import Pool, sweep
from mcnoma_service.solvers.searches.formats.teams import Settled, Teams, settle
from mcnoma_service.solvers.searches.formats.tuning import NEVER, TUNING
from mcnoma_service.solvers.searches.table.eesm.blocks import HARD

IMPOSSIBLE = -1.0  # as a bound: since no value is under 0, the floors cannot be met


class Job(NamedTuple):
    model: Model
    resent: Teams  # it has only the retransmissions
    free: Ints  # the subcarriers that they leave
    layers: int
    grants: int  # for new data
    effort: Effort
    stop: Stop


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
    """A contiguous slot's wide gap is its bound's fault, and more sweeps would not close it."""
    usual_gap = 1.0 if job.model.is_contiguous else TUNING.usual_gap
    if not _is_poor(found, found.bound, usual_gap):
        return job.effort.team_searches
    return job.effort.team_searches + (TUNING.rescues if found.best.shortfall else TUNING.retries)


@routine
def _with_rival(found: Found, job: Job, teams: Teams) -> Found:
    rival, best = settle(job.model, teams), found.best
    if rival.cost < best.cost or (rival.cost == best.cost and rival.value > best.value):
        return Found(rival, found.bound, found.auction, found.pricing, found.searches)
    return found


@routine
def with_bound(found: Found, bound: float) -> Found:
    return Found(found.best, min(found.bound, bound), found.auction, found.pricing, found.searches)


@routine
def _counted(found: Found) -> Found:
    return Found(found.best, found.bound, found.auction, found.pricing, found.searches + 1)


@routine
def _offers(job: Job, runs: Runs, stiffness: float) -> Offers:
    offers = lone_offers(job.model, runs, stiffness)
    if job.layers == 1:
        return offers
    return with_pairs(offers, job.model, runs, stiffness, job.stop.deadline_s)


@leaf
def _target(found: Found, job: Job) -> float:
    """What the prices' steps aim at."""
    if found.best.shortfall > 0:
        return TUNING.short_target
    return found.best.value


@routine
def _search_once(found: Found, job: Job, rounds: int, width: int) -> Found:
    model, best, auction = job.model, found.best, found.auction
    pricing = lower_the_bound(found.pricing, model, auction, rounds, _target(found, job))
    path = pricing.best if best.shortfall == 0 else pricing.last
    teams = follow(model, auction, path, job.resent, width, best.value - best.cost)
    return _with_rival(Found(best, found.bound, auction, pricing, found.searches), job, teams)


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
        if bound < 0 or gap_closed(job.stop, _target(found, job), bound):
            break  # these runs hold nothing better
    return found


@routine
def _order(count: int, turn: int, is_shuffled: bool) -> Ints:
    """Up and down the band in turn, so that the end of a run can move far in one sweep."""
    order = np.empty(count, np.int32)
    for x in range(count):
        order[x] = x if turn % 2 == 0 else count - 1 - x
    for x in range(count - 1 if is_shuffled else 0, 0, -1):
        other = draw(turn * count + x, 0) % (x + 1)
        order[x], order[other] = order[other], order[x]
    return order


@routine
def _reseated(found: Found, job: Job, teams: Teams, stiffness: float) -> Teams:
    """The teams' sets, with the users chosen again."""
    model, runs = job.model, team_runs(job.model, job.resent, teams)
    auction = Auction(runs, _offers(job, runs, stiffness), job.grants)
    pricing = start_pricing(model, auction, found.pricing.best.price)
    pricing = lower_the_bound(pricing, model, auction, TUNING.seat_rounds, _target(found, job))
    return follow(model, auction, pricing.best, job.resent, job.effort.width, -np.inf)


@routine
def _pool(found: Found, job: Job) -> Pool:
    if job.effort.parts >= len(job.free):
        return Pool(job.free, found.auction.offers, found.auction.runs.first, job.grants)
    runs = single_runs(job.model, job.resent, job.free)
    return Pool(job.free, _offers(job, runs, HARD), runs.first, job.grants)


@routine
@stage(_standing)
def search_teams(found: Found, job: Job) -> Found:
    if _is_over(found, job.stop) or _team_searches(found, job) == 0:
        return found
    model, stop, pool, turn, sweeps = job.model, job.stop, _pool(found, job), 0, 0
    while turn < _team_searches(found, job) and not _is_over(found, stop):
        teams = found.best.teams
        for step in range(len(TUNING.stiffness)):
            order = _order(len(job.free), sweeps, turn > 0 and not model.is_contiguous)
            teams, sweeps = sweep(model, teams, pool, order, TUNING.stiffness[step]), sweeps + 1
            if limit_hit(stop, found.searches):
                return found
            found = _with_rival(found, job, teams)
            if TUNING.seat_stiffness[step] != NEVER:
                teams = _reseated(found, job, teams, TUNING.seat_stiffness[step])
                if limit_hit(stop, found.searches):
                    return found
                found = _with_rival(found, job, teams)
        found, turn = _counted(found), turn + 1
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
    rival = _with_rival(found, job, alone.best.teams)
    has_won = (rival.best.cost, rival.best.value) != (found.best.cost, found.best.value)
    return search_teams(rival, job) if has_won else found
