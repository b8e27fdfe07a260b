"""The checker's view of a problem's retransmissions."""

from collections.abc import Iterator

import numpy as np

from mcnoma.arrays import Ints
from mcnoma.problem import Problem


class Resending:
    """Its arrays have one value a user."""

    def __init__(self, problem: Problem) -> None:
        self._blocks = problem.retransmissions
        self.is_resent = np.zeros(problem.num_users, bool)
        self.combining_gain = np.ones(problem.num_users)
        for block in self._blocks:
            self.is_resent[block.user] = True
            self.combining_gain[block.user] = 10 ** (block.combining_gain_db / 10)

    def violations(self, users: Ints, user_mcs: Ints | None) -> Iterator[str]:
        """``users`` has -1 in the places that carry no signal."""
        faults: dict[str, list[int]] = {}
        for block in self._blocks:
            held = np.flatnonzero((users == block.user).any(axis=0)).tolist()
            if held and held != sorted(block.subcarriers):
                faults.setdefault("does not hold exactly its subcarriers", []).append(block.user)
            if held and user_mcs is not None and user_mcs[block.user] != block.mcs:
                faults.setdefault("is sent at another MCS (user_mcs)", []).append(block.user)
        return (_describe(fault, owners) for fault, owners in faults.items())

    def left_out(self, users: Ints) -> Iterator[str]:
        if owners := [block.user for block in self._blocks if block.user not in users]:
            yield _describe("is left out", owners)


def _describe(fault: str, owners: list[int]) -> str:
    more = f" (and {len(owners) - 1} more)" if len(owners) > 1 else ""
    return f"retransmissions has a block that {fault}: user {owners[0]}{more}"
