"""A problem with an SINR mapping: the engine's answers, improved, and a new bound."""

from typing import Any, NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats, Ints
from mcnoma.kinds import Kind, kind_of
from mcnoma_service.solvers.core.jit import kernel, leaf, routine
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.core.slot import assign, in_callers_units
from mcnoma_service.solvers.core.stop import NO_LIMIT, UNLIMITED, Stop, gap_closed, limit_hit
from mcnoma_service.solvers.links.impairments import Impairments
from mcnoma_service.solvers.links.table.cell import (
    LEVELS_A_VECTOR,
    Cell,
    cell_with_levels,
    needs_for,
    set_resent_sinr,
)
from mcnoma_service.solvers.links.table.posing import Packed, packed, unpacked
from mcnoma_service.solvers.links.table.relaxation import Prices, new_lists
from mcnoma_service.solvers.links.table.resend import admit
from mcnoma_service.solvers.searches.table.eesm.blocks import make_rows
from mcnoma_service.solvers.searches.table.eesm.bound import highest_sinrs, most_rates, staircase
from mcnoma_service.solvers.searches.table.eesm.plan import (
    Plan,
    empty_plan,
    fill_to_the_caps,
    plan_of,
)
from mcnoma_service.solvers.searches.table.eesm.resend import (
    Blocks,
    admit_blocks,
    are_impossible,
    least_sinr,
    list_blocks,
    rate_served,
    whole_rate,
)
from mcnoma_service.solvers.searches.table.eesm.search import Job, improve, is_better
from mcnoma_service.solvers.searches.table.eesm.settle import as_sent, trim
from mcnoma_service.solvers.searches.table.eesm.sweep import new_pairing
from mcnoma_service.solvers.searches.table.eesm.tally import new_tally
from mcnoma_service.solvers.searches.table.eesm.tuning import TUNING
from mcnoma_service.solvers.searches.table.ending import Ending, outcome_of, published
from mcnoma_service.solvers.searches.table.proof import Start, first_proof, lowered, reach_within
from mcnoma_service.solvers.searches.table.schedule import Score, score_of
from mcnoma_service.solvers.searches.table.solve import search_with_prices
from mcnoma_service.solvers.searches.table.tuning import TUNING as ENGINE
from mcnoma_service.solvers.solution import Outcome
from mcnoma_service.solvers.solution import is_better as is_better_outcome


class _Engines(NamedTuple):
    """How the table engine ended."""

    prices: Prices
    iterations: int
    limit: int


class _Effort(NamedTuple):
    shakes: int
    steps: int  # of the staircase
    gap: float  # at which the rounds of the bound end


@leaf
def _effort(users: int, subcarriers: int, max_iterations: int) -> _Effort:
    size = (users + 2) * (subcarriers + 2)
    shakes = min(max(TUNING.shaken_size // size - 1, 0), TUNING.most_shakes)
    steps, gap = max(int(TUNING.steps / np.sqrt(users)), TUNING.least_steps), TUNING.usual_gap
    if TUNING.iterations_a_shake <= max_iterations < UNLIMITED:
        shakes += min(max_iterations, ENGINE.most_extra_kicks) // TUNING.iterations_a_shake
        steps, gap = 2 * steps, 0.0
    return _Effort(shakes, min(steps, 2 * LEVELS_A_VECTOR - 1), gap)


@routine
def _first_prices(cell: Cell, engines: Prices, found: Score, is_flat: bool) -> Floats:
    """The engine's, unless it chased floors that have since been met. None may be 0."""
    price, most = np.zeros(cell.nobody + 2), np.inf if found.shortfall > 0 else ENGINE.short_price
    for k in range(cell.nobody):
        price[k] = weight = cell.demand.weight[k]
        if engines.user[k] > 0:
            price[k] = min(engines.user[k], most * max(weight, ENGINE.least_weight))
    power = engines.power if found.shortfall > 0 else min(engines.power, found.value)
    price[-1] = max(0.0 if is_flat else power, SIGNIFICANT * found.value)
    return price


@routine
def _admit(
    cell: Cell, link: Impairments, blocks: Blocks, places: Ints, layers: int
) -> tuple[Plan, bool]:
    """Fill in ``cell.resent`` as the engine did, unless effective SINRs let more be served.

    Returns whether they do, after a plan that has those alone.
    """
    if not admit(cell, places, layers).some_missed:
        return empty_plan(cell), False
    engines, engines_rate = cell.resent.copy(), rate_served(cell, blocks)
    plan = admit_blocks(cell, link, blocks, layers)
    serves_more = rate_served(cell, blocks) > engines_rate
    if not serves_more:
        assign(cell.resent, engines)
    return plan, serves_more


@leaf
def _ease_retransmissions(cell: Cell, link: Impairments, blocks: Blocks) -> None:
    """For the bound, each needs on every place only the least that it could need on any."""
    for x in range(len(blocks.user)):
        sinr = np.inf
        for i in blocks.subcarrier[blocks.start[x] : blocks.start[x + 1]]:
            sinr = min(sinr, least_sinr(cell, link, blocks, x, i))
        set_resent_sinr(cell, link, blocks.user[x], sinr)


@kernel
def _solve(
    fields: Packed,
    beta: Floats,
    is_flat: bool,
    starts: Packed,
    engines: _Engines,
    rule: tuple[Any, ...],
) -> tuple[Any, ...]:
    """Each of two ``starts`` has users and powers. The second has no layers if it is not wanted."""
    request, stop = unpacked(fields), Stop(*rule)
    slot, link, limits, table = request
    rows = make_rows(table, beta)
    effort = _effort(len(slot.weight), len(slot.cap), stop.max_iterations)
    highest = highest_sinrs(slot, link)
    sinr, rate = staircase(rows, highest, effort.steps)
    levels = np.zeros(effort.steps + 1, np.int32), needs_for(link, table, sinr, rate)
    cell = cell_with_levels(slot, limits, table, levels, stop.deadline_s)
    layers = min(slot.layers, max(cell.grants, 1))
    blocks = list_blocks(cell, rows, table.resent)
    resent_only, serves_more = _admit(cell, link, blocks, table.resent, layers)
    blocks_missed = rate_served(cell, blocks) < whole_rate(blocks)
    reach = reach_within(cell, layers, most_rates(cell, rows, highest))
    proof, timed = (
        first_proof(reach, reach.grants),
        Stop(stop.tolerance, stop.deadline_s, UNLIMITED),
    )

    tally, pairing = new_tally(cell, rows.rough), new_pairing()
    job = Job(
        cell, link, rows, tally, pairing, reach.grants, is_flat, effort.shakes, proof.bound, timed
    )
    (users, power_w), (other_users, other_w) = starts
    if serves_more:
        best = improve(job, resent_only, layers)
    else:
        best = improve(job, plan_of(slot, cell, users, power_w), min(len(users), layers))
    if len(other_users) and not serves_more:
        other = improve(
            job, plan_of(slot, cell, other_users, other_w), min(len(other_users), layers)
        )
        if is_better(cell, other.user_rate, best.user_rate):
            best = other
    if is_flat:
        fill_to_the_caps(best.plan)
    else:
        trim(cell, link, rows, best)

    found = score_of(cell, best.user_rate, 0.0)
    start = Start(_first_prices(cell, engines.prices, found, is_flat), 0.0, found)
    proving = Stop(max(stop.tolerance, effort.gap), stop.deadline_s, ENGINE.rounds)
    _ease_retransmissions(cell, link, blocks)
    proof = lowered(proof, cell, new_lists(cell), start, layers, proving)
    impossible = are_impossible(cell, link, blocks) if blocks_missed else proof.impossible
    is_done = impossible or (found.shortfall == 0 and gap_closed(stop, found.value, proof.bound))
    sent = as_sent(slot, link, best)
    ending = Ending(
        iterations=engines.iterations,
        limit=NO_LIMIT if is_done else limit_hit(timed, 0) or engines.limit,
        floors_impossible=impossible,
        user_mcs=sent.user_mcs,
        shortfall=found.shortfall,
        blocks_missed=blocks_missed,
        rough_bound=in_callers_units(slot, first_proof(reach, cell.grants).bound),
        unpaired_bound=np.inf,
    )
    return published(request, sent, proof.bound)[:], ending[:]


def search_mapped(problem: Problem, layers: int, stop: Stop) -> Outcome:
    """It improves the engine's answer without pairing too, and so is never below OMA's.

    The first start is the answer that the problem would get without its mapping.
    """
    assert problem.mcs_table is not None
    first, prices, _ = search_with_prices(problem, layers, stop)
    starts = [first.solution[:2], (first.solution.users[:0], first.solution.power_w[:0])]
    if layers > 1 and not limit_hit(stop.inner(), 0):
        alone = search_with_prices(problem, 1, stop).outcome
        if not alone.blocks_missed:
            starts[1] = alone.solution[:2]
        if is_better_outcome(alone, first) and not first.solution.floors_impossible:
            starts.reverse()

    is_flat = kind_of(problem) == Kind.FLAT
    engines = _Engines(prices, first.solution.iterations, first.solution.limit)
    fields, beta = packed(problem, layers), problem.mcs_table.eesm_beta
    return outcome_of(problem, *_solve(fields, beta, is_flat, tuple(starts), engines, stop[:]))
