"""The slot loop against a real server."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from mcnoma import Allocation
from mcnoma_client import Client
from mcnoma_client.emulator.channel.one_cell import Replay
from mcnoma_client.emulator.loop.run import emulate
from mcnoma_client.emulator.receiver.shannon import delivered_rate
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.scenario.loading import changed
from tests.support.servers import Server

SMALL = changed(Scenario(), {"slots": 150, "cell": {"subcarriers": 16}})
SEEDS = range(4)  # one short closed loop is a draw, so a gain is judged by its mean


def report(client, layers=2, **table):
    return emulate(client, changed(SMALL, table), layers)["report"]


def test_delivered_rates_worked_by_hand():
    planned = Allocation(np.array([[0], [1]]), np.array([[1.0], [6.0]]), np.array([[15.0], [3.0]]))
    for strength, residual, sinr in (
        ([15, 1], 0, [15, 3]),
        ([99, 9], 0, [15, 3]),  # a better channel carries no more than was sent
        ([15, 0.5], 0, [15, 2]),
        ([0.5, 1], 0, [0.5, 2]),  # the strong user must still decode the weak one's signal
        ([15, 1], 0.1, [1.5, 3]),
    ):
        rate = delivered_rate(planned, np.array(strength, float)[:, None], 10, residual)
        assert rate == pytest.approx(10 * np.log2(1 + np.array(sinr)))


def test_a_replayed_link_worked_by_hand(client):
    cell = {"users": 1, "subcarriers": 1, "noise_power_dbm": 30, "power_budget_dbm": 30}
    scenario = changed(SMALL, {"cell": cell | {"subcarrier_bandwidth_hz": 1000}})
    run = emulate(client, scenario, 2, replay=Replay(np.array([[[3.0]], [[15.0]]])))
    assert run["report"]["cell_throughput"] == pytest.approx(1000 * (2 + 4) / 2)
    assert run["report"]["mean_power_w"] == pytest.approx(1)


@pytest.mark.parametrize("model", ["poisson-file", "constant-rate"])
def test_bits_are_conserved_and_both_schemes_see_the_same_traffic(client, model):
    traffic = {"model": model, "offered_rate": 4e6, "file_bits": 5e4, "buffer_bits": 1e5}
    noma, oma = (report(client, layers, cells=2, traffic=traffic) for layers in (2, 1))
    assert noma["offered_bits"] == oma["offered_bits"] == pytest.approx(7.2e6, rel=0.25)
    for each in noma, oma:
        parts = [each[f"{name}_bits"] for name in ("delivered", "queued", "dropped")]
        assert min(parts) > 0 and sum(parts) == pytest.approx(each["offered_bits"], rel=1e-12)


def test_light_traffic_is_drained_each_slot_with_little_power(client):
    light = report(client, traffic={"model": "constant-rate", "offered_rate": 1e5})
    assert light["cell_throughput"] == pytest.approx(6e5) and light["jain_index"] == pytest.approx(
        1
    )
    assert light["mean_delay_s"] == pytest.approx(1e-3) and light["mean_power_w"] < 0.1


def test_weights_and_guarantees_trade_throughput_for_fairness(client):
    greedy, fair = (
        report(client, scheduler={"weights": kind}) for kind in ("max-rate", "proportional-fair")
    )
    assert greedy["cell_throughput"] > fair["cell_throughput"]
    assert greedy["p5_user_throughput"] < 2e5 < fair["p5_user_throughput"]
    guarantees = {"guaranteed_rate": 5e5, "guaranteed_users": 6}
    held = report(client, scheduler={"weights": "max-rate"}, traffic=guarantees)
    assert min(held["user_throughput"]) >= 5e5 * (1 - 1e-6) and held["floors_unmet"] == 0


def test_a_seed_repeats_and_impairments_cost_throughput(client):
    def throughput(seed=0, **channel):
        moving = {"model": "tdl-c", "speed_m_per_s": 10}
        return report(client, seed=seed, channel=moving | channel)["cell_throughput"]

    ideal = np.array([throughput(seed) for seed in SEEDS])
    assert throughput() == ideal[0] != ideal[1]
    for impairment in {"csi_delay_slots": 4}, {"residual_interference": 0.01}:
        assert np.mean([throughput(seed, **impairment) for seed in SEEDS] / ideal) < 0.97


@pytest.mark.slow
def test_real_time_rides_out_a_restart_on_the_last_allocation():
    scenario = changed(
        SMALL, {"slots": 120, "cell": {"slot_s": 0.04}, "channel": {"model": "tdl-a"}}
    )
    with Server() as first, Client(first.address) as client, ThreadPoolExecutor(1) as thread:
        played, restarts = [], []

        def on_slot():
            played.append(None)
            if len(played) == 5:
                first.process.kill()
                first.process.wait()
                restarts.append(thread.submit(Server, "--listen", first.address))
            if len(played) == 6:
                restarts[0].result()

        client.is_serving()
        run = emulate(client, scenario, 2, realtime=True, on_slot=on_slot)
        with restarts[0].result() as second:
            assert second.metric("mcnoma_slots_total") > 0 and 0 < run["report"]["misses"] < 115
            unbroken = emulate(client, scenario, 2)["report"]["cell_throughput"]
    # Nobody moves, so the last allocation stays right, and only a missed first slot would show.
    assert run["report"]["cell_throughput"] == pytest.approx(unbroken, rel=0.03)


def test_a_scheduler_that_knows_the_residual_does_better(client):
    def throughput(seed, layers=2, **scheduler):
        fair, link = {"weights": "proportional-fair"} | scheduler, {"residual_interference": 0.01}
        found = report(client, layers, seed=seed, channel=link, scheduler=fair)
        return found["geometric_mean_throughput"]

    assert np.mean([throughput(s) / throughput(s, knows_link=False) for s in SEEDS]) > 1.05
    assert throughput(0, 3) == throughput(0, 3, knows_link=False)


def test_a_slow_emulator_is_not_the_services_fault(client):
    scenario = changed(SMALL, {"slots": 12, "cell": {"slot_s": 0.1}})
    run = emulate(client, scenario, 2, realtime=True, on_slot=lambda: time.sleep(0.21))
    assert (
        run["report"]["misses"] == 0 < run["report"]["unsent"]
        and run["report"]["cell_throughput"] > 0
    )


@pytest.mark.parametrize("lead_slots", [0, 8])
def test_asking_ahead_hides_a_round_trip_longer_than_a_slot(client, lead_slots):
    class Distant:
        """A real stream, whose answers take 0.12 s to arrive."""

        def __init__(self, stream):
            self.stream, self.due_s = stream, []

        def send(self, *arguments, **labels):
            self.due_s.append(time.monotonic() + 0.12)
            self.stream.send(*arguments, **labels)

        def receive(self):
            time.sleep(max(self.due_s.pop(0) - time.monotonic(), 0))
            return self.stream.receive()

    scenario = changed(
        SMALL, {"slots": 20, "cell": {"slot_s": 0.05}, "scheduler": {"lead_slots": lead_slots}}
    )
    with client.allocate_stream() as stream:
        far = SimpleNamespace(allocate_stream=lambda: contextlib.nullcontext(Distant(stream)))
        found = emulate(far, scenario, 2, realtime=True)["report"]
    if lead_slots:
        assert found["misses"] == 0
    else:
        assert found["misses"] + found["unsent"] == 20 and found["misses"] > 15
