"""A cell's true channel, slot by slot."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from mcnoma.arrays import Floats, Indices
from mcnoma_client.emulator.channel.fading import TappedDelayLine
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.radio.paper_cell import path_gain, ring_distances_m

_LIGHT_M_PER_S = 299_792_458.0
_MOVE_EVERY_S = 0.01  # path loss and shadowing change little in this time
SLOTS_FOR_A_MEAN = 100


class State(NamedTuple):
    gain: Floats  # K x N
    distance_m: Floats  # K


class Replay(NamedTuple):
    """The slots of a channel file, played in a loop."""

    values: Floats  # slots x users x subcarriers
    ends: Indices | None = None  # if each of those holds for several slots: the first after them

    def gain(self, slot: int) -> Floats:
        if self.ends is None:
            entry = slot % len(self.values)
        else:
            entry = int(np.searchsorted(self.ends, slot % self.ends[-1], "right"))
        return self.values[entry]  # type: ignore[no-any-return]

    def mean_gain(self) -> Floats:
        """By user, over the first slots."""
        slots = min(SLOTS_FOR_A_MEAN, len(self.values) if self.ends is None else self.ends[-1])
        return np.mean([self.gain(slot) for slot in range(slots)], axis=(0, 2))  # type: ignore[no-any-return]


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


class Fading:
    def __init__(self, rng: np.random.Generator, scenario: Scenario, links: int) -> None:
        cell, channel = scenario.cell, scenario.channel
        self._rng, self._shape, self._line = rng, (links, cell.subcarriers), None
        if channel.model != "rayleigh":
            doppler_hz = channel.speed_m_per_s * cell.carrier_hz / _LIGHT_M_PER_S
            tones_hz = cell.subcarrier_bandwidth_hz * np.arange(cell.subcarriers, dtype=float)
            self._line = TappedDelayLine(
                rng,
                channel.model,
                links,
                tones_hz,
                channel.delay_spread_s,
                doppler_hz * cell.slot_s,
            )

    def advance(self) -> Floats:
        """The next slot's links x subcarriers of powers, of mean 1."""
        if self._line is None:
            return self._rng.standard_exponential(self._shape)
        coefficients = self._line.step()
        return coefficients.real**2 + coefficients.imag**2


class _Walking:
    def __init__(self, rng: np.random.Generator, scenario: Scenario) -> None:
        self._walkers, self._slot_s = Walkers(rng, scenario), scenario.cell.slot_s
        self._fading = Fading(rng, scenario, scenario.cell.users)
        self._slot, self._stride = 0, max(1, round(_MOVE_EVERY_S / self._slot_s))
        self.mean_gain = self._walkers.gain()

    def advance(self) -> State:
        if self._slot and self._slot % self._stride == 0:
            self._walkers.advance(self._stride * self._slot_s)
            self.mean_gain = self._walkers.gain()
        self._slot += 1
        return State(self.mean_gain[:, None] * self._fading.advance(), self._walkers.distance_m)


class _Replayed:
    """A file has no positions, so each user stands where the path loss law puts its mean gain."""

    def __init__(self, scenario: Scenario, replay: Replay) -> None:
        self._replay, self._slot = replay, -1
        self.mean_gain: Floats = replay.mean_gain()
        relative = np.maximum(self.mean_gain / (self.mean_gain.max() or 1.0), 1e-12)
        self._distance = relative ** (-1 / max(scenario.channel.path_loss_exponent, 1.0))

    def advance(self) -> State:
        self._slot += 1
        return State(self._replay.gain(self._slot), self._distance)


class OneCell(Protocol):
    mean_gain: Floats  # by user, without fading

    def advance(self) -> State:
        """The channel in the next slot."""


def one_cell(rng: np.random.Generator, scenario: Scenario, replay: Replay | None) -> OneCell:
    return _Walking(rng, scenario) if replay is None else _Replayed(scenario, replay)
