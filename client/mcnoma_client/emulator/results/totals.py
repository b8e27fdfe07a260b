"""One cell's records, folded into sums whose size does not grow with the slots."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_client.emulator.results.records import PacketRecord, SlotRecord
from mcnoma_client.emulator.scenario.keys import Cell


class Backlog(NamedTuple):
    """By bearer, at one moment. The first two count from the start of the run."""

    offered_bits: Floats
    dropped_bits: Floats
    queued_bits: Floats
    in_flight_bits: Floats  # sent, and not yet decoded


class Totals:
    """From ``first_slot`` on, at whose start the cell had the backlog ``before``."""

    def __init__(self, first_slot: int, cell: Cell, before: Backlog) -> None:
        self.first_slot, self._slot_s, self.before = first_slot, cell.slot_s, before
        self.delivered_bits = np.zeros(cell.users)
        waiting = before.queued_bits + before.in_flight_bits
        self._earlier_bits = float((before.offered_bits - before.dropped_bits - waiting).sum())
        self.waited_bit_s = self.energy_j = 0.0
        self.subcarriers = self.used_subcarriers = self.paired_subcarriers = 0
        self.first_transmissions = self.first_failures = 0

    def add_wait(self, admitted_bits: float) -> None:
        """A slot goes by for all that has been admitted in the run, and not yet delivered."""
        waiting_bits = admitted_bits - self._earlier_bits - self.delivered_bits.sum()
        self.waited_bit_s += max(float(waiting_bits), 0.0) * self._slot_s

    def add_slot(self, record: SlotRecord) -> None:
        sharing = (record.by_prb.users >= 0).sum(axis=0)
        self.subcarriers += len(sharing)
        self.used_subcarriers += int(np.count_nonzero(sharing))
        self.paired_subcarriers += int(np.count_nonzero(sharing > 1))
        self.energy_j += float(record.by_prb.power_w.sum()) * self._slot_s
        self.delivered_bits += record.decoded_bits
        for k, block in record.blocks.items():
            if block.transmissions == 1 and block.mcs >= 0:
                self.first_transmissions += 1
                self.first_failures += bool(record.failed[k])

    def add_packet(self, record: PacketRecord) -> None:
        pass
