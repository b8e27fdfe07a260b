"""The numbers that tune the stages for several antennas."""

from typing import NamedTuple


class Tuning(NamedTuple):
    # Chosen: the table engine's sweeps on the beams, without ``max_iterations``. More would add
    # about 0.1%.
    table_sweeps: int = 2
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
