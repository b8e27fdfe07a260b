"""One base station: it turns what it knows into a problem, and the answer into a transmission."""

from typing import Any

import numpy as np

from mcnoma import Allocation, Problem
from mcnoma.arrays import Bools, Floats
from mcnoma_client.emulator.messages import CsiReport, Feedback, Transmission, TransportBlock
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.keys import Scenario, is_told
from mcnoma_client.emulator.station.adaptation import Adaptation
from mcnoma_client.emulator.station.blocks import BlockFiller
from mcnoma_client.emulator.station.coordination import Cooperation
from mcnoma_client.emulator.station.harq import Harq
from mcnoma_client.emulator.station.resending import retransmissions
from mcnoma_client.emulator.traffic.queues import Queues
from mcnoma_client.radio.fairness import FairnessTracker


class Station:
    """With Shannon rates, where there are no blocks, and an answer holds until the next comes.

    Attributes:
        report: The newest that it has heard.
    """

    report: CsiReport

    def __init__(
        self,
        scenario: Scenario,
        carrier: Carrier,
        queues: Queues,
        layers: int,
        cooperation: Cooperation | None,
    ) -> None:
        self._scenario, self._carrier, self._layers = scenario, carrier, layers
        self.queues, self.cooperation = queues, cooperation
        users, traffic = scenario.cell.users, scenario.traffic
        self._fairness = FairnessTracker(users, window_slots=scenario.scheduler.window_slots)
        # A guarantee must be met in the slots that are scheduled.
        guaranteed_rate = traffic.guaranteed_rate / carrier.frame.downlink_share()
        self._guarantee = np.where(
            np.arange(users) < traffic.guaranteed_users, guaranteed_rate, 0.0
        )
        self._had_data: dict[int, Bools] = {}  # by slot, until its feedback comes
        nothing = np.zeros((1, len(carrier.widths)))
        self._in_force = Allocation(nothing.astype(np.int32) - 1, nothing, nothing)

    def problem(self, slot: int) -> Problem:
        """A slot as the scheduler knows it now. The bits that it may carry are reserved."""
        scenario, carrier, channel = self._scenario, self._carrier, self._scenario.channel
        fields = self._link_fields(slot)
        fields["subcarrier_bandwidth_hz"] = carrier.bandwidth_hz(slot)
        if is_told(scenario, self._layers):
            fields["evm"] = channel.evm
            if self._layers == 2 and channel.residual_interference:
                fields["residual_interference"] = channel.residual_interference
        if scenario.scheduler.power == "flat":
            fields["subcarrier_power_cap_w"] = carrier.equal_w
        if self.cooperation is not None:
            self.cooperation.adjust(fields, self.report)
        self._add_retransmissions(slot, fields)
        ceiling = self._ceiling(slot)
        if ceiling is not None and self.queues.is_finite:
            self._reserve(slot, ceiling, [each.user for each in fields.get("retransmissions", ())])
        floor = self._guarantee if ceiling is None else np.minimum(self._guarantee, ceiling)
        problem = Problem(
            **fields,
            noise_power_w=1.0,
            power_budget_w=carrier.budget_w,
            weights=self._weights(),
            max_users_per_subcarrier=self._layers,
            min_rate=floor if floor.any() else None,
            max_rate=ceiling,
        )
        return problem if self.cooperation is None else self.cooperation.priced(slot, problem)

    def expect(self, slot: int, answer: Allocation | None) -> None:
        """An answer has come before its slot. The bits that it leaves are free for the next."""
        if self.queues.is_finite and answer is not None:
            self.queues.reserve_at_most(slot, self._planned_bits(slot, answer))

    def transmit(self, slot: int, answer: Allocation | None, on_time: bool) -> Transmission:
        self._had_data[slot] = self.queues.has_data
        self.queues.release(slot)
        if self.cooperation is not None:
            answer = self.cooperation.in_watts(slot, answer)
        return self._transmission(slot, answer, on_time)

    def hear(self, feedback: Feedback) -> None:
        self._count_as_served(feedback.decoded_bits, self._had_data.pop(feedback.slot))

    def blocks(self) -> list[TransportBlock]:
        """Those that it has sent and still holds."""
        return []

    def _count_as_served(self, bits: Floats, had_data: Bools) -> None:
        if self._scenario.scheduler.weights == "proportional-fair":
            self._fairness.update(bits / self._scenario.cell.slot_s, had_data)

    def _link_fields(self, slot: int) -> dict[str, Any]:
        return {"gain": self.report.snr_per_w}

    def _add_retransmissions(self, slot: int, fields: dict[str, Any]) -> None:
        pass

    def _ceiling(self, slot: int) -> Floats | None:
        """The rates that would empty the queues of what no other slot has reserved."""
        if not self.queues.is_finite:
            return None
        return self.queues.unreserved_bits / self._scenario.cell.slot_s

    def _reserve(self, slot: int, ceiling: Floats, resent: list[int]) -> None:
        """No more than the whole band could carry, so a long queue can fill the next slot too."""
        carrier = self._carrier
        capacity = np.log2(1 + self.report.snr_per_w * carrier.equal_w) @ carrier.bandwidth_hz(slot)
        capacity[resent] = 0.0  # they get no new data
        self.queues.reserve(slot, np.minimum(ceiling, capacity) * self._scenario.cell.slot_s)

    def _planned_bits(self, slot: int, answer: Allocation) -> Floats:
        assert answer.sinr is not None
        rate, held = np.log2(1 + answer.sinr) * self._carrier.bandwidth_hz(slot), answer.users >= 0
        user_rate = np.bincount(answer.users[held], rate[held], len(self._guarantee))
        return np.asarray(user_rate * self._scenario.cell.slot_s, float)

    def _transmission(self, slot: int, answer: Allocation | None, on_time: bool) -> Transmission:
        """A late answer takes effect in the next slot."""
        sent = answer if answer is not None and on_time else self._in_force
        self._in_force = answer or self._in_force
        return Transmission(sent, {})

    def _weights(self) -> Floats | None:
        kind, distance_m = self._scenario.scheduler.weights, self.report.distance_m
        if kind == "distance":
            return distance_m / float(distance_m.max())
        return self._fairness.weights if kind == "proportional-fair" else None


class NrStation(Station):
    """With an MCS table: transport blocks, HARQ and an outer loop."""

    def __init__(
        self,
        scenario: Scenario,
        carrier: Carrier,
        queues: Queues,
        layers: int,
        cooperation: Cooperation | None,
    ) -> None:
        super().__init__(scenario, carrier, queues, layers, cooperation)
        self._harq, self._adaptation = Harq(scenario, carrier), Adaptation(scenario)
        self._filler = BlockFiller(scenario, carrier, queues, self._harq)
        self._may_get_a_block: dict[int, Bools] = {}  # by slot that is asked for and not yet sent

    def hear(self, feedback: Feedback) -> None:
        slot, failed, _ = feedback
        self._adaptation.answered(slot, failed, self._had_data.pop(slot))
        for k, block in self._harq.answered(slot, failed).items():
            self.queues.put_back(k, block.pieces)

    def blocks(self) -> list[TransportBlock]:
        return self._harq.blocks()

    def _link_fields(self, slot: int) -> dict[str, Any]:
        due = self._harq.due(slot)
        fields = self._adaptation.fields(self.report.snr_per_w, list(due.processes) if due else [])
        for name in "grant_format", "superposition", "max_scheduled_users":
            fields[name] = getattr(self._scenario.link, name) or None
        return fields

    def _add_retransmissions(self, slot: int, fields: dict[str, Any]) -> None:
        if (due := self._harq.due(slot)) is not None:
            fields["retransmissions"] = retransmissions(due, fields, self.queues.has_data)

    def _ceiling(self, slot: int) -> Floats | None:
        """It is 0 for a user who may have no HARQ process left by then."""
        ceiling = super()._ceiling(slot)
        has_process = self._harq.free_processes(slot) > sum(self._may_get_a_block.values())
        if not has_process.all():
            ceiling = np.where(has_process, np.inf if ceiling is None else ceiling, 0.0)
        self._may_get_a_block[slot] = has_process if ceiling is None else ceiling > 0
        return ceiling

    def _planned_bits(self, slot: int, answer: Allocation) -> Floats:
        return self._filler.sizes(slot, answer)

    def _transmission(self, slot: int, answer: Allocation | None, on_time: bool) -> Transmission:
        """A late answer is of no use, since it knows nothing of the next slot's HARQ."""
        self._may_get_a_block.pop(slot, None)
        sent = self._filler.fill(slot, answer if on_time else None)
        new_bits = np.zeros(len(self._guarantee))
        for k, block in sent.blocks.items():
            if block.transmissions == 1:
                new_bits[k] = block.bits
        self._count_as_served(new_bits, self._had_data[slot])  # their feedback would come too late
        self._adaptation.sent(slot, sent.blocks, len(new_bits))
        return sent
