"""A problem with an MCS table: search first, prove afterwards, and go on if the gap is wide."""

from typing import Any, NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.debugging import Standing, stage
from mcnoma_service.solvers.core.jit import formula, kernel, leaf, routine
from mcnoma_service.solvers.core.slot import in_callers_units
from mcnoma_service.solvers.core.stop import (
    ITERATION_LIMIT,
    NO_LIMIT,
    TIME_LIMIT,
    Stop,
    gap_closed,
    limit_hit,
)
from mcnoma_service.solvers.links.table.cell import Cell, changed_cell, make_cell
from mcnoma_service.solvers.links.table.posing import Packed, packed, unpacked
from mcnoma_service.solvers.links.table.relaxation import Prices
from mcnoma_service.solvers.links.table.resend import admit
from mcnoma_service.solvers.searches.table.effort import Effort, effort_for
from mcnoma_service.solvers.searches.table.ending import Ending, outcome_of, published
from mcnoma_service.solvers.searches.table.floors import price_the_floors
from mcnoma_service.solvers.searches.table.proof import (
    Proof,
    first_proof,
    improved,
    modest_prices,
    reach_of,
    searched_prices,
)
from mcnoma_service.solvers.searches.table.publish import as_sent
from mcnoma_service.solvers.searches.table.schedule import Score, score
from mcnoma_service.solvers.searches.table.search import (
    BEST,
    NOW,
    Guide,
    Search,
    begin,
    keep_if_best,
    later_sweep,
    step_after,
    take_step,
)
from mcnoma_service.solvers.searches.table.tuning import TUNING
from mcnoma_service.solvers.solution import Outcome


class Searched(NamedTuple):
    outcome: Outcome
    # In the kernels' units: its bound's prices, and what that adds to the subcarriers' profits.
    prices: Prices
    rest: float


class _Found(NamedTuple):
    best: Score  # of the search's best schedule
    proof: Proof
    steps: int  # sweeps and kicks so far


class _Rules(NamedTuple):
    effort: Effort
    stop: Stop


class _Goal(NamedTuple):
    gap: float
    rounds: int


def _standing(found: _Found, *_: object) -> Standing:
    return Standing(found.best.value, found.proof.bound, found.best.shortfall)


@formula
def _is_closed(stop: Stop, best: Score, bound: float) -> bool:
    return best.shortfall == 0 and gap_closed(stop, best.value, bound)


@leaf
def _take_steps(
    cell: Cell, search: Search, guide: Guide, steps: int, end: int, rules: _Rules
) -> int:
    """After so many ``steps``, go on until there have been ``end``. Returns the new count."""
    effort, stop = rules
    in_time = clock_s() < stop.deadline_s
    while steps < end and (in_time or steps < effort.sure_steps):
        if steps > 0 and _is_closed(stop, score(cell, search.best), guide.bound):
            break
        in_time = take_step(cell, search, guide, step_after(steps, steps < effort.sure_steps))
        steps += 1
    return steps


@routine
def _go_on(found: _Found, cell: Cell, search: Search, more: int, rules: _Rules) -> _Found:
    _, proof, steps = found
    end = min(steps + more, rules.stop.max_iterations - proof.rounds)
    if end <= steps:
        return found
    steps = _take_steps(cell, search, Guide(proof.prices, proof.bound), steps, end, rules)
    return _Found(score(cell, search.best), proof, steps)


@routine
def _prove(
    found: _Found, cell: Cell, search: Search, price: Floats, goal: _Goal, stop: Stop
) -> _Found:
    best, proof, steps = found
    rounds = min(goal.rounds, stop.max_iterations - steps - proof.rounds)
    proving = Stop(max(stop.tolerance, goal.gap), stop.deadline_s, rounds)
    return _Found(best, improved(proof, cell, search, price, search.best.layers, proving), steps)


@routine
@stage(_standing)
def _sweep(found: _Found, cell: Cell, search: Search, rules: _Rules) -> _Found:
    return _go_on(found, cell, search, TUNING.sweeps, rules)


@routine
@stage(_standing)
def _bound(found: _Found, cell: Cell, search: Search, rules: _Rules) -> _Found:
    """A slot small enough for kicks gets the best prices, since they guide those."""
    gap = 0.0 if rules.effort.kicks else rules.effort.usual_gap
    price = searched_prices(cell, search, found.proof.reach)
    return _prove(found, cell, search, price, _Goal(gap, TUNING.rounds), rules.stop)


@formula
def _is_poor(found: _Found) -> bool:
    return found.best.value < (1 - TUNING.poor_gap) * found.proof.bound


@routine
@stage(_standing)
def _bound_again(found: _Found, cell: Cell, search: Search, rules: _Rules) -> _Found:
    """Under floors, the search's prices may have been too far out for the rounds to come back."""
    (_, proof, steps), (effort, stop) = found, rules
    is_needed = effort.rescue_steps > 0 and _is_poor(found) and not proof.impossible
    if not is_needed or limit_hit(stop, steps + proof.rounds):
        return found
    price = modest_prices(cell, search, proof.reach)
    return _prove(found, cell, search, price, _Goal(effort.usual_gap, TUNING.rounds), stop)


@routine
@stage(_standing)
def _price_floors(found: _Found, cell: Cell, search: Search, rules: _Rules) -> _Found:
    """The search then goes on from that schedule, under the true floors and weights."""
    (best, proof, steps), (effort, stop) = found, rules
    sweeps = min(effort.rescue_steps, stop.max_iterations - steps - proof.rounds - TUNING.sweeps)
    is_needed = (best.shortfall > 0 or _is_poor(found)) and not proof.impossible
    if not is_needed or sweeps < TUNING.sweeps or limit_hit(stop, 0):
        return found
    guide = Guide(proof.prices, proof.bound)
    steps += price_the_floors(cell, search, guide, sweeps)
    if limit_hit(stop, 0):  # a longer search would not start from what that has found
        return _Found(best, proof, steps)
    search.prices[NOW] = search.prices[BEST]
    keep_if_best(cell, search, later_sweep(0))
    last = _take_steps(cell, search, guide, 1, TUNING.sweeps, rules)
    return _Found(score(cell, search.best), proof, steps + last - 1)


@routine
@stage(_standing)
def _kick(found: _Found, cell: Cell, search: Search, rules: _Rules) -> _Found:
    (best, proof, steps), effort, kicks = found, rules.effort, rules.effort.kicks
    if best.shortfall > 0:
        kicks += TUNING.kicks_for_a_floor
    elif effort.rescue_steps and _is_poor(found):
        kicks = max(kicks, effort.rescue_steps)
    elif steps > TUNING.sweeps:  # prices met the floors, which leaves the others' shares to chance
        kicks = max(kicks, effort.rescue_steps // 2)
    elif search.best.layers == 2 and best.value < (1 - effort.usual_gap) * proof.bound:
        kicks = effort.kicks_for_a_wide_gap
    return _go_on(found, cell, search, kicks, rules)


@routine
@stage(_standing)
def _search_longer(found: _Found, cell: Cell, search: Search, rules: _Rules) -> _Found:
    """What a large ``max_iterations`` asks for."""
    effort, stop = rules
    if effort.extra_kicks == 0 or limit_hit(stop, found.steps + found.proof.rounds):
        return found
    price = searched_prices(cell, search, found.proof.reach)
    found = _prove(found, cell, search, price, _Goal(0.0, effort.extra_rounds), stop)
    return _go_on(found, cell, search, effort.extra_kicks, rules)


@routine
def _bound_without_pairing(found: _Found, cell: Cell, search: Search, stop: Stop) -> float:
    """An answer that passes it needs no second search without pairing."""
    best, proof, _ = found
    bound = proof.unpaired_bound
    in_doubt = search.best.layers == 2 and TUNING.near_unpaired * bound < best.value < bound
    if not in_doubt or _is_closed(stop, best, proof.bound) or limit_hit(stop, 0):
        return bound
    proving = Stop(0.0, stop.deadline_s, TUNING.unpaired_rounds)
    afresh = first_proof(proof.reach, proof.reach.grants)
    return min(
        bound,
        improved(
            afresh, cell, search, searched_prices(cell, search, proof.reach), 1, proving
        ).bound,
    )


@kernel
def _solve(fields: Packed, rule: tuple[Any, ...]) -> tuple[Any, ...]:
    request, stop = unpacked(fields), Stop(*rule)
    slot, link, limits, table = request
    cell = make_cell(slot, link, limits, table, stop.deadline_s)
    layers = min(slot.layers, max(cell.grants, 1))
    (blocks_missed, blocks_impossible), reach = (
        admit(cell, table.resent, layers),
        reach_of(cell, layers),
    )

    search, rules = begin(cell, layers), _Rules(effort_for(cell, stop.max_iterations), stop)
    found = _Found(score(cell, search.best), first_proof(reach, reach.grants), 0)
    # Where some kicks are sure, so is all that leads to them, or the clock would change their path.
    early_s = np.inf if rules.effort.sure_steps > TUNING.sweeps else stop.deadline_s
    early = changed_cell(cell, cell.demand, early_s)
    early_rules = _Rules(rules.effort, Stop(stop.tolerance, early_s, stop.max_iterations))
    found = _sweep(found, early, search, early_rules)
    found = _bound(found, early, search, early_rules)
    found = _bound_again(found, early, search, early_rules)
    found = _price_floors(found, early, search, early_rules)
    found = _kick(found, cell, search, rules)
    found = _search_longer(found, cell, search, rules)
    unpaired = _bound_without_pairing(found, cell, search, stop)

    best, proof, steps = found
    used, impossible, limit = steps + proof.rounds, blocks_impossible, NO_LIMIT
    if not blocks_missed:
        impossible = proof.impossible
    if not (impossible or _is_closed(stop, best, proof.bound)):
        if clock_s() >= stop.deadline_s:
            limit = TIME_LIMIT
        elif used >= stop.max_iterations:
            limit = ITERATION_LIMIT
    rough = first_proof(reach, cell.grants).bound
    if len(table.resent) == 0:  # each user of a pair would earn more alone
        rough = min(rough, proof.floorless_bound if layers == 2 else 2 * proof.floorless_bound)
    sent = as_sent(slot, link, cell, search.best)
    ending = Ending(
        iterations=min(used, stop.max_iterations),
        limit=limit,
        floors_impossible=impossible,
        user_mcs=sent.user_mcs,
        shortfall=best.shortfall,
        blocks_missed=blocks_missed,
        rough_bound=in_callers_units(slot, rough),
        unpaired_bound=in_callers_units(slot, unpaired),
    )
    return published(request, sent, proof.bound)[:], ending[:], proof.prices[:], proof.rest


def search_with_prices(problem: Problem, layers: int, stop: Stop) -> Searched:
    answer, ending, prices, rest = _solve(packed(problem, layers), stop[:])
    return Searched(outcome_of(problem, answer, ending), Prices(*prices), rest)


def search_table(problem: Problem, layers: int, stop: Stop) -> Outcome:
    return search_with_prices(problem, layers, stop).outcome
