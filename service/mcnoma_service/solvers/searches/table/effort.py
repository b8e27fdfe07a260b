"""How long to search and to prove. An iteration is a sweep, a kick, or a round of the bound."""

from typing import NamedTuple

import numpy as np

from mcnoma_service.solvers.core.jit import leaf
from mcnoma_service.solvers.core.stop import UNLIMITED
from mcnoma_service.solvers.links.table.cell import Cell
from mcnoma_service.solvers.searches.table.tuning import TUNING


class Effort(NamedTuple):
    sure_steps: int  # sweeps and then kicks that no time limit cuts
    kicks: int  # whatever the gap
    kicks_for_a_wide_gap: int
    usual_gap: float
    rescue_steps: int  # 0 without floors
    # What a large ``max_iterations`` adds:
    extra_kicks: int
    extra_rounds: int


@leaf
def effort_for(cell: Cell, max_iterations: int) -> Effort:
    subcarriers, runs, has_floors, has_ceilings = len(cell.cap), 0, False, False
    for i in range(subcarriers):
        if not cell.repeats[i]:
            runs += 1
    for k in range(cell.nobody):
        has_floors |= cell.demand.floor[k] > 0
        has_ceilings |= cell.demand.ceiling[k] < np.inf
    size = (cell.nobody + 2) * (subcarriers + 2)

    # The first sweeps are poor with few grants, and on flat channels that no limits share out.
    usual_gap, sure_size = TUNING.usual_gap, TUNING.sure_size
    if cell.grants < cell.nobody:
        usual_gap, sure_size = 2 * usual_gap, 2 * sure_size
    elif has_floors or has_ceilings:
        usual_gap *= 2
    elif runs * TUNING.flat_run <= subcarriers:
        usual_gap, sure_size = usual_gap / 2, 2 * sure_size
    kicks = min(max(TUNING.kicked_size // size - TUNING.kicks_left_out, 0), TUNING.most_kicks)
    for_a_wide_gap = TUNING.kicks_for_a_wide_gap
    rescue_steps = 0
    if has_floors:
        kicks, for_a_wide_gap = 2 * kicks, TUNING.kicks_for_a_floor
        rescue_steps = min(
            max(TUNING.rescue_size // size, for_a_wide_gap), TUNING.most_rescue_steps
        )

    extra = 0 if max_iterations == UNLIMITED else max(max_iterations - TUNING.sweeps - kicks, 0)
    extra_rounds = min(int(extra * TUNING.extra_rounds_share), TUNING.most_extra_rounds)
    return Effort(
        sure_steps=min(max(sure_size // size, 1), TUNING.most_sure_steps),
        kicks=kicks,
        kicks_for_a_wide_gap=max(kicks, for_a_wide_gap),
        usual_gap=usual_gap,
        rescue_steps=rescue_steps,
        extra_kicks=min(extra - extra_rounds, TUNING.most_extra_kicks),
        extra_rounds=extra_rounds,
    )
