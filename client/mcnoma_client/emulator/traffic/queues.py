"""Each bearer's queue of packets."""

import collections
from collections.abc import Iterator, Sequence

import numpy as np

from mcnoma.arrays import Bools, Floats
from mcnoma_client.emulator.messages import Packet, Piece, Waiting
from mcnoma_client.emulator.scenario.flows import Plan
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.traffic.sources import Arrival
from mcnoma_client.radio.qos.bearers import columns

_ROUNDING_BITS, _ROUNDING_SLOTS = 1e-6, 1e-9


class Queues:
    """A full buffer has no packets, and is offered whatever is taken from it.

    Attributes:
        offered_bits: By bearer, from the start of the run, as is ``dropped_bits``.
        is_finite: Whether any bearer is not a full buffer.
    """

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        self.bearers, count = columns(plan.bearers, list(plan.slices)), len(plan.bearers)
        self._users, self._slot_s = scenario.cell.users, scenario.cell.slot_s
        self._buffer_bits = scenario.traffic.buffer_bits
        self.is_full: Bools = np.full(count, False)
        for flow, bearers in plan.flows.values():
            self.is_full[bearers] = flow.model == "full-buffer"
        self.is_finite = not self.is_full.all()
        self._budget_slots = (self.bearers.delay_budget_s / self._slot_s + _ROUNDING_SLOTS).tolist()
        self._timed = np.flatnonzero(np.isfinite(self.bearers.delay_budget_s)).tolist()
        self._pieces: list[collections.deque[Piece]] = [collections.deque() for _ in range(count)]
        self.queued_bits: Floats = np.zeros(count)
        self.offered_bits, self.dropped_bits = np.zeros(count), np.zeros(count)
        self._reserved: dict[int, Floats] = {}  # by slot that is asked for and not yet sent

    def by_user(self, values: Floats | Bools) -> Floats:
        """The sums over each user's bearers."""
        return np.asarray(np.bincount(self.bearers.user, values, self._users), float)

    @property
    def has_data(self) -> Bools:
        """By user."""
        return self.by_user((self.queued_bits > 0) | self.is_full) > 0

    @property
    def unreserved_bits(self) -> Floats:
        left: Floats = self.queued_bits - sum(self._reserved.values())
        return np.where(self.is_full, np.inf, np.where(left > _ROUNDING_BITS, left, 0.0))

    def waiting(self, slot: int) -> Waiting:
        """Without the packets that will be too late by then."""
        queued_bits = self.unreserved_bits
        waited_s, head_bits = np.zeros(len(queued_bits)), queued_bits.copy()
        for b in np.flatnonzero((queued_bits > 0) & ~self.is_full).tolist():
            booked_bits = self.queued_bits.item(b) - queued_bits.item(b)
            for packet, bits, _ in self._pieces[b]:
                assert packet is not None
                free_bits, booked_bits = bits - booked_bits, max(booked_bits - bits, 0.0)
                if free_bits > 0 and self._is_late(packet, slot):
                    queued_bits[b] = max(queued_bits[b] - free_bits, 0.0)
                elif free_bits > 0:
                    waited_s[b], head_bits[b] = (
                        (slot - packet.arrival_slot) * self._slot_s,
                        free_bits,
                    )
                    break
            else:
                queued_bits[b] = head_bits[b] = 0.0
        bearers = self.bearers
        return Waiting(bearers.user, queued_bits, waited_s, head_bits, bearers.delay_budget_s)

    def reserve(self, slot: int, bits: Floats) -> None:
        """Keep so many of each bearer's bits from all other slots, until ``release``."""
        self._reserved[slot] = bits

    def release(self, slot: int) -> None:
        self._reserved.pop(slot, None)

    def pieces(self) -> Iterator[Piece]:
        for queue in self._pieces:
            yield from queue

    def admit(self, arrival: Arrival) -> Packet:
        """What overflows the buffer is dropped. If that is all of it, no piece is left."""
        slot, bearer, bits = arrival
        admitted = min(max(self._buffer_bits - self.queued_bits.item(bearer), 0.0), bits)
        self.offered_bits[bearer] += bits
        self.dropped_bits[bearer] += bits - admitted
        packet = Packet(bearer, slot, bits, is_whole=admitted == bits, pieces_left=0)
        if admitted > 0:
            packet.pieces_left = 1
            self._pieces[bearer].append(Piece(packet, admitted, bearer))
            self.queued_bits[bearer] += admitted
        return packet

    def drop_late(self, slot: int) -> Iterator[Packet]:
        """Drop what would be late if sent now. Yields the packets that have no piece left."""
        for b in self._timed:
            queue = self._pieces[b]
            while queue and (packet := queue[0].packet) and self._is_late(packet, slot):
                bits = queue.popleft().bits
                self.dropped_bits[b] += bits
                self.queued_bits[b] = self.queued_bits[b] - bits if queue else 0.0
                packet.is_whole = False
                packet.pieces_left -= 1
                if packet.pieces_left == 0:
                    yield packet

    def _is_late(self, packet: Packet, slot: int) -> bool:
        return bool(slot + 1 - packet.arrival_slot > self._budget_slots[packet.bearer])

    def take(self, bearer: int, room_bits: float) -> list[Piece]:
        """From the head. A piece of which less than a bit would be left goes whole."""
        queue, taken = self._pieces[bearer], []
        while queue and room_bits > 0:
            packet, bits, _ = piece = queue.popleft()
            if bits - room_bits >= 1:
                piece = Piece(packet, room_bits, bearer)
                queue.appendleft(Piece(packet, bits - room_bits, bearer))
                if packet is not None:
                    packet.pieces_left += 1
            taken.append(piece)
            room_bits -= piece.bits
            self.queued_bits[bearer] -= piece.bits
        if not queue:
            self.queued_bits[bearer] = 0.0  # whatever the rounding
        if room_bits > 0 and self.is_full[bearer]:
            self.offered_bits[bearer] += room_bits
            taken.append(Piece(None, room_bits, bearer))
        return taken

    def put_back(self, pieces: Sequence[Piece]) -> None:
        """At the heads, whatever the buffers' size."""
        for piece in reversed(pieces):
            self._pieces[piece.bearer].appendleft(piece)
            self.queued_bits[piece.bearer] += piece.bits
