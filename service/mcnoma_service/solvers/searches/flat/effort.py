"""How long to search. An iteration is a *search*: a few sweeps, from soft thresholds to hard."""

from typing import NamedTuple

from mcnoma.kinds import LONG_SEARCH
from mcnoma_service.solvers.core.jit import leaf
from mcnoma_service.solvers.core.stop import UNLIMITED
from mcnoma_service.solvers.links.table.cell import Cell, wants_rate
from mcnoma_service.solvers.searches.flat.tuning import TUNING
from mcnoma_service.solvers.searches.table.tuning import TUNING as ENGINE


class Effort(NamedTuple):
    has_few_grants: bool  # more users want one than can have one
    restarts: int  # whatever the gap
    restarts_for_a_floor: int  # while one is missed
    is_long: bool


@leaf
def effort_for(cell: Cell, layers: int, grants: int, max_iterations: int) -> Effort:
    users = 0
    for k in range(cell.nobody):
        if wants_rate(cell, k):
            users += 1
    size, has_few_grants = (
        (users + 2) * (len(cell.cap) + 2),
        cell.grants < cell.nobody and grants < users,
    )
    searched_size = TUNING.searched_size * (1 if layers == 2 else TUNING.unpaired_factor)
    restarts = min(max(searched_size // size - 2, 0), TUNING.most_restarts)
    if min(users, grants) <= TUNING.few_users:
        restarts = max(restarts, 2)
    if has_few_grants:
        restarts += TUNING.restarts_for_grants
    elif cell.nobody == 1 and cell.even:
        restarts = 0  # its best places are the optimum
    for_a_floor = min(max(TUNING.rescue_size // size, TUNING.most_restarts), TUNING.most_rescues)
    is_long = LONG_SEARCH <= max_iterations < UNLIMITED
    if is_long:
        restarts = max(restarts, min(max_iterations, ENGINE.most_extra_kicks) // 2)
    return Effort(has_few_grants, restarts, for_a_floor, is_long)
