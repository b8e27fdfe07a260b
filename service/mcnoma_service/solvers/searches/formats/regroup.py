"""One search of the teams: sweeps from soft thresholds to hard ones, and new seats after some."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.stop import limit_hit
from mcnoma_service.solvers.core.subcarriers import draw
from mcnoma_service.solvers.searches.formats.beam import follow
from mcnoma_service.solvers.searches.formats.job import Job
from mcnoma_service.solvers.searches.formats.model import Model
from mcnoma_service.solvers.searches.formats.offers import Offers, lone_offers, with_pairs
from mcnoma_service.solvers.searches.formats.path import Auction, lower_the_bound, start_pricing
from mcnoma_service.solvers.searches.formats.runs import Runs, single_runs, team_runs
from mcnoma_service.solvers.searches.formats.sweep import Pool, sweep
from mcnoma_service.solvers.searches.formats.teams import Settled, Teams, better_of, settle
from mcnoma_service.solvers.searches.formats.tuning import NEVER, TUNING
from mcnoma_service.solvers.searches.table.eesm.blocks import HARD


class Guide(NamedTuple):
    """What a search goes by. Its schedules are still judged by the job's own model."""

    model: Model
    pool: Pool  # with that model's worths
    price: Floats  # from which new seats start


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
def _offers(job: Job, model: Model, runs: Runs, stiffness: float) -> Offers:
    offers = lone_offers(model, runs, stiffness)
    if job.layers == 1:
        return offers
    return with_pairs(offers, model, runs, stiffness, job.stop.deadline_s)


@routine
def new_pool(job: Job, model: Model) -> Pool:
    runs = single_runs(model, job.resent, job.free)
    return Pool(job.free, _offers(job, model, runs, HARD), runs.first, job.grants)


@leaf
def _worth(model: Model, now: Settled) -> float:
    """With that model's costs for the floors that are missed."""
    worths, worth = model.worths, now.value
    for k in range(len(now.user_rate)):
        if now.user_rate[k] < worths.floor[k]:
            worth -= (worths.floor[k] - now.user_rate[k]) * worths.urgency[k] + worths.miss[k]
    return worth


@routine
def _reseated(job: Job, guide: Guide, teams: Teams, stiffness: float, target: float) -> Teams:
    """The teams' sets, with the users chosen again."""
    model, runs = guide.model, team_runs(guide.model, job.resent, teams)
    auction = Auction(runs, _offers(job, model, runs, stiffness), job.grants)
    pricing = start_pricing(model, auction, guide.price)
    pricing = lower_the_bound(pricing, model, auction, TUNING.seat_rounds, target)
    return follow(model, auction, pricing.best, job.resent, job.effort.width, -np.inf)


@routine
def regroup(job: Job, guide: Guide, start: Settled, turn: int) -> tuple[Settled, Settled]:
    """The best of the schedules that it passes through before time is up, and the last."""
    teams, best, steps = start.teams, start, len(TUNING.stiffness)
    is_shuffled, target = turn > 0 and not job.model.is_contiguous, _worth(guide.model, start)
    now = start
    for step in range(steps):
        order = _order(len(job.free), turn * steps + step, is_shuffled)
        teams = sweep(guide.model, teams, guide.pool, order, TUNING.stiffness[step])
        if limit_hit(job.stop, 0):
            break
        now = settle(job.model, teams)
        best, target = better_of(best, now), max(target, _worth(guide.model, now))
        if TUNING.seat_stiffness[step] != NEVER:
            teams = _reseated(job, guide, teams, TUNING.seat_stiffness[step], target)
            if limit_hit(job.stop, 0):
                break
            best = better_of(best, settle(job.model, teams))
    return best, now
