"""Every way to fill one subcarrier, and which of them could be part of a better answer."""

import itertools
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Indices
from mcnoma_service.solvers.core.link import SURELY_TIED
from mcnoma_service.solvers.link.table.cell import ALONE, STRONG, WEAK, Cell
from mcnoma_service.solvers.link.table.relaxation import Prices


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
        carried = cell.rate[self.level] * cell.bandwidth[self.subcarrier]
        return np.minimum(carried, cell.demand.ceiling[self.user])


def all_candidates(cell: Cell, layers: int) -> Candidates:
    noise, needs, parts = cell.noise, cell.needs[:, 1:], []

    def add(b: int, a: int, power: Floats) -> None:
        """``power`` is strong level x weak level x N."""
        j, m, i = np.nonzero((power > 0) & (power <= cell.cap))
        users = np.broadcast_to([[b], [a]], (2, len(i)))
        parts.append((i, users, np.array([j + 1, m + (a != cell.nobody)]), power[j, m, i]))

    for k in range(cell.nobody):
        add(k, cell.nobody, needs[k, :, ALONE, None, None] * noise[k])
    for b, a in itertools.permutations(range(cell.nobody if layers == 2 else 0), 2):
        fixed = needs[b, :, STRONG, None, None] * noise[b] + needs[a, :, WEAK, None] * noise[a]
        room = 1 - needs[b, :, STRONG + 1, None, None] - needs[a, :, WEAK + 1, None]
        allowed = (room > 0) & (noise[b] <= noise[a] * SURELY_TIED)
        add(b, a, np.divide(fixed, room, out=np.zeros_like(fixed), where=allowed))
    return Candidates(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def promising(cell: Cell, candidates: Candidates, prices: Prices, known: float) -> Candidates:
    """Drop those that no allocation worth ``known`` or more can use.

    Fix a candidate on its subcarrier, and one of its users at its level everywhere. The Lagrangian
    of what is left bounds every allocation that uses the candidate.
    """
    weight, floor, ceiling = cell.demand
    surplus = weight - prices.user
    constant = prices.power + surplus @ np.where(surplus > 0, ceiling, floor)
    while True:
        i, kept = candidates.subcarrier, np.ones(len(candidates.power), bool)
        earned = (prices.user[candidates.user] * candidates.rate(cell)).sum(axis=0)
        profit = earned - prices.power * candidates.power
        for k in range(cell.nobody):
            level = (candidates.level * (candidates.user == k)).sum(axis=0)  # 0 if k is absent
            best = np.zeros((len(cell.rate), len(cell.cap)))
            np.maximum.at(best, (level, i), profit)
            best = np.maximum(best, best[0])
            bound = constant + best.sum(axis=1)[level] - best[level, i] + profit
            kept &= (level == 0) | (bound >= known * (1 - 1e-9))
        candidates = candidates.only(kept)
        if kept.sum() >= 0.98 * len(kept):
            return candidates
