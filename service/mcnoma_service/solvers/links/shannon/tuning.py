"""The numbers that tune the sampling of Shannon rates on a real link, and the search on it."""

from typing import NamedTuple


class Tuning(NamedTuple):
    # Derived: samples a round, which is the doubles in the widest vector register.
    batch: int = 8
    # Chosen: the first samples halve the power, from this many times equal power. They are then
    # finest where most subcarriers end up.
    usual_power: float = 2.8
    # Chosen: the factor between new samples below the lowest one. Reach against detail.
    step_from_zero: float = 4.0
    # Chosen: the clock is read every ``batch`` subcarriers, and on any with more contenders than
    # this. Its cost, against overrunning a time limit.
    many_contenders: int = 16

    # Chosen: most rounds of samples, in the online search and in each node of an exact one. Each
    # tightens the bound about tenfold, and costs as much as the first.
    online_rounds: int = 6
    most_rounds: int = 32
    # Chosen: past ``narrow`` subcarriers the online search takes ``wide_tolerance``. The answer is
    # final long before the bound is, so this trades only bound for time.
    narrow: int = 32
    wide_tolerance: float = 0.015
    # Chosen: the first price of power, as a share of the top weight. A good one saves a few steps.
    first_price: float = 0.6
    # Chosen: the first stride from it. A later round's is this factor nearer to 1.
    first_stride: float = 10.0
    stride_fall: float = 3.0
    # Derived: a safeguard. The bracket settles on a piecewise linear curve in far fewer steps.
    most_price_steps: int = 60
    # Chosen: a jump worth less than this share of the value is left out, without other tries.
    small_jump: float = 1e-3

    # Chosen: most rounds for each price vector of the search under rate limits.
    priced_rounds: int = 4
    # Chosen: up to so many subcarriers, that search is also offered the best pairs at other powers.
    # It then needs fewer rounds, and each takes longer.
    few_subcarriers: int = 20


TUNING = Tuning()
