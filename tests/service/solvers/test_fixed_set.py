"""Each family of the fixed set keeps its share of the best known values."""

import numpy as np
import pytest

from tests.fixed_set import record
from tests.fixed_set.families import FAMILIES

KNOWN = record.load()
# A heuristic's path changes with the last bit of a sum, and so with the CPU and the compiler.
MEAN_KEPT, WORST_KEPT = 0.998, 0.99
# A flat family is held instead to the answers of the route for free power, which is far slower.
FLAT_MEAN_KEPT, FLAT_SLOT_KEPT = 0.99, 0.95


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_keeps_its_mean_and_worst_share(client, family):
    entries, bars = KNOWN[family]["slots"], record.Shares(**KNOWN[family]["bars"])
    values = []
    for problem, entry in zip(record.problems(family, entries), entries, strict=True):
        result = client.allocate(problem)
        assert result.upper_bound >= (entry["best"] or 0) * (1 - 2e-6)
        values.append(record.checked_value(problem, result))
    now = record.shares(values, entries)
    if "indirect" in entries[0]:
        share = np.divide(values, [entry["indirect"] for entry in entries])
        assert share.mean() >= FLAT_MEAN_KEPT and share.min() >= FLAT_SLOT_KEPT
    else:
        assert now.mean >= MEAN_KEPT * bars.mean and now.worst >= WORST_KEPT * bars.worst
    assert now.missed <= bars.missed
