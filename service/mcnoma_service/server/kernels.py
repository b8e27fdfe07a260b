"""Loads the online kernels. If they must be compiled, a child does it and fills the cache.

A process that has compiled keeps some 250 MB of the compiler's, and is slow to answer meanwhile.
"""

import contextlib
import gc
import os
import subprocess
import sys
import threading
from typing import Any

from numba.core import event

from mcnoma.options import ONLINE_METHODS
from mcnoma_service.server import logs
from mcnoma_service.solvers.core.search import solve_unnamed
from mcnoma_service.solvers.registry import REACH, load


class _NotCachedError(Exception):
    pass


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        raise _NotCachedError

    def on_end(self, _: Any) -> None:
        pass


def load_all() -> None:
    try:
        with event.install_listener("numba:compile", _RefuseToCompile()):
            _run_each()
    except _NotCachedError:
        cache = solve_unnamed.stats.cache_path  # type: ignore[attr-defined]
        logs.info("compiling", cache=cache, note="this takes about a minute")
        if cache is not None:
            command = sys.executable, "-P", "-m", __name__
            with subprocess.Popen(command, stdin=subprocess.PIPE) as child:
                child.wait()
        _run_each()
    gc.freeze()  # numba leaves so many objects that a full collection would cost many slots


def _run_each() -> None:
    for method in sorted(ONLINE_METHODS):
        for rate_limits in {False, REACH[method].rate_limits}:
            load(method, rate_limits)


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        _run_each()
