"""All the cells' true channels, and what each cell's transmissions do to the others."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_client.emulator.channel.drop import Drop, geometry
from mcnoma_client.emulator.channel.one_cell import Fading, Replay, State, one_cell
from mcnoma_client.emulator.scenario.keys import Scenario, watts

_FADING_LINKS = 7
_HEXAGONAL_STREAM = 7  # of random numbers, beside the seed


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
        self._cells = [one_cell(rng, scenario, replay) for rng in rngs]
        first_gains = [cell.mean_gain for cell in self._cells]
        self.placement = _placement(scenario, np.array(first_gains), 0.0, 0.0)

    def advance(self) -> list[State]:
        return [cell.advance() for cell in self._cells]

    def interference_w(self, power_w: Sequence[Floats]) -> list[float]:
        return [0.0] * len(power_w)


class _Hexagonal:
    """A cell that is not emulated sends all its power, spread evenly.

    Only a user's strongest links fade, so that a slot's cost is linear in the cells.
    """

    def __init__(self, scenario: Scenario) -> None:
        rng, cell = np.random.default_rng([scenario.seed, _HEXAGONAL_STREAM]), scenario.cell
        drop, cells = Drop(rng, scenario), np.arange(scenario.cells)
        self.mean_gain: Sequence[Floats] = list(drop.gain)
        self._distance_m, self._own_gain = drop.distance_m, drop.gain[cells, :, cells]
        others = drop.gain.copy()
        others[cells, :, cells] = 0
        self.placement = _placement(scenario, self._own_gain, others.sum(axis=2), drop.outage_share)

        # Cells x users x links: the cell at each fading link's other end.
        self._near = np.sort(np.argsort(-drop.gain, axis=2, kind="stable")[..., :_FADING_LINKS])
        self._is_own = self._near == cells[:, None, None]
        self._near_gain, self._far_gain = np.take_along_axis(others, self._near, 2), others
        np.put_along_axis(self._far_gain, self._near, 0, 2)
        self._fading = Fading(rng, scenario, self._near.size)
        equal_w = watts(cell.power_budget_dbm) / cell.subcarriers
        self._power_w = np.full((others.shape[2], cell.subcarriers), equal_w)

    def advance(self) -> list[State]:
        self._fade = self._fading.advance().reshape(*self._near.shape, -1)
        own = self._fade[self._is_own].reshape(*self._own_gain.shape, -1)
        gain = self._own_gain[..., None] * own
        return [State(*each) for each in zip(gain, self._distance_m, strict=True)]

    def interference_w(self, power_w: Sequence[Floats]) -> list[Floats]:
        if power_w:
            self._power_w[: len(power_w)] = power_w
        links = zip(self._near, self._near_gain, self._fade, self._far_gain, strict=True)
        return [
            (near_gain[:, None] @ (fade * self._power_w[near]))[:, 0] + far_gain @ self._power_w
            for near, near_gain, fade, far_gain in links
        ]


def make_network(scenario: Scenario, replay: Replay | None) -> Network:
    return _Hexagonal(scenario) if scenario.cell.layout == "hexagonal" else _Apart(scenario, replay)
