"""A cell's true channel, slot by slot."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_client.emulator.channel.fading import TappedDelayLine
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.radio.paper_cell import path_gain, ring_distances_m

_LIGHT_M_PER_S = 299_792_458.0
_MOVE_EVERY_S = 0.01  # path loss and shadowing change little in this time
_SLOTS_FOR_A_MEAN = 100


class State(NamedTuple):
    gain: Floats  # K x N
    distance_m: Floats  # K


class Replay(NamedTuple):
    """The slots of a channel file, played in a loop."""

    values: Floats  # slots x users x subcarriers

    def gain(self, slot: int) -> Floats:
        return self.values[slot % len(self.values)]  # type: ignore[no-any-return]


class Walkers:
    """Users who move in straight lines and turn back at the ring's edges, with their shadowing."""

    def __init__(self, rng: np.random.Generator, scenario: Scenario) -> None:
        self._rng, self._cell, self._channel = rng, scenario.cell, scenario.channel
        cell, users = scenario.cell, scenario.cell.users
        self.distance_m = ring_distances_m(rng, users, cell.inner_radius_m, cell.outer_radius_m)
        self._position_m = self.distance_m + 0j
        self._heading = np.exp(2j * np.pi * rng.random(users))
        self.shadowing_db = rng.normal(0, self._channel.shadowing_db, users)

    def gain(self) -> Floats:
        channel = self._channel
        mean = path_gain(self.distance_m, channel.path_loss_at_1_m_db, channel.path_loss_exponent)
        return mean * 10 ** (self.shadowing_db / 10)

    def advance(self, seconds: float) -> None:
        step_m = self._channel.speed_m_per_s * seconds
        ahead_m = self._position_m + step_m * self._heading
        inside = (abs(ahead_m) >= self._cell.inner_radius_m) & (
            abs(ahead_m) <= self._cell.outer_radius_m
        )
        self._position_m = np.where(inside, ahead_m, self._position_m)
        self._heading = np.where(inside, self._heading, -self._heading)
        self.distance_m = np.abs(self._position_m)
        kept = math.exp(-step_m / self._channel.shadowing_distance_m)  # Gudmundson's model
        fresh_db = self._rng.normal(0, self._channel.shadowing_db, len(inside))
        self.shadowing_db = kept * self.shadowing_db + math.sqrt(1 - kept**2) * fresh_db


def fading_powers(rng: np.random.Generator, scenario: Scenario, links: int) -> Iterator[Floats]:
    """Each slot's links x subcarriers, of mean 1."""
    cell, channel = scenario.cell, scenario.channel
    while channel.model == "rayleigh":
        yield rng.standard_exponential((links, cell.subcarriers))
    doppler_hz = channel.speed_m_per_s * cell.carrier_hz / _LIGHT_M_PER_S
    tones_hz = cell.subcarrier_bandwidth_hz * np.arange(cell.subcarriers, dtype=float)
    line = TappedDelayLine(
        rng, channel.model, links, tones_hz, channel.delay_spread_s, doppler_hz * cell.slot_s
    )
    while True:
        coefficients = line.step()
        yield coefficients.real**2 + coefficients.imag**2


class OneCell(NamedTuple):
    first_gain: Floats  # by user, without fading
    states: Iterator[State]


def one_cell(rng: np.random.Generator, scenario: Scenario, replay: Replay | None) -> OneCell:
    if replay is None:
        walkers = Walkers(rng, scenario)
        return OneCell(walkers.gain(), _walking(rng, scenario, walkers))
    # A file has no positions: stand each user where the path loss law puts its mean gain.
    mean = replay.values[:_SLOTS_FOR_A_MEAN].mean(axis=(0, 2))
    relative = np.maximum(mean / (mean.max() or 1.0), 1e-12)
    distance = relative ** (-1 / max(scenario.channel.path_loss_exponent, 1.0))
    return OneCell(mean, (State(replay.gain(slot), distance) for slot in itertools.count()))


def _walking(rng: np.random.Generator, scenario: Scenario, walkers: Walkers) -> Iterator[State]:
    fading, slot_s = fading_powers(rng, scenario, scenario.cell.users), scenario.cell.slot_s
    stride = max(1, round(_MOVE_EVERY_S / slot_s))
    while True:
        large_scale = walkers.gain()[:, None]
        for power in itertools.islice(fading, stride):
            yield State(large_scale * power, walkers.distance_m)
        walkers.advance(stride * slot_s)
