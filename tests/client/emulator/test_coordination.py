"""A small network with interference prices. The integration tests have the longer runs."""

import pytest

from mcnoma_client.emulator.loop.run import emulate
from mcnoma_client.emulator.scenario.loading import changed
from mcnoma_client.rpc.backend import InProcess
from tests.support.networks import SMALL, mean_ratio, without_and_with

STEADY = {"model": "constant-rate", "offered_rate": 1e5}


def test_prices_raise_the_fair_rate_with_no_more_power():
    alone, priced = without_and_with(InProcess(), seeds=4, link={"mcs_table": ""})
    assert mean_ratio(priced, alone) > 1.05 and mean_ratio(priced, alone, "mean_power_w") <= 1
    assert priced[0]["slots"] == 160


def test_a_warm_up_is_run_but_not_counted(client):
    def delivered(slots, warm_up_slots):
        table = {"slots": slots, "warm_up_slots": warm_up_slots, "cells": 1, "traffic": STEADY}
        report = emulate(client, changed(SMALL, table), 2)["report"]
        fates = sum(report[f"{name}_bits"] for name in ("delivered", "harq", "queued", "dropped"))
        assert fates == pytest.approx(report["offered_bits"])
        return report["delivered_bits"]

    assert delivered(50, 20) == pytest.approx(delivered(50, 0) - delivered(20, 0))
