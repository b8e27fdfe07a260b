"""The online search, by the engine that fits the problem."""

import functools

from mcnoma import Problem
from mcnoma.kinds import Kind, kind_of
from mcnoma_service.solvers.baseline import with_lagrangian_bound
from mcnoma_service.solvers.core.slot import posed
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.links.impairments import impairments
from mcnoma_service.solvers.searches.ideal.search import solve_ideal
from mcnoma_service.solvers.searches.limits.outcome import solve_limited
from mcnoma_service.solvers.searches.limits.search import search_ideal
from mcnoma_service.solvers.searches.shannon.limited import search_shannon
from mcnoma_service.solvers.searches.shannon.solve import solve_shannon
from mcnoma_service.solvers.searches.table.solve import search_table
from mcnoma_service.solvers.solution import Solution


def search(problem: Problem, layers: int, stop: Stop) -> Solution:
    """Schedule at most ``layers`` users a subcarrier. The bound is for the problem as posed."""
    kind = kind_of(problem)
    if kind == Kind.TABLE:
        return search_table(problem, layers, stop).solution
    if kind == Kind.SHANNON:
        return solve_shannon(problem, layers, stop)
    if kind == Kind.SHANNON_LIMITS:
        on_link = functools.partial(search_shannon, impairments(problem))
        return solve_limited(on_link, problem, layers, stop)
    if kind == Kind.LIMITS:
        return solve_limited(search_ideal, problem, layers, stop)
    if layers == problem.max_users_per_subcarrier:
        return solve_ideal(posed(problem), stop)
    fewer = solve_ideal(posed(problem)._replace(layers=layers), stop)
    return with_lagrangian_bound(problem, fewer, stop)
