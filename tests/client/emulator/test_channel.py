"""Fading, shadowing and motion against theory."""

import numpy as np
import pytest
from scipy.special import j0

from mcnoma_client.emulator.channel.fading import PROFILES, TappedDelayLine
from mcnoma_client.emulator.channel.one_cell import Walkers, one_cell
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.scenario.loading import changed


@pytest.mark.parametrize("profile", PROFILES)
def test_the_delays_are_normalised_to_a_spread_of_one(profile):
    delay, power_db = map(np.array, PROFILES[profile])
    variance = np.cov(delay, aweights=10 ** (power_db / 10), bias=True)
    assert variance == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("profile", PROFILES)
def test_fading_statistics(rng, profile):
    tones_hz, spread_s, doppler = 2e5 * np.arange(16), 300e-9, 0.04
    line = TappedDelayLine(rng, profile, 3000, tones_hz, spread_s, doppler)
    h = np.array([line.step() for _ in range(30)])
    assert np.mean(abs(h) ** 2) == pytest.approx(1, abs=0.02)
    assert np.mean(abs(h) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.005)

    over_time = np.mean(h * h[0].conj(), axis=(1, 2))
    assert abs(over_time - j0(2 * np.pi * doppler * np.arange(30))).max() < 0.04
    delay, power_db = map(np.array, PROFILES[profile])
    phasors = np.exp(-2j * np.pi * np.outer(tones_hz, delay * spread_s))
    over_frequency = np.mean(h * h[..., :1].conj(), axis=(0, 1))
    assert abs(over_frequency - np.average(phasors, 1, 10 ** (power_db / 10))).max() < 0.04


@pytest.mark.parametrize(("model", "kept"), [("rayleigh", 0), ("tdl-a", j0(2 * np.pi * 0.25) ** 2)])
def test_a_scenarios_path_loss_and_doppler_reach_its_gains(rng, model, kept):
    table = {
        "cell": {"users": 1000, "subcarrier_bandwidth_hz": 1e7},
        "channel": {"model": model, "speed_m_per_s": 29.98},
    }
    cell = one_cell(rng, changed(Scenario(), table), None)
    first, second = cell.advance(), cell.advance()
    mean = 10**-4.04 * first.distance_m[:, None] ** -3.6
    assert np.mean(first.gain / mean) == pytest.approx(1, abs=0.06)
    correlation = np.corrcoef((first.gain / mean).ravel(), (second.gain / mean).ravel())[0, 1]
    assert correlation == pytest.approx(kept, abs=0.06)  # 250 Hz for 1 ms


def test_users_move_within_the_ring_and_shadowing_decorrelates(rng):
    table = {"cell": {"users": 1024}, "channel": {"speed_m_per_s": 10, "shadowing_db": 8}}
    walkers = Walkers(rng, changed(Scenario(), table))
    start_m, start_db = walkers.distance_m, walkers.shadowing_db
    for _ in range(50):
        walkers.advance(0.1)
    assert 49 < abs(walkers.distance_m - start_m).max() <= 50 + 1e-6
    assert walkers.distance_m.min() >= 30 and walkers.distance_m.max() <= 600
    assert walkers.shadowing_db.std() == pytest.approx(8, rel=0.1)
    assert np.corrcoef(start_db, walkers.shadowing_db)[0, 1] == pytest.approx(1 / np.e, abs=0.1)
