"""A sweep: each subcarrier in turn leaves its team, and joins the one that gains most.

That may be a new team. A contiguous one gives and takes only at the ends of its run. Here a vector
holds rows of the table.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints, Singles
from mcnoma_service.solvers.core.intrinsics import int64, unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.slot import total
from mcnoma_service.solvers.core.vectors import Vector, larger, largest, load32, smaller, store
from mcnoma_service.solvers.links.table.cell import LEVELS_A_VECTOR
from mcnoma_service.solvers.searches.formats.choice import BARRED, Market, best_team
from mcnoma_service.solvers.searches.formats.model import (
    ALONE,
    NOBODY,
    OVERHEARD,
    WEAK,
    Model,
    may_hold,
    sinr_at,
)
from mcnoma_service.solvers.searches.formats.offers import Offers
from mcnoma_service.solvers.searches.formats.teams import (
    NO_TEAM,
    Team,
    Teams,
    copy_of,
    seat,
    size_of,
    team_at,
    team_of,
)
from mcnoma_service.solvers.searches.formats.worths import one_worth
from mcnoma_service.solvers.searches.table.eesm.blocks import PENALTY, penalised, slack_by_row

_LEAST_GAIN = 1e-7  # where the best user is worth 1: any less may be rounding


class Pool(NamedTuple):
    """The subcarriers and grants that there are for new data."""

    free: Ints
    offers: Offers
    run: Ints  # for each free subcarrier: the run of those offers that has it alone
    grants: int


class _Tally(NamedTuple):
    """By team."""

    teams: Teams
    slack: Singles  # x receptions x rows
    width: Floats
    size: Ints  # in subcarriers
    worth: Floats
    price: Singles  # by user: barred if it is in a team, and else less its absence
    stiffness: float
    fatal: float  # no slack of one place counts as lower, so that it can be taken out again


@formula
def _slack(model: Model, tally: _Tally, team: Team, reception: int, i: int, j: int) -> Vector:
    """What subcarrier ``i`` adds, at the rows from ``j`` on."""
    k = unsigned(team.weak if reception == WEAK else team.strong)
    sinr = sinr_at(model, reception, k, team.split, i)
    return larger(slack_by_row(model.rows.rough, k, j, sinr, model.bandwidth[i]), tally.fatal)


@formula
def _receptions(model: Model, team: Team) -> int:
    if team.weak == NOBODY:
        return 1
    return 3 if model.decodes else 2


@formula
def _rate(model: Model, tally: _Tally, t: int, role: int, joining: int) -> float:
    """Of one of a team's users, with the subcarrier ``joining`` added unless that is -1."""
    team, rate = team_at(tally.teams, t), 0.0
    k, width = unsigned(team.weak if role == WEAK else team.strong), tally.width[t]
    if joining >= 0:
        width += model.bandwidth[joining]
    for j in range(0, tally.slack.shape[2], LEVELS_A_VECTOR):
        slack = load32(tally.slack, (t, role, j))
        if joining >= 0:
            slack = slack + _slack(model, tally, team, role, joining, j)
        if role == WEAK and model.decodes:
            overheard = load32(tally.slack, (t, OVERHEARD, j))
            if joining >= 0:
                overheard = overheard + _slack(model, tally, team, OVERHEARD, joining, j)
            slack = smaller(slack, overheard)
        carried = load32(model.efficiency, (role, unsigned(team.split), j)) * width
        penalty = load32(model.rows.rough, (k, PENALTY, j)) * tally.stiffness
        rate = max(rate, largest(penalised(carried, penalty, slack)))
    return rate


@leaf
def _worth(model: Model, tally: _Tally, t: int, joining: int) -> float:
    """Over that of no grants for its users. It is 0 if either has no block."""
    team, worth = team_at(tally.teams, t), 0.0
    for role in range(size_of(team)):
        k = team.weak if role == WEAK else team.strong
        rate = _rate(model, tally, unsigned(t), role, joining)
        if rate <= 0 or (joining >= 0 and not may_hold(model, k, joining)):
            return 0.0
        worth += one_worth(model.worths, k, rate) + model.worths.absence[k]
    return worth


@leaf
def _move(model: Model, tally: _Tally, t: int, i: int, sign: int) -> None:
    """Subcarrier ``i`` joins team ``t`` if ``sign`` is 1, and leaves it if that is -1."""
    team = team_at(tally.teams, t)
    for j in range(0, tally.slack.shape[2], LEVELS_A_VECTOR):
        for reception in range(_receptions(model, team)):
            change = _slack(model, tally, team, reception, i, j) * sign
            kept = load32(tally.slack, (t, reception, j)) if tally.size[t] else change * 0.0
            store(tally.slack, (t, reception, j), kept + change)
    tally.width[t] = (tally.width[t] if tally.size[t] else 0.0) + sign * model.bandwidth[i]
    tally.size[t] += sign
    tally.teams.owner[i] = t if sign > 0 else NO_TEAM


@leaf
def _set_taken(model: Model, tally: _Tally, team: Team, is_taken: bool) -> int:
    """Returns how many of the team's users have new data."""
    count = 0
    for k in team.strong, team.weak:
        if k != NOBODY and model.wants[k]:
            tally.price[k], count = BARRED if is_taken else -model.worths.absence[k], count + 1
    return count


@formula
def _borders(teams: Teams, t: int, i: int) -> int:
    """How many of subcarrier ``i``'s two neighbours team ``t`` has."""
    count = 1 if i > 0 and teams.owner[i - 1] == t else 0
    return count + 1 if i + 1 < len(teams.owner) and teams.owner[i + 1] == t else count


@leaf
def _best_taker(model: Model, tally: _Tally, i: int, was: int) -> tuple[int, float]:
    """The team, and its gain. A tie goes to the one that had the subcarrier."""
    best, most = NO_TEAM, _LEAST_GAIN
    for t in range(tally.teams.held, len(tally.size)):
        if tally.size[t] and (not model.is_contiguous or _borders(tally.teams, t, i)):
            gain = _worth(model, tally, t, i) - tally.worth[t]
            if gain > most or (gain == most and t == was):
                best, most = t, gain
    return best, most


@leaf
def _visit(model: Model, tally: _Tally, pool: Pool, x: int, room: int) -> int:
    """Subcarrier ``pool.free[x]``. ``room`` is the grants that are left, which it returns."""
    teams, i = tally.teams, int64(pool.free[x])
    was = int64(teams.owner[i])
    if was != NO_TEAM:
        if model.is_contiguous and _borders(teams, was, i) == 2:
            return room
        _move(model, tally, was, i, -1)
        if tally.size[was]:
            tally.worth[was] = _worth(model, tally, was, -1)
        else:
            room += _set_taken(model, tally, team_at(teams, was), False)
            seat(teams, was, team_of(NOBODY, NOBODY, ALONE))
    t, gain = _best_taker(model, tally, i, was)
    new = best_team(model, Market(pool.offers, tally.price), pool.run[x], NOBODY, room, gain).team
    if new.strong != NOBODY:
        t = teams.held
        while tally.size[t]:
            t += 1
        seat(teams, t, new)
        room -= _set_taken(model, tally, new, True)
    if t != NO_TEAM:
        _move(model, tally, t, i, 1)
        tally.worth[t] = _worth(model, tally, t, -1)
    return room


@routine
def sweep(model: Model, given: Teams, pool: Pool, order: Ints, stiffness: float) -> Teams:
    """``order`` has indices into ``pool.free``."""
    count, users, room = len(given.owner), len(model.wants), pool.grants
    tally = _Tally(
        teams=copy_of(given),
        slack=np.empty((count, 3, model.efficiency.shape[2]), np.float32),
        width=np.zeros(count),
        size=np.zeros(count, np.int32),
        worth=np.zeros(count),
        price=np.empty(users, np.float32),
        stiffness=stiffness,
        fatal=-4 * total(model.bandwidth),
    )
    for k in range(users):
        tally.price[k] = -model.worths.absence[k] if model.wants[k] else BARRED
    for i in pool.free:
        if given.owner[i] != NO_TEAM:
            _move(model, tally, given.owner[i], i, 1)
    for t in range(count):
        room -= _set_taken(model, tally, team_at(given, t), True)
        if tally.size[t]:
            tally.worth[t] = _worth(model, tally, t, -1)
    for x in order:
        room = _visit(model, tally, pool, x, room)
    return tally.teams
