"""A link with Shannon rates, and what an allocation delivers on its true channel."""

import math
from typing import Any

import numpy as np

from mcnoma import Allocation, link
from mcnoma.arrays import Bools, Floats
from mcnoma_client.emulator.scenario.frame import Frame
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.traffic.queues import Queues


def delivered_rate(
    allocation: Allocation, strength: Floats, bandwidth_hz: float, residual: float, evm: float = 0.0
) -> Floats:
    """Each user's rate in bit/s: in each place, the less of the scheduled and the possible rate.

    A signal must be decodable by its own user and by everyone who has to cancel it, in the
    scheduled order. Cancelling leaves the share ``residual`` of its power behind.

    Args:
        strength: The true K x N gains over noise.
    """
    users, power_w = allocation.users, allocation.power_w
    assert allocation.sinr is not None
    heard = np.minimum.accumulate(strength[users, np.arange(users.shape[1])])
    sinr = np.minimum(link.sinr(heard, power_w, residual, evm), allocation.sinr)
    nats = np.bincount(users.ravel() + 1, np.log1p(sinr).ravel(), len(strength) + 1)[1:]
    return np.asarray(nats * (bandwidth_hz / math.log(2)), np.float64)


class ShannonLink:
    """An allocation stays in force until another arrives."""

    def __init__(self, scenario: Scenario, queues: Queues) -> None:
        self._cell, self._channel, self._queues = scenario.cell, scenario.channel, queues
        self._frame = Frame(scenario.cell.tdd_pattern)
        self.widths = np.ones(scenario.cell.subcarriers, np.intp)
        nothing = np.zeros((1, scenario.cell.subcarriers))
        self._silence = Allocation(nothing.astype(np.int32) - 1, nothing, nothing)

    def fields(self, slot: int, gain: Floats, noise_w: Floats | float) -> dict[str, Any]:
        return {
            "gain": gain / noise_w,
            "noise_power_w": 1.0,
            "power_budget_dbm": self._cell.power_budget_dbm,
            "subcarrier_bandwidth_hz": self._bandwidth_hz(slot),
        }

    def transmit(self, slot: int, allocation: Allocation | None, fresh: bool) -> Allocation:
        return allocation or self._silence

    def receive(self, slot: int, sent: Allocation, strength: Floats, active: Bools) -> Floats:
        """The bits that each user gets."""
        cell, channel = self._cell, self._channel
        rate = delivered_rate(
            sent, strength, self._bandwidth_hz(slot), channel.residual_interference, channel.evm
        )
        bits = self._queues.take(rate * cell.slot_s)
        self._queues.settle(delivered=bits)
        return bits

    def hear_feedback(self) -> None:
        """There is none."""

    def _bandwidth_hz(self, slot: int) -> float:
        return self._cell.subcarrier_bandwidth_hz * self._frame.share_of_symbols(slot)
