"""Whole networks with interference prices, against the same networks without."""

import numpy as np
import pytest

from tests.support.networks import mean_ratio, without_and_with

pytestmark = pytest.mark.release


@pytest.mark.parametrize(("who", "gain"), [("noma", 1.05), ("classic", 1)])
def test_prices_raise_the_fair_rate_with_no_more_power(client, who, gain):
    alone, priced = without_and_with(None if who == "classic" else client, seeds=8)
    assert mean_ratio(priced, alone) > gain and mean_ratio(priced, alone, "mean_power_w") <= 1


def test_light_traffic_and_idle_cells_are_still_served(client):
    traffic = {"model": "poisson-file", "offered_rate": 2e5, "file_bits": 4e3}
    alone, priced = without_and_with(client, seeds=4, traffic=traffic, scheduler={"lead_slots": 2})
    assert np.mean([each["delivered_bits"] / each["offered_bits"] for each in priced]) > 0.93
    assert mean_ratio(priced, alone, "mean_delay_s") < 1.5


def test_floors_are_kept(client):
    traffic = {"guaranteed_users": 1, "guaranteed_rate": 1e6}
    alone, priced = without_and_with(client, seeds=4, traffic=traffic)
    least = np.array([[min(r["user_throughput"][::4]) for r in runs] for runs in (alone, priced)])
    assert np.mean(least[1] / np.minimum(least[0], 1e6)) > 0.9
    assert mean_ratio(priced, alone) > 1
