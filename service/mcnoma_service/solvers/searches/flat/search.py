"""The stages of the search at flat power.

Each makes whole candidates in a fixed order, and one that the clock cuts is thrown away. So a
longer time limit never gives less.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.debugging import Standing, stage
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import NEGLIGIBLE
from mcnoma_service.solvers.core.stop import Stop, gap_closed, limit_hit
from mcnoma_service.solvers.core.subcarriers import MOST_DRAWN, draw
from mcnoma_service.solvers.links.impairments import Impairments
from mcnoma_service.solvers.links.table.cell import Cell, wants_rate
from mcnoma_service.solvers.prices.demand import FLOOR_SLACK
from mcnoma_service.solvers.searches.flat.effort import Effort
from mcnoma_service.solvers.searches.flat.grants import bar_the_unlikely, keep_to_grants
from mcnoma_service.solvers.searches.flat.sweep import Weighing, sweep
from mcnoma_service.solvers.searches.flat.tuning import TUNING
from mcnoma_service.solvers.searches.table.eesm.blocks import HARD, Rows
from mcnoma_service.solvers.searches.table.eesm.plan import Plan, copy_of, subcarriers_used
from mcnoma_service.solvers.searches.table.eesm.refit import refit
from mcnoma_service.solvers.searches.table.eesm.settle import Settled, settle
from mcnoma_service.solvers.searches.table.eesm.tally import Tally, set_weights, shuffle_route
from mcnoma_service.solvers.searches.table.eesm.visit import SweepRule
from mcnoma_service.solvers.searches.table.schedule import Score, beats, score_of


class Job(NamedTuple):
    cell: Cell
    link: Impairments
    rows: Rows
    tally: Tally
    work: Weighing
    empty: Plan  # it has only the retransmissions
    layers: int
    grants: int  # for new data
    effort: Effort
    stop: Stop


class Found(NamedTuple):
    best: Settled
    score: Score  # its ``power`` counts the subcarriers in use
    bound: float
    searches: int


class Guide(NamedTuple):
    """What the soft sweeps go by, for each user."""

    discount: Floats  # its price over its weight, up to 1
    lift: Floats  # what a nat under its floor costs
    alone: Floats  # with few grants: its value with the band to itself


class Start(NamedTuple):
    seed: int
    shake: float
    is_from_best: bool
    unpaired_sweeps: int
    hardening: float  # the factor on each stiffness
    is_rescue: bool  # of a floor, so the lifts count for more


def _standing(found: Found, *_: object) -> Standing:
    return Standing(found.score.value, found.bound, found.score.shortfall)


@routine
def _judged(job: Job, plan: Plan) -> tuple[Settled, Score]:
    settled = settle(job.cell, job.link, job.rows, plan)
    return settled, score_of(job.cell, settled.user_rate, subcarriers_used(plan))


@routine
def _with_rival(found: Found, rival: Settled, score: Score) -> Found:
    return Found(rival, score, found.bound, found.searches) if beats(score, found.score) else found


@leaf
def is_closed(found: Found, stop: Stop) -> bool:
    return found.score.shortfall == 0 and gap_closed(stop, found.score.value, found.bound)


@routine
def first_answer(job: Job, bound: float) -> Found:
    """One sweep without pairs, which no time limit cuts."""
    plan = copy_of(job.empty)
    set_weights(job.cell, job.tally, 0)
    stiffness = 1.0 if len(plan.power) > 2 * job.cell.nobody else HARD  # by how wide blocks will be
    sweep(
        job.cell, job.link, plan, job.tally, job.work, SweepRule(1, job.grants, stiffness), np.inf
    )
    settled, score = _judged(job, plan)
    return Found(settled, score, bound, 0)


@routine
def guide_for(cell: Cell, price: Floats) -> Guide:
    guide = Guide(np.ones(cell.nobody), np.zeros(cell.nobody), np.zeros(cell.nobody))
    for k in range(cell.nobody):
        weight = cell.demand.weight[k]
        if price[k] < weight:
            guide.discount[k] = price[k] / weight
        guide.lift[k] = max(price[k] - weight, 0.0) + TUNING.first_lift
    return guide


@leaf
def _start_after(found: Found) -> Start:
    """A block keeps near the row that it began on, and pairs from the first begin on low ones."""
    seed, shake = found.searches, TUNING.shake
    if found.score.shortfall > 0 and seed > 2:
        return Start(seed, shake, seed % 2 == 0, 0, 1.0, True)
    if seed % 3 == 1:
        return Start(seed, 0.0 if seed == 1 else shake, False, 2, 1.0, False)
    if seed % 3 == 2:
        return Start(seed, shake / 2, True, 0, 1.0, False)
    hardening = TUNING.hardening if seed % 6 == 3 else 1.0
    return Start(seed, shake if seed else 0.0, False, 0, hardening, False)


@leaf
def _set_weights(job: Job, guide: Guide, start: Start, x: int) -> None:
    """For the ``x``-th sweep of a search."""
    priced, stiffness, shake = TUNING.priced[x], TUNING.stiffness[x], 0.0 if x else start.shake
    set_weights(job.cell, job.tally, 0)
    for k in range(job.cell.nobody):
        block = job.tally.blocks[k]
        if stiffness == HARD:
            block["urgency"] *= guide.lift[k] if start.is_rescue else 1.0
            continue
        factor = np.exp(shake * (2 * draw(start.seed, k) / MOST_DRAWN - 1)) if shake else 1.0
        if guide.discount[k] < 1:
            block["weight"] *= guide.discount[k] ** priced
        block["weight"] *= factor
        block["urgency"] = min(block["urgency"], guide.lift[k] * factor)
        block["floor"] *= 1 + TUNING.floor_margin / stiffness  # as soft rates are higher too
        if start.is_rescue:
            block["weight"] += TUNING.past_the_floor * block["urgency"]


@leaf
def _lift_the_short(cell: Cell, guide: Guide, user_rate: Floats) -> None:
    for k in range(cell.nobody):
        if user_rate[k] < cell.demand.floor[k] * (1 - FLOOR_SLACK):
            guide.lift[k] = min(guide.lift[k] * TUNING.short_raise, TUNING.most_lift)
        else:
            guide.lift[k] /= TUNING.met_fall


@routine
def _search_once(found: Found, job: Job, guide: Guide) -> Found:
    """The first sweep has grants for everyone. Only those who earn most in it keep one.

    While a floor is missed the last sweep is made twice, to pass on what it frees.
    """
    cell, link, tally, start = job.cell, job.link, job.tally, _start_after(found)
    plan, last = (
        copy_of(found.best.plan if start.is_from_best else job.empty),
        len(TUNING.priced) - 1,
    )
    shuffle_route(tally, start.seed)
    for sweeps in range(last + (2 if found.score.shortfall > 0 else 1)):
        x = min(sweeps, last)
        _set_weights(job, guide, start, x)
        if x == 0 and job.effort.has_few_grants and start.seed % 2 == 1:
            bar_the_unlikely(cell, tally, guide.alone, job.grants)
        rule = SweepRule(
            layers=1 if x < start.unpaired_sweeps else job.layers,
            grants=job.grants if x else cell.nobody,
            stiffness=min(TUNING.stiffness[x] * start.hardening, HARD),
        )
        if not sweep(cell, link, plan, tally, job.work, rule, job.stop.deadline_s):
            return found
        if x == 0 and job.effort.has_few_grants:
            keep_to_grants(cell, link, plan, tally, job.grants)
    settled, score = _judged(job, plan)
    if score.shortfall > 0:
        _lift_the_short(cell, guide, settled.user_rate)
    counted = Found(found.best, found.score, found.bound, found.searches + 1)
    return _with_rival(counted, settled, score)


@leaf
def _restarts_wanted(found: Found, job: Job) -> int:
    if found.score.shortfall > 0:
        return max(job.effort.restarts, job.effort.restarts_for_a_floor)
    excess = 1 - TUNING.usual_gap - found.score.value / max(found.bound, NEGLIGIBLE)
    return job.effort.restarts + min(
        max(int(excess / TUNING.gap_a_restart), 0), TUNING.most_restarts
    )


@routine
@stage(_standing)
def search(found: Found, job: Job, guide: Guide) -> Found:
    while found.searches <= _restarts_wanted(found, job):
        if is_closed(found, job.stop) or limit_hit(job.stop, found.searches):
            break
        found = _search_once(found, job, guide)
    return found


@routine
@stage(_standing)
def try_each_alone(found: Found, job: Job, guide: Guide) -> Found:
    """With few grants, a user who earns little in a crowd may be best with the band to itself."""
    cell, tally = job.cell, job.tally
    if not job.effort.has_few_grants or job.grants == 0 or is_closed(found, job.stop):
        return found
    set_weights(cell, tally, 0)
    for k in range(cell.nobody):
        if wants_rate(cell, k) and not limit_hit(job.stop, 0):
            plan = copy_of(job.empty)
            refit(cell, job.link, plan, tally, k)
            settled, score = _judged(job, plan)
            found, guide.alone[k] = _with_rival(found, settled, score), score.value
    return found


@routine
@stage(_standing)
def refit_blocks(found: Found, job: Job) -> Found:
    """A lone user gets its best places, and one who drains its buffer the fewest that do."""
    plan = copy_of(found.best.plan)
    for k in range(job.cell.nobody):
        if found.best.user_rate[k] > 0:
            if limit_hit(job.stop, 0):
                return found
            refit(job.cell, job.link, plan, job.tally, k)
    settled, score = _judged(job, plan)
    return _with_rival(found, settled, score)
