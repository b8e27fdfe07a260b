"""A schedule as teams, and its exact value."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.prices.demand import FLOOR_SLACK
from mcnoma_service.solvers.searches.formats.model import (
    ALONE,
    NOBODY,
    OVERHEARD,
    STRONG,
    WEAK,
    Model,
    may_hold,
    sinr_at,
)
from mcnoma_service.solvers.searches.table.eesm.blocks import REACHED, exact_slack

NO_TEAM = -1
_SPLIT = 2  # the column of ``Teams.seats`` after the two users


class Team(NamedTuple):
    strong: int
    weak: int
    split: int


class Teams(NamedTuple):
    """There is room for a team on every subcarrier. The first ``held`` have retransmissions."""

    owner: Ints  # by subcarrier: its team
    seats: Ints  # by team: its fields. One that is not in use has ``NOBODY``
    held: int


class Sets(NamedTuple):
    """Team t has the subcarriers ``member[edge[t] : edge[t + 1]]``."""

    member: Ints
    edge: Ints


class Settled(NamedTuple):
    teams: Teams
    row: Ints  # by user; -1 for one without a block
    user_rate: Floats  # each up to its ceiling
    value: float  # in the worths' unit, as is the next
    cost: float  # of the floors that are missed
    shortfall: float  # in nats


@formula
def team_of(strong: int, weak: int, split: int) -> Team:
    """From indices of any width, since one compiled variable cannot hold two."""
    return Team(int64(strong), int64(weak), int64(split))


@formula
def team_at(teams: Teams, t: int) -> Team:
    return team_of(teams.seats[t, STRONG], teams.seats[t, WEAK], teams.seats[t, _SPLIT])


@formula
def seat(teams: Teams, t: int, team: Team) -> None:
    teams.seats[t, STRONG], teams.seats[t, WEAK], teams.seats[t, _SPLIT] = team


@formula
def size_of(team: Team) -> int:
    if team.strong == NOBODY:
        return 0
    return 1 if team.weak == NOBODY else 2


@routine
def copy_of(teams: Teams) -> Teams:
    return Teams(teams.owner.copy(), teams.seats.copy(), teams.held)


@routine
def sets_of(teams: Teams) -> Sets:
    count = len(teams.owner)
    sets = Sets(np.empty(count, np.int32), np.zeros(count + 2, np.int32))
    for t in teams.owner:
        if t != NO_TEAM:
            sets.edge[t + 2] += 1
    for t in range(count):
        sets.edge[t + 2] += sets.edge[t + 1]
    for i in range(count):  # which moves each team's edge from its start to its end
        if teams.owner[i] != NO_TEAM:
            sets.member[sets.edge[teams.owner[i] + 1]] = i
            sets.edge[teams.owner[i] + 1] += 1
    return sets


@leaf
def slack_of(model: Model, team: Team, reception: int, held: Ints, row: int, ease: float) -> float:
    """Of one of a team's receptions, against ``ease`` times the row's threshold."""
    k, slack = team.weak if reception == WEAK else team.strong, 0.0
    threshold, beta = model.rows.threshold[k, row] * ease, model.rows.beta[row]
    for i in held:
        if not may_hold(model, k, i):
            return -np.inf
        sinr = sinr_at(model, reception, k, team.split, i)
        slack += exact_slack(threshold, beta, sinr, model.bandwidth[i])
    return slack


@leaf
def is_decoded(model: Model, team: Team, role: int, held: Ints, row: int, ease: float) -> bool:
    """Whether the format lets that user's block have the row, and all who must can decode it."""
    if model.efficiency[role, team.split, row] == 0:
        return False
    if slack_of(model, team, role, held, row, ease) < 0:
        return False
    is_overheard = role == WEAK and model.decodes
    return not is_overheard or slack_of(model, team, OVERHEARD, held, row, ease) >= 0


@leaf
def best_row(model: Model, team: Team, role: int, held: Ints) -> tuple[int, float]:
    """The row that carries most, or the lowest that fills the buffer; and the rate that counts."""
    k, rows = team.weak if role == WEAK else team.strong, model.rows
    if model.resent_row[k] >= 0:
        row = int64(model.resent_row[k])
        return (row if is_decoded(model, team, role, held, row, REACHED) else -1), 0.0
    width, weighted, best, most = 0.0, 0.0, -1, 0.0
    for i in held:
        width += model.bandwidth[i]
        weighted += model.bandwidth[i] * sinr_at(model, role, k, team.split, i)
    for m in range(len(rows.beta) - 1, -1, -1):
        rate = min(rows.efficiency[m] * width, model.demand.ceiling[k])
        is_lower = best >= 0 and rows.threshold[k, m] < rows.threshold[k, best]
        is_wanted = rate > most or (rate == most and is_lower)
        # No effective SINR is over the mean.
        may_reach = rows.threshold[k, m] * REACHED * width <= weighted * (1 + SIGNIFICANT)
        if is_wanted and may_reach and is_decoded(model, team, role, held, m, REACHED):
            best, most = m, rate
    return best, most


@leaf
def _settle_team(model: Model, team: Team, held: Ints, row: Ints, user_rate: Floats) -> Team:
    """Fills in its users' rows and rates. If a pair fails, one of it stays alone, or nobody."""
    if team.weak != NOBODY:
        strong_row, strong_rate = best_row(model, team, STRONG, held)
        weak_row, weak_rate = best_row(model, team, WEAK, held)
        if strong_row >= 0 and weak_row >= 0:
            row[team.strong], user_rate[team.strong] = strong_row, strong_rate
            row[team.weak], user_rate[team.weak] = weak_row, weak_rate
            return team
        weak_stays = model.resent_row[team.strong] < 0 and (
            strong_row < 0 or model.resent_row[team.weak] >= 0
        )
        team = team_of(team.weak if weak_stays else team.strong, NOBODY, ALONE)
    row[team.strong], user_rate[team.strong] = best_row(model, team, STRONG, held)
    return team if row[team.strong] >= 0 else team_of(NOBODY, NOBODY, ALONE)


@routine
def settle(model: Model, given: Teams) -> Settled:
    """In double precision, and with the thresholds that the checker has."""
    teams, sets, users = copy_of(given), sets_of(given), len(model.wants)
    row, user_rate = np.full(users, -1, np.int32), np.zeros(users)
    for t in range(len(teams.owner)):
        held, team = sets.member[sets.edge[t] : sets.edge[t + 1]], team_of(NOBODY, NOBODY, ALONE)
        if len(held) and teams.seats[t, STRONG] != NOBODY:
            team = _settle_team(model, team_at(teams, t), held, row, user_rate)
        seat(teams, t, team)
        for i in held:
            teams.owner[i] = NO_TEAM if team.strong == NOBODY else t
    (weight, floor, _), worths, value, cost, shortfall = model.demand, model.worths, 0.0, 0.0, 0.0
    for k in range(users):
        value += weight[k] * user_rate[k] / worths.unit
        if user_rate[k] < floor[k] * (1 - FLOOR_SLACK):
            shortfall += floor[k] - user_rate[k]
            cost += (floor[k] - user_rate[k]) * worths.urgency[k] + worths.miss[k]
    return Settled(teams, row, user_rate, value, cost, shortfall)


@routine
def better_of(best: Settled, rival: Settled) -> Settled:
    """Floors come first, and ``best`` keeps a tie."""
    if rival.cost < best.cost or (rival.cost == best.cost and rival.value > best.value):
        return rival
    return best
