"""A problem with an MCS table: search first, prove afterwards, and go on if the gap is wide."""

from typing import Any, NamedTuple

from mcnoma import Problem
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.jit import formula, kernel, leaf, routine
from mcnoma_service.solvers.core.slot import Posed, in_callers_units, normalise
from mcnoma_service.solvers.core.stop import (
    ITERATION_LIMIT,
    NO_LIMIT,
    TIME_LIMIT,
    Stop,
    gap_closed,
    limit_hit,
)
from mcnoma_service.solvers.links.impairments import Impairments, impairments
from mcnoma_service.solvers.links.table.cell import Cell, Table, make_cell
from mcnoma_service.solvers.links.table.posing import posed_with_table
from mcnoma_service.solvers.links.table.relaxation import Prices, new_lists
from mcnoma_service.solvers.links.table.resend import admit
from mcnoma_service.solvers.prices.demand import Demand, demand_of
from mcnoma_service.solvers.searches.table.effort import (
    KICKS_FOR_A_FLOOR,
    KICKS_FOR_A_WIDE_GAP,
    SWEEPS,
    Effort,
    effort_for,
)
from mcnoma_service.solvers.searches.table.proof import (
    Limits,
    Proof,
    first_proof,
    improved,
    limits_of,
)
from mcnoma_service.solvers.searches.table.publish import publish_schedule
from mcnoma_service.solvers.searches.table.schedule import Schedule, Score, score
from mcnoma_service.solvers.searches.table.search import Guide, Search, begin, take_step
from mcnoma_service.solvers.solution import Outcome, Solution

# An answer this near the bound without pairing may pass it after a few cheap rounds, which spares a
# whole search without pairing.
_NEAR, _UNPAIRED_ROUNDS = 0.9, 4


class Searched(NamedTuple):
    outcome: Outcome
    # In the kernels' units: its bound's prices, and what that adds to the subcarriers' profits.
    prices: Prices
    rest: float


class _Found(NamedTuple):
    best: Schedule
    proof: Proof
    unpaired_bound: float
    iterations: int


class _Steps(NamedTuple):
    """Turns of the search, counted from its first sweep."""

    start: int
    end: int
    sure: int  # those before this are not cut


@formula
def _is_closed(stop: Stop, found: Score, bound: float) -> bool:
    return found.shortfall == 0 and gap_closed(stop, found.value, bound)


@leaf
def _go_on(
    cell: Cell, search: Search, guide: Guide, steps: _Steps, bound: float, stop: Stop
) -> int:
    """Returns the next turn."""
    turn, in_time = steps.start, clock_s() < stop.deadline_s
    while turn < steps.end and (in_time or turn < steps.sure):
        if turn > 0 and _is_closed(stop, score(cell, search.best), bound):
            break
        in_time, turn = take_step(cell, search, guide, turn, turn < steps.sure), turn + 1
    return turn


@formula
def _kicks(effort: Effort, found: Score, bound: float, layers: int) -> int:
    if found.shortfall > 0:
        return effort.kicks + KICKS_FOR_A_FLOOR
    if layers == 2 and found.value < (1 - effort.usual_gap) * bound:
        return max(effort.kicks, KICKS_FOR_A_FLOOR if effort.has_floors else KICKS_FOR_A_WIDE_GAP)
    return effort.kicks


@routine
def _find(cell: Cell, limits: Limits, layers: int, stop: Stop) -> _Found:
    effort, lists = effort_for(cell, stop.max_iterations), new_lists(cell)
    search, proof = begin(cell, layers), first_proof(limits.demand, limits.grants)
    guide, most = Guide(proof.prices, lists), stop.max_iterations
    steps = _Steps(0, min(SWEEPS, most), effort.sure_steps)
    turn = _go_on(cell, search, guide, steps, proof.bound, stop)
    for is_extra in False, True:
        if is_extra and (effort.extra_kicks == 0 or limit_hit(stop, turn + proof.rounds)):
            break
        usual_gap = 0.0 if is_extra or effort.kicks else effort.usual_gap
        rounds = min(effort.extra_rounds if is_extra else effort.rounds, most - turn - proof.rounds)
        proving = Stop(max(stop.tolerance, usual_gap), stop.deadline_s, rounds)
        proof = improved(proof, cell, layers, limits, search, lists, proving)
        kicks = _kicks(effort, score(cell, search.best), proof.bound, layers)
        end = min(turn + (effort.extra_kicks if is_extra else kicks), most - proof.rounds)
        guide, steps = Guide(proof.prices, lists), _Steps(turn, end, effort.sure_steps)
        turn = _go_on(cell, search, guide, steps, proof.bound, stop)

    found, unpaired = score(cell, search.best), proof.unpaired_bound
    in_doubt = _NEAR * unpaired < found.value < unpaired and not _is_closed(
        stop, found, proof.bound
    )
    if layers == 2 and in_doubt and not limit_hit(stop, 0):
        proving, start = (
            Stop(0.0, stop.deadline_s, _UNPAIRED_ROUNDS),
            first_proof(limits.demand, limits.grants),
        )
        unpaired = min(unpaired, improved(start, cell, 1, limits, search, lists, proving).bound)
    return _Found(search.best, proof, unpaired, turn + proof.rounds)


@kernel
def _solve(fields: tuple[tuple[Any, ...], ...], rule: tuple[Any, ...]) -> tuple[Any, ...]:
    """Plain tuples cross into numba several times faster than named ones."""
    slot, link, stop = normalise(Posed(*fields[0])), Impairments(*fields[1]), Stop(*rule)
    table = Table(*fields[3])
    cell = make_cell(slot, link, Demand(*fields[2]), table, stop.deadline_s)
    layers = min(slot.layers, max(cell.grants, 1))
    blocks_missed, limits = not admit(cell, table.resent, layers), limits_of(cell)
    best, proof, unpaired, used = _find(cell, limits, layers, stop)

    found, impossible, limit = score(cell, best), proof.impossible or blocks_missed, NO_LIMIT
    if not (impossible or _is_closed(stop, found, proof.bound)):
        late = clock_s() >= stop.deadline_s
        limit = TIME_LIMIT if late else ITERATION_LIMIT * (used >= stop.max_iterations)
    rough = first_proof(limits.demand, cell.grants).bound
    if len(table.resent) == 0:  # each user of a pair would earn more alone
        rough = min(rough, proof.floorless_bound * (3 - layers))
    published, user_mcs = publish_schedule(slot, link, table, cell, best, proof.bound)
    solution = (*published[:], min(used, stop.max_iterations), limit, impossible, user_mcs)
    ending = (
        found.shortfall,
        blocks_missed,
        in_callers_units(slot, rough),
        in_callers_units(slot, unpaired),
    )
    return solution, ending, proof.prices[:], proof.rest


def search_for_milp(problem: Problem, layers: int, stop: Stop) -> Searched:
    slot, table = posed_with_table(problem, layers)
    fields = slot[:], impairments(problem)[:], demand_of(problem)[:], table[:]
    solution, ending, prices, rest = _solve(fields, stop[:])
    return Searched(Outcome(Solution(*solution), *ending), Prices(*prices), rest)


def search_table(problem: Problem, layers: int, stop: Stop) -> Outcome:
    return search_for_milp(problem, layers, stop).outcome
