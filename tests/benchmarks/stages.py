"""What each stage tries and gains on the fixed set. Stages report only as plain Python."""

import collections
import logging
import os
import subprocess
import sys

import numpy as np

from mcnoma_service import allocate
from mcnoma_service.solvers.core.debugging import STAGE_LOG
from tests.benchmarks.timing import header, row
from tests.fixed_set import record

SLOTS_EACH, MOST_LINKS = 3, 600  # of each family: plain Python takes seconds a slot


class _Tally(logging.Handler):
    def __init__(self):
        super().__init__()
        self.runs = collections.defaultdict(list)

    def emit(self, logged):
        self.runs[logged.run.name].append(logged.run)


def _rise(before, after):
    return after / before - 1 if 0 < before < np.inf else 0.0


def count():
    STAGE_LOG.setLevel(logging.DEBUG)
    STAGE_LOG.addHandler(tally := _Tally())
    for family, known in record.load().items():
        small = (p for p in record.problems(family, known["slots"]) if p.gain.size <= MOST_LINKS)
        for problem in list(small)[:SLOTS_EACH]:
            allocate(problem)

    header(
        "stage", "runs", "gained", "mean gain", "best gain", "floors met", "mean fall of the bound"
    )
    for name, runs in sorted(tally.runs.items(), key=lambda item: item[0].split(":")[0]):
        gains = np.array([_rise(a.value, b.value) if not a.shortfall else 0 for _, a, b in runs])
        falls = [-_rise(a.bound, b.bound) for _, a, b in runs]
        rescues = sum(a.shortfall > 0 == b.shortfall for _, a, b in runs)
        figures = f"{gains.mean():.2%}", f"{gains.max():.2%}", rescues, f"{np.mean(falls):.2%}"
        row(name, len(runs), (gains > 1e-6).sum(), *figures)


def run():
    plain = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-m", __name__], env=plain, check=True)


if __name__ == "__main__":
    count()
