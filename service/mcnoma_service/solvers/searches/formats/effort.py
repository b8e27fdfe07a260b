"""How much searching a slot gets."""

from typing import NamedTuple

import numpy as np

from mcnoma.kinds import LONG_SEARCH
from mcnoma_service.solvers.core.jit import leaf
from mcnoma_service.solvers.core.stop import UNLIMITED
from mcnoma_service.solvers.searches.formats.model import Model
from mcnoma_service.solvers.searches.formats.tuning import TUNING


class Effort(NamedTuple):
    parts: int  # that the free subcarriers are cut into, for the runs
    longest: int  # run, in parts
    is_exact: bool  # those runs are all the sets that the format allows
    width: int  # of the beam over them
    run_searches: int
    team_searches: int
    is_long: bool


@leaf
def _parts_for(offers: int, users: int) -> int:
    """So many have about that number of runs x users."""
    return int(np.sqrt(2 * offers / users))


@leaf
def effort_for(model: Model, free: int, layers: int, max_iterations: int) -> Effort:
    """A long search gives its ``max_iterations`` to the searches that do most for the format."""
    users, is_long = len(model.wants), LONG_SEARCH <= max_iterations < UNLIMITED
    parts, longest = _parts_for(TUNING.long_offers if is_long else TUNING.most_offers, users), free
    if not model.is_contiguous:
        parts = min(parts, TUNING.bitmap_segments)
        longest = max(TUNING.fair_shares * min(parts, free) // users, TUNING.short_run)
    elif not is_long:
        parts = min(parts, max(TUNING.segments, _parts_for(TUNING.usual_offers, users)))
    is_exact = model.is_contiguous and parts >= free

    run_searches = TUNING.run_searches if model.is_contiguous else TUNING.bitmap_run_searches
    team_searches = max(TUNING.searched_size // (users * max(free, 1)), 1)
    if layers == 1:
        team_searches *= TUNING.unpaired_factor
    team_searches = 0 if is_exact else min(team_searches, TUNING.most_searches)
    if is_long and is_exact:
        run_searches = max_iterations
    elif is_long:
        team_searches = max_iterations
    width = TUNING.long_width if is_long else TUNING.width
    return Effort(parts, longest, is_exact, width, run_searches, team_searches, is_long)
