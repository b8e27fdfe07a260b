"""Decoding transport blocks, with chase combining."""

from typing import NamedTuple

import numpy as np

from mcnoma import Allocation
from mcnoma.arrays import Bools, Floats
from mcnoma.mcs import read_table
from mcnoma_client.emulator.messages import Transmission, TransportBlock
from mcnoma_client.emulator.receiver.cancellation import Heard, Receiver
from mcnoma_client.emulator.receiver.errors import block_error_rate
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.radio.eesm import effective_sinr


class Decoded(NamedTuple):
    """By user."""

    failed: Bools
    effective_sinr: Floats


class Decoder:
    """All of a cell's users'. Its draws depend only on the seed, never on the schedule."""

    def __init__(self, scenario: Scenario, carrier: Carrier, rng: np.random.Generator) -> None:
        self._table, self._rng = read_table(scenario.link.mcs_table), rng
        self._receiver = Receiver(scenario.channel, carrier, self._table, rng.spawn(1)[0])
        self._most_transmissions = scenario.link.harq_transmissions
        self._soft: dict[TransportBlock, Floats] = {}  # by PRB: the sum of its copies' SINRs

    def decode(self, sent: Transmission, by_prb: Allocation, strength: Floats) -> Decoded:
        """``strength`` has the true gains over noise and interference."""
        prb = np.arange(strength.shape[1])
        mcs, combined = np.full(len(strength), -1), np.zeros(strength.shape)
        for k, block in sent.blocks.items():
            mcs[k], combined[k] = block.mcs, self._soft.pop(block, 0.0)
        sinr = self._receiver.sinr(Heard(sent, by_prb, strength, mcs))
        for users, own in zip(by_prb.users, sinr, strict=True):
            combined[users, prb] += own  # an empty place adds 0

        effective = effective_sinr(combined, mcs, self._table)
        error_rate = block_error_rate(effective, self._table.required_sinr_db[mcs])
        failed = (mcs >= 0) & (self._rng.random(len(mcs)) < error_rate)
        for k, block in sent.blocks.items():
            if failed[k] and block.transmissions < self._most_transmissions:
                self._soft[block] = combined[k].copy()
        return Decoded(failed, effective)
