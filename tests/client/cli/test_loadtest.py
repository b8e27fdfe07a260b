import asyncio
import dataclasses
import json
import threading

import matplotlib.image
import numpy as np
import psutil
import pytest

from mcnoma import OverloadedError
from mcnoma_client.loadtest import generate
from mcnoma_client.loadtest.generate import Load
from mcnoma_client.loadtest.latency import Latencies
from mcnoma_client.loadtest.tally import Tally, parse_objective
from mcnoma_service import allocate
from tests.support.load import load_through_fault
from tests.support.slots import cell


@pytest.fixture
def loadtest(run, server):
    return lambda line: run(f"loadtest --server {server.address} --duration-s 0.2 {line}")


@pytest.mark.parametrize("mode", ["unary", "stream", "batch"])
def test_every_slot_is_sent_and_a_sample_checked(loadtest, mode):
    report = loadtest(f"--mode {mode} --cells 3 --check-every 10 --timeout-s 30 --json").json()
    assert (report["slots"], report["answered"], report["checked"]) == (120, 120, 12)
    assert not report["errors"] and not report["wrong"]
    assert list(report["latency_ms"]) == ["p50", "p90", "p99", "p99.9", "max"]
    assert report["generator_lateness_ms"]["p50"] < report["latency_ms"]["p50"]


def test_objectives_decide_the_exit_status(loadtest):
    assert loadtest("--slo p99=30s --slo errors=0 --timeout-s 30 --plot a.png").status == 0
    assert matplotlib.image.imread("a.png").std() > 0.05
    missed = loadtest("--slo p50=1us")
    assert missed.status == 1 and "Missed --slo p50=1us" in missed.err
    assert loadtest("--slo fast").status == 2
    refused = loadtest("--method polyblock --json")
    assert refused.status == 1 and json.loads(refused.out)["errors"] == {"INVALID_ARGUMENT": 40}


def test_a_stall_shows_in_every_slot_that_fell_due_during_it(server):
    process = psutil.Process(server.process.pid)

    def stall():
        process.suspend()
        threading.Timer(0.6, process.resume).start()

    tally = load_through_fault(server.address, "stream", stall, 1)
    assert tally.latencies.percentile_ms(75) > 100  # a closed loop would count it once a cell


def test_wrong_answers_and_refusals_count_against_the_server(rng):
    problem, tally = cell(rng, 3, 4), Tally(deadline_s=1, check_every=1, slots=4)
    right = allocate(problem)
    boast = dataclasses.replace(right, weighted_sum_rate=right.weighted_sum_rate * 1.01)
    for outcome in right, boast, allocate(cell(rng, 3, 4)), OverloadedError():
        tally.add(problem, outcome, 0.001)
    assert (tally.wrong, tally.misses) == (2, 1)
    assert parse_objective("p50=2ms").measured(tally) == 1
    assert parse_objective("p90=2ms").measured(tally) == float("inf")


@pytest.mark.parametrize("start", [100, 9000])
def test_the_ramp_finds_a_known_capacity(monkeypatch, start):
    async def with_capacity_1300(_, load):
        return Tally(1, 1, slots=100, late=50 * (load.slots_per_s > 1300))

    monkeypatch.setattr(generate, "generate", with_capacity_1300)
    rate, _ = asyncio.run(generate.ramp(None, Load("unary", 1, start, 1, 1, 1), lambda *_: None))
    assert 1300 / 1.1 <= rate <= 1300


def test_a_ramp_that_finds_no_rate_exits_1(loadtest):
    done = loadtest("--ramp --deadline-ms 0.001 --json")
    assert done.status == 1 and [s["slots_per_s"] for s in json.loads(done.out)["ramp"]] == [
        200,
        100,
    ]


def test_slots_on_a_real_link(run, server):
    line = f"loadtest --duration-s 0.2 --slots-per-s 50 --check-every 1 --server {server.address}"
    report = run(f"{line} --json --mcs-table nr-64qam --residual-interference 0.01").json()
    assert report["checked"] == report["answered"] > 0 and report["wrong"] == 0
    assert "percent" in run(f"{line} --evm 3").err


def test_percentiles_agree_with_numpy_to_three_digits(rng):
    seconds, latencies = rng.lognormal(-5, 2, 5001), Latencies()
    for each in seconds:
        latencies.record(each)
    for percent in 0.01, 50, 90, 99.9, 100:
        exact_ms = 1000 * np.percentile(seconds, percent, method="inverted_cdf")
        assert latencies.percentile_ms(percent) == pytest.approx(exact_ms, rel=1e-3, abs=1e-3)


def test_a_grant_format_brings_equal_power(loadtest):
    link = "--mcs-table nr-64qam --sinr-mapping eesm --grant-format contiguous --subcarriers 8"
    report = loadtest(f"{link} --check-every 10 --timeout-s 30 --json").json()
    assert report["checked"] and not report["errors"] and not report["wrong"]
