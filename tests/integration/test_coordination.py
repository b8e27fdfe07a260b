"""Whole networks with interference prices, against the same networks without."""

import pytest

from tests.support.networks import without_and_with


@pytest.mark.parametrize(("who", "gain"), [("noma", 1.05), ("classic", 1)])
def test_prices_raise_the_fair_rate_with_no_more_power(client, who, gain):
    alone, priced = without_and_with(None if who == "classic" else client)
    assert priced["geometric_mean_throughput"] > gain * alone["geometric_mean_throughput"]
    assert priced["mean_power_w"] <= alone["mean_power_w"] and priced["slots"] == 160


def test_light_traffic_and_idle_cells_are_still_served(client):
    traffic = {"model": "poisson-file", "offered_rate": 2e5, "file_bits": 4e3}
    alone, priced = without_and_with(client, traffic=traffic, scheduler={"lead_slots": 2})
    assert priced["delivered_bits"] > 0.93 * priced["offered_bits"] > 0
    assert priced["mean_delay_s"] < 1.5 * alone["mean_delay_s"]


def test_floors_are_kept(client):
    traffic = {"guaranteed_users": 1, "guaranteed_rate": 1e6}
    alone, priced = without_and_with(client, traffic=traffic)
    least = [min(each["user_throughput"][::4]) for each in (alone, priced)]
    assert least[1] > 0.9 * min(least[0], 1e6)
    assert priced["geometric_mean_throughput"] > alone["geometric_mean_throughput"]
