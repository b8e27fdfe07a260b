"""The online method: successive convex approximation with an exact pairing step."""

from mcnoma import Options, Problem
from mcnoma_service.solvers.core.chains import build_chains
from mcnoma_service.solvers.core.jit import kernel
from mcnoma_service.solvers.core.search import search
from mcnoma_service.solvers.core.slot import Published, Raw, normalise, publish, raw
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.solution import Solution


def solve(problem: Problem, options: Options, stop: Stop) -> Solution:
    published, iterations, limit = _solve(raw(problem), *stop)
    return Solution(*published, iterations, limit)


@kernel
def _solve(
    problem: Raw, tolerance: float, deadline_s: float, max_iterations: int
) -> tuple[Published, int, int]:
    """The whole solve, in one crossing from Python."""
    slot = normalise(problem)
    chains = build_chains(slot, deadline_s)
    found = search(slot, chains, Stop(tolerance, deadline_s, max_iterations))
    published = publish(slot, found.best.user, found.best.share, found.bound)
    return published, found.iterations, found.limit
