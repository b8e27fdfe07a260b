"""A problem with an MCS table: search first, prove afterwards, and go on if the gap is wide."""

from typing import Any, NamedTuple

from mcnoma import Problem
from mcnoma_service.solvers.core.clock import compiled_clock_s
from mcnoma_service.solvers.core.jit import formula, kernel, leaf, routine
from mcnoma_service.solvers.core.slot import Posed, normalise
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
from mcnoma_service.solvers.searches.table.proof import Proof, first_proof, improved, limits_of
from mcnoma_service.solvers.searches.table.publish import publish_schedule
from mcnoma_service.solvers.searches.table.schedule import Schedule, Score, beats, score
from mcnoma_service.solvers.searches.table.search import Guide, Search, begin, take_step
from mcnoma_service.solvers.solution import Solution

_UNPAIRED_ROUNDS = 6


class Searched(NamedTuple):
    solution: Solution
    # In the kernels' units: its bound's prices, and what that adds to the subcarriers' profits.
    prices: Prices
    rest: float


class _Found(NamedTuple):
    best: Schedule
    proof: Proof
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
    turn, in_time = steps.start, compiled_clock_s() < stop.deadline_s
    while turn < steps.end and (in_time or turn < steps.sure):
        if turn > 0 and _is_closed(stop, score(cell, search.best), bound):
            break
        in_time, turn = take_step(cell, search, guide, turn, turn < steps.sure), turn + 1
    return turn


@formula
def _kicks(effort: Effort, found: Score, bound: float, layers: int) -> int:
    """Without pairing they do not depend on the bound, which is for the problem as posed."""
    if found.shortfall > 0:
        return effort.kicks + KICKS_FOR_A_FLOOR
    if layers == 2 and found.value < (1 - effort.usual_gap) * bound:
        return max(effort.kicks, KICKS_FOR_A_FLOOR if effort.has_floors else KICKS_FOR_A_WIDE_GAP)
    return effort.kicks


@routine
def _find(cell: Cell, posed: Cell, layers: tuple[int, int], stop: Stop) -> _Found:
    """``posed`` is the cell that the bound is for. ``layers`` are the search's and the bound's."""
    effort, limits, lists = effort_for(cell, stop.max_iterations), limits_of(posed), new_lists(cell)
    search, proof = begin(cell, layers[0]), first_proof(limits)
    guide, most = Guide(proof.prices, lists), stop.max_iterations
    steps = _Steps(0, min(SWEEPS, most), effort.sure_steps)
    turn = _go_on(cell, search, guide, steps, proof.bound, stop)
    for is_extra in False, True:
        tolerance = (
            stop.tolerance if is_extra or effort.kicks else max(stop.tolerance, effort.usual_gap)
        )
        rounds = min(effort.extra_rounds if is_extra else effort.rounds, most - turn - proof.rounds)
        if is_extra and (effort.extra_kicks == 0 or compiled_clock_s() >= stop.deadline_s):
            break
        if rounds > 0 or not is_extra:
            proving = Stop(tolerance, stop.deadline_s, rounds)
            proof = improved(proof, posed, layers[1], limits, search, lists, proving)
        kicks = _kicks(effort, score(cell, search.best), proof.bound, layers[0])
        end = min(turn + (effort.extra_kicks if is_extra else kicks), most - proof.rounds)
        guide, steps = Guide(proof.prices, lists), _Steps(turn, end, effort.sure_steps)
        turn = _go_on(cell, search, guide, steps, proof.bound, stop)

    best, found, used = search.best, score(cell, search.best), turn + proof.rounds
    if layers[0] == 2 and not _is_closed(stop, found, proof.bound) and not limit_hit(stop, 0):
        # Pairing may not pay at all. Unless a bound shows that it does, search without it too.
        proving, without = Stop(0.0, stop.deadline_s, _UNPAIRED_ROUNDS), first_proof(limits)
        if found.value < proof.unpaired_bound and (
            found.value < improved(without, posed, 1, limits, search, lists, proving).unpaired_bound
        ):
            other = begin(cell, 1)
            end = min(SWEEPS + effort.kicks + effort.extra_kicks, most)
            _go_on(cell, other, guide, _Steps(0, end, 0), proof.bound, stop)
            best = other.best if beats(score(cell, other.best), found) else best
    return _Found(best, proof, used)


@kernel
def _solve(
    fields: tuple[tuple[Any, ...], ...], most_layers: int, rule: tuple[Any, ...]
) -> tuple[Any, ...]:
    """Plain tuples cross into numba several times faster than named ones."""
    slot, link, stop = normalise(Posed(*fields[0])), Impairments(*fields[1]), Stop(*rule)
    demand, table = Demand(*fields[2]), Table(*fields[3])
    cell = posed = make_cell(slot, link, demand, table, stop.deadline_s)
    posed_layers = min(slot.layers, max(cell.grants, 1))
    layers = min(most_layers, posed_layers)
    blocks_fit = served = admit(cell, table.resent, posed_layers)
    if layers < posed_layers:
        served = admit(cell, table.resent, layers)
    if not served:  # the bound is then for the slot without them
        posed = make_cell(slot, link, demand, table, stop.deadline_s)
    best, proof, used = _find(cell, posed, (layers, posed_layers), stop)

    found, impossible = score(cell, best), proof.impossible or not blocks_fit
    bound = proof.bound if served and found.shortfall == 0 else proof.floorless_bound
    limit = NO_LIMIT
    if not (impossible or (served and _is_closed(stop, found, bound))):
        late = compiled_clock_s() >= stop.deadline_s
        limit = TIME_LIMIT if late else ITERATION_LIMIT * (used >= stop.max_iterations)
    solution = publish_schedule(slot, link, table, cell, best, bound)
    ending = min(used, stop.max_iterations), limit, impossible, solution.user_mcs
    return (*solution[:6], *ending), proof.prices[:], proof.rest


def search_table(problem: Problem, layers: int, stop: Stop) -> Searched:
    """Schedule at most ``layers`` users a subcarrier."""
    slot, table = posed_with_table(problem)
    fields = slot[:], impairments(problem)[:], demand_of(problem)[:], table[:]
    solution, prices, rest = _solve(fields, layers, stop[:])
    return Searched(Solution(*solution), Prices(*prices), rest)
