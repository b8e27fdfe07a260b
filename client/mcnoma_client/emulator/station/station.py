"""One base station: it turns what it knows into a problem, and the answer into a transmission."""

from typing import Any

import numpy as np

from mcnoma import Allocation, Problem
from mcnoma.arrays import Bools, Floats
from mcnoma_client.emulator.messages import (
    CsiReport,
    Feedback,
    Transmission,
    TransportBlock,
    Waiting,
)
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.keys import Scenario, is_told
from mcnoma_client.emulator.station.adaptation import Adaptation
from mcnoma_client.emulator.station.blocks import BlockFiller
from mcnoma_client.emulator.station.coordination import Cooperation
from mcnoma_client.emulator.station.harq import Harq
from mcnoma_client.emulator.station.multiplexer import Multiplexer
from mcnoma_client.emulator.station.resending import retransmissions


class Station:
    """With Shannon rates, where there are no blocks, and an answer holds until the next comes.

    Attributes:
        report: The newest that it has heard.
        waiting: The queues of the last problem.
    """

    report: CsiReport
    waiting: Waiting

    def __init__(
        self,
        scenario: Scenario,
        carrier: Carrier,
        multiplexer: Multiplexer,
        layers: int,
        cooperation: Cooperation | None,
    ) -> None:
        self._scenario, self._carrier, self._layers = scenario, carrier, layers
        self.multiplexer, self.queues = multiplexer, multiplexer.queues
        self.cooperation = cooperation
        self._books = scenario.scheduler.lead_slots > 0 and self.queues.is_finite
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
        fields |= {"noise_power_w": 1.0, "power_budget_w": carrier.budget_w}
        fields["max_users_per_subcarrier"] = self._layers
        self.waiting = self.queues.waiting(slot)
        problem = self.multiplexer.policy.problem(fields, self.waiting, self.report.distance_m)
        self._asked(slot, problem)
        return problem if self.cooperation is None else self.cooperation.priced(slot, problem)

    def expect(self, slot: int, answer: Allocation | None) -> None:
        """The last problem has been answered early. The bits that it leaves are free again."""
        if self._books and answer is not None:
            planned_bits = np.minimum(self._planned_bits(slot, answer), self._asked_bits)
            self.multiplexer.book(slot, planned_bits)

    def transmit(self, slot: int, answer: Allocation | None, on_time: bool) -> Transmission:
        self._had_data[slot] = self.queues.has_data
        self.queues.release(slot)
        if self.cooperation is not None:
            answer = self.cooperation.in_watts(slot, answer)
        return self._transmission(slot, answer, on_time)

    def end(self, slot: int, sent: Allocation) -> None:
        """A downlink slot is over."""
        self.multiplexer.count(sent, self._had_data[slot])

    def hear(self, feedback: Feedback) -> None:
        del self._had_data[feedback.slot]

    def blocks(self) -> list[TransportBlock]:
        """Those that it has sent and still holds."""
        return []

    def _link_fields(self, slot: int) -> dict[str, Any]:
        return {"gain": self.report.snr_per_w}

    def _add_retransmissions(self, slot: int, fields: dict[str, Any]) -> None:
        pass

    def _asked(self, slot: int, problem: Problem) -> None:
        """Book no more than the whole band could carry, so a long queue can fill the next slot."""
        if self._books:
            carrier = self._carrier
            rate = np.log2(1 + self.report.snr_per_w * carrier.equal_w) @ carrier.bandwidth_hz(slot)
            rate[[block.user for block in problem.retransmissions]] = 0.0  # they get no new data
            if problem.max_rate is not None:
                rate = np.minimum(rate, problem.max_rate)
            self._asked_bits = rate * self._scenario.cell.slot_s
            self.multiplexer.book(slot, self._asked_bits)

    def _planned_bits(self, slot: int, answer: Allocation) -> Floats:
        assert answer.sinr is not None
        rate, held = np.log2(1 + answer.sinr) * self._carrier.bandwidth_hz(slot), answer.users >= 0
        user_rate = np.bincount(answer.users[held], rate[held], self._scenario.cell.users)
        return np.asarray(user_rate * self._scenario.cell.slot_s, float)

    def _transmission(self, slot: int, answer: Allocation | None, on_time: bool) -> Transmission:
        """A late answer takes effect in the next slot."""
        sent = answer if answer is not None and on_time else self._in_force
        self._in_force = answer or self._in_force
        return Transmission(sent, {})


class NrStation(Station):
    """With an MCS table: transport blocks, HARQ and an outer loop."""

    def __init__(
        self,
        scenario: Scenario,
        carrier: Carrier,
        multiplexer: Multiplexer,
        layers: int,
        cooperation: Cooperation | None,
    ) -> None:
        super().__init__(scenario, carrier, multiplexer, layers, cooperation)
        self._harq = Harq(scenario, carrier)
        self._adaptation = Adaptation(scenario, self.queues.bearers)
        self._filler = BlockFiller(scenario, carrier, multiplexer, self._harq)
        self._may_get_a_block: dict[int, Bools] = {}  # by slot that is asked for and not yet sent

    def hear(self, feedback: Feedback) -> None:
        slot, failed = feedback
        self._adaptation.answered(slot, failed, self._had_data.pop(slot))
        for block in self._harq.answered(slot, failed).values():
            self.multiplexer.put_back(block.pieces)

    def blocks(self) -> list[TransportBlock]:
        return self._harq.blocks()

    def _link_fields(self, slot: int) -> dict[str, Any]:
        due = self._harq.due(slot)
        fields = self._adaptation.fields(self.report.snr_per_w, list(due.processes) if due else [])
        for name in "grant_format", "superposition", "max_scheduled_users":
            fields[name] = getattr(self._scenario.link, name) or None
        has_process = self._harq.free_processes(slot) > sum(self._may_get_a_block.values())
        if not has_process.all():  # some user may have no HARQ process left by then
            fields["max_rate"] = np.where(has_process, np.inf, 0.0)
        return fields

    def _add_retransmissions(self, slot: int, fields: dict[str, Any]) -> None:
        if (due := self._harq.due(slot)) is not None:
            fields["retransmissions"] = retransmissions(due, fields, self.queues.has_data)

    def _asked(self, slot: int, problem: Problem) -> None:
        super()._asked(slot, problem)
        everyone = np.full(problem.num_users, True)
        self._may_get_a_block[slot] = everyone if problem.max_rate is None else problem.max_rate > 0

    def _planned_bits(self, slot: int, answer: Allocation) -> Floats:
        return self._filler.sizes(slot, answer)

    def _transmission(self, slot: int, answer: Allocation | None, on_time: bool) -> Transmission:
        """A late answer is of no use, since it knows nothing of the next slot's HARQ."""
        self._may_get_a_block.pop(slot, None)
        sent = self._filler.fill(slot, answer if on_time else None)
        self._adaptation.sent(slot, sent.blocks, self._scenario.cell.users)
        return sent
