"""Seven small cells, run without interference prices and with them.

One short closed loop is a draw, which even rounding changes. So tests judge means over seeds.
"""

import numpy as np

from mcnoma_client.emulator.loop.run import emulate
from mcnoma_client.emulator.scenario.loading import changed
from mcnoma_client.emulator.scenario.presets import PRESETS

FAIR_RATE = "geometric_mean_throughput"
SMALL = changed(
    PRESETS["nr-macro"],
    {"slots": 260, "warm_up_slots": 100, "cell": {"users": 4, "subcarriers": 12}},
)


def mean_ratio(reports, rivals, key=FAIR_RATE):
    """Both lists have a report for each seed."""
    return np.mean([own[key] / rival[key] for own, rival in zip(reports, rivals, strict=True)])


def without_and_with(client, seeds, **table):
    """Two lists, of a report for each seed."""

    def report(seed, kind):
        changes = {"seed": seed, "scheduler": {"coordination": kind}}
        return emulate(client, changed(changed(SMALL, table), changes), 2)["report"]

    return [[report(seed, kind) for seed in range(seeds)] for kind in ("none", "prices")]
