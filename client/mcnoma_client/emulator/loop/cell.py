"""One cell's part of a slot: it passes messages between its station, its users and the records."""

import collections

import numpy as np

from mcnoma import Allocation
from mcnoma.arrays import Floats
from mcnoma_client.emulator.channel.one_cell import State
from mcnoma_client.emulator.messages import Feedback, Packet, Transmission, TransportBlock
from mcnoma_client.emulator.receiver.decoder import Decoded, Decoder
from mcnoma_client.emulator.receiver.reports import Reporter
from mcnoma_client.emulator.receiver.shannon import delivered_rate
from mcnoma_client.emulator.results.records import Listener, PacketRecord, SlotRecord
from mcnoma_client.emulator.results.totals import Backlog, Totals
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.schedulers.service import Answer
from mcnoma_client.emulator.station.coordination import Cooperation
from mcnoma_client.emulator.station.station import NrStation, Station
from mcnoma_client.emulator.traffic.queues import Queues
from mcnoma_client.emulator.traffic.sources import arrivals
from mcnoma_client.radio.interference_prices import Message


class Cell:
    """Its arrivals depend only on the seed and ``index``, never on the schedule.

    Attributes:
        by_prb: What it sent last.
        listeners: Those who get its records. The first is ``totals``.
    """

    by_prb: Allocation
    totals: Totals
    listeners: list[Listener]

    def __init__(self, scenario: Scenario, index: int, layers: int, mean_gain: Floats) -> None:
        _, traffic_rng, error_rng = np.random.default_rng([scenario.seed, index]).spawn(3)
        self._scenario, self._carrier = scenario, Carrier(scenario)
        users, carrier, cooperation = scenario.cell.users, self._carrier, None
        self._arrivals = arrivals(traffic_rng, scenario.traffic, users, scenario.cell.slot_s)
        self.queues, self.reporter = Queues(scenario.traffic, users), Reporter(scenario, carrier)
        if scenario.scheduler.coordination == "prices":
            cooperation = Cooperation(scenario, carrier, index, mean_gain)
        has_table = bool(scenario.link.mcs_table)
        kind = NrStation if has_table else Station
        self.station: Station = kind(scenario, carrier, self.queues, layers, cooperation)
        self._decoder = Decoder(scenario, carrier, error_rng) if has_table else None
        # Feedback on its way, each with the slot at whose start it is heard.
        self._feedback: collections.deque[tuple[int, Feedback]] = collections.deque()
        self._delivered: set[TransportBlock] = set()  # of those that the station still holds
        self.start_counting(0)

    def start_counting(self, slot: int) -> None:
        """What is queued or in flight counts as offered now."""
        self.totals = Totals(slot, self._scenario.cell.slot_s, self.backlog())
        self.listeners = [self.totals]

    def backlog(self) -> Backlog:
        queues, in_flight_bits = self.queues, np.zeros(len(self.queues.queued_bits))
        for block in self._in_flight():
            in_flight_bits[block.user] += block.bits
        offered, dropped = queues.offered_bits.copy(), queues.dropped_bits.copy()
        return Backlog(offered, dropped, queues.queued_bits.copy(), in_flight_bits)

    def begin(self, slot: int, state: State) -> None:
        """Arrivals, and then the reports and the feedback that are due."""
        for k, bits in next(self._arrivals):
            if (packet := self.queues.admit(k, bits, slot)).pieces_left == 0:
                self._record(packet, slot)
        if self.queues.is_finite:
            self.totals.add_wait(self.queues.offered_bits.sum() - self.queues.dropped_bits.sum())
        if (report := self.reporter.report(slot, state)) is not None:
            self.station.report = report
        while self._feedback and self._feedback[0][0] <= slot:
            self.station.hear(self._feedback.popleft()[1])
            self._delivered.intersection_update(self.station.blocks())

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
        feedback = Feedback(slot, decoded.failed, decoded_bits)
        self._feedback.append((self._carrier.feedback_slot(slot), feedback))
        record = SlotRecord(slot, self.by_prb, sent.blocks, *decoded, decoded_bits)
        for listener in self.listeners:
            listener.add_slot(record)
        cooperation = self.station.cooperation
        return None if cooperation is None else cooperation.message(slot, sent.allocation)

    def finish(self, last_slot: int) -> None:
        """Record the packets that are unfinished, with what they have."""
        in_flight = (piece for block in self._in_flight() for piece in block.pieces)
        for packet in dict.fromkeys(each.packet for each in (*in_flight, *self.queues.pieces())):
            if packet is not None:
                self._record(packet, last_slot)

    def _in_flight(self) -> list[TransportBlock]:
        return [block for block in self.station.blocks() if block not in self._delivered]

    def _with_shannon_rates(self, slot: int, strength: Floats) -> tuple[Transmission, Decoded]:
        """No block is lost. Each is just as large as its places turn out to carry."""
        channel, bandwidth_hz = self._scenario.channel, self._carrier.bandwidth_hz(slot).item(0)
        rate = delivered_rate(
            self.by_prb, strength, bandwidth_hz, channel.residual_interference, channel.evm
        )
        blocks = {}
        for k in np.flatnonzero(rate).tolist():
            pieces = self.queues.take(k, rate.item(k) * self._scenario.cell.slot_s)
            blocks[k] = TransportBlock(k, -1, pieces, sum(piece.bits for piece in pieces), 1)
        decoded = Decoded(np.full(len(rate), False), np.full(len(rate), np.nan))
        return Transmission(self._sent.allocation, blocks), decoded

    def _deliver(self, block: TransportBlock, slot: int) -> None:
        self._delivered.add(block)
        for packet, bits in block.pieces:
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
                packet.user,
                packet.arrival_slot * slot_s,
                packet.bits,
                packet.delivered_bits,
                age_s,
                has_arrived,
            )
            for listener in self.listeners:
                listener.add_packet(record)
