"""One base station: it turns its state into a problem, and lives with the allocation."""

import collections

import numpy as np

from mcnoma import Allocation, Problem
from mcnoma.arrays import Floats
from mcnoma_client.emulator.channel import Replay, State, states
from mcnoma_client.emulator.link import delivered_rate
from mcnoma_client.emulator.scenario import Scenario, known_residual
from mcnoma_client.emulator.traffic import Queues
from mcnoma_client.radio.fairness import FairnessTracker


class Station:
    """Its channel and arrivals depend only on the seed and ``index``, never on the schedule."""

    def __init__(self, scenario: Scenario, index: int, layers: int, replay: Replay | None) -> None:
        channel_rng, traffic_rng = np.random.default_rng([scenario.seed, index]).spawn(2)
        cell = scenario.cell
        self._scenario, self._layers = scenario, layers
        self._states = states(channel_rng, scenario, replay)
        self._history: collections.deque[State] = collections.deque(
            maxlen=scenario.channel.csi_delay_slots + 1
        )
        self._noise_w = 10 ** (cell.noise_power_dbm / 10 - 3)
        self._fairness = FairnessTracker(cell.users, window_slots=scenario.scheduler.window_slots)
        self.queues = Queues(traffic_rng, scenario.traffic, cell.users, cell.slot_s)
        self.allocation: Allocation | None = None  # stays in force until another arrives
        self.energy_j = 0.0

    def begin_slot(self) -> None:
        self._history.append(next(self._states))
        self.queues.arrive()

    def problem(self) -> Problem:
        """The slot as the scheduler knows it, with the oldest channel in the delay line."""
        cell, (floor, ceiling) = self._scenario.cell, self.queues.rate_limits()
        return Problem(
            self._history[0].gain,
            noise_power_w=self._noise_w,
            power_budget_dbm=cell.power_budget_dbm,
            weights=self._weights(),
            max_users_per_subcarrier=self._layers,
            subcarrier_bandwidth_hz=cell.subcarrier_bandwidth_hz,
            min_rate=floor,
            max_rate=ceiling,
            residual_interference=known_residual(self._scenario, self._layers) or None,
        )

    def end_slot(self) -> None:
        scenario, rate = self._scenario, np.zeros(self._scenario.cell.users)
        if self.allocation is not None:
            rate = delivered_rate(
                self.allocation,
                self._history[-1].gain / self._noise_w,
                scenario.cell.subcarrier_bandwidth_hz,
                scenario.channel.residual_interference,
            )
            self.energy_j += float(self.allocation.power_w.sum()) * scenario.cell.slot_s
        active = self.queues.queued_bits > 0 if self.queues.finite else None
        carried = self.queues.serve(rate)
        if scenario.scheduler.weights == "proportional-fair":
            self._fairness.update(carried, active)

    def _weights(self) -> Floats | None:
        kind, distance_m = self._scenario.scheduler.weights, self._history[0].distance_m
        if kind == "distance":
            return distance_m / float(distance_m.max())
        return self._fairness.weights if kind == "proportional-fair" else None
