"""A beam search over the runs, which keeps to one grant a user and to the limit on grants.

A *state* is a schedule of the segments before some edge. Those at one edge are ranked by their
profit at the path's prices, which stand in for what their users could have earned further on.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints, Singles
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.slot import assign
from mcnoma_service.solvers.searches.formats.choice import BARRED, Choice, Market, best_team
from mcnoma_service.solvers.searches.formats.model import ALONE, NOBODY, Model
from mcnoma_service.solvers.searches.formats.path import Auction, Path
from mcnoma_service.solvers.searches.formats.runs import Runs, end_of
from mcnoma_service.solvers.searches.formats.teams import Teams, copy_of, seat, team_of

_FROM_EDGE, _FROM_STATE, _STRONG, _WEAK, _SPLIT = range(5)


class _Beam(NamedTuple):
    """Edges x states."""

    profit: Floats  # -inf where there is none
    worth: Floats  # without the prices, and counted from a schedule with nobody in it
    came: Ints  # the state that it grew from, and the team that it added
    last: Ints  # by edge: the state that ranks last


@formula
def _rank(beam: _Beam, edge: int, x: int) -> float:
    """At the end of the band there is nothing further on, so the prices no longer count."""
    return float(beam.worth[edge, x] if edge == len(beam.last) - 1 else beam.profit[edge, x])


@leaf
def _bar_users(model: Model, beam: _Beam, edge: int, x: int, price: Singles) -> int:
    """Those to whom a state has given new data. Returns how many they are."""
    count = 0
    while edge > 0:
        for k in beam.came[edge, x, _STRONG], beam.came[edge, x, _WEAK]:
            if k != NOBODY and model.wants[k]:
                price[k], count = BARRED, count + 1
        edge, x = beam.came[edge, x, _FROM_EDGE], beam.came[edge, x, _FROM_STATE]
    return count


@leaf
def _grow(
    model: Model, beam: _Beam, price: Singles, state: tuple[int, int], end: int, choice: Choice
) -> None:
    """Offer the edge ``end`` that state with that team. One that ranks alike is likely the same."""
    (s, x), team = state, choice.team
    profit, worth = beam.profit[s, x] + choice.profit, beam.worth[s, x] + choice.profit
    for k in team.strong, team.weak:
        if k != NOBODY and model.wants[k]:
            worth += price[k] + model.worths.absence[k]
    rank, y = worth if end == len(beam.last) - 1 else profit, beam.last[end]
    if rank <= _rank(beam, end, y):
        return
    for other in range(beam.profit.shape[1]):
        if _rank(beam, end, other) == rank:
            return
    beam.profit[end, y], beam.worth[end, y] = profit, worth
    beam.came[end, y, _FROM_EDGE], beam.came[end, y, _FROM_STATE] = s, x
    beam.came[end, y, _STRONG], beam.came[end, y, _WEAK], beam.came[end, y, _SPLIT] = team
    for other in range(beam.profit.shape[1]):
        if _rank(beam, end, other) < _rank(beam, end, beam.last[end]):
            beam.last[end] = other


@routine
def _teams_of(beam: _Beam, runs: Runs, resent: Teams) -> Teams:
    teams, edge, x, count = copy_of(resent), len(beam.last) - 1, 0, resent.held
    for other in range(beam.worth.shape[1]):
        x = other if beam.worth[edge, other] > beam.worth[edge, x] else x
    while edge > 0:
        start, came = beam.came[edge, x, _FROM_EDGE], beam.came[edge, x]
        team = team_of(came[_STRONG], came[_WEAK], came[_SPLIT])
        if team.strong != NOBODY and runs.holder[start] != NOBODY:
            seat(teams, teams.owner[runs.member[runs.edge[start]]], team)
        elif team.strong != NOBODY:
            seat(teams, count, team)
            for at in range(runs.edge[start], runs.edge[edge]):
                teams.owner[runs.member[at]] = count
            count += 1
        edge, x = start, came[_FROM_STATE]
    return teams


@routine
def follow(
    model: Model, auction: Auction, path: Path, resent: Teams, width: int, to_beat: float
) -> Teams:
    """No team is added where the path's bound shows that the worth would not pass ``to_beat``."""
    runs, edges = auction.runs, len(path.rest)
    beam = _Beam(
        profit=np.full((edges, width), -np.inf),
        worth=np.full((edges, width), -np.inf),
        came=np.empty((edges, width, 5), np.int32),
        last=np.zeros(edges, np.int32),
    )
    beam.profit[0, 0] = beam.worth[0, 0] = 0.0
    market = Market(auction.offers, path.market.price.copy())
    nobody = Choice(0.0, team_of(NOBODY, NOBODY, ALONE))
    for s in range(edges - 1):
        for x in range(width):
            if beam.profit[s, x] == -np.inf:
                continue
            assign(market.price, path.market.price)
            room = auction.grants - _bar_users(model, beam, s, x, market.price)
            _grow(model, beam, market.price, (s, x), s + 1, nobody)
            for r in range(runs.first[s], runs.first[s + 1]):
                end = end_of(runs, s, r)
                least = to_beat - path.charges - path.rest[end]
                if end < edges - 1:
                    least = max(least, beam.profit[end, beam.last[end]])
                least -= beam.profit[s, x]
                if path.most[r] > least:
                    choice = best_team(model, market, r, runs.holder[s], room, least)
                    if choice.team.strong != NOBODY:
                        _grow(model, beam, market.price, (s, x), end, choice)
    return _teams_of(beam, runs, resent)
