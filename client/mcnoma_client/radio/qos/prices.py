"""What a bearer will pay for the whole band. Its weight is that price over its user's rate."""

import heapq
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Indices

# Our choices. An urgent bearer's price runs from 1 to e^SHARPNESS, and best effort stays below 1.
SHARPNESS = 3.0
_BEST_EFFORT, _MOST_FAIR_FACTOR = 0.3, 3.0
_GIVING_WAY = 0.95
_HOPELESS = 1.05  # of a budget
_LEAST_SHARE = 1e-3  # of the mean


class Seen(NamedTuple):
    """By bearer, at the start of a slot."""

    has_data: Bools
    waited_s: Floats  # by the first packet
    sending_s: Floats  # that the first packet would take, with all of the band
    delay_budget_s: Floats
    average_share: Floats  # its average rate, over what all of the band would give it now
    is_owed: bool  # whether any guarantee is behind
    slot_s: float


def fair_factor(average_share: Floats, rivals: Bools) -> Floats:
    """Proportional fairness: 1 for a bearer that has had as much of the band as its rivals."""
    mean = float(average_share @ rivals) / max(int(np.count_nonzero(rivals)), 1)
    if mean == 0:
        return np.ones(len(rivals))
    return mean / np.maximum(average_share, _LEAST_SHARE * mean)


def laxity_prices(seen: Seen) -> Floats:
    """The price grows with the share of its budget that the first packet needs at best.

    A packet that will be late anyway counts as best effort. One that would make others late pays
    just more than that.
    """
    needed, is_timed = np.full(len(seen.has_data), np.inf), np.isfinite(seen.delay_budget_s)
    done_s = seen.waited_s + seen.slot_s + seen.sending_s
    np.divide(done_s, seen.delay_budget_s, out=needed, where=is_timed)
    is_urgent = needed <= _HOPELESS
    (urgent,) = (is_urgent & seen.has_data).nonzero()
    factor = fair_factor(seen.average_share, seen.has_data & ~is_urgent)
    if seen.is_owed or len(urgent):
        factor = np.minimum(factor, _MOST_FAIR_FACTOR)
    prices = np.where(is_urgent, np.exp(SHARPNESS * np.minimum(needed, 1)), _BEST_EFFORT * factor)
    prices[_giving_way(seen, urgent)] = _GIVING_WAY
    return prices


def _giving_way(seen: Seen, urgent: Indices) -> list[int]:
    """The fewest without whose first packets all the others' can be in time.

    This is Moore and Hodgson's rule: go by deadline, and leave out the longest when one is missed.
    """
    left_s = (seen.delay_budget_s - seen.waited_s)[urgent].tolist()
    packets = sorted(zip(left_s, seen.sending_s[urgent].tolist(), urgent.tolist(), strict=True))
    kept: list[tuple[float, int]] = []  # the longest first
    busy_s, left_out = 0.0, []
    for deadline_s, sending_s, bearer in packets:
        heapq.heappush(kept, (-sending_s, bearer))
        busy_s += sending_s
        if busy_s > deadline_s and len(kept) > 1:
            less_s, longest = heapq.heappop(kept)
            busy_s += less_s
            left_out.append(longest)
    return left_out
