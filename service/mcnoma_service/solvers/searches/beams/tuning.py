"""The numbers that tune the stages for several antennas."""

from typing import NamedTuple


class Tuning(NamedTuple):
    # Chosen: the table engine's sweeps on beams that leak, without ``max_iterations``. More would
    # add about 0.1%.
    table_sweeps: int = 2
    # Chosen: beams are chosen up to so many times: again whenever they give under ``disappointing``
    # of what was expected, or leave a buffer undrained with under ``spare_power`` of the budget
    # spent. Each time costs as much as the first, and ordinary slots need none.
    most_choices: int = 4
    disappointing: float = 0.8
    spare_power: float = 0.9
    # Chosen: an undrained buffer then counts as this many times larger.
    buffer_growth: float = 2.0
    # Chosen: matched beams are tried unless the answer is this factor above their bound, which is
    # for one user on each. It leaves room for what pairs would add, against time with few antennas.
    pairing_gain: float = 1.15
    # Chosen: prices of power tried for that bound. They cost little beside the search they may
    # spare.
    matched_prices: int = 3
    # Chosen: rounds of the bound, by default and at most. More than the default take 1% off it.
    bound_rounds: int = 4
    most_bound_rounds: int = 32
    # Chosen: one in so many of those takes a plain step. Squared steps are faster, but would swing.
    plain_step_every: int = 3
    # Chosen: a user with this share of the most that it can carry is credited all of that in one
    # bound, which then leaves it out. A poor choice only makes that bound useless.
    nearly_full: float = 0.9
    # Derived: powers do not exist once a pivot of I - F is 0, and below this rounding shows in
    # them.
    least_pivot: float = 1e-6
    # Chosen: after the time limit, places go a whole layer at a time until the power is within this
    # factor of the budget. Time, against dropping too much.
    hurried_excess: float = 1.1


TUNING = Tuning()
