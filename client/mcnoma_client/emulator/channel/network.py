"""All the cells' true channels, and what each cell's transmissions do to the others."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_client.emulator.channel.hexagons import Drop, geometry
from mcnoma_client.emulator.channel.one_cell import Replay, State, fading_powers, one_cell
from mcnoma_client.emulator.scenario.keys import SITES, Scenario, watts


class Placement(NamedTuple):
    """Cells x users, where they first stand and without fading."""

    coupling_loss_db: Floats  # to their own cell
    geometry_db: Floats  # the SINR if every cell sends its full power evenly
    outage_share: float  # of the users drawn, those who were out of coverage


def _placement(
    scenario: Scenario, own: Floats, others: Floats | float, outage_share: float
) -> Placement:
    """From the gain of each user's own cell, and the sum of the other cells'."""
    with np.errstate(divide="ignore"):
        return Placement(
            -10 * np.log10(own), 10 * np.log10(geometry(scenario, own, others)), outage_share
        )


class Network(Protocol):
    """It depends only on the seed, never on the schedule."""

    mean_gain: Sequence[Floats]  # each cell's users x the sites that they hear, without fading
    placement: Placement

    def advance(self) -> list[State]:
        """Each cell's channel in the next slot."""

    def interference_w(self, power_w: Sequence[Floats]) -> Sequence[Floats | float]:
        """What each cell's users x subcarriers hear of the others, given each cell's powers."""


class _Apart:
    def __init__(self, scenario: Scenario, replay: Replay | None) -> None:
        rngs = (
            np.random.default_rng([scenario.seed, i]).spawn(1)[0] for i in range(scenario.cells)
        )
        self.mean_gain: Sequence[Floats] = [np.zeros((scenario.cell.users, 0))] * scenario.cells
        first_gains, self._cells = zip(
            *(one_cell(rng, scenario, replay) for rng in rngs), strict=True
        )
        self.placement = _placement(scenario, np.array(first_gains), 0.0, 0.0)

    def advance(self) -> list[State]:
        return [next(cell) for cell in self._cells]

    def interference_w(self, power_w: Sequence[Floats]) -> list[float]:
        return [0.0] * len(power_w)


class _Hexagonal:
    """A site that is not emulated sends all its power, spread evenly."""

    def __init__(self, scenario: Scenario) -> None:
        rng, cell = np.random.default_rng([scenario.seed, SITES]), scenario.cell
        self._drop = Drop(rng, scenario)
        self.mean_gain: Sequence[Floats] = list(self._drop.gain)
        self._fading = fading_powers(rng, scenario, self._drop.gain.size)
        self._own = np.arange(scenario.cells)
        self._other_gain = self._drop.gain.copy()
        self._other_gain[self._own, :, self._own] = 0
        own = self._drop.gain[self._own, :, self._own]
        self.placement = _placement(scenario, own, self._other_gain.sum(axis=2), 0.0)
        self._power_w = np.full(
            (SITES, cell.subcarriers), watts(cell.power_budget_dbm) / cell.subcarriers
        )

    def advance(self) -> list[State]:
        self._fade = next(self._fading).reshape(*self._other_gain.shape, -1)
        own = self._own, slice(None), self._own
        gain = self._drop.gain[own][..., None] * self._fade[own]
        return [State(*each) for each in zip(gain, self._drop.distance_m, strict=True)]

    def interference_w(self, power_w: Sequence[Floats]) -> list[Floats]:
        if power_w:
            self._power_w[: len(power_w)] = power_w
        return list((self._other_gain[:, :, None] @ (self._fade * self._power_w))[:, :, 0])


def make_network(scenario: Scenario, replay: Replay | None) -> Network:
    return _Hexagonal(scenario) if scenario.cell.layout == "hexagonal" else _Apart(scenario, replay)
