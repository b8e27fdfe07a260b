"""What a bearer will pay for the whole band. Its weight is that price over its user's rate."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats

# Our choices. A packet with a deadline pays 1 or more, and best effort then stays below that.
_BEST_EFFORT, _MOST_FAIR_FACTOR = 0.3, 3.0
_SHARPNESS = 10.0  # of the exponential rule: about twice the usual ln(100)
_LUCK = 2.0  # a packet is given up if it would be late even at so many times its expected rate
_LEAST_SHARE = 1e-3  # of the mean

# From each waiting packet's share of its budget that is spent, to a factor on its weight.
Urgency = Callable[[Floats], Floats]


class Seen(NamedTuple):
    """By bearer, at the start of a slot."""

    has_data: Bools
    waited_s: Floats  # by the first packet
    sending_s: Floats  # that the first packet would take, with all of the band
    delay_budget_s: Floats
    average_share: Floats  # its average rate, over what all of the band would give it now
    is_owed: bool  # whether any guarantee is behind
    slot_s: float


def exponential_rule(spent: Floats) -> Floats:
    """EXP/PF's: those that have waited longer than the others go far ahead of them."""
    wait = _SHARPNESS * spent
    mean = sum(wait.tolist()) / len(wait)
    urgency: Floats = np.exp((wait - mean) / (1 + math.sqrt(mean)))
    return urgency


def prices(seen: Seen, urgency: Urgency) -> Floats:
    """A packet that will be late anyway counts as best effort."""
    budget_s = seen.delay_budget_s
    is_in_reach = seen.waited_s + seen.sending_s / _LUCK < budget_s
    is_urgent = seen.has_data & is_in_reach & np.isfinite(budget_s)
    factor = _fair_factor(seen.average_share, seen.has_data & ~is_urgent)
    (urgent,) = is_urgent.nonzero()
    if seen.is_owed or len(urgent):
        factor = np.minimum(factor, _MOST_FAIR_FACTOR)
    price = _BEST_EFFORT * factor
    if len(urgent):
        spent = (seen.waited_s[urgent] + seen.slot_s) / budget_s[urgent]
        own = urgency(spent) * _fair_factor(seen.average_share, is_urgent)[urgent]
        price[urgent] = own / min(own.tolist())
    return price


def _fair_factor(average_share: Floats, rivals: Bools) -> Floats:
    """Proportional fairness: 1 for a bearer that has had as much of the band as its rivals."""
    mean = float(average_share @ rivals) / max(int(np.count_nonzero(rivals)), 1)
    if mean == 0:
        return np.ones(len(rivals))
    return mean / np.maximum(average_share, _LEAST_SHARE * mean)
