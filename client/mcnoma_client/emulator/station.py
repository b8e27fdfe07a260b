"""One base station: it turns what it knows into a problem, and lives with the allocation."""

import collections
from typing import NamedTuple

import numpy as np

from mcnoma import Allocation, Problem
from mcnoma.arrays import Floats
from mcnoma_client.emulator.channel import State
from mcnoma_client.emulator.nr_link import NrLink
from mcnoma_client.emulator.scenario import Scenario, is_told, watts
from mcnoma_client.emulator.shannon_link import ShannonLink
from mcnoma_client.emulator.traffic import Queues
from mcnoma_client.radio.fairness import FairnessTracker


class _Report(NamedTuple):
    state: State
    noise_w: Floats | float  # with other cells' average interference


class Station:
    """Its arrivals depend only on the seed and ``index``, never on the schedule."""

    def __init__(self, scenario: Scenario, index: int, layers: int) -> None:
        _, traffic_rng, error_rng = np.random.default_rng([scenario.seed, index]).spawn(3)
        cell, self._scenario, self._layers = scenario.cell, scenario, layers
        self._reports: collections.deque[_Report] = collections.deque(
            maxlen=scenario.channel.csi_delay_slots + 1
        )
        self._noise_w = watts(cell.noise_power_dbm)
        self._fairness = FairnessTracker(cell.users, window_slots=scenario.scheduler.window_slots)
        self.queues = Queues(traffic_rng, scenario.traffic, cell.users, cell.slot_s)
        self.link: NrLink | ShannonLink = (
            NrLink(scenario, self.queues, error_rng)
            if scenario.link.mcs_table
            else ShannonLink(scenario, self.queues)
        )
        self.mean_interference_w: Floats | float = 0.0
        self.allocation: Allocation | None = None  # the newest, even if it came late
        self.energy_j = 0.0
        self.used_blocks = self.paired_blocks = 0

    def begin_slot(self, state: State) -> None:
        self._reports.append(_Report(state, self._noise_w + self.mean_interference_w))
        self.queues.arrive()

    def problem(self, slot: int) -> Problem:
        """A slot as the scheduler knows it now, with the oldest report in the delay line."""
        (state, noise_w), channel = self._reports[0], self._scenario.channel
        fields, (floor, ceiling) = (
            self.link.fields(slot, state.gain, noise_w),
            self.queues.rate_limits(),
        )
        if is_told(self._scenario, self._layers):
            fields["evm"] = channel.evm
            if self._layers == 2 and channel.residual_interference:
                fields["residual_interference"] = channel.residual_interference
        if floor is not None and "mcs_table" in fields:
            floor = floor * fields["gain"].any(axis=1)  # not for a user whose slot HARQ has taken
        return Problem(
            **fields,
            weights=self._weights(),
            max_users_per_subcarrier=self._layers,
            min_rate=floor,
            max_rate=ceiling,
        )

    def transmit(self, slot: int, on_time: Allocation | None) -> Floats:
        """Put the slot on the air. Returns the power on each subcarrier."""
        self.allocation = on_time or self.allocation
        self._active = self.queues.queued_bits > 0 if self.queues.finite else None
        self.sent = self.link.transmit(slot, self.allocation, fresh=on_time is not None)
        sharing = (self.sent.users >= 0).sum(axis=0)
        self.used_blocks += int(np.count_nonzero(sharing))
        self.paired_blocks += int(np.count_nonzero(sharing > 1))
        power_w: Floats = self.sent.power_w.sum(axis=0)
        self.energy_j += float(power_w.sum()) * self._scenario.cell.slot_s
        return power_w

    def end_slot(self, slot: int, interference_w: Floats | float) -> None:
        scenario = self._scenario
        strength = self._reports[-1].state.gain / (self._noise_w + interference_w)
        bits = self.link.receive(slot, self.sent, strength)
        if scenario.scheduler.weights == "proportional-fair":
            self._fairness.update(bits / scenario.cell.slot_s, self._active)
        step = (
            interference_w - self.mean_interference_w
        ) / scenario.channel.interference_window_slots
        self.mean_interference_w = self.mean_interference_w + step

    def _weights(self) -> Floats | None:
        kind, distance_m = self._scenario.scheduler.weights, self._reports[0].state.distance_m
        if kind == "distance":
            return distance_m / float(distance_m.max())
        return self._fairness.weights if kind == "proportional-fair" else None
