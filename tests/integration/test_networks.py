"""Whole emulations, against the classic scheduler."""

import json

import pytest

from tests.support.servers import BIN, ROOT, output_of


def emulated(server, *arguments):
    flags = "--json", "--server", server.address
    return json.loads(output_of(BIN / "mcnoma", "emulate", *arguments, *flags))


def test_nr_macro(server):
    line = "--preset", "nr-macro", "--set", "warm_up_slots=200"
    alone = emulated(server, *line)
    priced = emulated(server, *line, "--set", "scheduler.coordination=prices")
    mean, edge, rival = "geometric_mean_throughput", "p5_user_throughput", alone["classic"]
    assert alone["noma"][mean] >= 1.08 * rival[mean]
    assert priced["noma"][mean] >= max(1.2 * rival[mean], priced["classic"][mean])
    assert priced["noma"][edge] >= 1.25 * rival[edge]
    assert priced["noma"]["mean_power_w"] <= rival["mean_power_w"]
    assert priced["classic"][mean] >= 1.1 * rival[mean]
    for report in alone, priced:
        for name in "noma", "oma", "classic":
            assert report[name]["block_error_rate"] == pytest.approx(0.1, abs=0.03)


def test_one_cell_in_a_closed_loop(server):
    sweep = "--sweep", "channel.residual_interference=0.01,0.001", "--seeds", "6"
    points = emulated(server, ROOT / "client/examples/closed_loop.toml", *sweep)["sweep"]
    gain = {each["value"]: each["gain"] for each in points if each["scheme"] == "noma"}
    assert gain[0.01] >= 0.05 and gain[0.001] >= 0.12


@pytest.mark.parametrize(("users", "least_gain"), [(4, -0.03), (14, 0.05)])
def test_one_cell_at_flat_power(server, users, least_gain):
    line = "--preset", "nr-macro", "--cells", "1", "--users", users, "--slots", "1000"
    sweep = "--set", "warm_up_slots=300", "--sweep", "scheduler.power=flat", "--seeds", "3"
    points = emulated(server, *line, *sweep)["sweep"]
    assert [each["gain"] >= least_gain for each in points if each["scheme"] == "noma"] == [True]
