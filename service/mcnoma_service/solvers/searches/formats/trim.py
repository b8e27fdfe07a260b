"""A team that fills its buffers gives up the subcarriers that it does not need for that.

That adds no value, but it spares power, and the other cells' users its interference.
"""

import numpy as np

from mcnoma.arrays import Ints
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import descending
from mcnoma_service.solvers.searches.formats.model import STRONG, WEAK, Model, sinr_at
from mcnoma_service.solvers.searches.formats.teams import (
    NO_TEAM,
    Settled,
    Team,
    best_row,
    copy_of,
    sets_of,
    settle,
    size_of,
    team_at,
)


@leaf
def _fills(model: Model, team: Team, held: Ints) -> bool:
    for role in range(size_of(team)):
        k = team.weak if role == WEAK else team.strong
        if best_row(model, team, role, held)[1] < model.demand.ceiling[k]:
            return False
    return True


@leaf
def _fewest(model: Model, team: Team, held: Ints) -> int:
    """By bisection: how many of these, from the first, fill the buffers. All of them do."""
    too_few, enough = 0, len(held)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if _fills(model, team, held[:middle]):
            enough = middle
        else:
            too_few = middle
    return enough


@routine
def _needed(model: Model, team: Team, held: Ints) -> Ints:
    """A run is cut at either end, and a bitmap keeps its best subcarriers."""
    if model.is_contiguous:
        ranked = held[: _fewest(model, team, held)][::-1].copy()
    else:
        sinr, ranked = np.empty(len(held)), held.copy()
        for x in range(len(held)):
            sinr[x] = sinr_at(model, STRONG, team.strong, team.split, held[x])
        for x, at in enumerate(descending(sinr)):
            ranked[x] = held[at]
    return ranked[: _fewest(model, team, ranked)] if _fills(model, team, ranked) else held


@routine
def trimmed(model: Model, best: Settled) -> Settled:
    teams, sets, ceiling = copy_of(best.teams), sets_of(best.teams), model.demand.ceiling
    for t in range(teams.held, len(teams.owner)):
        held, team = sets.member[sets.edge[t] : sets.edge[t + 1]], team_at(teams, t)
        if len(held) > 1 and best.user_rate[team.strong] == ceiling[team.strong]:
            needed = _needed(model, team, held) if _fills(model, team, held) else held
            for i in held:
                teams.owner[i] = NO_TEAM
            for i in needed:
                teams.owner[i] = t
    return settle(model, teams)
