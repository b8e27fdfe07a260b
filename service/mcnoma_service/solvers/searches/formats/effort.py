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
    is_exact: bool  # those runs are all the sets that the format allows
    width: int  # of the beam over them
    run_searches: int
    team_searches: int
    is_long: bool


@leaf
def effort_for(model: Model, free: int, max_iterations: int) -> Effort:
    """A caller's ``max_iterations`` goes to the searches that do most for the format."""
    users, is_long = len(model.wants), LONG_SEARCH <= max_iterations < UNLIMITED
    parts = int(np.sqrt(2 * (TUNING.long_offers if is_long else TUNING.most_offers) / users))
    if not model.is_contiguous:
        parts = min(parts, TUNING.bitmap_segments)
    elif not is_long:
        parts = min(parts, TUNING.segments)
    is_exact = model.is_contiguous and parts >= free

    run_searches = TUNING.run_searches if model.is_contiguous else TUNING.bitmap_run_searches
    team_searches = TUNING.searched_size // (users * max(free, 1))
    team_searches = min(max(team_searches, TUNING.least_searches), TUNING.most_searches)
    if is_exact:
        team_searches = 0
    if is_long and is_exact:
        run_searches = max_iterations
    elif is_long:
        team_searches = max_iterations
    width = TUNING.long_width if is_long else TUNING.width
    return Effort(parts, is_exact, width, run_searches, team_searches, is_long)
