"""Decoding transport blocks, with chase combining."""

from typing import NamedTuple

import numpy as np

from mcnoma import Allocation, link
from mcnoma.arrays import Bools, Floats
from mcnoma.mcs import read_table
from mcnoma_client.emulator.messages import Transmission, TransportBlock
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.radio.eesm import effective_sinr

# A block fails one time in ten at its threshold, and ten times less often for each half dB more.
_ODDS_AT_THRESHOLD, _DECADE_DB = 1 / 9, 0.5


class Decoded(NamedTuple):
    """By user."""

    failed: Bools
    effective_sinr: Floats


def block_error_rate(excess_db: Floats) -> Floats:
    odds = _ODDS_AT_THRESHOLD * 10 ** np.clip(-excess_db / _DECADE_DB, -30, 30)
    rate: Floats = odds / (1 + odds)
    return rate


class Decoder:
    """All of a cell's users'. Its draws depend only on the seed, never on the schedule."""

    def __init__(self, scenario: Scenario, carrier: Carrier, rng: np.random.Generator) -> None:
        self._channel, self._carrier, self._rng = scenario.channel, carrier, rng
        self._table = read_table(scenario.link.mcs_table)
        self._most_transmissions = scenario.link.harq_transmissions
        self._soft: dict[TransportBlock, Floats] = {}  # by PRB: the sum of its copies' SINRs

    def decode(self, sent: Transmission, by_prb: Allocation, strength: Floats) -> Decoded:
        """``strength`` has the true gains over noise and interference."""
        channel, prb = self._channel, np.arange(strength.shape[1])
        mcs, combined = np.full(len(strength), -1), np.zeros(strength.shape)
        for k, block in sent.blocks.items():
            mcs[k], combined[k] = block.mcs, self._soft.pop(block, 0.0)
        heard = strength[by_prb.users, prb]
        cancels = self._cancels(sent, heard[0] * by_prb.power_w.sum(axis=0))
        residual = np.where(cancels, channel.residual_interference, 1.0)
        sinr = link.sinr(heard, by_prb.power_w, residual, channel.evm)
        for users, own in zip(by_prb.users, sinr, strict=True):
            combined[users, prb] += own  # an empty place adds 0

        effective = effective_sinr(combined, mcs, self._table)
        excess_db = 10 * np.log10(effective + 1e-30) - self._table.required_sinr_db[mcs]
        failed = (mcs >= 0) & (self._rng.random(len(mcs)) < block_error_rate(excess_db))
        for k, block in sent.blocks.items():
            if failed[k] and block.transmissions < self._most_transmissions:
                self._soft[block] = combined[k].copy()
        return Decoded(failed, effective)

    def _cancels(self, sent: Transmission, strong_snr: Floats) -> Bools:
        """By PRB. The strong user must decode a retransmitted partner from this one copy."""
        weak, (strong_w, weak_w) = sent.allocation.users[1], sent.allocation.power_w
        needed = np.zeros(len(weak))
        for k, block in sent.blocks.items():
            if block.transmissions > 1:
                needed[weak == k] = 10 ** (self._table.required_sinr_db[block.mcs] / 10)
        cancels = np.full(len(weak), True)
        if needed.any():
            total_w, snr = strong_w + weak_w, self._carrier.by_group(strong_snr[None])[0]
            unwanted = total_w + snr * (strong_w + self._channel.evm**2 * total_w)
            cancels = snr * weak_w >= needed * unwanted
        by_prb: Bools = cancels[self._carrier.group]
        return by_prb
