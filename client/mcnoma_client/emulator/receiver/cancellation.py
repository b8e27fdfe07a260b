"""What a strong user can do about its partner's signal. Each receiver gives every place's SINR."""

import collections
import math
from typing import NamedTuple

import numpy as np

from mcnoma import Allocation, McsTable, link, nr_tables
from mcnoma.arrays import Bools, Floats, Ints
from mcnoma.decoding import effective_sinr
from mcnoma_client.emulator.messages import Transmission
from mcnoma_client.emulator.receiver.demapping import demapping_loss
from mcnoma_client.emulator.receiver.errors import block_error_rate
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.keys import Channel


class Heard(NamedTuple):
    """One cell's slot, as its users meet it."""

    sent: Transmission  # by group
    by_prb: Allocation
    strength: Floats  # users x PRBs: the true gains over noise and interference
    mcs: Ints  # by user


class Receiver:
    """The ``channel.receiver`` of a scenario. Its draws never depend on the schedule."""

    def __init__(
        self, channel: Channel, carrier: Carrier, table: McsTable, rng: np.random.Generator
    ) -> None:
        self._channel, self._carrier, self._table, self._rng = channel, carrier, table, rng

    def sinr(self, heard: Heard) -> Floats:
        """Layers x PRBs."""
        channel, by_prb = self._channel, heard.by_prb
        strength = heard.strength[by_prb.users, np.arange(by_prb.users.shape[1])]
        if channel.receiver == "codeword":
            cancels = self._decodes_partners(heard)
        elif channel.receiver == "ideal":
            cancels = self._decodes_resent(heard.sent, strength[0] * by_prb.power_w.sum(axis=0))
        else:
            cancels = np.full(len(self._carrier.widths), True)
        residual = np.where(cancels[self._carrier.group], channel.residual_interference, 1.0)
        sinr = link.sinr(strength, by_prb.power_w, residual, channel.evm)
        if channel.receiver == "symbol":
            self._demap(heard, sinr[0])
        return sinr

    def _decodes_resent(self, sent: Transmission, strong_snr: Floats) -> Bools:
        """By group. Even an ideal receiver must decode a retransmitted partner from one copy."""
        weak, (strong_w, weak_w) = sent.allocation.users[1], sent.allocation.power_w
        needed = np.zeros(len(weak))
        for k, block in sent.blocks.items():
            if block.transmissions > 1:
                needed[weak == k] = 10 ** (self._table.required_sinr_db[block.mcs] / 10)
        if not needed.any():
            return np.full(len(weak), True)
        total_w, snr = strong_w + weak_w, self._carrier.by_group(strong_snr[None])[0]
        unwanted = total_w + snr * (strong_w + self._channel.evm**2 * total_w)
        cancels: Bools = snr * weak_w >= needed * unwanted
        return cancels

    def _decodes_partners(self, heard: Heard) -> Bools:
        """By group: whether the strong user decodes all of the weak one's block."""
        luck = self._rng.random(len(heard.mcs))
        pairs = [(b, a) for b, a in heard.sent.allocation.users.T.tolist()]
        known: dict[tuple[int, int], bool] = {}

        def decodes(listener: int, owner: int) -> bool:
            if (listener, owner) not in known:
                known[listener, owner] = False  # while it is tried, which ends any circle
                under = {a for b, a in pairs if b == owner and a not in (-1, listener)}
                cancelled = [a for a in sorted(under) if decodes(listener, a)]
                error_rate = self._error_rate(heard, listener, owner, cancelled)
                known[listener, owner] = bool(luck[listener] >= error_rate)
            return known[listener, owner]

        return np.array([min(b, a) < 0 or decodes(b, a) for b, a in pairs])

    def _error_rate(self, heard: Heard, listener: int, owner: int, cancelled: list[int]) -> float:
        """Of the owner's block at the listener, who has removed the blocks of ``cancelled``."""
        channel, (users, power_w) = self._channel, (heard.by_prb.users, heard.by_prb.power_w)
        (layer, prb), mcs = np.nonzero(users == owner), heard.mcs[owner]
        own_w, other_w = power_w[layer, prb], power_w[1 - layer, prb]
        unwanted_w = other_w + channel.evm**2 * (own_w + other_w)
        for k in cancelled:
            unwanted_w -= (1 - channel.residual_interference) * other_w * (users[1, prb] == k)
        strength = heard.strength[listener, prb]
        sinr = strength * own_w / (1 + strength * unwanted_w)
        effective = effective_sinr(sinr, np.ones(len(sinr)), self._table.eesm_beta[[mcs]])
        return block_error_rate(effective, self._table.required_sinr_db[mcs]).item()

    def _demap(self, heard: Heard, strong_sinr: Floats) -> None:
        """Lowers ``strong_sinr`` by what it costs to tell the two constellations apart."""
        assert self._table.standard is not None
        bits = nr_tables.modulation_orders(self._table.standard)[heard.mcs].tolist()
        sent, groups = heard.sent.allocation, collections.defaultdict(list)
        for i in np.flatnonzero((sent.power_w > 0).all(axis=0)).tolist():
            ratio_db = 10 * math.log10(sent.power_w[1, i] / sent.power_w[0, i])
            groups[bits[sent.users[0, i]], bits[sent.users[1, i]], round(ratio_db, 6)].append(i)
        for superposition, alike in groups.items():
            is_on = np.full(sent.users.shape[1], False)
            is_on[alike] = True
            prbs = is_on[self._carrier.group]
            strong_sinr[prbs] *= demapping_loss(*superposition, strong_sinr[prbs])
