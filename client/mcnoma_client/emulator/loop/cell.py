"""One cell's part of a slot: it passes messages between its station, its users and the records."""

import collections

import numpy as np

from mcnoma import Allocation
from mcnoma.arrays import Floats
from mcnoma_client.emulator.channel.one_cell import State
from mcnoma_client.emulator.messages import Feedback, Packet, Piece, Transmission, TransportBlock
from mcnoma_client.emulator.receiver.decoder import Decoded, Decoder
from mcnoma_client.emulator.receiver.reports import Reporter
from mcnoma_client.emulator.receiver.shannon import delivered_rate
from mcnoma_client.emulator.results.flows import FlowTotals
from mcnoma_client.emulator.results.records import Listener, PacketRecord, SlotRecord
from mcnoma_client.emulator.results.totals import Backlog, Totals
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.flows import plan_of
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.schedulers.service import Answer
from mcnoma_client.emulator.station.coordination import Cooperation
from mcnoma_client.emulator.station.multiplexer import Multiplexer
from mcnoma_client.emulator.station.policies import policy_for
from mcnoma_client.emulator.station.station import NrStation, Station
from mcnoma_client.emulator.traffic.queues import Queues
from mcnoma_client.emulator.traffic.sources import sources
from mcnoma_client.radio.interference_prices import Message


class Cell:
    """Its arrivals depend only on the seed and ``index``, never on the schedule.

    Attributes:
        by_prb: What it sent last.
        listeners: Those who get its records.
    """

    by_prb: Allocation
    totals: Totals
    flow_totals: FlowTotals
    listeners: list[Listener]

    def __init__(self, scenario: Scenario, index: int, layers: int, mean_gain: Floats) -> None:
        _, traffic_rng, error_rng = np.random.default_rng([scenario.seed, index]).spawn(3)
        self._scenario, self._carrier = scenario, Carrier(scenario)
        carrier, cooperation, plan = self._carrier, None, plan_of(scenario)
        rngs = traffic_rng.spawn(len(plan.flows)) if scenario.flows else [traffic_rng]
        self._sources = [
            source
            for rng, placed in zip(rngs, plan.flows.values(), strict=True)
            for source in sources(rng, placed, scenario.cell.slot_s)
        ]
        self._plan, self._flow_of = plan, [n for n, f in plan.flows.items() for _ in f.bearers]
        self.queues, self.reporter = Queues(scenario, plan), Reporter(scenario, carrier)
        multiplexer = Multiplexer(self.queues, policy_for(scenario, plan, self.queues))
        if scenario.scheduler.coordination == "prices":
            cooperation = Cooperation(scenario, carrier, index, mean_gain)
        has_table = bool(scenario.link.mcs_table)
        kind = NrStation if has_table else Station
        self.station: Station = kind(scenario, carrier, multiplexer, layers, cooperation)
        self._decoder = Decoder(scenario, carrier, error_rng) if has_table else None
        # Feedback on its way, each with the slot at whose start it is heard.
        self._feedback: collections.deque[tuple[int, Feedback]] = collections.deque()
        self._delivered: set[TransportBlock] = set()  # of those that the station still holds
        self.start_counting(0)

    def start_counting(self, slot: int) -> None:
        """What is queued or in flight counts as offered now."""
        self.totals = Totals(slot, self._scenario.cell, self.backlog())
        self.flow_totals = FlowTotals(self._scenario, self._plan, self.queues.bearers)
        self.listeners = [self.totals, self.flow_totals]

    def backlog(self) -> Backlog:
        queues, in_flight_bits = self.queues, np.zeros(len(self.queues.queued_bits))
        for piece in self._in_flight():
            in_flight_bits[piece.bearer] += piece.bits
        offered, dropped = queues.offered_bits.copy(), queues.dropped_bits.copy()
        return Backlog(offered, dropped, queues.queued_bits.copy(), in_flight_bits)

    def begin(self, slot: int, state: State) -> None:
        """Arrivals, and then the reports and the feedback that are due."""
        for source in self._sources:
            for arrival in source.arrivals(slot):
                if (packet := self.queues.admit(arrival)).pieces_left == 0:
                    self._record(packet, slot)
        if self.queues.is_finite:
            self.totals.add_wait(self.queues.offered_bits.sum() - self.queues.dropped_bits.sum())
        if (report := self.reporter.report(slot, state)) is not None:
            self.station.report = report
        while self._feedback and self._feedback[0][0] <= slot:
            self.station.hear(self._feedback.popleft()[1])
            self._delivered.intersection_update(self.station.blocks())
        for packet in self.queues.drop_late(slot):
            self._record(packet, slot)
        self.flow_totals.add_backlog((self.queues.queued_bits > 0) | self.queues.is_full)

    def pass_uplink(self) -> None:
        self.station.multiplexer.policy.update(None)

    def transmit(self, slot: int, answer: Answer) -> Floats:
        """Put the slot on the air. Returns the power on each subcarrier."""
        self._sent, widths = self.station.transmit(slot, *answer), self._carrier.widths
        sent = self._sent.allocation
        power_w = (sent.power_w / widths).repeat(widths, axis=1)
        self.by_prb = Allocation(sent.users.repeat(widths, axis=1), power_w, sent.sinr)
        total_w: Floats = power_w.sum(axis=0)
        return total_w

    def receive(self, slot: int, interference_w: Floats | float) -> Message | None:
        """The users decode. Returns what to tell the other cells, if they cooperate."""
        strength, sent = self.reporter.hear(slot, interference_w), self._sent
        if self._decoder is None:
            sent, decoded = self._with_shannon_rates(slot, strength)
        else:
            decoded = self._decoder.decode(sent, self.by_prb, strength)
        decoded_bits = np.zeros(len(strength))
        for k, block in sent.blocks.items():
            if not decoded.failed[k]:
                decoded_bits[k] = block.bits
                self._deliver(block, slot)
        self.station.end(slot, sent.allocation)
        feedback = Feedback(slot, decoded.failed)
        self._feedback.append((self._carrier.feedback_slot(slot), feedback))
        record = SlotRecord(slot, self.by_prb, sent.blocks, *decoded, decoded_bits)
        for listener in self.listeners:
            listener.add_slot(record)
        cooperation = self.station.cooperation
        return None if cooperation is None else cooperation.message(slot, sent.allocation)

    def finish(self, last_slot: int) -> None:
        """Record the packets that are unfinished, with what they have."""
        pieces = *self._in_flight(), *self.queues.pieces()
        for packet in dict.fromkeys(each.packet for each in pieces):
            if packet is not None:
                self._record(packet, last_slot)

    def _in_flight(self) -> list[Piece]:
        blocks = (block for block in self.station.blocks() if block not in self._delivered)
        return [piece for block in blocks for piece in block.pieces]

    def _with_shannon_rates(self, slot: int, strength: Floats) -> tuple[Transmission, Decoded]:
        """No block is lost. Each is just as large as its places turn out to carry."""
        channel, bandwidth_hz = self._scenario.channel, self._carrier.bandwidth_hz(slot).item(0)
        rate = delivered_rate(
            self.by_prb, strength, bandwidth_hz, channel.residual_interference, channel.evm
        )
        taken = self.station.multiplexer.take(rate * self._scenario.cell.slot_s)
        blocks = {
            k: TransportBlock(k, -1, taken[k], sum(piece.bits for piece in taken[k]), 1)
            for k in np.flatnonzero(rate).tolist()
        }
        decoded = Decoded(np.full(len(rate), False), np.full(len(rate), np.nan))
        return Transmission(self._sent.allocation, blocks), decoded

    def _deliver(self, block: TransportBlock, slot: int) -> None:
        self._delivered.add(block)
        for packet, bits, _ in block.pieces:
            if packet is not None:
                packet.delivered_bits += bits
                packet.pieces_left -= 1
                if packet.pieces_left == 0:
                    self._record(packet, slot)

    def _record(self, packet: Packet, last_slot: int) -> None:
        """One that arrived in the warm-up is left out."""
        if packet.arrival_slot >= self.totals.first_slot:
            slot_s, has_arrived = (
                self._scenario.cell.slot_s,
                packet.is_whole and not packet.pieces_left,
            )
            age_s = (last_slot + 1 - packet.arrival_slot) * slot_s
            record = PacketRecord(
                self._plan.bearers[packet.bearer].user,
                packet.arrival_slot * slot_s,
                packet.bits,
                packet.delivered_bits,
                age_s,
                has_arrived,
                packet.bearer,
                self._flow_of[packet.bearer],
            )
            for listener in self.listeners:
                listener.add_packet(record)
