"""The exact answer with an MCS table, as a mixed-integer linear programme for HiGHS.

The online search runs first, and its answer stands unless HiGHS beats it. That answer and its
prices rule out most candidates (``candidates``), and HiGHS searches the rest (``programme``). A
flat slot without pairs has a programme of its own (``flat``).
"""

import numpy as np

from mcnoma import Options, Problem
from mcnoma.kinds import Kind, kind_of
from mcnoma_service.solvers.core.jit import kernel
from mcnoma_service.solvers.core.stop import Stop, gap_closed, only_time
from mcnoma_service.solvers.links.table.cell import RATE, Cell, make_cell
from mcnoma_service.solvers.links.table.posing import packed, unpacked
from mcnoma_service.solvers.links.table.resend import admit
from mcnoma_service.solvers.methods.milp.candidates import Candidates, all_candidates, promising
from mcnoma_service.solvers.methods.milp.flat import improved_flat
from mcnoma_service.solvers.methods.milp.programme import optimise
from mcnoma_service.solvers.online import concluded
from mcnoma_service.solvers.searches.flat.solve import search_directly
from mcnoma_service.solvers.searches.table.ending import published
from mcnoma_service.solvers.searches.table.publish import as_sent
from mcnoma_service.solvers.searches.table.schedule import Schedule, empty_schedule
from mcnoma_service.solvers.searches.table.solve import Searched, search_with_prices
from mcnoma_service.solvers.solution import Outcome, Solution

_ONLINE_ITERATIONS = 200

_make_cell, _admit, _empty_schedule = kernel(make_cell), kernel(admit), kernel(empty_schedule)
_unpacked, _as_sent, _published = kernel(unpacked), kernel(as_sent), kernel(published)


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    start = stop._replace(max_iterations=_ONLINE_ITERATIONS)
    layers, searched = problem.max_users_per_subcarrier, None
    if kind_of(problem) == Kind.FLAT:
        outcome = search_directly(problem, layers, start)
    else:
        outcome, _, _ = searched = search_with_prices(problem, layers, start)
    online = outcome.solution._replace(iterations=1, limit=only_time(outcome.solution.limit))
    outcome, met = outcome._replace(solution=online), outcome.shortfall == 0
    closed = met and gap_closed(stop, online.weighted_sum_rate, online.upper_bound)
    if online.limit or online.floors_impossible or outcome.blocks_missed or closed:
        return concluded(problem, outcome, stop)
    if searched is None:
        return concluded(problem, improved_flat(problem, outcome, stop), stop)
    return concluded(problem, _improved(problem, searched._replace(outcome=outcome), stop), stop)


def _improved(problem: Problem, searched: Searched, stop: Stop) -> Outcome:
    (outcome, prices, rest), layers = searched, problem.max_users_per_subcarrier
    online, met = outcome.solution, outcome.shortfall == 0
    slot, link, limits, table = request = _unpacked(packed(problem, layers))
    cell = _make_cell(slot, link, limits, table, stop.deadline_s)
    _admit(cell, table.resent, layers)  # they all fit

    unit = slot.units.rate * slot.units.weight
    candidates, known = all_candidates(cell, layers), online.weighted_sum_rate / (unit or 1)
    if met:
        candidates = promising(cell, candidates, prices, known - rest)
    if len(candidates.power) == 0:  # nobody can be served
        return outcome._replace(
            solution=online._replace(upper_bound=0.0, floors_impossible=not met)
        )
    found = optimise(cell, candidates, online.upper_bound / (unit or 1), stop)
    best = online._replace(floors_impossible=found.infeasible and not met)
    if found.chosen is not None:
        sent = _as_sent(slot, link, cell, _schedule(cell, found.chosen))
        exact = _published(request, sent, 0.0)
        if not met or exact.weighted_sum_rate > online.weighted_sum_rate:
            best = Solution(*exact, iterations=0, limit=0, user_mcs=sent.user_mcs)
            outcome = outcome._replace(shortfall=0.0)
    # What was ruled out is worth less than the online answer.
    bound = max(min(found.bound * unit, online.upper_bound), best.weighted_sum_rate)
    best = best._replace(upper_bound=bound, iterations=found.nodes, limit=found.limit)
    return outcome._replace(solution=best)


def _schedule(cell: Cell, chosen: Candidates) -> Schedule:
    schedule, i = _empty_schedule(cell, 2), chosen.subcarrier
    schedule.user[:, i], schedule.power[i] = chosen.user, chosen.power
    schedule.level[chosen.user] = chosen.level
    rate = cell.needs[chosen.user, RATE, chosen.level] * cell.bandwidth[i]
    schedule.user_rate[:] = np.bincount(chosen.user.ravel(), rate.ravel(), cell.nobody + 1)
    schedule.places[:] = np.bincount(chosen.user.ravel(), minlength=cell.nobody + 1)
    return schedule
