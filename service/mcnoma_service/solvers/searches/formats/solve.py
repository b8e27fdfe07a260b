"""A slot with a grant format: its retransmissions, the search, and the bound."""

from typing import Any

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats
from mcnoma.formats import Splits, splits_of
from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.jit import kernel, routine
from mcnoma_service.solvers.core.slot import in_callers_units
from mcnoma_service.solvers.core.stop import NO_LIMIT, Stop, limit_hit
from mcnoma_service.solvers.links.publish import published_places
from mcnoma_service.solvers.links.table.posing import Packed, Request, packed, unpacked
from mcnoma_service.solvers.searches.flat.prices import first_prices, lower_the_bound, within_grants
from mcnoma_service.solvers.searches.flat.solve import flat_cell
from mcnoma_service.solvers.searches.flat.splits import Spans, make_splits
from mcnoma_service.solvers.searches.flat.tuning import TUNING as FLAT_TUNING
from mcnoma_service.solvers.searches.formats.effort import effort_for
from mcnoma_service.solvers.searches.formats.model import SPLITS, Format, Model, make_model
from mcnoma_service.solvers.searches.formats.offers import lone_offers
from mcnoma_service.solvers.searches.formats.path import Auction
from mcnoma_service.solvers.searches.formats.resend import admit
from mcnoma_service.solvers.searches.formats.runs import free_subcarriers, neighbouring_runs
from mcnoma_service.solvers.searches.formats.search import (
    Found,
    Job,
    first_answer,
    is_closed,
    search_runs,
    search_teams,
)
from mcnoma_service.solvers.searches.formats.teams import NO_TEAM, Settled, team_at
from mcnoma_service.solvers.searches.table.eesm.blocks import HARD, make_rows
from mcnoma_service.solvers.searches.table.eesm.bound import highest_sinrs, most_with_top_rows
from mcnoma_service.solvers.searches.table.eesm.resend import list_blocks
from mcnoma_service.solvers.searches.table.ending import Ending, Sent, outcome_of, published
from mcnoma_service.solvers.searches.table.proof import first_proof, reach_within
from mcnoma_service.solvers.solution import Outcome


@routine
def spans_of(model: Model) -> Spans:
    """Each split, within the checker's tolerance. The first span begins at 0, for a user alone."""
    bottom, top = np.zeros(SPLITS), np.zeros(SPLITS)
    for j in range(SPLITS):
        top[j] = model.share[j] * (1 + 2 * FEASIBILITY_TOLERANCE)
        bottom[j] = model.share[j] * (1 - 2 * FEASIBILITY_TOLERANCE) if j else 0.0
    return Spans(bottom, top, False)


@routine
def _as_sent(request: Request, model: Model, best: Settled) -> Sent:
    cap = request.slot.cap
    users, share = np.full((2, len(cap)), -1, np.int32), np.zeros((2, len(cap)))
    for i in range(len(cap)):
        if best.teams.owner[i] != NO_TEAM:
            users[0, i], users[1, i], split = team_at(best.teams, best.teams.owner[i])
            share[0, i], share[1, i] = (
                cap[i] * model.share[split],
                cap[i] * (1 - model.share[split]),
            )
    return Sent(
        published_places(request.slot, request.link, users, share), best.row, best.user_rate
    )


@kernel
def _solve(
    fields: Packed, beta: Floats, rules: tuple[Any, ...], rule: tuple[Any, ...]
) -> tuple[Any, ...]:
    request, stop = unpacked(fields), Stop(*rule)
    slot, link, _, table = request
    cell, rows = flat_cell(request, stop.deadline_s), make_rows(table, beta)
    layers, blocks = min(slot.layers, max(cell.grants, 1)), list_blocks(cell, rows, table.resent)
    highest = highest_sinrs(slot, link)
    most = most_with_top_rows(cell, rows, highest)
    model = make_model(request, cell, rows, most, Format(Splits(*rules[0]), rules[1], rules[2]))
    admitted, unit = admit(model, cell, blocks, layers), model.worths.unit
    reach, free = reach_within(cell, layers, most), free_subcarriers(cell.cap, admitted.teams)
    proof, effort = (
        first_proof(reach, reach.grants),
        effort_for(model, len(free), stop.max_iterations),
    )

    job = Job(model, admitted.teams, free, layers, reach.grants, effort, stop)
    runs = neighbouring_runs(model, job.resent, free, effort.parts)
    unpaired = Auction(runs, lone_offers(model, runs, HARD), job.grants)
    found = first_answer(job, unpaired, -1.0 if proof.impossible else proof.bound / unit)
    found = search_runs(found, job, unpaired)
    if not (effort.is_exact or is_closed(found, stop) or limit_hit(stop, 0)):
        splits = make_splits(cell, link, rows, blocks, highest, most, layers, spans_of(model))
        if not limit_hit(stop, 0):
            rounds = FLAT_TUNING.rounds + (FLAT_TUNING.long_rounds if effort.is_long else 0)
            pricing = first_prices(splits, reach)
            pricing = lower_the_bound(pricing, splits, rounds, stop.deadline_s)
            bound = min(pricing.bound, within_grants(pricing.demand, reach.grants)) / unit
            bound = -1.0 if pricing.impossible else min(bound, found.bound)
            found = Found(found.best, bound, found.pricing, found.searches)
    found = search_teams(found, job)

    impossible = admitted.is_impossible if admitted.is_missed else found.bound < 0
    sent, is_done = _as_sent(request, model, found.best), impossible or is_closed(found, stop)
    ending = Ending(
        iterations=max(found.searches, 1),
        limit=NO_LIMIT if is_done else limit_hit(stop, found.searches),
        floors_impossible=impossible,
        user_mcs=sent.user_mcs,
        shortfall=found.best.shortfall,
        blocks_missed=admitted.is_missed,
        rough_bound=in_callers_units(slot, first_proof(reach, cell.grants).bound),
        unpaired_bound=np.inf,
    )
    return published(request, sent, found.bound * unit)[:], ending[:]


def search_grants(problem: Problem, layers: int, stop: Stop) -> Outcome:
    table = problem.mcs_table
    assert table is not None
    decodes, is_contiguous = problem.superposition is None, problem.grant_format == "contiguous"
    rules = splits_of(table, problem.superposition)[:], decodes, is_contiguous
    return outcome_of(problem, *_solve(packed(problem, layers), table.eesm_beta, rules, stop[:]))
