"""A problem with an MCS table, from the caller's units and back."""

from typing import Any, NamedTuple

from mcnoma import Problem
from mcnoma_service.solvers.core.jit import kernel
from mcnoma_service.solvers.core.link import (
    Impairments,
    impairments,
)
from mcnoma_service.solvers.core.slot import Posed, normalise, posed
from mcnoma_service.solvers.core.stop import NO_LIMIT, TIME_LIMIT, Stop, gap_closed, limit_hit
from mcnoma_service.solvers.limits.demand import Demand, demand_of
from mcnoma_service.solvers.link.table.cell import (
    Table,
    make_cell,
    table_of,
)
from mcnoma_service.solvers.link.table.proof import prove
from mcnoma_service.solvers.link.table.publish import publish_schedule
from mcnoma_service.solvers.link.table.relaxation import Prices
from mcnoma_service.solvers.link.table.schedule import (
    beats,
    score,
)
from mcnoma_service.solvers.link.table.search import find_schedule, first_price
from mcnoma_service.solvers.solution import Solution


class Searched(NamedTuple):
    solution: Solution
    prices: Prices  # those of its bound, in the kernels' units


@kernel
def _solve(
    fields: tuple[tuple[Any, ...], ...], layers: int, rule: tuple[Any, ...]
) -> tuple[Any, ...]:
    """Plain tuples cross into numba several times faster than named ones."""
    slot, link, stop = normalise(Posed(*fields[0])), Impairments(*fields[1]), Stop(*rule)
    cell = make_cell(slot, link, Demand(*fields[2]), Table(*fields[3]), stop.deadline_s)
    best, proof, used, hurried = find_schedule(cell, min(layers, max(cell.grants, 1)), stop)
    in_doubt = best.layers == 2 and score(cell, best).value < proof.unpaired_bound
    if in_doubt and not limit_hit(stop, 0):
        unpaired = find_schedule(cell, 1, stop).best  # pairing may not pay at all
        best = best if beats(score(cell, best), score(cell, unpaired)) else unpaired
    elif layers < min(slot.layers, cell.grants):  # the bound is that of the problem as posed
        proof = prove(cell, 2, first_price(cell), stop)

    found = score(cell, best)
    bound = proof.floorless_bound if found.shortfall > 0 else proof.bound
    done = proof.impossible or (found.shortfall == 0 and gap_closed(stop, found.value, bound))
    limit = NO_LIMIT if done else TIME_LIMIT if hurried else limit_hit(stop, used)
    solution = publish_schedule(slot, link, cell, best, bound)
    return (*solution[:6], used, limit, proof.impossible, solution.user_mcs), proof.prices[:]


def search_table(problem: Problem, layers: int, stop: Stop) -> Searched:
    """Schedule at most ``layers`` users a subcarrier."""
    fields = posed(problem)[:], impairments(problem)[:], demand_of(problem)[:], table_of(problem)[:]
    solution, prices = _solve(fields, layers, stop[:])
    return Searched(Solution(*solution), Prices(*prices))
