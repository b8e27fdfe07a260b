"""The online search: the engine that fits the problem, and what all engines' answers need."""

from collections.abc import Callable

from mcnoma import Problem
from mcnoma.kinds import Kind, kind_of
from mcnoma_service.solvers.baseline import with_lagrangian_bound
from mcnoma_service.solvers.core.slot import posed
from mcnoma_service.solvers.core.stop import TIME_LIMIT, Stop, gap_closed, limit_hit, only_time
from mcnoma_service.solvers.searches.beams.solve import search_precoded
from mcnoma_service.solvers.searches.flat.solve import search_flat
from mcnoma_service.solvers.searches.formats.solve import search_grants
from mcnoma_service.solvers.searches.ideal.search import solve_ideal
from mcnoma_service.solvers.searches.limits.search import search_limited
from mcnoma_service.solvers.searches.shannon.solve import search_shannon
from mcnoma_service.solvers.searches.table.eesm.solve import search_mapped
from mcnoma_service.solvers.searches.table.solve import search_table
from mcnoma_service.solvers.solution import Outcome, Solution, is_better, with_layers

Engine = Callable[[Problem, int, Stop], Outcome]

_ENGINES: dict[Kind, Engine] = {
    Kind.LIMITS: search_limited,
    Kind.SHANNON_LIMITS: search_limited,
    Kind.SHANNON: search_shannon,
    Kind.TABLE: search_table,
    Kind.EESM: search_mapped,
    Kind.FLAT: search_flat,
    Kind.FORMAT: search_grants,
}


def search(problem: Problem, layers: int, stop: Stop) -> Solution:
    """Schedule at most ``layers`` users a subcarrier. The bound is for the problem as posed."""
    if problem.num_antennas:
        return search_precoded(problem, layers, stop, search)
    fewer = layers < problem.max_users_per_subcarrier
    if (engine := _ENGINES.get(kind_of(problem))) is None:
        if not fewer:
            return solve_ideal(posed(problem), stop)
        plain = solve_ideal(posed(problem)._replace(layers=layers), stop)
        return with_lagrangian_bound(problem, plain, stop)
    found = engine(problem, layers, stop)
    if fewer:
        found = _bounded_as_posed(problem, found, stop)
    elif layers > 1 and problem.sinr_mapping is None:  # with one, the engine has seen to it
        found = _no_worse_than_unpaired(problem, found, stop)
    return concluded(problem, found, stop)


def concluded(problem: Problem, found: Outcome, stop: Stop) -> Solution:
    """An answer that misses an obligation is measured against the problem without them."""
    if not (found.shortfall or found.blocks_missed):
        return found.solution
    blocks = () if found.blocks_missed else problem.retransmissions
    return _bounded_by(problem.replace(min_rate=None, retransmissions=blocks), found, stop)[0]


def _bounded_as_posed(problem: Problem, found: Outcome, stop: Stop) -> Outcome:
    solution, impossible = _bounded_by(problem, found, stop)
    return found._replace(solution=solution._replace(floors_impossible=impossible))


def _bounded_by(problem: Problem, found: Outcome, stop: Stop) -> tuple[Solution, bool]:
    """The solution with ``problem``'s bound, and whether its floors are proved impossible."""
    solution, bound, impossible = found.solution, found.rough_bound, False
    if not (limit := _out_of_time(found, stop)):
        layers, kind = problem.max_users_per_subcarrier, kind_of(problem)
        proof = (
            _ENGINES[kind](problem, layers, stop.inner()).solution
            if kind in _ENGINES
            else solve_ideal(posed(problem), stop.inner())
        )
        bound, limit, impossible = proof.upper_bound, proof.limit, proof.floors_impossible
    bound = max(bound, solution.weighted_sum_rate)
    return solution._replace(upper_bound=bound, limit=solution.limit or limit), impossible


def _no_worse_than_unpaired(problem: Problem, found: Outcome, stop: Stop) -> Outcome:
    """Pairing may not pay at all. Unless a bound shows that it does, search without it too."""
    paired = found.solution
    value, bound = paired.weighted_sum_rate, paired.upper_bound
    settled = not found.shortfall and (
        value >= found.unpaired_bound or gap_closed(stop, value, bound)
    )
    if settled or paired.floors_impossible:
        return found
    if limit := _out_of_time(found, stop):
        return found._replace(solution=paired._replace(limit=limit))
    alone = _ENGINES[kind_of(problem)](problem, 1, stop)
    limit = paired.limit or only_time(alone.solution.limit)
    if not is_better(alone, found):
        return found._replace(solution=paired._replace(limit=limit))
    solution = with_layers(alone.solution, problem.max_users_per_subcarrier)._replace(
        upper_bound=max(bound, alone.solution.weighted_sum_rate),
        iterations=paired.iterations,
        limit=limit,
        floors_impossible=False,
    )
    return alone._replace(solution=solution, rough_bound=found.rough_bound)


def _out_of_time(found: Outcome, stop: Stop) -> int:
    """``TIME_LIMIT`` if there is no time for a second search, and otherwise ``NO_LIMIT``."""
    return TIME_LIMIT if found.solution.limit == TIME_LIMIT else limit_hit(stop.inner(), 0)
