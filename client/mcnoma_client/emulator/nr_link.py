"""An NR link: resource block groups, transport blocks, block errors, HARQ and an outer loop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcnoma import Allocation, link
from mcnoma.arrays import Bools, Floats, Ints
from mcnoma.mcs import read_table
from mcnoma_client.emulator.scenario import Scenario, watts
from mcnoma_client.emulator.traffic import Queues
from mcnoma_client.radio.eesm import effective_sinr
from mcnoma_client.radio.outer_loop import OuterLoop
from mcnoma_client.radio.transport_block import group_size, transport_block_size

# A block fails one time in ten at its threshold, and ten times less often for each half dB more.
_ODDS_AT_THRESHOLD, _DECADE_DB = 1 / 9, 0.5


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

    def of(self, kept: Bools) -> "_Blocks":
        placed = (self.users >= 0) & kept[self.users]
        return _Blocks(
            np.where(placed, self.users, -1), self.power_w * placed, np.where(kept, self.mcs, -1),
            self.bits * kept, self.tries * kept, self.combined * kept[:, None],
        )  # fmt: skip


class NrLink:
    """A failed block is sent again some slots later, on the same groups and at the same powers."""

    def __init__(self, scenario: Scenario, queues: Queues, rng: np.random.Generator) -> None:
        cell, self._settings = scenario.cell, scenario.link
        self._scenario, self._queues, self._rng = scenario, queues, rng
        self._table = read_table(scenario.link.mcs_table)
        size = scenario.link.group_size or group_size(cell.subcarriers)
        self._group = np.arange(cell.subcarriers) // size
        self._prbs, self._starts = np.bincount(self._group), np.arange(0, cell.subcarriers, size)
        self._outer_loop = OuterLoop(cell.users, target_error_rate=scenario.link.target_error_rate)
        self._due: dict[int, _Blocks] = {}  # retransmissions, by slot
        self._sending = self._no_blocks()
        self.first_tries = self.first_failures = 0

    def fields(self, slot: int, gain: Floats, noise_w: Floats | float) -> dict[str, Any]:
        """The groups, power and users that the slot's retransmissions leave to the scheduler.

        A group is reported by the one SNR that has its PRBs' mean capacity at equal power.
        """
        cell, taken = self._scenario.cell, self._due.get(slot) or self._no_blocks()
        budget_w = watts(cell.power_budget_dbm)
        equal_w = budget_w / cell.subcarriers
        nats = (
            np.add.reduceat(np.log1p(gain * (equal_w / noise_w)), self._starts, axis=1) / self._prbs
        )
        return {
            "gain": np.expm1(nats) / (equal_w * self._prbs) * (taken.mcs < 0)[:, None],
            "noise_power_w": 1.0,
            "power_budget_w": max(budget_w - float(taken.power_w.sum()), 0.0),
            "subcarrier_power_cap_w": np.where(taken.power_w.any(axis=0), 0, np.inf),
            "subcarrier_bandwidth_hz": self._prbs * self._settings.data_elements / cell.slot_s,
            "mcs_table": self._table,
            "sinr_margin_db": self._outer_loop.sinr_margin_db,
        }

    def transmit(self, slot: int, allocation: Allocation | None, fresh: bool) -> Allocation:
        """What goes on the air, by PRB. An old allocation is of no use: it ignores HARQ."""
        blocks = self._sending = self._due.pop(slot) if slot in self._due else self._no_blocks()
        if allocation is not None and fresh:
            assert allocation.user_mcs is not None
            placed, layers = allocation.users >= 0, len(allocation.users)
            blocks.users[:layers][placed] = allocation.users[placed]
            blocks.power_w[:layers][placed] = allocation.power_w[placed]
            prbs = np.bincount(
                allocation.users[placed], (self._prbs * placed)[placed], len(blocks.mcs)
            )
            size, elements = np.zeros(len(prbs)), self._settings.data_elements
            for k in np.flatnonzero(prbs):
                blocks.mcs[k] = mcs = allocation.user_mcs[k]
                size[k] = transport_block_size(
                    mcs, int(prbs[k]), self._table, data_elements=elements
                )
            blocks.bits += self._queues.take(size)
        return Allocation(
            blocks.users[:, self._group], (blocks.power_w / self._prbs)[:, self._group]
        )

    def receive(self, slot: int, sent: Allocation, strength: Floats) -> Floats:
        """The bits that each user decodes, with chase combining. ``strength`` is the true one."""
        blocks, channel, prb = self._sending, self._scenario.channel, np.arange(len(self._group))
        heard = strength[sent.users, prb]
        sinr = link.sinr(heard, sent.power_w, channel.residual_interference, channel.evm)
        for users, own in zip(sent.users, sinr, strict=True):
            blocks.combined[users, prb] += own  # an empty place adds 0
        effective = effective_sinr(blocks.combined, blocks.mcs, self._table)
        excess_db = 10 * np.log10(effective + 1e-30) - self._table.required_sinr_db[blocks.mcs]
        has_block, first = blocks.mcs >= 0, (blocks.mcs >= 0) & (blocks.tries == 0)
        failed = has_block & (self._rng.random(len(first)) < block_error_rate(excess_db))

        self._outer_loop.update(failed, first)
        self.first_tries += int(first.sum())
        self.first_failures += int((first & failed).sum())
        blocks.tries += has_block
        again = failed & (blocks.tries < self._settings.harq_transmissions)
        if again.any():
            self._due[slot + self._settings.harq_delay_slots] = blocks.of(again)
        self._queues.settle(delivered=blocks.bits * ~failed, lost=blocks.bits * (failed & ~again))
        return blocks.bits * ~failed

    def _no_blocks(self) -> _Blocks:
        users, shape = self._scenario.cell.users, (2, len(self._prbs))
        return _Blocks(
            np.full(shape, -1, np.int32), np.zeros(shape), np.full(users, -1, np.int32),
            np.zeros(users), np.zeros(users, np.int32), np.zeros((users, len(self._group))),
        )  # fmt: skip
