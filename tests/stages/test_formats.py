"""The stages for grant formats, against enumeration."""

import itertools

import numpy as np
import pytest

from mcnoma import Options, Termination
from mcnoma.formats import splits_of
from mcnoma_service import allocate
from mcnoma_service.solvers.links.table.posing import packed, unpacked
from mcnoma_service.solvers.searches.flat.solve import flat_cell
from mcnoma_service.solvers.searches.formats import choice, offers, runs
from mcnoma_service.solvers.searches.formats.model import NOBODY, Format, make_model
from mcnoma_service.solvers.searches.formats.resend import admit
from mcnoma_service.solvers.searches.table.eesm.blocks import HARD, make_rows
from mcnoma_service.solvers.searches.table.eesm.resend import list_blocks
from tests.fixed_set.families import buffered
from tests.support.formats import FORMATS, Enumeration, enumerated_optimum, small_slot, with_blocks
from tests.support.oracles import verified
from tests.support.slots import coarse_table, flat_slot


@pytest.mark.parametrize("superposition", [None, "lte-must"])
def test_the_best_team_on_each_run_at_any_prices(rng, superposition):
    problem = buffered(rng, flat_slot(rng, 4, 3)).replace(grant_format="contiguous")
    problem = problem.replace(superposition=superposition)
    request, table = unpacked(packed(problem, 2)), problem.mcs_table
    cell, rows = flat_cell(request, np.inf), make_rows(request.table, table.eesm_beta)
    form = Format(splits_of(table, superposition), superposition is None, True)
    model = make_model(request, cell, rows, cell.demand.ceiling.clip(max=99), form)
    nobody = admit(model, cell, list_blocks(cell, rows, request.table.resent), 2).teams
    listed = runs.neighbouring_runs(model, nobody, np.arange(3), 3, 3)
    offered = offers.with_pairs(
        offers.lone_offers(model, listed, HARD), model, listed, HARD, np.inf
    )

    unit = model.worths.unit * request.slot.units.rate * request.slot.units.weight
    price, judge = rng.uniform(0, 0.1, 4).astype(np.float32), Enumeration(problem)
    teams = [team for size in (1, 2) for team in itertools.permutations(range(4), size)]
    for r, (start, end) in enumerate(itertools.combinations(range(4), 2)):
        held = tuple(range(start, end))
        most = max(judge.team_value(t, held) / unit - price[list(t)].sum() for t in teams)
        found = choice.best_team(model, choice.Market(offered, price), r, NOBODY, 2, -np.inf)
        # It is more only where a partner who decodes a higher row fails at the weak user's.
        assert most - 1e-6 <= found.profit <= max(most, choice.LEAST_PROFIT) + 0.05


@pytest.mark.parametrize(("grant_format", "superposition"), FORMATS)
def test_no_stage_loses_ground_and_the_bound_holds(rng, grant_format, superposition):
    for _ in range(3):
        problem = small_slot(rng, grant_format, superposition)
        result = verified(problem, allocate(problem, Options(max_iterations=2)))
        assert result.upper_bound >= enumerated_optimum(problem) * (1 - 1e-9)


@pytest.mark.parametrize("grant_format", ["bitmap", "contiguous"])
def test_every_stage_runs_on_a_slot_with_everything(rng, stage_runs, grant_format):
    slot = buffered(rng, flat_slot(rng, 5, 20), 1).replace(mcs_table=coarse_table(7))
    problem = with_blocks(rng, slot.replace(grant_format=grant_format, max_scheduled_users=4), 2)
    floor = np.minimum(problem.max_rate, 1e3) * (np.arange(5) < 3)
    result = verified(
        problem := problem.replace(min_rate=floor), allocate(problem, Options(max_iterations=2))
    )
    assert result.termination != Termination.OPTIMAL
    assert {"formats: add pairs", "formats: search runs"} <= {run.name for run in stage_runs()}
