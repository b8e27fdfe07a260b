"""Each family of the fixed set keeps its share of the best known values."""

import pytest

from tests.fixed_set import record
from tests.fixed_set.families import FAMILIES

KNOWN = record.load()
# A heuristic's path changes with the last bit of a sum, and so with the CPU and the compiler.
MEAN_KEPT, WORST_KEPT = 0.998, 0.99


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_keeps_its_mean_and_worst_share(client, family):
    entries, bars = KNOWN[family]["slots"], record.Shares(**KNOWN[family]["bars"])
    values = []
    for problem, entry in zip(record.problems(family, entries), entries, strict=True):
        result = client.allocate(problem)
        assert result.upper_bound >= (entry["best"] or 0) * (1 - 2e-6)
        values.append(record.checked_value(problem, result))
    now = record.shares(values, entries)
    assert now.mean >= MEAN_KEPT * bars.mean and now.worst >= WORST_KEPT * bars.worst
    assert now.missed <= bars.missed
