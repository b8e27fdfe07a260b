"""What every method returns."""

from typing import NamedTuple

from mcnoma.arrays import Floats, Ints


class Solution(NamedTuple):
    """A feasible allocation and a proved bound, in the caller's units.

    The first six fields are those of ``core.slot.Published``.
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
