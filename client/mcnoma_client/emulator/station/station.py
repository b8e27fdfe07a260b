"""One base station: it turns what it knows into a problem, and lives with the allocation."""

import collections
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcnoma import Allocation, Problem
from mcnoma.arrays import Floats
from mcnoma_client.emulator.channel.one_cell import State
from mcnoma_client.emulator.loop.nr_link import NrLink
from mcnoma_client.emulator.receiver.shannon import ShannonLink
from mcnoma_client.emulator.scenario.frame import Frame
from mcnoma_client.emulator.scenario.keys import Scenario, is_told, watts
from mcnoma_client.emulator.station.coordination import PowerMask
from mcnoma_client.emulator.traffic.queues import Queues
from mcnoma_client.radio.fairness import FairnessTracker
from mcnoma_client.radio.interference_prices import MEMORY_SLOTS, InterferencePrices, Message


class _Report(NamedTuple):
    state: State
    noise_w: Floats | float  # with other cells' average interference
    measured_slot: int  # the last that went into that average


def _same(allocation: Allocation) -> Allocation:
    return allocation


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
        self._frame, self._measured_slot = Frame(cell.tdd_pattern), -1
        duty = self._frame.downlink_share()
        self.queues = Queues(traffic_rng, scenario.traffic, cell.users, cell.slot_s, duty)
        self.link: NrLink | ShannonLink = (
            NrLink(scenario, self.queues, error_rng)
            if scenario.link.mcs_table
            else ShannonLink(scenario, self.queues)
        )
        widths = self.link.widths
        self._equal_w: Floats = watts(cell.power_budget_dbm) * widths / widths.sum()
        self.mean_interference_w: Floats | float = 0.0
        self.allocation: Allocation | None = None  # the newest, even if it came late
        self.energy_j = 0.0
        self.used_blocks = self.paired_blocks = 0
        self.prices: InterferencePrices | None = None
        self._mask: PowerMask | None = None
        self._window_slots = scenario.channel.interference_window_slots
        self._knows_past_powers = False
        self._asked: dict[int, tuple[Problem, Callable[[Allocation], Allocation]]] = {}
        self._newest: Problem | None = None  # of the slots that have been answered

    def cooperate(self, index: int, mean_gain: Floats) -> None:
        """Keep prices with the other cells. At flat power, a mask follows them."""
        scenario, widths, equal_w = self._scenario, self.link.widths, self._equal_w
        late, is_flat = scenario.scheduler.backhaul_slots, scenario.scheduler.power == "flat"
        self.prices = InterferencePrices(
            index,
            mean_gain,
            noise_power_w=self._noise_w * widths,
            equal_power_w=equal_w,
            backhaul_slots=late,
        )
        self._mask = PowerMask(self.prices, equal_w, late) if is_flat else None
        if late <= scenario.channel.csi_delay_slots < MEMORY_SLOTS:
            # One slot's measurement is then better than an average, as its causes are known.
            self._window_slots, self._knows_past_powers = 1.0, True

    def begin_slot(self, slot: int, state: State) -> None:
        """Users' reports and feedback arrive only after an uplink slot."""
        noise_w = self._noise_w + self.mean_interference_w
        self._reports.append(_Report(state, noise_w, self._measured_slot))
        if slot == 0 or self._frame.is_uplink(slot - 1):
            self._known = self._reports[0]
            self.link.hear_feedback()
        self.queues.arrive()

    def problem(self, slot: int) -> Problem:
        """A slot as the scheduler knows it now."""
        report, channel = self._known, self._scenario.channel
        fields = self.link.fields(slot, report.state.gain, report.noise_w)
        floor, ceiling = self.queues.rate_limits()
        if is_told(self._scenario, self._layers):
            fields["evm"] = channel.evm
            if self._layers == 2 and channel.residual_interference:
                fields["residual_interference"] = channel.residual_interference
        if self._mask is not None:
            fields["subcarrier_power_cap_w"] = self._mask.cap_w
        elif self._scenario.scheduler.power == "flat":
            fields["subcarrier_power_cap_w"] = self._equal_w
        if self.prices is not None and self._knows_past_powers:
            fields["gain"] /= self.prices.noise_change(report.measured_slot)
        if isinstance(self.link, NrLink):
            fields["retransmissions"] = self.link.retransmissions(slot, fields)
        problem = Problem(
            **fields,
            weights=self._weights(),
            max_users_per_subcarrier=self._layers,
            min_rate=floor,
            max_rate=ceiling,
        )
        if self.prices is not None:
            posed, in_watts = (problem, _same) if self._mask else self.prices.apply(problem)
            self._asked[slot], problem = (problem, in_watts), posed
        return problem

    def transmit(self, slot: int, answer: Allocation | None, on_time: bool) -> Floats:
        """Put the slot on the air. Returns the power on each subcarrier."""
        if slot in self._asked:
            self._newest, in_watts = self._asked.pop(slot)
            answer = answer and in_watts(answer)
        self._active = self.queues.has_data
        chosen = self._chosen = self.link.transmit(
            slot, answer if on_time else self.allocation, fresh=on_time
        )
        self.allocation, widths = answer or self.allocation, self.link.widths
        self.sent = Allocation(
            chosen.users.repeat(widths, axis=1),
            (chosen.power_w / widths).repeat(widths, axis=1),
            chosen.sinr,
        )
        sharing = (self.sent.users >= 0).sum(axis=0)
        self.used_blocks += int(np.count_nonzero(sharing))
        self.paired_blocks += int(np.count_nonzero(sharing > 1))
        power_w: Floats = self.sent.power_w.sum(axis=0)
        self.energy_j += float(power_w.sum()) * self._scenario.cell.slot_s
        return power_w

    def end_slot(self, slot: int, interference_w: Floats | float) -> Message | None:
        """Learn how the slot went. Returns what to tell the other cells, if they cooperate."""
        scenario = self._scenario
        strength = self._reports[-1].state.gain / (self._noise_w + interference_w)
        bits = self.link.receive(slot, self.sent, strength, self._active)
        if scenario.scheduler.weights == "proportional-fair":
            self._fairness.update(bits / scenario.cell.slot_s, self._active)
        step = (interference_w - self.mean_interference_w) / self._window_slots
        self.mean_interference_w, self._measured_slot = self.mean_interference_w + step, slot
        if self.prices is None or self._newest is None:
            return None
        message = self.prices.update(slot, self._newest, self._chosen)
        if self._mask is not None:
            self._mask.update(message.power_w)
        return message

    def restart_counts(self) -> None:
        self.queues.restart_counts()
        self.energy_j, self.used_blocks, self.paired_blocks = 0.0, 0, 0
        if isinstance(self.link, NrLink):
            self.link.first_tries = self.link.first_failures = 0

    def _weights(self) -> Floats | None:
        kind, distance_m = self._scenario.scheduler.weights, self._known.state.distance_m
        if kind == "distance":
            return distance_m / float(distance_m.max())
        return self._fairness.weights if kind == "proportional-fair" else None
