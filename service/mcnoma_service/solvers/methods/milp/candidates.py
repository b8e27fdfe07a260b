"""Every way to fill one subcarrier, and which of them could be part of a better answer."""

import itertools
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Indices
from mcnoma_service.solvers.links.impairments import SURELY_TIED
from mcnoma_service.solvers.links.table.cell import (
    ALONE,
    LOAD,
    POWER_ALLOWED,
    RATE,
    ROOM,
    STRONG,
    WEAK,
    Cell,
)
from mcnoma_service.solvers.links.table.relaxation import Prices


class Candidates(NamedTuple):
    subcarrier: Indices
    user: Indices  # 2 x candidates: strong, then weak
    level: Indices  # likewise
    power: Floats

    def only(self, kept: Bools) -> "Candidates":
        return Candidates(
            self.subcarrier[kept], self.user[:, kept], self.level[:, kept], self.power[kept]
        )

    def rate(self, cell: Cell) -> Floats:
        """2 x candidates. No place counts for more than its user's whole ceiling."""
        carried: Floats = cell.needs[self.user, RATE, self.level] * cell.bandwidth[self.subcarrier]
        return np.minimum(carried, cell.demand.ceiling[self.user])


def all_candidates(cell: Cell, layers: int) -> Candidates:
    """A subcarrier's candidates hold all its retransmissions, and no other."""
    noise, needs, parts = cell.noise.T, cell.needs[:, :, 1 : len(cell.mcs)], []
    gain = cell.combining_gain

    def add(b: int, a: int, power: Floats) -> None:
        """``power`` is strong level x weak level x N."""
        resent = sorted(k if gain[k] else cell.nobody for k in (b, a))
        fitting = np.equal(np.sort(cell.resent, axis=0).T, resent).all(axis=1)
        power = power[: 1 if gain[b] else None, : 1 if gain[a] else None]
        j, m, i = np.nonzero((power > 0) & (power <= cell.cap * POWER_ALLOWED) & fitting)
        users = np.broadcast_to([[b], [a]], (2, len(i)))
        parts.append(
            (i, users, np.array([j + 1, m if a == cell.nobody else m + 1]), power[j, m, i])
        )

    for k in range(cell.nobody):
        add(k, cell.nobody, needs[k, ALONE, :, None, None] * noise[k])
    for b, a in itertools.permutations(range(cell.nobody if layers == 2 else 0), 2):
        fixed = needs[b, STRONG, :, None, None] * noise[b] + needs[a, WEAK, :, None] * noise[a]
        room = needs[a, ROOM, :, None] - needs[b, LOAD, :, None, None]
        lead = gain[b] / max(gain[a], 1.0) if gain[b] else 1.0  # as in ``may_cancel``
        allowed = (room > 0) & (noise[b] * lead <= noise[a] * SURELY_TIED)
        add(b, a, np.divide(fixed, room, out=np.zeros_like(fixed), where=allowed))
    return Candidates(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def promising(cell: Cell, candidates: Candidates, prices: Prices, needed: float) -> Candidates:
    """Drop those with which the subcarriers' profits cannot add up to ``needed``.

    Fix a candidate on its subcarrier, and one of its users at its level everywhere. The profit of
    what is left bounds every allocation that uses the candidate.
    """
    must_fill = cell.resent[0] != cell.nobody
    slack = 1e-9 * (abs(needed) + prices.power + prices.user @ cell.demand.floor)
    while True:
        i, kept = candidates.subcarrier, np.ones(len(candidates.power), bool)
        earned = (prices.user[candidates.user] * candidates.rate(cell)).sum(axis=0)
        profit = earned - prices.power * candidates.power
        for k in range(cell.nobody):
            level = (candidates.level * (candidates.user == k)).sum(axis=0)  # 0 if k is absent
            best = np.tile(np.where(must_fill, -1e100, 0.0), (len(cell.mcs), 1))
            np.maximum.at(best, (level, i), profit)
            best = np.maximum(best, best[0])
            bound = best.sum(axis=1)[level] - best[level, i] + profit
            kept &= (level == 0) | (bound >= needed - slack)
        candidates = candidates.only(kept)
        if kept.sum() >= 0.98 * len(kept):
            return candidates
