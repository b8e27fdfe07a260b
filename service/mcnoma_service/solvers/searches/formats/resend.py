"""The teams that retransmissions make. Two blocks have the same subcarriers, or none in common."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Ints
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import descending
from mcnoma_service.solvers.links.table.cell import Cell
from mcnoma_service.solvers.searches.formats.model import (
    ALONE,
    GENEROUS,
    NOBODY,
    OVERHEARD,
    SPLITS,
    STRONG,
    WEAK,
    Model,
)
from mcnoma_service.solvers.searches.formats.teams import (
    NO_TEAM,
    Team,
    Teams,
    is_decoded,
    seat,
    slack_of,
    team_of,
)
from mcnoma_service.solvers.searches.table.eesm.blocks import REACHED
from mcnoma_service.solvers.searches.table.eesm.resend import Blocks


class Admitted(NamedTuple):
    teams: Teams
    is_missed: bool  # some block is left out
    is_impossible: bool  # and no allocation has them all


@leaf
def _room(model: Model, team: Team, held: Ints, ease: float) -> float:
    """The least slack of a pair's receptions, or -1 if either block fails."""
    strong_row, weak_row = model.resent_row[team.strong], model.resent_row[team.weak]
    if not is_decoded(model, team, STRONG, held, strong_row, ease):
        return -1.0
    if not is_decoded(model, team, WEAK, held, weak_row, ease):
        return -1.0
    room = slack_of(model, team, STRONG, held, strong_row, ease)
    room = min(room, slack_of(model, team, WEAK, held, weak_row, ease))
    if model.decodes:
        room = min(room, slack_of(model, team, OVERHEARD, held, weak_row, ease))
    return room


@leaf
def _best_pair(model: Model, one: int, other: int, held: Ints, ease: float) -> Team:
    """The order and split that leave most room. If none will do, ``one`` stays alone."""
    best, most = team_of(one, NOBODY, ALONE), -1.0
    for split in range(SPLITS):
        for team in team_of(one, other, split), team_of(other, one, split):
            room = _room(model, team, held, ease)
            if room > most:
                best, most = team, room
    return best


@routine
def admit(model: Model, cell: Cell, blocks: Blocks, layers: int) -> Admitted:
    """The largest blocks first. It lists those that are served in ``cell.resent`` too."""
    count = len(cell.cap)
    teams = Teams(np.full(count, NO_TEAM, np.int32), np.full((count, 3), NOBODY, np.int32), 0)
    held_teams, served, is_impossible = 0, 0, len(blocks.user) > cell.grants
    for x in descending(blocks.rate):
        k, held = blocks.user[x], blocks.subcarrier[blocks.start[x] : blocks.start[x + 1]]
        t, team, row = teams.owner[held[0]], team_of(k, NOBODY, ALONE), model.resent_row[k]
        if not is_decoded(model, team, STRONG, held, row, REACHED):
            is_impossible |= not is_decoded(model, team, STRONG, held, row, GENEROUS)
            continue
        if served == cell.grants or (t != NO_TEAM and layers == 1):
            continue
        if t == NO_TEAM:
            t, held_teams = held_teams, held_teams + 1
        else:
            first = teams.seats[t, STRONG]
            team = _best_pair(model, first, k, held, REACHED)
            if team.weak == NOBODY:
                is_impossible |= _best_pair(model, first, k, held, GENEROUS).weak == NOBODY
                continue
        seat(teams, t, team)
        served += 1
        for i in held:
            teams.owner[i], cell.resent[0, i] = t, team.strong
            cell.resent[1, i] = cell.nobody if team.weak == NOBODY else team.weak
    teams = Teams(teams.owner, teams.seats, held_teams)
    return Admitted(teams, served < len(blocks.user), is_impossible)
