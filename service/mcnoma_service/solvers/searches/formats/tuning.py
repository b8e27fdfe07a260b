"""The numbers that tune the engine for grant formats.

Effort is counted in steps, not time, so that the same request gives the same answer.
"""

from typing import NamedTuple

from mcnoma_service.solvers.searches.table.eesm.blocks import HARD

NEVER = 0.0


class Tuning(NamedTuple):
    # Chosen: runs begin and end at the edges of so many segments. Their cost grows as the square of
    # that. Few users get more, until runs x users is ``usual_offers``.
    segments: int = 32
    usual_offers: int = 2**13
    # Chosen: many users get fewer, to keep it under this, which is 13 MB. A long search has as many
    # segments as fit in ``long_offers``.
    most_offers: int = 2**16
    long_offers: int = 2**18
    # Chosen: a bitmap's runs are only a start. They have this many segments, and none is longer
    # than ``fair_shares`` times a user's share of those, unless that is under ``short_run``.
    bitmap_segments: int = 18
    fair_shares: int = 8
    short_run: int = 3

    # Chosen: a search of the runs is so many rounds of prices, and then a beam of this width.
    rounds: int = 15
    width: int = 4
    long_width: int = 32
    # Chosen: the first answer has these instead.
    first_rounds: int = 4
    first_width: int = 2
    # Chosen: the step is multiplied by this after a round that does not lower the bound.
    step_fall: float = 0.85
    least_step: float = 0.02
    # Chosen: while a floor is missed, the steps aim at this bound, where the best user is worth 1.
    short_target: float = -0.1
    # Chosen: a user with a floor starts at this price, so that one without weight is offered too.
    floor_price: float = -0.05
    # Chosen: searches of the runs, for contiguous grants and for the start of bitmaps.
    run_searches: int = 3
    bitmap_run_searches: int = 1

    # Chosen: a search of the teams has a sweep at each of these stiffnesses. After some, the seats
    # are filled again, at a stiffness of their own. Without that, it would lose 1%.
    stiffness: tuple[float, ...] = (1.0, 1.0, 2.0, 4.0, HARD)
    seat_stiffness: tuple[float, ...] = (1.0, NEVER, NEVER, HARD, NEVER)
    seat_rounds: int = 8
    # Chosen: a slot has ``searched_size`` / (users x subcarriers) such searches, from 1 to
    # ``most_searches``. Without pairs they are cheaper, and it has this factor more.
    searched_size: int = 400
    most_searches: int = 6
    unpaired_factor: int = 3
    # Chosen: a missed floor adds up to so many searches of the runs. So does a gap on the runs
    # that is wider than usual.
    rescues: int = 12
    usual_run_gap: float = 0.06
    # Chosen: a wider gap than this adds so many searches of the teams, and one without pairs.
    usual_gap: float = 0.25
    retries: int = 3

    # Chosen: a missed floor adds up to so many searches of the teams. With floors, one in
    # ``strict_every`` goes by their true costs, and the others by lifts.
    team_rescues: int = 24
    strict_every: int = 3
    # Chosen: at first all the floors together cost this much, where the best user is worth 1. A
    # lift is multiplied by ``short_raise`` after a search that leaves its user short, and else
    # divided by ``met_fall``. Any shortfall costs as ``miss_share`` of the floor more would.
    first_lift: float = 4.0
    short_raise: float = 1.5
    met_fall: float = 1.05
    miss_share: float = 0.1


TUNING = Tuning()
