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
from mcnoma_service.solvers.searches.formats.effort import Effort
from mcnoma_service.solvers.searches.formats.model import Model
from mcnoma_service.solvers.searches.formats.offers import Offers, lone_offers, with_pairs
from mcnoma_service.solvers.searches.formats.path import (
    Auction,
    Pricing,
    best_path,
    first_pricing,
    lower_the_bound,
    restarted,
)
from mcnoma_service.solvers.searches.formats.runs import Runs, single_runs, team_runs
from mcnoma_service.solvers.searches.formats.sweep import Pool, sweep
from mcnoma_service.solvers.searches.formats.teams import Settled, Teams, settle
from mcnoma_service.solvers.searches.formats.tuning import TUNING
from mcnoma_service.solvers.searches.table.eesm.blocks import HARD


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
    bound: float  # in the worths' unit, on the schedules that meet the floors; under 0 if none does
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
def _wanted(found: Found, usual: int) -> int:
    """Searches of one kind."""
    return usual + TUNING.rescues if found.best.shortfall > 0 and found.bound >= 0 else usual


@routine
def _with_rival(found: Found, job: Job, teams: Teams) -> Found:
    rival, best = settle(job.model, teams), found.best
    if rival.cost < best.cost or (rival.cost == best.cost and rival.value > best.value):
        return Found(rival, found.bound, found.pricing, found.searches)
    return found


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
        return -TUNING.short_target
    return found.best.value


@routine
def _search_once(found: Found, job: Job, auction: Auction, rounds: int, width: int) -> Found:
    model, best = job.model, found.best
    pricing = lower_the_bound(found.pricing, model, auction, rounds, _target(found, job))
    path = best_path(model, auction, pricing.best_price if best.shortfall == 0 else pricing.price)
    teams = follow(model, auction, path, job.resent, width, best.value - best.cost)
    return _with_rival(Found(best, found.bound, pricing, found.searches), job, teams)


@routine
def first_answer(job: Job, auction: Auction, bound: float) -> Found:
    """Without pairs. No time limit cuts it."""
    found = Found(settle(job.model, job.resent), bound, first_pricing(job.model), 0)
    found = _search_once(found, job, auction, 0, 1)
    return _search_once(found, job, auction, TUNING.seat_rounds, TUNING.seat_width)


@routine
@stage(_standing)
def search_runs(found: Found, job: Job, unpaired: Auction) -> Found:
    if _is_over(found, job.stop):
        return found
    auction, effort, turn = unpaired, job.effort, 0
    if job.layers == 2:
        offers = with_pairs(unpaired.offers, job.model, unpaired.runs, HARD, job.stop.deadline_s)
        auction = Auction(unpaired.runs, offers, unpaired.grants)
        found = Found(found.best, found.bound, restarted(found.pricing), found.searches)
    while turn < _wanted(found, effort.run_searches) and not _is_over(found, job.stop):
        found = _search_once(found, job, auction, TUNING.rounds, effort.width)
        bound = min(found.bound, found.pricing.bound) if effort.is_exact else found.bound
        found, turn = Found(found.best, bound, found.pricing, found.searches + 1), turn + 1
        if found.pricing.bound < 0 or gap_closed(
            job.stop, _target(found, job), found.pricing.bound
        ):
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
    runs = team_runs(job.model, job.resent, teams)
    auction = Auction(runs, _offers(job, runs, stiffness), job.grants)
    pricing = lower_the_bound(
        restarted(found.pricing), job.model, auction, TUNING.seat_rounds, _target(found, job)
    )
    path = best_path(job.model, auction, pricing.best_price)
    return follow(job.model, auction, path, job.resent, TUNING.seat_width, -np.inf)


@routine
@stage(_standing)
def search_teams(found: Found, job: Job) -> Found:
    if _is_over(found, job.stop):
        return found
    model, stop, turn, sweeps = job.model, job.stop, 0, 0
    pool = Pool(job.free, _offers(job, single_runs(model, job.resent, job.free), HARD), job.grants)
    while turn < _wanted(found, job.effort.team_searches) and not _is_over(found, stop):
        teams = found.best.teams
        for stiffness in TUNING.stiffness:
            order = _order(len(job.free), sweeps, turn > 0 and not model.is_contiguous)
            teams, sweeps = sweep(model, teams, pool, order, stiffness), sweeps + 1
            found = _with_rival(found, job, teams)
            teams = _reseated(found, job, teams, stiffness)
            if limit_hit(stop, found.searches):
                return found
            found = _with_rival(found, job, teams)
        found, turn = Found(found.best, found.bound, found.pricing, found.searches + 1), turn + 1
    return found
