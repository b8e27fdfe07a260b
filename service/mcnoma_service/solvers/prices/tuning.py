"""The numbers that tune the searches over prices."""

from typing import NamedTuple


class Tuning(NamedTuple):
    # Chosen: a bracket whose ends are further apart than this factor is bisected. Fewer steps from
    # a poor first price, against more from a good one.
    widest_crossing: float = 16.0

    # Chosen: offers kept, for each user on a subcarrier and in the whole slot. A better model of
    # the bound, against the time of each mix. A subcarrier keeps at least one user's worth.
    offers_a_user: int = 6
    most_offers: int = 2400
    # Chosen: an offer replaces one with the same users whose rates are within this share. Room for
    # offers that differ, against detail near the best prices.
    alike: float = 0.03
    # Derived: an offer this many smoothing widths below the best has a share under 5e-5, and is
    # left out, which spares its exponential.
    out_of_the_mix: float = 10.0
    # Chosen: the smoothing is this share of the gap, counted up to ``widest_gap`` of the bound.
    # More makes Newton's steps surer, and less makes the model truer.
    smoothing: float = 0.15
    widest_gap: float = 0.1

    # Chosen: the trust radius in ln(price), at first and at most. Long steps, against lost rounds.
    first_radius: float = 0.28
    most_radius: float = 8.0
    # Chosen: its factors after a round that lowered the bound, and after one that did not.
    widen: float = 1.5
    narrow: float = 0.7
    # Chosen: power's radius, in users' radii. The power spent falls only as 1 / price.
    power_radius: float = 3.0

    # Chosen: Newton steps a round, which are doubled up to ``few_subcarriers``. There a step is
    # cheap beside the round that it saves.
    newton_steps: int = 2
    few_subcarriers: int = 32
    # Chosen: a price's damping, as a share of its gradient. It holds a step to 1 / damping.
    damping: float = 0.2
    # Chosen: a step that gains nothing is shortened by this factor, and tried so many times in all.
    backtrack: float = 0.3
    tries: int = 4
    # Chosen: steps end at one that adds less than this share of what they have gained.
    small_step: float = 0.03


TUNING = Tuning()
