"""The numbers that tune the engine for grant formats.

Effort is counted in steps, not time, so that the same request gives the same answer.
"""

from typing import NamedTuple

from mcnoma_service.solvers.searches.table.eesm.blocks import HARD


class Tuning(NamedTuple):
    # Chosen: runs begin and end at the edges of so many segments, at most. Their cost grows as the
    # square of that. A bitmap's runs are only a start, so it takes fewer.
    segments: int = 32
    bitmap_segments: int = 18
    # Chosen: runs x users is kept to about this, which is 13 MB of offers. A long search has as
    # many segments as fit in ``long_offers``.
    most_offers: int = 2**16
    long_offers: int = 2**18

    # Chosen: a search of the runs is so many rounds of prices, and then a beam of this width.
    rounds: int = 10
    width: int = 8
    long_width: int = 32
    # Chosen: the step is multiplied by this after a round that does not lower the bound.
    step_fall: float = 0.85
    least_step: float = 0.02
    # Chosen: while a floor is missed, steps aim at this share of the first bound, below zero.
    short_target: float = 0.1
    # Chosen: a user with a floor starts at this price, so that one without weight is offered too.
    floor_price: float = -0.05

    # Chosen: searches of the runs for contiguous grants, and for the start of bitmaps.
    run_searches: int = 4
    bitmap_run_searches: int = 1
    # Chosen: a search of the teams has a sweep at each stiffness, each followed by new seats.
    stiffness: tuple[float, ...] = (1.0, 2.0, HARD, HARD)
    seat_rounds: int = 4
    seat_width: int = 4
    # Chosen: a slot has ``searched_size`` / (users x subcarriers) such searches, within these.
    searched_size: int = 600
    least_searches: int = 1
    most_searches: int = 6
    # Chosen: a missed floor adds up to so many searches of each kind.
    rescues: int = 12


TUNING = Tuning()
