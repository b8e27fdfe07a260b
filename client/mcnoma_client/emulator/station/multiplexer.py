"""Between a station's queues and its blocks: booking bits, taking them, and counting them."""

from collections.abc import Sequence

import numpy as np

from mcnoma import Allocation
from mcnoma.arrays import Bools, Floats
from mcnoma_client.emulator.messages import Piece
from mcnoma_client.emulator.station.policies import Policy, Served
from mcnoma_client.emulator.traffic.queues import Queues


class Multiplexer:
    """``block_bits`` are by user."""

    def __init__(self, queues: Queues, policy: Policy) -> None:
        self.queues, self.policy = queues, policy
        self._sent_bits, self._lost_bits = np.zeros((2, len(queues.queued_bits)))

    def book(self, slot: int, block_bits: Floats) -> None:
        """Keep what such blocks would hold from all other slots, in place of any last booking."""
        self.queues.release(slot)
        self.queues.reserve(slot, self.policy.fill(block_bits, self.queues.unreserved_bits))

    def take(self, block_bits: Floats) -> list[list[Piece]]:
        """Each user's pieces."""
        queues, taken = self.queues, [list[Piece]() for _ in block_bits]
        bits = self.policy.fill(block_bits, queues.unreserved_bits)
        for b in np.flatnonzero(bits).tolist():
            pieces = queues.take(b, bits.item(b))
            taken[queues.bearers.user[b]] += pieces
            self._sent_bits[b] += sum(piece.bits for piece in pieces)
        return taken

    def put_back(self, pieces: Sequence[Piece]) -> None:
        self.queues.put_back(pieces)
        for piece in pieces:
            self._lost_bits[piece.bearer] += piece.bits

    def count(self, allocation: Allocation, had_data: Bools) -> None:
        """A downlink slot is over. Its new bits count at once, since feedback comes late."""
        self.policy.update(Served(allocation, self._sent_bits, self._lost_bits, had_data))
        self._sent_bits, self._lost_bits = np.zeros((2, len(self._sent_bits)))
