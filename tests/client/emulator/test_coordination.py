"""Whole networks with interference prices, against the same networks without."""

import pytest

from mcnoma_client.emulator.run import emulate
from mcnoma_client.emulator.scenario import PRESETS, changed

SMALL = changed(
    PRESETS["nr-macro"],
    {"slots": 260, "warm_up_slots": 100, "cell": {"users": 4, "subcarriers": 12}},
)
STEADY = {"model": "constant-rate", "offered_rate": 1e5}


def without_and_with(client, **table):
    scenario = changed(SMALL, table)
    return [
        emulate(client, changed(scenario, {"scheduler": {"coordination": kind}}), 2).report()
        for kind in ("none", "prices")
    ]


@pytest.mark.parametrize(("who", "gain"), [("noma", 1.05), ("classic", 1), ("shannon", 1.05)])
def test_prices_raise_the_fair_rate_with_no_more_power(client, who, gain):
    link = {"mcs_table": ""} if who == "shannon" else {}
    alone, priced = without_and_with(None if who == "classic" else client, link=link)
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


def test_a_warm_up_is_run_but_not_counted(client):
    def delivered(slots, warm_up_slots):
        table = {"slots": slots, "warm_up_slots": warm_up_slots, "cells": 1, "traffic": STEADY}
        report = emulate(client, changed(SMALL, table), 2).report()
        fates = sum(report[f"{name}_bits"] for name in ("delivered", "harq", "queued", "dropped"))
        assert fates == pytest.approx(report["offered_bits"])
        return report["delivered_bits"]

    assert delivered(50, 20) == pytest.approx(delivered(50, 0) - delivered(20, 0))
