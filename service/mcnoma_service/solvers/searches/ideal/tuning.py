"""The numbers that tune the ideal engine."""

from typing import NamedTuple


class Tuning(NamedTuple):
    # Derived: a safeguard. Bisection alone would reach the last bit of a water level in fewer.
    most_rounds: int = 60
    # Chosen: rounds end when no water level could take this share off the gap. Bound against time.
    stalled: float = 0.01
    # Chosen: a gap that is worth neither more mixes nor a second search. It grows with the
    # subcarriers past ``narrow``, as the cost of those does, up to ``most_small_gap``.
    small_gap: float = 2e-5
    narrow: int = 32
    most_small_gap: float = 1e-4
    # Chosen: runs of identical subcarriers are priced first if that makes this many times fewer,
    # and there are twice as many users to rule out. It saves chains, and costs a second search.
    run_length: int = 8


TUNING = Tuning()
