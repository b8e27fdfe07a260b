"""Whole emulations, against the classic scheduler."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import pandas
import pytest

from mcnoma_client import emulate
from tests.support.networks import mean_ratio
from tests.support.servers import BIN, ROOT, output_of

pytestmark = pytest.mark.release


def emulated(server, *arguments):
    flags = "--json", "--server", server.address
    return json.loads(output_of(BIN / "mcnoma", "emulate", *arguments, *flags))


def test_nr_macro(server):
    def reports(coordination):
        """For each scheme, one for each seed."""
        line = "--preset", "nr-macro", "--set", "warm_up_slots=200", "--set", coordination
        runs = list(threads.map(lambda seed: emulated(server, *line, "--seed", seed), range(4)))
        return {name: [each[name] for each in runs] for name in ("noma", "oma", "classic")}

    with ThreadPoolExecutor(2) as threads:
        alone, priced = (reports(f"scheduler.coordination={kind}") for kind in ("none", "prices"))
    rival = alone["classic"]
    assert mean_ratio(alone["noma"], rival) >= 1.08
    assert mean_ratio(priced["noma"], rival) >= 1.2
    assert mean_ratio(priced["noma"], priced["classic"]) >= 1
    assert mean_ratio(priced["noma"], rival, "p5_user_throughput") >= 1.25
    assert mean_ratio(priced["noma"], rival, "mean_power_w") <= 1
    assert mean_ratio(priced["classic"], rival) >= 1.1
    for runs in *alone.values(), *priced.values():
        assert [each["block_error_rate"] for each in runs] == pytest.approx([0.1] * 4, abs=0.03)


def test_one_cell_in_a_closed_loop(server):
    sweep = "--sweep", "channel.residual_interference=0.01,0.001", "--seeds", "6"
    points = emulated(server, ROOT / "client/examples/closed_loop.toml", *sweep)["sweep"]
    gain = {each["value"]: each["gain"] for each in points if each["scheme"] == "noma"}
    assert gain[0.01] >= 0.04 and gain[0.001] >= 0.11


@pytest.mark.parametrize(("users", "least_gain"), [(4, -0.03), (14, 0.05)])
def test_one_cell_at_flat_power(server, users, least_gain):
    line = "--preset", "nr-macro", "--cells", "1", "--users", users, "--slots", "1000"
    sweep = "--set", "warm_up_slots=300", "--sweep", "scheduler.power=flat", "--seeds", "3"
    points = emulated(server, *line, *sweep)["sweep"]
    assert [each["gain"] >= least_gain for each in points if each["scheme"] == "noma"] == [True]


def test_at_flat_power_harq_gives_up_no_more_often_than_classics():
    """Each gives up on a few blocks in a run, so the counts are compared within their noise."""
    files = {"model": "poisson-file", "file_bits": 2e5, "offered_rate": 3e6}
    table = {"only": ["noma", "classic"], "traffic": files, "scheduler": {"power": "flat"}}
    runs = (emulate("nr-macro", records=True, seed=seed, **table) for seed in range(3))
    blocks = pandas.concat(each.records("transport_blocks") for each in runs)
    lost = blocks[(blocks.transmission == 4) & ~blocks.decoded]
    ours, classics = (lost[lost.scheme == name] for name in table["only"])
    assert len(ours) <= len(classics) + 3 * math.sqrt(len(lost))
    first = blocks[(blocks.scheme == "noma") & (blocks.transmission == 1)]
    assert ours.bits.sum() <= 0.004 * first.bits.sum()


def test_nr_uma_keeps_a_gain_with_bitmap_grants_and_a_receiver_that_must_decode():
    table = {"only": ["noma", "classic"], "cells": 7, "slots": 500, "warm_up_slots": 250}
    runs = [emulate("nr-uma", seed=seed, **table) for seed in range(3)]
    assert mean_ratio(*([each[name] for each in runs] for name in table["only"])) >= 1.06


def test_in_nr_xr_the_tracker_halves_the_late_frames_and_leaves_the_downloads_their_share():
    fair, tracked = (
        emulate("nr-xr", only="noma", cells=8, scheduler={"weights": each})["noma"]["flows"]
        for each in ("proportional-fair", "qos")
    )
    assert 1 - tracked["xr"]["in_time_share"] <= 0.5 * (1 - fair["xr"]["in_time_share"])
    assert tracked["xr"]["satisfied_share"] >= 0.75 and tracked["voice"]["satisfied_share"] >= 0.95
    assert tracked["files"]["throughput"] >= 0.8 * fair["files"]["throughput"]
