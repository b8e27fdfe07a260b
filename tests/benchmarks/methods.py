"""Every method side by side, and the exact one on its hard case."""

import numpy as np

from mcnoma import Method, Options
from mcnoma_client.radio.paper_cell import paper_slot
from mcnoma_service import allocate
from tests.benchmarks.timing import duration, header, row
from tests.support.slots import flat, with_duality_gap


def run():
    rng = np.random.default_rng(0)
    header("slots", "method", "mean share", "worst share", "median time", "longest")
    for users, subcarriers in (6, 64), (3, 2):
        slots = [paper_slot(rng, users, subcarriers) for _ in range(20)]
        optimum = np.array([allocate(p, Options("monotonic")).weighted_sum_rate for p in slots])
        for method in Method:
            if method == Method.MILP or (method == Method.POLYBLOCK and subcarriers > 3):
                continue
            tolerance = 0.01 if method == Method.POLYBLOCK else 1e-6
            results = [
                allocate(p, Options(method, relative_gap_tolerance=tolerance, seed=seed))
                for seed, p in enumerate(slots)
            ]
            share = [r.weighted_sum_rate for r in results] / optimum
            seconds = [r.solve_seconds for r in results]
            name = method.name.lower() + ", to 1%" * (method == Method.POLYBLOCK)
            row(f"{users} × {subcarriers}", name, f"{share.mean():.3%}", f"{share.min():.3%}",
                duration(np.median(seconds)), duration(max(seconds)))  # fmt: skip

    print()
    header("flat to within", "closed to 1e-6 in 2 s", "worst gap", "median time")
    for ripple in 0, 1e-4, 0.03:
        slots = [
            with_duality_gap(rng, lambda r, e=ripple: flat(r, 10, 18, 2, e), 2e-6)
            for _ in range(50)
        ]
        results = [allocate(p, Options("monotonic", time_limit_us=2_000_000)) for p in slots]
        gaps = np.array([r.relative_gap for r in results])
        row(f"±{ripple:.2%}", f"{(gaps <= 1e-6).sum()} of {len(gaps)}", f"{gaps.max():.1e}",
            duration(np.median([r.solve_seconds for r in results])))  # fmt: skip
