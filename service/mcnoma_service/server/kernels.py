"""Loads the online engines. Those that must be compiled are, by children that fill the cache.

A process that has compiled keeps some 250 MB of the compiler's, and is slow to answer meanwhile.
``python -m mcnoma_service.server.kernels`` fills the cache without starting a server.
"""

import contextlib
import gc
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from numba.core import event

from mcnoma.kinds import KINDS_VARIABLE, Kind
from mcnoma.options import ONLINE_METHODS
from mcnoma_service.server import logs
from mcnoma_service.solvers.registry import REACH, OnCompile, load
from mcnoma_service.solvers.searches.ideal.search import solve_unnamed

_SLOWEST_FIRST = Kind.LIMITS, Kind.TABLE, Kind.SHANNON, Kind.IDEAL, Kind.BEAMS
_COMPILERS = 2  # at a time: each takes some 400 MB


class _NotCachedError(Exception):
    pass


def load_all() -> None:
    names = os.environ.get(KINDS_VARIABLE)
    kinds = [kind for kind in _SLOWEST_FIRST if not names or kind.name in names.split(",")]
    if missing := [kind for kind in kinds if not _load_if_cached(kind)]:
        cache = solve_unnamed.compiled.stats.cache_path  # type: ignore[attr-defined]
        logs.info("compiling", cache=cache, note="this takes a minute or two, once")
        if cache is not None:
            with _alone_in(cache), ThreadPoolExecutor(_COMPILERS) as children:
                list(children.map(_compile_in_child, missing))
        for kind in missing:
            _load(kind)
    gc.freeze()  # numba leaves so many objects that a full collection would cost many slots


@contextlib.contextmanager
def _alone_in(folder: str) -> Iterator[None]:
    """Workers that start together compile in turn, so that all but the first find it done."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(ImportError, OSError):  # where there are no locks
            import fcntl

            held.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _load(kind: Kind) -> None:
    for method in sorted(ONLINE_METHODS):
        if kind in REACH[method].kinds:
            load(method, kind)


def _load_if_cached(kind: Kind) -> bool:
    def refuse() -> None:
        raise _NotCachedError

    try:
        with event.install_listener("numba:compile", OnCompile(refuse)):
            _load(kind)
    except _NotCachedError:
        return False
    return True


def _compile_in_child(kind: Kind) -> None:
    command = sys.executable, "-P", "-m", "mcnoma_service.server.kernels", kind.name
    with subprocess.Popen(command, stdin=subprocess.PIPE) as child:
        child.wait()


def _work_as_child(kind: Kind) -> None:
    def exit_with_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    logging.disable()  # the parent has said that it is compiling
    gc.disable()  # the compiler makes little garbage, but many objects to look through
    _load(kind)
    os._exit(0)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        if len(sys.argv) > 1:
            _work_as_child(Kind[sys.argv[1]])
        logs.configure()
        load_all()
