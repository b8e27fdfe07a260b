"""How a scenario's band is cut into the groups that are scheduled, and what each can carry."""

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_client.emulator.scenario.frame import Frame
from mcnoma_client.emulator.scenario.keys import Scenario, watts
from mcnoma_client.radio.transport_block import group_size

_OVERHEAD_SYMBOLS = 3  # of control and pilots, which a special slot needs too


class Carrier:
    """With Shannon rates, each subcarrier is a group.

    Attributes:
        group: By subcarrier.
        widths: By group, in subcarriers.
        equal_w: By group: its share of the budget at equal power.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._cell, self._link = scenario.cell, scenario.link
        count, size = self._cell.subcarriers, 1
        if self._link.mcs_table:
            size = self._link.group_size or group_size(count)
        self.group, self._starts = np.arange(count) // size, np.arange(0, count, size)
        self.widths, self.frame = np.bincount(self.group), Frame(self._cell.tdd_pattern)
        self.budget_w = watts(self._cell.power_budget_dbm)
        self.equal_w: Floats = self.budget_w * self.widths / count

    def by_group(self, snr: Floats) -> Floats:
        """For each row and group, the one SNR that has the mean capacity of its PRBs."""
        nats = np.add.reduceat(np.log1p(snr), self._starts, axis=1)
        mean: Floats = np.expm1(nats / self.widths)
        return mean

    def data_elements(self, slot: int) -> int:
        """In a PRB, with an MCS table."""
        share = self.frame.share_of_symbols(slot, _OVERHEAD_SYMBOLS)
        return max(round(self._link.data_elements * share), 1)

    def feedback_slot(self, slot: int) -> int:
        """The slot at whose start the station knows how this one was received."""
        if not self._link.mcs_table:
            return slot + 1
        answered = slot + self._link.harq_delay_slots // 2
        if self.frame.pattern:
            return self.frame.next_uplink(answered) + 1
        return max(answered, slot + 1)

    def bandwidth_hz(self, slot: int) -> Floats:
        """By group: what is left for data."""
        if self._link.mcs_table:
            return self.widths * self.data_elements(slot) / self._cell.slot_s
        whole_hz = self.widths.astype(np.float64) * self._cell.subcarrier_bandwidth_hz
        return whole_hz * self.frame.share_of_symbols(slot)
