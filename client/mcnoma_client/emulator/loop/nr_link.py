"""An NR link: resource block groups, transport blocks, block errors, HARQ and an outer loop."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcnoma import Allocation, Retransmission, link
from mcnoma.arrays import Bools, Floats, Ints
from mcnoma.mcs import read_table
from mcnoma_client.emulator.scenario.frame import Frame
from mcnoma_client.emulator.scenario.keys import Scenario, watts
from mcnoma_client.emulator.station.resending import AtTheCaps, ways_to_resend
from mcnoma_client.emulator.traffic.queues import Queues
from mcnoma_client.radio.eesm import effective_sinr
from mcnoma_client.radio.outer_loop import OuterLoop
from mcnoma_client.radio.transport_block import group_size, transport_block_size

# A block fails one time in ten at its threshold, and ten times less often for each half dB more.
_ODDS_AT_THRESHOLD, _DECADE_DB = 1 / 9, 0.5
_MARGIN_DB, _RESENT_MARGIN_DB = 0.3, 0.8
_OVERHEAD_SYMBOLS = 3  # of control and pilots, which a special slot needs too


def block_error_rate(excess_db: Floats) -> Floats:
    odds = _ODDS_AT_THRESHOLD * 10 ** np.clip(-excess_db / _DECADE_DB, -30, 30)
    rate: Floats = odds / (1 + odds)
    return rate


@dataclass
class _Blocks:
    """One slot's transport blocks, at most one a user."""

    users: Ints  # 2 x groups
    power_w: Floats  # 2 x groups
    mcs: Ints  # by user; -1 for no block
    bits: Floats  # by user, without padding
    tries: Ints  # by user: transmissions before this one
    combined: Floats  # users x PRBs: the sum of those transmissions' SINRs
    first_w: Floats  # users x groups: the powers of the first transmission

    def of(self, kept: Bools) -> "_Blocks":
        """These users' blocks as they were first sent, but for groups that another now holds."""
        users = np.where((self.users >= 0) & kept[self.users], self.users, -1)
        for k in np.flatnonzero(kept & (self.tries > 1)):
            users[0, (self.first_w[k] > 0) & (users < 0).all(axis=0)] = k
        return _Blocks(
            users, self.first_w[users, np.arange(users.shape[1])] * (users >= 0),
            np.where(kept, self.mcs, -1), self.bits * kept, self.tries * kept,
            self.combined * kept[:, None], self.first_w * kept[:, None],
        )  # fmt: skip


class NrLink:
    """A failed block is sent again some slots later, on its own groups, ahead of new data."""

    def __init__(self, scenario: Scenario, queues: Queues, rng: np.random.Generator) -> None:
        cell, self._settings = scenario.cell, scenario.link
        self._scenario, self._queues, self._rng = scenario, queues, rng
        self._table = read_table(scenario.link.mcs_table)
        size = scenario.link.group_size or group_size(cell.subcarriers)
        self._group = np.arange(cell.subcarriers) // size
        self.widths, self._starts = np.bincount(self._group), np.arange(0, cell.subcarriers, size)
        self._outer_loop = OuterLoop(cell.users, target_error_rate=scenario.link.target_error_rate)
        self._due: dict[int, _Blocks] = {}  # retransmissions, by slot
        self._frame = Frame(cell.tdd_pattern)
        self._feedback: list[tuple[Bools, Bools, Bools]] = []  # that awaits an uplink slot
        self._sending = self._no_blocks()
        self.first_tries = self.first_failures = 0

    def fields(self, slot: int, gain: Floats, noise_w: Floats | float) -> dict[str, Any]:
        """The link's part of a slot's problem.

        A group is reported by the one SNR that has its PRBs' mean capacity at equal power.
        """
        cell, due = self._scenario.cell, self._due.get(slot) or self._no_blocks()
        budget_w = watts(cell.power_budget_dbm)
        equal_w = budget_w / cell.subcarriers
        reported = self._by_group(gain * (equal_w / noise_w)) / (equal_w * self.widths)
        margin_db = np.where(due.mcs < 0, _MARGIN_DB, _RESENT_MARGIN_DB)
        doubt_db = self._outer_loop.sinr_margin_db - _MARGIN_DB
        if self._scenario.scheduler.knows_link:  # then only the noise is in doubt
            reported /= 10 ** (doubt_db[:, None] / 10)
        else:
            margin_db += doubt_db
        return {
            "gain": reported,
            "noise_power_w": 1.0,
            "power_budget_w": budget_w,
            "subcarrier_bandwidth_hz": self.widths * self._data_elements(slot) / cell.slot_s,
            "mcs_table": self._table,
            "sinr_mapping": "eesm",
            "sinr_margin_db": margin_db,
        }

    def retransmissions(self, slot: int, fields: dict[str, Any]) -> list[Retransmission]:
        """For a problem's other ``fields``: each block in the first way that its caps can carry."""
        if (due := self._due.get(slot)) is None:
            return []
        gain, flat = fields["gain"], None
        if "subcarrier_power_cap_w" in fields:
            snr, hz = gain * fields["subcarrier_power_cap_w"], fields["subcarrier_bandwidth_hz"]
            flat = AtTheCaps(snr, hz, fields.get("evm", 0.0), fields["sinr_margin_db"], self._table)
        sinr = link.sinr(gain[due.users, np.arange(len(self.widths))], due.power_w)
        # While others have data, a block's first retransmission is on its worst groups alone.
        is_crowded, found = self._queues.has_data[due.mcs < 0].any(), []
        for k in np.flatnonzero(due.mcs >= 0):
            layer, groups = np.nonzero(due.users == k)
            worst_first = groups[np.argsort(sinr[layer, groups])]
            is_thrifty = bool(is_crowded and due.tries[k] == 1)
            for way in ways_to_resend(int(k), due.mcs[k], worst_first, is_thrifty):
                if flat is None or flat.decodes(way):
                    break
            found.append(way)
        return found

    def transmit(self, slot: int, allocation: Allocation | None, fresh: bool) -> Allocation:
        """What goes on the air, by group. An old allocation is of no use: it ignores HARQ."""
        blocks = self._sending = self._due.pop(slot) if slot in self._due else self._no_blocks()
        if allocation is not None and fresh:
            assert allocation.user_mcs is not None
            self._place(blocks, allocation)
            new = (blocks.users >= 0) & (blocks.mcs < 0)[blocks.users]
            blocks.first_w[blocks.users[new], np.nonzero(new)[1]] = blocks.power_w[new]
            prbs = np.bincount(blocks.users[new], (self.widths * new)[new], len(blocks.mcs))
            size, elements = np.zeros(len(prbs)), self._data_elements(slot)
            for k in np.flatnonzero(prbs):
                blocks.mcs[k] = mcs = allocation.user_mcs[k]
                size[k] = transport_block_size(
                    mcs, int(prbs[k]), self._table, data_elements=elements
                )
            blocks.bits += self._queues.take(size)
        return Allocation(blocks.users, blocks.power_w)

    def _place(self, blocks: _Blocks, allocation: Allocation) -> None:
        """Follow the allocation, except on the groups of a due block that it left out."""
        assert allocation.user_mcs is not None
        left_out = (blocks.users >= 0) & (allocation.user_mcs < 0)[blocks.users]
        taken, layers = ~left_out.any(axis=0), len(allocation.users)
        blocks.users[:, taken], blocks.power_w[:, taken] = -1, 0
        blocks.users[:layers, taken] = allocation.users[:, taken]
        blocks.power_w[:layers, taken] = allocation.power_w[:, taken]
        budget_w = watts(self._scenario.cell.power_budget_dbm)
        blocks.power_w *= budget_w / max(blocks.power_w.sum(), budget_w)

    def receive(self, slot: int, sent: Allocation, strength: Floats, active: Bools) -> Floats:
        """The bits that each user decodes, with chase combining. ``strength`` is the true one."""
        blocks, channel, prb = self._sending, self._scenario.channel, np.arange(len(self._group))
        heard = strength[sent.users, prb]
        residual = np.where(self._cancels(heard[0], sent), channel.residual_interference, 1.0)
        sinr = link.sinr(heard, sent.power_w, residual, channel.evm)
        for users, own in zip(sent.users, sinr, strict=True):
            blocks.combined[users, prb] += own  # an empty place adds 0
        effective = effective_sinr(blocks.combined, blocks.mcs, self._table)
        excess_db = 10 * np.log10(effective + 1e-30) - self._table.required_sinr_db[blocks.mcs]
        has_block, first = blocks.mcs >= 0, (blocks.mcs >= 0) & (blocks.tries == 0)
        failed = has_block & (self._rng.random(len(first)) < block_error_rate(excess_db))

        self._feedback.append((failed, first, active))
        self.first_tries += int(first.sum())
        self.first_failures += int((first & failed).sum())
        blocks.tries += has_block
        again = failed & (blocks.tries < self._settings.harq_transmissions)
        if again.any():
            self._due[self._resending_slot(slot)] = blocks.of(again)
        self._queues.settle(delivered=blocks.bits * ~failed, lost=blocks.bits * (failed & ~again))
        return blocks.bits * ~failed

    def hear_feedback(self) -> None:
        """The outer loop learns of the blocks since the last uplink slot."""
        for failed, first, active in self._feedback:
            self._outer_loop.update(failed, first, active)
        self._feedback.clear()

    def _data_elements(self, slot: int) -> int:
        share = self._frame.share_of_symbols(slot, _OVERHEAD_SYMBOLS)
        return max(round(self._settings.data_elements * share), 1)

    def _resending_slot(self, slot: int) -> int:
        """The user answers after half the delay. A block needs a slot as long as its first."""
        delay, frame = self._settings.harq_delay_slots, self._frame
        ready = frame.next_uplink(slot + delay // 2) + delay - delay // 2
        alike = (each for each in itertools.count(ready) if frame.kind(each) == frame.kind(slot))
        return next(each for each in alike if each not in self._due)

    def _cancels(self, strong: Floats, sent: Allocation) -> Bools:
        """By PRB. The strong user must decode a retransmitted partner from this one copy."""
        blocks, evm = self._sending, self._scenario.channel.evm
        weak, (strong_w, weak_w) = blocks.users[1], blocks.power_w
        resent = (weak >= 0) & (blocks.tries[weak] > 0)
        if resent.any():
            total_w = strong_w + weak_w
            snr = self._by_group((strong * sent.power_w.sum(axis=0))[None])[0]
            needed = 10 ** (self._table.required_sinr_db[blocks.mcs[weak]] / 10)
            resent &= snr * weak_w < needed * (total_w + snr * (strong_w + evm**2 * total_w))
        cancels: Bools = ~resent[self._group]
        return cancels

    def _by_group(self, snr: Floats) -> Floats:
        """For each row and group, the one SNR that has the mean capacity of its PRBs."""
        nats = np.add.reduceat(np.log1p(snr), self._starts, axis=1)
        mean: Floats = np.expm1(nats / self.widths)
        return mean

    def _no_blocks(self) -> _Blocks:
        users, shape = self._scenario.cell.users, (2, len(self.widths))
        return _Blocks(
            np.full(shape, -1, np.int32), np.zeros(shape), np.full(users, -1, np.int32),
            np.zeros(users), np.zeros(users, np.int32), np.zeros((users, len(self._group))),
            np.zeros((users, len(self.widths))),
        )  # fmt: skip
