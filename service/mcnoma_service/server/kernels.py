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
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from numba.core import event

from mcnoma import Method
from mcnoma.kinds import KINDS_VARIABLE, Kind
from mcnoma.options import ONLINE_METHODS
from mcnoma_service import first_answers
from mcnoma_service.server import logs
from mcnoma_service.solvers.core.jit import callees
from mcnoma_service.solvers.loading import OnCompile, load, load_if_cached
from mcnoma_service.solvers.registry import REACH
from mcnoma_service.solvers.searches.ideal.search import solve_unnamed

# Each child compiles one group, and gives no memory back until it ends. The numbers are about each
# engine's share of the work. The two queues run side by side. LIMITS and TABLE each take 500 MB in
# their last third, so one of them starts later.
_QUEUES = (
    ({Kind.IDEAL: 2, Kind.SHANNON: 2}, {Kind.LIMITS: 9}, {Kind.BEAMS: 2}, {Kind.FORMAT: 8}),
    ({Kind.TABLE: 9}, {Kind.EESM: 6}, {Kind.FLAT: 5}),
)
_WORK = {kind: work for queue in _QUEUES for group in queue for kind, work in group.items()}
_LAST_STEP = 0.25  # of an engine's work: making machine code, once its routines are compiled
_PERCENT_A_LINE = 5  # of the log


class _Progress:
    """Logs how much of the work is done. Each child's thread reports to it."""

    def __init__(self, kinds: list[Kind], cache: str) -> None:
        self._done, self._cache = dict.fromkeys(kinds, 0.0), cache
        self._logged_percent, self._lock = 0, threading.Lock()

    def report(self, kind: Kind, share: float) -> None:
        with self._lock:
            self._done[kind] = share
            done = sum(_WORK[each] * part for each, part in self._done.items())
            percent = 100 * done / sum(_WORK[each] for each in self._done)
            percent = int(percent // _PERCENT_A_LINE * _PERCENT_A_LINE)
            if percent > self._logged_percent:
                self._logged_percent = percent
                logs.info("compiling", cache=self._cache, percent=percent)


def load_all() -> None:
    first_answers.forgo()
    kinds = list(_WORK)
    if names := os.environ.get(KINDS_VARIABLE):
        wanted = names.replace(Kind.SHANNON_LIMITS.name, Kind.LIMITS.name).split(",")
        kinds = [kind for kind in kinds if kind.name in wanted]
    if missing := [kind for kind in kinds if not load_if_cached(Method.SCA, kind)]:
        cache = solve_unnamed.compiled.stats.cache_path  # type: ignore[attr-defined]
        logs.info("compiling", cache=cache, percent=0)
        if cache is not None:
            progress = _Progress(missing, cache)
            with _alone_in(cache), ThreadPoolExecutor(len(_QUEUES)) as threads:
                list(threads.map(lambda queue: _compile_in_turn(queue, missing, progress), _QUEUES))
    for kind in kinds:
        for method in sorted(ONLINE_METHODS):
            if kind in REACH[method].kinds:
                load(method, kind)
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


def _compile_in_turn(
    queue: Iterable[Iterable[Kind]], missing: list[Kind], progress: _Progress
) -> None:
    for group in queue:
        _compile_in_child([kind for kind in group if kind in missing], progress)


def _compile_in_child(kinds: list[Kind], progress: _Progress) -> None:
    # Another worker may have compiled them meanwhile.
    if not (names := [kind.name for kind in kinds if not load_if_cached(Method.SCA, kind)]):
        return
    command = sys.executable, "-P", "-m", "mcnoma_service.server.kernels", *names
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        for line in child.stdout or ():
            with contextlib.suppress(KeyError, ValueError):  # numba prints here too, if told to
                name, share = line.decode().split()
                progress.report(Kind[name], float(share))


def _compile(kind: Kind) -> None:
    """Prints the share that is done as it goes."""
    routines: set[Any] = set()
    started: set[Any] = set()

    def report(function: Any) -> None:
        if not routines:  # this is the kernel
            routines.update(each.compiled.py_func for each in callees(function))
        elif function in routines:
            started.add(function)
            print(kind.name, (1 - _LAST_STEP) * len(started) / len(routines), flush=True)

    with event.install_listener("numba:compile", OnCompile(report)):
        load(Method.SCA, kind)
    print(kind.name, 1, flush=True)


def _work_as_child(kinds: list[Kind]) -> None:
    def exit_with_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    logging.disable()  # the parent has said that it is compiling
    # The compiler makes many objects, of which few die young. Collecting seldom costs little time.
    gc.freeze()
    gc.set_threshold(100_000, 5, 1000)
    for kind in kinds:
        _compile(kind)
    os._exit(0)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        if len(sys.argv) > 1:
            _work_as_child([Kind[name] for name in sys.argv[1:]])
        logs.configure()
        load_all()
