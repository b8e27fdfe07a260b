"""The exact answer with an MCS table, as a mixed-integer linear programme for HiGHS.

The online search runs first. Its answer and its prices rule out most candidates (``candidates``),
and HiGHS searches the rest (``programme``). The online answer stands unless HiGHS beats it.
"""

import numpy as np

from mcnoma import Options, Problem
from mcnoma_service.solvers.core.entries import normalise
from mcnoma_service.solvers.core.jit import entry
from mcnoma_service.solvers.core.link import impairments
from mcnoma_service.solvers.core.slot import posed
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.limits.demand import FLOOR_SLACK, demand_of
from mcnoma_service.solvers.link.table.cell import Cell, make_cell, table_of
from mcnoma_service.solvers.link.table.publish import publish_schedule
from mcnoma_service.solvers.link.table.schedule import Schedule, empty_schedule
from mcnoma_service.solvers.link.table.solve import search_table
from mcnoma_service.solvers.methods.milp.candidates import Candidates, all_candidates, promising
from mcnoma_service.solvers.methods.milp.programme import optimise
from mcnoma_service.solvers.solution import Solution

_make_cell, _empty_schedule = entry(make_cell), entry(empty_schedule)
_publish_schedule = entry(publish_schedule)


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    online, prices = search_table(problem, problem.max_users_per_subcarrier, stop.inner())
    slot, link, limits = normalise(posed(problem)), impairments(problem), demand_of(problem)
    met = bool((online.user_rate >= limits.floor * (1 - 2 * FLOOR_SLACK)).all())
    closed = met and stop.closed(online.weighted_sum_rate, online.upper_bound)
    if online.limit or online.floors_impossible or closed:
        return online._replace(iterations=1)

    cell, unit = (
        _make_cell(slot, link, limits, table_of(problem), stop.deadline_s),
        slot.rate_unit * slot.weight_unit,
    )
    candidates, known = all_candidates(cell, slot.layers), online.weighted_sum_rate / (unit or 1)
    if met:
        candidates = promising(cell, candidates, prices, known)
    if len(candidates.power) == 0:  # nobody can be served
        return online._replace(upper_bound=0.0, iterations=1, floors_impossible=not met)
    found = optimise(cell, candidates, online.upper_bound / (unit or 1), stop)
    best = online._replace(floors_impossible=found.infeasible and not met)
    if found.chosen is not None:
        exact = _publish_schedule(slot, link, cell, _schedule(cell, found.chosen), 0.0)
        if not met or exact.weighted_sum_rate > online.weighted_sum_rate:
            best, met = exact, True
    # What was ruled out is worth less than the online answer.
    bound = max(min(found.bound * unit, online.upper_bound), best.weighted_sum_rate)
    return best._replace(
        upper_bound=bound if met else online.upper_bound, iterations=found.nodes, limit=found.limit
    )


def _schedule(cell: Cell, chosen: Candidates) -> Schedule:
    schedule, i = _empty_schedule(cell, 2), chosen.subcarrier
    schedule.user[:, i], schedule.power[i] = chosen.user, chosen.power
    schedule.level[chosen.user] = chosen.level
    np.add.at(schedule.user_rate, chosen.user, cell.rate[chosen.level] * cell.bandwidth[i])
    return schedule
