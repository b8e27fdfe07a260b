"""A slot with a grant format: its retransmissions, the search, and the bound."""

from typing import Any

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats
from mcnoma.formats import Splits, splits_of
from mcnoma_service.solvers.core.jit import kernel, routine
from mcnoma_service.solvers.core.slot import in_callers_units
from mcnoma_service.solvers.core.stop import NO_LIMIT, Stop, limit_hit
from mcnoma_service.solvers.links.publish import published_places
from mcnoma_service.solvers.links.table.posing import Packed, Request, packed, unpacked
from mcnoma_service.solvers.searches.flat.solve import flat_cell
from mcnoma_service.solvers.searches.formats.bound import FlatSlot, bound_by_places
from mcnoma_service.solvers.searches.formats.effort import effort_for
from mcnoma_service.solvers.searches.formats.job import Job
from mcnoma_service.solvers.searches.formats.model import Format, Model, make_model
from mcnoma_service.solvers.searches.formats.resend import admit
from mcnoma_service.solvers.searches.formats.runs import free_subcarriers
from mcnoma_service.solvers.searches.formats.search import (
    IMPOSSIBLE,
    add_pairs,
    first_answer,
    is_closed,
    search_runs,
    search_teams,
    try_without_pairs,
    with_bound,
)
from mcnoma_service.solvers.searches.formats.teams import NO_TEAM, Settled, team_at
from mcnoma_service.solvers.searches.formats.trim import trimmed
from mcnoma_service.solvers.searches.table.eesm.blocks import make_rows
from mcnoma_service.solvers.searches.table.eesm.bound import highest_sinrs, most_with_top_rows
from mcnoma_service.solvers.searches.table.eesm.resend import list_blocks
from mcnoma_service.solvers.searches.table.ending import Ending, Sent, outcome_of, published
from mcnoma_service.solvers.searches.table.proof import first_proof, reach_within
from mcnoma_service.solvers.solution import Outcome


@routine
def _as_sent(request: Request, model: Model, best: Settled) -> Sent:
    cap = request.slot.cap
    users, share = np.full((2, len(cap)), -1, np.int32), np.zeros((2, len(cap)))
    for i in range(len(cap)):
        if best.teams.owner[i] != NO_TEAM:
            users[0, i], users[1, i], split = team_at(best.teams, best.teams.owner[i])
            share[0, i] = cap[i] * model.share[split]
            share[1, i] = cap[i] - share[0, i]
    places = published_places(request.slot, request.link, users, share)
    return Sent(places, best.row, best.user_rate)


@kernel
def _solve(
    fields: Packed, beta: Floats, form: tuple[Any, ...], rule: tuple[Any, ...]
) -> tuple[Any, ...]:
    request, stop = unpacked(fields), Stop(*rule)
    slot, link, _, table = request
    cell, rows = flat_cell(request, stop.deadline_s), make_rows(table, beta)
    layers, blocks = min(slot.layers, max(cell.grants, 1)), list_blocks(cell, rows, table.resent)
    highest, (splits, decodes, is_contiguous) = highest_sinrs(slot, link), form
    most = most_with_top_rows(cell, rows, highest)
    model = make_model(request, cell, rows, most, Format(Splits(*splits), decodes, is_contiguous))
    admitted, unit = admit(model, cell, blocks, layers), model.worths.unit
    reach, free = reach_within(cell, layers, most), free_subcarriers(cell.cap, admitted.teams)
    effort = effort_for(model, len(free), layers, stop.max_iterations)
    job = Job(model, admitted.teams, free, layers, reach.grants, effort, stop)

    proof = first_proof(reach, reach.grants)
    first = first_answer(job, IMPOSSIBLE if proof.impossible else proof.bound / unit)
    found = search_runs(add_pairs(first, job), job)
    if not (effort.is_exact or is_closed(found, stop) or limit_hit(stop, 0)):
        flat = FlatSlot(cell, link, blocks, highest, reach)
        found = with_bound(found, bound_by_places(flat, job))
    found = try_without_pairs(search_teams(found, job), job, first)

    impossible = admitted.is_impossible if admitted.is_missed else found.bound < 0
    is_done = impossible or is_closed(found, stop)
    sent = _as_sent(request, model, trimmed(model, found.best))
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
    form = splits_of(table, problem.superposition)[:], decodes, is_contiguous
    return outcome_of(problem, *_solve(packed(problem, layers), table.eesm_beta, form, stop[:]))
