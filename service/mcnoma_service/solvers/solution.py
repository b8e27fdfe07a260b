"""What every method returns."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Complexes, Floats, Ints


class Solution(NamedTuple):
    """A feasible allocation and a proved bound, in the caller's units.

    The first six fields are those of ``links.publish.Published``.
    """

    users: Ints
    power_w: Floats
    sinr: Floats
    user_rate: Floats
    weighted_sum_rate: float
    upper_bound: float
    iterations: int
    limit: int
    floors_impossible: bool = False
    user_mcs: Ints | None = None
    precoders: Complexes | None = None
    warnings: tuple[str, ...] = ()


class Outcome(NamedTuple):
    """An engine's answer. Its bound is for the layers searched, with every obligation met."""

    solution: Solution
    shortfall: float  # under the floors
    blocks_missed: bool  # a retransmission is left out
    rough_bound: float  # holds without the obligations too, and for any M
    unpaired_bound: float  # for one user a subcarrier


def is_better(new: Outcome, old: Outcome) -> bool:
    def rank(outcome: Outcome) -> tuple[bool, float, float]:
        return outcome.blocks_missed, outcome.shortfall, -outcome.solution.weighted_sum_rate

    return rank(new) < rank(old) and not new.blocks_missed


def with_layers(solution: Solution, layers: int) -> Solution:
    """``solution`` with empty layers added, up to ``layers``."""
    held, *places = solution.users.shape
    empty = np.zeros((layers - held, *places))
    return solution._replace(
        users=np.concatenate((solution.users, empty.astype(np.int32) - 1)),
        power_w=np.concatenate((solution.power_w, empty)),
        sinr=np.concatenate((solution.sinr, empty)),
    )
