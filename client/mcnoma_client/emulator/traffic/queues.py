"""Each user's queue of packets."""

import collections
from collections.abc import Iterator, Sequence

import numpy as np

from mcnoma.arrays import Bools, Floats
from mcnoma_client.emulator.messages import Packet, Piece
from mcnoma_client.emulator.scenario.keys import Traffic

_ROUNDING_BITS = 1e-6


class Queues:
    """A full buffer has no packets, and is offered whatever is taken from it.

    Attributes:
        offered_bits: By user, from the start of the run, as is ``dropped_bits``.
    """

    def __init__(self, traffic: Traffic, users: int) -> None:
        self.is_finite, self._buffer_bits = traffic.model != "full-buffer", traffic.buffer_bits
        self._pieces: list[collections.deque[Piece]] = [collections.deque() for _ in range(users)]
        self.queued_bits: Floats = np.zeros(users)
        self.offered_bits, self.dropped_bits = np.zeros(users), np.zeros(users)
        self._reserved: dict[int, Floats] = {}  # by slot that is asked for and not yet sent

    @property
    def has_data(self) -> Bools:
        return (self.queued_bits > 0) | (not self.is_finite)

    @property
    def unreserved_bits(self) -> Floats:
        left: Floats = self.queued_bits - sum(self._reserved.values())
        return np.where(left > _ROUNDING_BITS, left, 0.0)

    def reserve(self, slot: int, bits: Floats) -> None:
        """Keep so many of each user's bits from all other slots, until ``release``."""
        self._reserved[slot] = bits

    def reserve_at_most(self, slot: int, bits: Floats) -> None:
        self._reserved[slot] = np.minimum(self._reserved[slot], bits)

    def release(self, slot: int) -> None:
        self._reserved.pop(slot, None)

    def pieces(self) -> Iterator[Piece]:
        for queue in self._pieces:
            yield from queue

    def admit(self, user: int, bits: float, slot: int) -> Packet:
        """What overflows the buffer is dropped. If that is all of it, no piece is left."""
        admitted = min(max(self._buffer_bits - self.queued_bits.item(user), 0.0), bits)
        self.offered_bits[user] += bits
        self.dropped_bits[user] += bits - admitted
        packet = Packet(user, slot, bits, is_whole=admitted == bits, pieces_left=0)
        if admitted > 0:
            packet.pieces_left = 1
            self._pieces[user].append(Piece(packet, admitted))
            self.queued_bits[user] += admitted
        return packet

    def take(self, user: int, room_bits: float) -> list[Piece]:
        """From the head. A piece of which less than a bit would be left goes whole."""
        queue, taken = self._pieces[user], []
        if self._reserved:
            room_bits = min(room_bits, self.unreserved_bits.item(user))
        while queue and room_bits > 0:
            packet, bits = piece = queue.popleft()
            if bits - room_bits >= 1:
                piece = Piece(packet, room_bits)
                queue.appendleft(Piece(packet, bits - room_bits))
                if packet is not None:
                    packet.pieces_left += 1
            taken.append(piece)
            room_bits -= piece.bits
            self.queued_bits[user] -= piece.bits
        if not queue:
            self.queued_bits[user] = 0.0  # whatever the rounding
        if room_bits > 0 and not self.is_finite:
            self.offered_bits[user] += room_bits
            taken.append(Piece(None, room_bits))
        return taken

    def put_back(self, user: int, pieces: Sequence[Piece]) -> None:
        """At the head, whatever the buffer's size."""
        self._pieces[user].extendleft(reversed(pieces))
        self.queued_bits[user] += sum(piece.bits for piece in pieces)
