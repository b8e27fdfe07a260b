"""Whether a slot is solved as plain Python, or waits for its solver to compile.

Plain Python answers a small slot in a second, where compiling takes tens of seconds but makes every
later slot a thousand times faster. Nobody knows how many slots will follow, which is the ski rental
problem: interpret until that has cost a few seconds, and then compile.
"""

import collections
import contextlib
import functools
import logging
import time
from collections.abc import Iterator

from mcnoma import Method, Problem
from mcnoma.kinds import Kind, kind_of, kinds_of, typical_solve_s
from mcnoma_service.solvers.core.jit import JIT_IS_DISABLED, interpreting
from mcnoma_service.solvers.loading import Solver, load, load_if_cached, solver

# A slot is interpreted if, by its estimate, its kind's total then stays within this.
ALLOWANCE_S = 5.0
# If the estimate was wrong, the slot is given up after this long, and solved again compiled.
PATIENCE_S = 10.0
_SLOWDOWN = 2000  # of plain Python, over compiled code
# These take thousands of steps on any slot.
_ALWAYS_COMPILED = Method.POLYBLOCK, Method.DYNAMIC_PROGRAMMING

_loaded: dict[tuple[Method, tuple[Kind, ...]], Solver] = {}
_spent_s: dict[Kind, float] = collections.defaultdict(float)


def forgo() -> None:
    """From now on this process always compiles first, as one that promises latency must."""
    _spent_s.update(dict.fromkeys(Kind, float("inf")))


def compiled(method: Method, problem: Problem, iterations: int = 0) -> Solver:
    kinds = kinds_of(problem, iterations)
    for kind in kinds:
        load(method, kind)
    return _loaded.setdefault((method, kinds), solver(method))


def compiled_if_it_pays(method: Method, problem: Problem, iterations: int) -> Solver | None:
    """None if the slot should be interpreted."""
    kinds = kinds_of(problem, iterations)
    if (solve := _loaded.get((method, kinds))) is not None:
        return solve
    total_s = _spent_s[kind_of(problem)] + _SLOWDOWN * typical_solve_s(problem, iterations)
    may_interpret = total_s <= ALLOWANCE_S and method not in _ALWAYS_COMPILED
    if JIT_IS_DISABLED or not may_interpret or all(load_if_cached(method, k) for k in kinds):
        return compiled(method, problem, iterations)
    return None


@contextlib.contextmanager
def interpreted(method: Method, problem: Problem) -> Iterator[Solver]:
    """The method as plain Python. The time that it takes comes out of the allowance."""
    _announce()
    solve, started_s = solver(method), time.perf_counter()
    try:
        with interpreting():
            yield solve
    finally:
        _spent_s[kind_of(problem)] += time.perf_counter() - started_s


@functools.cache
def _announce() -> None:
    logging.getLogger("mcnoma").warning(
        "mcnoma is solving as plain Python, which is over a thousand times slower than compiled. "
        "It compiles once that would pay, or now with: python -m mcnoma_service.server.kernels"
    )
