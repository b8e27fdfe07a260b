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
    # Chosen: past this gap, a ``narrow`` slot has each subcarrier's power divided and multiplied by
    # ``flip`` in turn. That rescues up to 0.4% on flat channels with caps, and costs N water-fills.
    wide_gap: float = 1e-3
    flip: float = 3.0
    # Chosen: the best so many of those flips are then tried in pairs, which most rescues need.
    paired_flips: int = 8
    # Chosen: runs of identical subcarriers are priced first if that makes this many times fewer,
    # and there are twice as many users to rule out. It saves chains, and costs a second search.
    run_length: int = 8


TUNING = Tuning()
