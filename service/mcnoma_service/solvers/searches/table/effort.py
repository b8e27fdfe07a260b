"""How long to search and to prove. It is counted in steps, so that a request has one answer.

An iteration is a sweep, a kick, or a round of the bound.
"""

from typing import NamedTuple

import numpy as np

from mcnoma_service.solvers.core.jit import leaf
from mcnoma_service.solvers.core.stop import UNLIMITED
from mcnoma_service.solvers.links.table.cell import Cell

SWEEPS = 3
KICKS_FOR_A_WIDE_GAP, KICKS_FOR_A_FLOOR = 2, 8
# A slot's size is (users + 2) x (subcarriers + 2). Small ones need kicks most, and there they cost
# least. These say how much size is kicked, and how much is searched whatever the time limit.
_KICKED_SIZE, _SURE_SIZE = 1500, 750
_MOST_KICKS, _MOST_SURE_STEPS = 40, 8
# The gap that is usual, and so not worked on. It is mostly the bound's.
_USUAL_GAP, _USUAL_GAP_WITH_LIMITS = 0.055, 0.095
_USUAL_FLAT_GAP, _USUAL_FLAT_GAP_WITH_LIMITS = 0.0275, 0.11
_ROUNDS, _ROUNDS_WITH_LIMITS = 3, 10
_MOST_EXTRA_KICKS, _MOST_EXTRA_ROUNDS = 1000, 40


class Effort(NamedTuple):
    sure_steps: int  # sweeps and then kicks that no time limit cuts
    kicks: int  # whatever the gap
    rounds: int
    usual_gap: float
    has_floors: bool
    # What a large ``max_iterations`` adds:
    extra_kicks: int
    extra_rounds: int


@leaf
def effort_for(cell: Cell, max_iterations: int) -> Effort:
    subcarriers, repeats, has_floors, limited = len(cell.cap), 0, False, False
    for i in range(subcarriers):
        repeats += cell.repeats[i]
    for k in range(cell.nobody):
        has_floors |= cell.demand.floor[k] > 0
        limited |= has_floors or cell.demand.ceiling[k] < np.inf
    size, few_grants = (cell.nobody + 2) * (subcarriers + 2), cell.grants < cell.nobody
    kicks = min(max(_KICKED_SIZE // size - 4, 0), _MOST_KICKS) * (1 + has_floors)

    usual_gap = _USUAL_GAP_WITH_LIMITS if limited or few_grants else _USUAL_GAP
    is_flat = 4 * repeats >= 3 * subcarriers
    if is_flat and not (few_grants or has_floors):
        usual_gap = _USUAL_FLAT_GAP_WITH_LIMITS if limited else _USUAL_FLAT_GAP
    extra = 0 if max_iterations == UNLIMITED else max(max_iterations - SWEEPS - kicks, 0)
    extra_rounds = min(extra // 3, _MOST_EXTRA_ROUNDS)
    return Effort(
        sure_steps=min(
            max(_SURE_SIZE * (1 + (few_grants or (is_flat and not limited))) // size, 1),
            _MOST_SURE_STEPS,
        ),
        kicks=kicks,
        rounds=_ROUNDS_WITH_LIMITS if limited or kicks else _ROUNDS,
        usual_gap=usual_gap,
        has_floors=has_floors,
        extra_kicks=min(extra - extra_rounds, _MOST_EXTRA_KICKS),
        extra_rounds=extra_rounds,
    )
