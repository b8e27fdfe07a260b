"""The stages that improve one of the engine's answers."""

from typing import NamedTuple

from mcnoma.arrays import Floats
from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.debugging import Standing, stage
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.stop import Stop, gap_closed, limit_hit
from mcnoma_service.solvers.links.impairments import Impairments
from mcnoma_service.solvers.links.table.cell import Cell
from mcnoma_service.solvers.searches.table.eesm.blocks import HARD, Rows
from mcnoma_service.solvers.searches.table.eesm.plan import (
    Plan,
    copy_of,
    even_powers,
    flat_powers,
    set_powers,
    topped_up,
)
from mcnoma_service.solvers.searches.table.eesm.refit import refit
from mcnoma_service.solvers.searches.table.eesm.settle import Settled, settle
from mcnoma_service.solvers.searches.table.eesm.sweep import Pairing, sweep
from mcnoma_service.solvers.searches.table.eesm.tally import Tally, set_weights
from mcnoma_service.solvers.searches.table.eesm.tuning import TUNING
from mcnoma_service.solvers.searches.table.eesm.visit import SweepRule
from mcnoma_service.solvers.searches.table.schedule import Score, beats, score_of


class Job(NamedTuple):
    cell: Cell
    link: Impairments
    rows: Rows
    tally: Tally
    pairing: Pairing
    grants: int  # for new data
    is_flat: bool  # the caps add up to no more than the budget
    shakes: int
    bound: float
    stop: Stop


def _standing(best: Settled, job: Job, *_: object) -> Standing:
    found = score_of(job.cell, best.user_rate, 0.0)
    return Standing(found.value, job.bound, found.shortfall)


@leaf
def is_better(cell: Cell, new: Floats, old: Floats) -> bool:
    """By the users' rates. No floor that is met may be given up."""
    for k in range(cell.nobody):
        if new[k] < cell.demand.floor[k] * (1 - FEASIBILITY_TOLERANCE) <= old[k]:
            return False
    return beats(score_of(cell, new, 0.0), score_of(cell, old, 0.0))


@leaf
def _is_over(job: Job, found: Score) -> bool:
    is_closed = found.shortfall == 0 and gap_closed(job.stop, found.value, job.bound)
    return is_closed or limit_hit(job.stop, 0) != 0


@routine
def _search_at(best: Settled, job: Job, power: Floats, layers: int, seed: int) -> Settled:
    """Two soft sweeps and then hard ones, from ``best`` at these powers. Returns the better.

    The first has a stiffness of 1, under which a place with no signal would add rate.
    """
    cell, link, tally, pairing = job.cell, job.link, job.tally, job.pairing
    if _is_over(job, score_of(cell, best.user_rate, 0.0)):
        return best
    plan = copy_of(best.plan)
    set_powers(cell, link, plan, power)
    set_weights(cell, tally, seed)
    sweep(cell, link, plan, tally, pairing, SweepRule(layers, job.grants, 1.0))
    set_weights(cell, tally, 0)
    stiffness = TUNING.stiffness * (1 + seed % TUNING.stiffnesses)
    sweep(cell, link, plan, tally, pairing, SweepRule(layers, job.grants, stiffness))
    for _ in range(TUNING.hard_sweeps):
        if not sweep(cell, link, plan, tally, pairing, SweepRule(layers, job.grants, HARD)):
            break
    if limit_hit(job.stop, 0):  # a search that was cut later might end lower
        return best
    found = settle(cell, link, job.rows, plan)
    return found if is_better(cell, found.user_rate, best.user_rate) else best


@routine
@stage(_standing)
def _sweep_blocks(best: Settled, job: Job, layers: int) -> Settled:
    """The engine leaves power unspent wherever a block's worst place decides its MCS."""
    return _search_at(best, job, topped_up(job.cell, best.plan.power), layers, 0)


@routine
@stage(_standing)
def _level_powers(best: Settled, job: Job, layers: int) -> Settled:
    """The engine puts most power on the worst places, which suits few users least."""
    if job.is_flat or job.shakes == 0:
        return best
    return _search_at(best, job, even_powers(job.cell, job.link, best.plan), layers, 0)


@routine
@stage(_standing)
def _shake_blocks(best: Settled, job: Job, layers: int) -> Settled:
    shakes = 0
    while shakes < job.shakes or (
        shakes < TUNING.most_shakes and score_of(job.cell, best.user_rate, 0.0).shortfall > 0
    ):
        shakes += 1
        best = _search_at(best, job, topped_up(job.cell, best.plan.power), layers, shakes)
    return best


@routine
@stage(_standing)
def _refit_blocks(best: Settled, job: Job) -> Settled:
    """It rescues up to a fifth of a lone user's rate. With more users it seldom gains."""
    cell, plan = job.cell, copy_of(best.plan)
    if _is_over(job, score_of(cell, best.user_rate, 0.0)):
        return best
    for k in range(cell.nobody):
        if 0 < best.user_rate[k] < cell.demand.ceiling[k] and not limit_hit(job.stop, 0):
            refit(cell, job.link, plan, job.tally, k)
    if limit_hit(job.stop, 0):
        return best
    found = settle(cell, job.link, job.rows, plan)
    return found if is_better(cell, found.user_rate, best.user_rate) else best


@routine
def improve(job: Job, plan: Plan, layers: int) -> Settled:
    """``plan`` is the engine's answer, or has only the retransmissions."""
    if job.is_flat:
        set_powers(job.cell, job.link, plan, flat_powers(job.cell))
    best = settle(job.cell, job.link, job.rows, plan)
    best = _sweep_blocks(best, job, layers)
    best = _level_powers(best, job, layers)
    best = _shake_blocks(best, job, layers)
    return _refit_blocks(best, job)
