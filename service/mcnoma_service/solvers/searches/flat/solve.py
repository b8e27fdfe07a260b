"""A flat slot: a first answer, prices and their bound, and then the search."""

from typing import Any

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats
from mcnoma.kinds import LONG_SEARCH
from mcnoma_service.solvers.core.jit import kernel, routine
from mcnoma_service.solvers.core.slot import in_callers_units
from mcnoma_service.solvers.core.stop import NO_LIMIT, UNLIMITED, Stop, limit_hit, only_time
from mcnoma_service.solvers.links.table.cell import SINR, Cell, cell_with_levels
from mcnoma_service.solvers.links.table.posing import Packed, Request, packed, unpacked
from mcnoma_service.solvers.searches.flat.effort import effort_for
from mcnoma_service.solvers.searches.flat.prices import first_prices, lower_the_bound, within_grants
from mcnoma_service.solvers.searches.flat.search import (
    Found,
    Job,
    first_answer,
    guide_for,
    is_closed,
    refit_blocks,
    search,
    try_each_alone,
)
from mcnoma_service.solvers.searches.flat.splits import all_spans, make_splits
from mcnoma_service.solvers.searches.flat.sweep import new_weighing
from mcnoma_service.solvers.searches.flat.tuning import TUNING
from mcnoma_service.solvers.searches.table.eesm.blocks import make_rows
from mcnoma_service.solvers.searches.table.eesm.bound import highest_sinrs, most_with_top_rows
from mcnoma_service.solvers.searches.table.eesm.plan import (
    fill_to_the_caps,
    flat_powers,
    set_powers,
)
from mcnoma_service.solvers.searches.table.eesm.resend import (
    admit_blocks,
    are_impossible,
    list_blocks,
    rate_served,
    whole_rate,
)
from mcnoma_service.solvers.searches.table.eesm.settle import as_sent
from mcnoma_service.solvers.searches.table.eesm.solve import search_mapped
from mcnoma_service.solvers.searches.table.eesm.tally import new_tally
from mcnoma_service.solvers.searches.table.ending import Ending, outcome_of, published
from mcnoma_service.solvers.searches.table.proof import first_proof, reach_within
from mcnoma_service.solvers.solution import Outcome, is_better, with_layers


@routine
def flat_cell(request: Request, deadline_s: float) -> Cell:
    """It has no levels, since no place here has to reach a threshold by itself."""
    slot, _, limits, table = request
    levels = np.empty(0, np.int32), np.empty((len(slot.weight) + 1, SINR + 1, 0))
    return cell_with_levels(slot, limits, table, levels, deadline_s)


@kernel
def _solve(fields: Packed, beta: Floats, rule: tuple[Any, ...]) -> tuple[Any, ...]:
    request, stop = unpacked(fields), Stop(*rule)
    slot, link, _, table = request
    cell, rows = flat_cell(request, stop.deadline_s), make_rows(table, beta)
    layers, blocks = min(slot.layers, max(cell.grants, 1)), list_blocks(cell, rows, table.resent)
    empty = admit_blocks(cell, link, blocks, layers)
    set_powers(cell, link, empty, flat_powers(cell))
    blocks_missed = rate_served(cell, blocks) < whole_rate(blocks)
    highest = highest_sinrs(slot, link)
    reach = reach_within(cell, layers, most_with_top_rows(cell, rows, highest))
    proof, effort = (
        first_proof(reach, reach.grants),
        effort_for(cell, layers, reach.grants, stop.max_iterations),
    )

    tally, work = new_tally(cell, rows.rough), new_weighing(cell)
    job = Job(cell, link, rows, tally, work, empty, layers, reach.grants, effort, stop)
    found, impossible = first_answer(job, proof.bound), proof.impossible
    if not (is_closed(found, stop) or limit_hit(stop, 0)):
        most = reach.demand.ceiling
        splits = make_splits(cell, link, rows, blocks, highest, most, layers, all_spans())
        pricing = first_prices(splits, reach)
        if not limit_hit(stop, 0):
            pricing = lower_the_bound(pricing, splits, TUNING.rounds, stop.deadline_s)
            guide = guide_for(cell, pricing.mean_price)
            if effort.is_long:
                pricing = lower_the_bound(pricing, splits, TUNING.long_rounds, stop.deadline_s)
            bound = min(found.bound, pricing.bound, within_grants(pricing.demand, reach.grants))
            found = try_each_alone(Found(found.best, found.score, bound, 0), job, guide)
            found, impossible = search(found, job, guide), impossible or pricing.impossible
    found = refit_blocks(found, job)

    if blocks_missed:
        impossible = are_impossible(cell, link, blocks)
    fill_to_the_caps(found.best.plan)
    sent, is_done = as_sent(slot, link, found.best), impossible or is_closed(found, stop)
    ending = Ending(
        iterations=max(found.searches, 1),
        limit=NO_LIMIT if is_done else limit_hit(stop, found.searches),
        floors_impossible=impossible,
        user_mcs=sent.user_mcs,
        shortfall=found.score.shortfall,
        blocks_missed=blocks_missed,
        rough_bound=in_callers_units(slot, first_proof(reach, cell.grants).bound),
        unpaired_bound=np.inf,
    )
    return published(request, sent, found.bound)[:], ending[:]


def search_directly(problem: Problem, layers: int, stop: Stop) -> Outcome:
    assert problem.mcs_table is not None
    beta = problem.mcs_table.eesm_beta
    return outcome_of(problem, *_solve(packed(problem, layers), beta, stop[:]))


def search_flat(problem: Problem, layers: int, stop: Stop) -> Outcome:
    """A long search, or one that meets its floors badly, goes on by the route for free power.

    A long one is then never below the answer without the mapping, nor below OMA's.
    """
    found = search_directly(problem, layers, stop)
    is_long = LONG_SEARCH <= stop.max_iterations < UNLIMITED
    goes_on = is_long or _meets_floors_badly(problem, found)
    if is_long and layers > 1 and not limit_hit(stop.inner(), 0):
        alone = search_directly(problem, 1, stop)
        alone = alone._replace(solution=with_layers(alone.solution, layers))
        found = _better_of(found, alone, shares_its_proof=False)
    if goes_on and not limit_hit(stop.inner(), 0):
        found = _better_of(found, search_mapped(problem, layers, stop), shares_its_proof=True)
    if goes_on and (limit := limit_hit(stop.inner(), 0)):
        found = found._replace(solution=found.solution._replace(limit=limit))
    return found


def _meets_floors_badly(problem: Problem, found: Outcome) -> bool:
    solution = found.solution
    if problem.min_rate is None or solution.floors_impossible:
        return False
    is_poor = solution.weighted_sum_rate < (1 - TUNING.poor_gap) * solution.upper_bound
    return found.shortfall > 0 or is_poor


def _better_of(found: Outcome, rival: Outcome, shares_its_proof: bool) -> Outcome:
    """A rival that the clock cut is thrown away, since one that was cut later might be worse."""
    if only_time(rival.solution.limit):
        return found
    best, own = rival if is_better(rival, found) else found, found.solution
    bound, impossible = own.upper_bound, own.floors_impossible
    if shares_its_proof and not (found.blocks_missed or rival.blocks_missed):
        bound = min(bound, rival.solution.upper_bound)
        impossible = impossible or rival.solution.floors_impossible
    solution = best.solution._replace(
        upper_bound=max(bound, best.solution.weighted_sum_rate),
        iterations=own.iterations,
        limit=own.limit,
        floors_impossible=impossible,
    )
    return best._replace(solution=solution)
