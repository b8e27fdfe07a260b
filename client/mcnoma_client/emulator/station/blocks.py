"""From a scheduler's answer to the transport blocks that go on the air."""

import functools

import numpy as np

from mcnoma import Allocation
from mcnoma.arrays import Floats, Ints
from mcnoma_client.emulator.messages import Transmission, TransportBlock
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.station.harq import Harq, HarqProcess, Places
from mcnoma_client.emulator.station.multiplexer import Multiplexer
from mcnoma_client.emulator.station.signalling import keep_to_format, keep_to_limit
from mcnoma_client.radio.transport_block import transport_block_size

_block_bits = functools.lru_cache(maxsize=4096)(transport_block_size)


class BlockFiller:
    def __init__(
        self, scenario: Scenario, carrier: Carrier, multiplexer: Multiplexer, harq: Harq
    ) -> None:
        self._carrier, self._multiplexer, self._harq = carrier, multiplexer, harq
        self._link, self._table = scenario.link, scenario.link.mcs_table
        # With prices, power is left unspent for the other cells' sake.
        scheduler = scenario.scheduler
        self._spends_spare = scheduler.power == "free" and scheduler.coordination == "none"

    def fill(self, slot: int, answer: Allocation | None) -> Transmission:
        """Without an answer, the slot carries only its retransmissions."""
        places = self._harq.begin(slot)
        if answer is not None:
            self._place(places, answer)
            self._silence_stalled(slot, places)
            if self._spends_spare:
                self._spend_spare(places.power_w)
            self._add_new_blocks(slot, places, answer)
        blocks = {k: process.block for k, process in places.processes.items()}
        for block in blocks.values():
            block.transmissions += 1
        return Transmission(Allocation(places.users, places.power_w), blocks)

    def sizes(self, slot: int, answer: Allocation) -> Floats:
        """By user, the bits of a block on the answer's places."""
        assert answer.user_mcs is not None
        return np.array(self._sizes(slot, answer.users, answer.user_mcs), float)

    def _sizes(self, slot: int, users: Ints, user_mcs: Ints) -> list[int]:
        (layer, group), carrier = np.nonzero(users >= 0), self._carrier
        prbs = np.bincount(users[layer, group], carrier.widths[group], len(user_mcs))
        elements = carrier.data_elements(slot)
        return [
            _block_bits(mcs, int(count), self._table, data_elements=elements)
            for mcs, count in zip(user_mcs.tolist(), prbs.tolist(), strict=True)
        ]

    def _place(self, places: Places, answer: Allocation) -> None:
        """Follow the answer, except on the groups of a due block that it left out."""
        assert answer.user_mcs is not None
        (users, power_w, _), layers, budget_w = places, len(answer.users), self._carrier.budget_w
        taken = ~((users >= 0) & (answer.user_mcs < 0)[users]).any(axis=0)
        users[:, taken], power_w[:, taken] = -1, 0
        users[:layers, taken] = answer.users[:, taken]
        power_w[:layers, taken] = answer.power_w[:, taken]
        if self._link.grant_format and not taken.all():
            keep_to_format(users, power_w, self._link.grant_format)
        if self._link.max_scheduled_users:
            keep_to_limit(users, power_w, self._link.max_scheduled_users, places.processes)
        power_w *= budget_w / max(power_w.sum(), budget_w)

    def _silence_stalled(self, slot: int, places: Places) -> None:
        """A user with no free process gets no new block, even if a scheduler gave it places."""
        for k in np.flatnonzero(self._harq.free_processes(slot) == 0).tolist():
            if k not in places.processes:
                own = places.users == k
                places.users[own], places.power_w[own] = -1, 0.0

    def _spend_spare(self, power_w: Floats) -> None:
        """Unspent power becomes margin: the groups in use rise towards equal power."""
        total_w = power_w.sum(axis=0)
        room_w = np.where(total_w > 0, np.maximum(self._carrier.equal_w - total_w, 0.0), 0.0)
        spare_w, raised = self._carrier.budget_w - total_w.sum(), room_w > 0
        if spare_w > 0 and raised.any():
            added_w = room_w[raised] * min(spare_w / room_w.sum(), 1.0)
            power_w[:, raised] *= 1 + added_w / total_w[raised]

    def _add_new_blocks(self, slot: int, places: Places, answer: Allocation) -> None:
        assert answer.user_mcs is not None
        (users, power_w, processes), count = places, len(answer.user_mcs)
        by_user_w = np.zeros((count + 1, users.shape[1]))  # the last row takes the empty places
        by_user_w[users, np.arange(users.shape[1])] = power_w
        sizes = np.array(self._sizes(slot, users, answer.user_mcs), float)
        sizes[list(processes)] = 0.0
        taken = self._multiplexer.take(sizes)
        for k in np.flatnonzero(sizes).tolist():
            bits = sum(piece.bits for piece in taken[k])
            block = TransportBlock(k, answer.user_mcs.item(k), taken[k], bits)
            self._harq.start(places, HarqProcess(block, by_user_w[k]))
