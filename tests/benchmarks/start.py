"""Starting up, with and without compiled kernels, over the time to import numba and grpc."""

import os
import sys
import tempfile

import numpy as np

from tests.benchmarks.timing import ratio_header, ratio_row, time_each
from tests.support.servers import BIN, Server, output_of
from tests.support.slots import urban


def importing_s():
    return np.median(time_each(lambda: output_of(sys.executable, "-c", "import numba, grpc"), 3))


def cold_s(*command):
    with tempfile.TemporaryDirectory() as empty:
        cold = os.environ | {"NUMBA_CACHE_DIR": empty}
        return time_each(lambda: output_of(*command, env=cold), 1)[0]


def first_answer_s():
    """``mcnoma allocate`` on a 16 x 18 slot with a table."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/gain.npy", urban(np.random.default_rng(0), 16, 18).gain)
        units = "--noise-w", 1, "--power-w", 18
        link = "--mcs-table", "nr-256qam", "--residual-interference", 0.001, "--evm", 0.03
        return cold_s(BIN / "mcnoma", "allocate", path, *units, *link)


def warm_start_s():
    servers = []
    seconds = time_each(lambda: servers.append(Server()), 1)[0]
    servers[0].close()
    return seconds


def run():
    ratio_header()
    compile_all = sys.executable, "-m", "mcnoma_service.server.kernels"
    for name, measure, rounds in (
        ("warm start to SERVING", warm_start_s, 7),
        ("cold `mcnoma allocate`, 16 × 18 with a table", first_answer_s, 7),
        ("cold `mcnoma demo`, to its end", lambda: cold_s(BIN / "mcnoma", "demo"), 1),
        ("compiling all the online solvers", lambda: cold_s(*compile_all), 1),
    ):
        ratio_row(name, *np.transpose([(measure(), importing_s()) for _ in range(rounds)]))
