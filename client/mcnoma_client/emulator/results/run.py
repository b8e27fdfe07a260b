"""All that is kept of a run, as plain data."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_client.emulator.results.records import Table

GRID_SLOTS = 60


class Run(TypedDict):
    report: dict[str, Any]
    grid: Ints  # up to 2 layers x slots x subcarriers: the first cell's users in the last slots
    latency_tail: tuple[Floats, Floats]  # in ms, and the share of calls at or above each
    delay_tails: dict[str, tuple[Floats, Floats]]  # the same for each flow's packets
    records: dict[str, Table] | None
    warnings: tuple[str, ...]  # the service's


def grid_of(slots: Sequence[Ints]) -> Ints:
    """Before the first answer a slot may have fewer layers, and is left out."""
    if not slots:
        return np.full((1, 1, 1), -1, np.int32)
    return np.stack([users for users in slots if users.shape == slots[-1].shape], axis=1)[:2]
