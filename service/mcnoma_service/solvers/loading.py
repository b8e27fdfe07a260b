"""Getting a method ready to run compiled: from the cache, or else by compiling it."""

import functools
import importlib
import logging
import math
import threading
from collections.abc import Callable
from typing import Any

from numba.core import event

from mcnoma import Method, Options, Problem
from mcnoma.kinds import Kind
from mcnoma.options import ONLINE_METHODS
from mcnoma_service.solvers.core.jit import JIT_IS_DISABLED
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.online import search
from mcnoma_service.solvers.searches.beams.solve import load_kernels
from mcnoma_service.solvers.solution import Solution

Solver = Callable[[Problem, Options, Stop], Solution]


class OnCompile(event.Listener):  # type: ignore[misc]
    """Calls ``action`` with each function that numba starts to compile, and not just to load."""

    def __init__(self, action: Callable[[Any], None]) -> None:
        self._action = action

    def on_start(self, started: Any) -> None:
        self._action(started.data["dispatcher"].py_func)

    def on_end(self, _: Any) -> None:
        pass


class _NotCachedError(Exception):
    pass


def solver(method: Method) -> Solver:
    """The method's function. Its kernels would compile when it first calls them."""
    solve: Solver = importlib.import_module(f"{__package__}.methods.{method.name.lower()}").solve
    return solve


@functools.cache
def _announce() -> None:
    logging.getLogger("mcnoma").warning(
        "mcnoma is compiling a solver. That takes up to about a minute, and is kept for later runs."
    )


def _with_room(work: Callable[..., object], *arguments: object) -> None:
    """Call ``work`` with room for all the frames that compiling will stack up.

    CPython maps a chunk of memory whenever its frames outgrow the last, and unmaps it on the way
    back. numba recurses to and fro across such an edge, which is a fifth of the time to compile.
    One large frame gets a chunk of twice its size.
    """
    work(*arguments)


_with_room.__code__ = _with_room.__code__.replace(co_stacksize=2**17)


@functools.cache
def load(method: Method, kind: Kind) -> None:
    """Run a method once, so that no slot's time limit pays for a compile."""
    if JIT_IS_DISABLED or (kind == Kind.EESM and method not in ONLINE_METHODS):
        return
    is_flat = kind in (Kind.FLAT, Kind.FORMAT)
    # This slot has a duality gap, so a method that can branch does.
    sample = Problem(
        [[200.0, 200.0], [4.0, 4.0]],
        noise_power_w=1,
        power_budget_w=60,
        weights=[0.55, 1],
        max_users_per_subcarrier=1,
        max_rate=[3, 3] if kind in (Kind.LIMITS, Kind.SHANNON_LIMITS) else None,
        evm=0.01 if kind in (Kind.SHANNON, Kind.SHANNON_LIMITS) else 0.0,
        mcs_table="nr-256qam" if is_flat or kind in (Kind.TABLE, Kind.EESM) else None,
        sinr_mapping="eesm" if is_flat or kind == Kind.EESM else None,
        subcarrier_power_cap_w=30 if is_flat else None,
        grant_format="bitmap" if kind == Kind.FORMAT else None,
    )
    with event.install_listener("numba:compile", OnCompile(lambda _: _announce())):
        if kind == Kind.BEAMS:
            _with_room(load_kernels, search)
        else:
            _with_room(solver(method), sample, Options(), Stop(1e-6, math.inf, 4))


def load_if_cached(method: Method, kind: Kind) -> bool:
    """``load``, unless that would compile. Returns whether it is loaded."""
    thread = threading.get_ident()

    def refuse(_: Any) -> None:
        if threading.get_ident() == thread:  # numba tells every listener of every thread's work
            raise _NotCachedError

    try:
        with event.install_listener("numba:compile", OnCompile(refuse)):
            load(method, kind)
    except _NotCachedError:
        return False
    return True
