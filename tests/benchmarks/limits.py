"""Rate limits at 16 x 64: their cost over the same slot without them, and the gap left."""

import numpy as np

from mcnoma_client.radio.paper_cell import paper_slot
from mcnoma_service import allocate
from tests.benchmarks.solver import medians, solving
from tests.benchmarks.timing import header, ratio_header, ratio_row, row
from tests.support.slots import flat, with_buffers, with_limits


def run():
    rng, gaps = np.random.default_rng(0), {}
    selective = [paper_slot(rng, 16, 64) for _ in range(60)]
    level = [flat(rng, 16, 64, power_dbm=46) for _ in range(30)]
    ratio_header()
    for name, slots, limit, target in (
        ("a third of the users limited", selective, lambda p: with_limits(rng, p), 30),
        ("the same on a flat channel", level, lambda p: with_limits(rng, p), None),
        ("all under ceilings, load 0.1", selective, lambda p: with_buffers(rng, p, 0.1), None),
        ("all under ceilings, load 1", selective, lambda p: with_buffers(rng, p, 1), None),
        ("all under ceilings, load 2", selective, lambda p: with_buffers(rng, p, 2), None),
    ):
        pairs = [(limit(p), p) for p in slots]
        ratio_row(name, *medians([tuple(map(solving, pair)) for pair in pairs], 5), target)
        results = [allocate(limited) for limited, _ in pairs]
        gaps[name] = [
            r.relative_gap
            for r in results
            if r.rate_shortfall is None or not r.rate_shortfall.any()
        ]
    print()
    header("slots whose floors were met", "count", "median gap", "worst gap")
    for name, values in gaps.items():
        row(name, len(values), f"{np.median(values):.1e}", f"{max(values):.1e}")
