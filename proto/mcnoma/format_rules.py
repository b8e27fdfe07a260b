"""The checker's view of a grant format. Arrays are layers x subcarriers x 1, as in ``judging``."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Ints
from mcnoma.decoding import accepted_sinr, effective_sinr
from mcnoma.formats import splits_of
from mcnoma.problem import Problem
from mcnoma.validate import FEASIBILITY_TOLERANCE

_WRONG_SPLIT = {
    None: "the strong user's share of a pair's power is not one of the 16 from 0.005 to 0.5",
    "lte-must": "the weak user's share of a pair's power is not one of the nine of 'lte-must'",
}
_CANNOT_CANCEL = "the strong user cannot decode its partner's block, and so cannot cancel it"
_STRONG_MODULATION = "'lte-must' has that share of the power for another modulation (user_mcs)"
_WEAK_MODULATION = "'lte-must' needs QPSK for the weak user (user_mcs)"


class _Pair(NamedTuple):
    strong: int
    weak: int
    is_on: Bools  # by subcarrier
    split: int  # -1 if it is not a legal one


class FormatRules:
    """The first layer that a subcarrier uses has its strong user.

    Attributes:
        usable_rows: Users x rows of the table: those that each user's place in a pair allows.
    """

    def __init__(self, problem: Problem, users: Ints, power_w: Floats) -> None:
        """``users`` has -1 in the places that carry no signal."""
        assert problem.mcs_table is not None
        self._problem, self._users, self._power_w = problem, users, power_w * (users >= 0)
        self._splits = splits_of(problem.mcs_table, problem.superposition)
        self._rank = (users >= 0).cumsum(axis=0)  # 1 for the strong user, and 2 for the weak
        self._pairs = self._find_pairs()
        self.usable_rows = np.full((problem.num_users, self._splits.weak_rows.shape[1]), True)
        for pair in self._pairs:
            if problem.superposition is None:
                self.usable_rows[pair.weak] &= self._rows_overheard(pair)
            elif pair.split >= 0:
                self.usable_rows[pair.strong] &= self._splits.strong_rows[pair.split]
                self.usable_rows[pair.weak] &= self._splits.weak_rows[pair.split]

    def faults(self, user_mcs: Ints) -> dict[str, Bools]:
        """Each rule, and the places that break it."""
        problem, users = self._problem, self._users
        strong, weak = self._of_rank(1, users, -1), self._of_rank(2, users, -1)
        partner = np.where(self._rank == 1, weak[:, None], strong[:, None])
        cap_w = problem.subcarrier_power_cap_w[:, None]
        share = self._power_w / np.where(cap_w > 0, cap_w, np.inf)
        gain = problem.gain[users, np.arange(problem.num_subcarriers)[:, None]]
        faults = {
            "a grant has one partner or none, on all of its subcarriers": self._varies(partner),
            "a grant has one layer, on all of its subcarriers": self._varies(self._rank),
            "a grant has one share of the cap, on all of its subcarriers": self._varies(share),
            "a grant holds a subcarrier on which its user has no gain": (users >= 0) & (gain == 0),
        }
        if problem.grant_format == "contiguous":
            faults["a contiguous grant is one run of subcarriers, with no gap"] = self._after_gaps()
        for pair in self._pairs:
            for fault, k in self._pair_faults(pair, user_mcs):
                faults[fault] = faults.get(fault, False) | ((users == k) & pair.is_on[:, None])
        return faults

    def _of_rank(self, rank: int, values: Ints | Floats, otherwise: int) -> Floats:
        """By subcarrier."""
        is_there = (self._users >= 0) & (self._rank == rank)
        found: Floats = np.where(is_there, values, otherwise).max(axis=(0, 2))
        return found

    def _find_pairs(self) -> list[_Pair]:
        strong, weak = (self._of_rank(rank, self._users, -1) for rank in (1, 2))
        strong_w, weak_w = (self._of_rank(rank, self._power_w, 0) for rank in (1, 2))
        pairs = []
        for b, a in np.unique(np.c_[strong, weak][weak >= 0], axis=0).tolist():
            is_on = (strong == b) & (weak == a)
            share = strong_w[is_on] / (strong_w + weak_w)[is_on]
            error = abs(share[:, None] / self._splits.strong_share - 1).max(axis=0)
            split = int(error.argmin()) if error.min() <= FEASIBILITY_TOLERANCE else -1
            pairs.append(_Pair(b, a, is_on, split))
        return pairs

    def _rows_overheard(self, pair: _Pair) -> Bools:
        """The rows at which the strong user could decode the weak one's block, from one copy."""
        problem, on = self._problem, pair.is_on
        assert problem.mcs_table is not None
        strong_w, weak_w = (self._of_rank(rank, self._power_w, 0)[on] for rank in (1, 2))
        strength = (problem.gain / problem.noise_power_w)[pair.strong, on]
        unwanted_w = strong_w + problem.evm**2 * (strong_w + weak_w)
        sinr = strength * weak_w / (1 + strength * unwanted_w)
        heard = effective_sinr(
            sinr, problem.subcarrier_bandwidth_hz[on], problem.mcs_table.eesm_beta
        )
        is_decoded: Bools = heard >= accepted_sinr(problem)[pair.strong]
        return is_decoded

    def _pair_faults(self, pair: _Pair, user_mcs: Ints) -> list[tuple[str, int]]:
        """Each with the user whom it concerns."""
        superposition, faults = self._problem.superposition, []
        strong_mcs, weak_mcs = user_mcs[pair.strong], user_mcs[pair.weak]
        if pair.split < 0:
            faults.append(
                (_WRONG_SPLIT[superposition], pair.weak if superposition else pair.strong)
            )
        if superposition is None:
            if strong_mcs >= 0 and (weak_mcs < 0 or not self._rows_overheard(pair)[weak_mcs]):
                faults.append((_CANNOT_CANCEL, pair.strong))
        elif pair.split >= 0:
            if strong_mcs >= 0 and not self._splits.strong_rows[pair.split, strong_mcs]:
                faults.append((_STRONG_MODULATION, pair.strong))
            if weak_mcs >= 0 and not self._splits.weak_rows[pair.split, weak_mcs]:
                faults.append((_WEAK_MODULATION, pair.weak))
        return faults

    def _varies(self, values: Ints | Floats) -> Bools:
        """The places at which a user's value is not that of its first subcarrier."""
        subcarrier, layer, _ = np.nonzero(self._users.swapaxes(0, 1) >= 0)
        holders, first = np.unique(self._users[layer, subcarrier, 0], return_index=True)
        usual = np.zeros(self._problem.num_users)
        usual[holders] = values[layer[first], subcarrier[first], 0]
        expected = usual[self._users]
        differs: Bools = abs(values - expected) > FEASIBILITY_TOLERANCE * abs(expected)
        return differs & (self._users >= 0)

    def _after_gaps(self) -> Bools:
        """The places that begin a user's second run, or a later one."""
        count = self._problem.num_subcarriers
        subcarrier = np.arange(count)[:, None]
        held = np.full((self._problem.num_users + 1, count + 1), False)  # with room for -1
        held[self._users, subcarrier] = True
        is_first = subcarrier == held.argmax(axis=1)[self._users]
        begins: Bools = (self._users >= 0) & ~held[self._users, subcarrier - 1]
        after_gaps: Bools = begins & ~is_first
        return after_gaps
