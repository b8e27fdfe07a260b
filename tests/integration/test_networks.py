"""Whole emulations, against the classic scheduler."""

import json

import pytest

from tests.support.servers import BIN, ROOT, output_of


def emulated(server, *arguments):
    flags = "--json", "--server", server.address
    return json.loads(output_of(BIN / "mcnoma", "emulate", *arguments, *flags))


def test_nr_macro(server):
    report = emulated(server, "--preset", "nr-macro")
    noma, oma, classic = (report[name] for name in ("noma", "oma", "classic"))
    mean = "geometric_mean_throughput"
    assert noma[mean] >= 1.05 * classic[mean] and noma[mean] >= 0.99 * oma[mean]
    for each in noma, oma, classic:
        assert each["block_error_rate"] == pytest.approx(0.1, abs=0.03)


def test_one_cell_in_a_closed_loop(server):
    sweep = "--sweep", "channel.residual_interference=0.01,0.001", "--seeds", "6"
    points = emulated(server, ROOT / "client/examples/closed_loop.toml", *sweep)["sweep"]
    gain = {each["value"]: each["gain"] for each in points if each["scheme"] == "noma"}
    assert gain[0.01] >= 0.06 and gain[0.001] >= 0.12
