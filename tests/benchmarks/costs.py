"""The server's estimate of a slot's cost, against the time of each slot of the fixed set."""

import numpy as np

from mcnoma.kinds import typical_solve_s
from mcnoma_service import allocate
from tests.benchmarks.timing import duration, header, row
from tests.fixed_set import record


def run():
    header("family", "median time", "over the estimate: least", "median", "most")
    for family, known in record.load().items():
        problems = list(record.problems(family, known["slots"]))
        seconds = [min(allocate(problem).solve_seconds for _ in range(3)) for problem in problems]
        ratios = np.divide(seconds, [typical_solve_s(problem) for problem in problems])
        figures = (f"{ratio:.2f}" for ratio in np.percentile(ratios, (0, 50, 100)))
        row(family, duration(np.median(seconds)), *figures)
