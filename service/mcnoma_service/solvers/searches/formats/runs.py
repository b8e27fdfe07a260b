"""The sets of subcarriers that are offered to the users.

A *segment* is some subcarriers that stay together, and a *run* is one segment or several in a row.
A retransmission without a partner has a segment of its own, which is in no longer run.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Ints
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.searches.formats.model import NOBODY, STRONG, WEAK, Model
from mcnoma_service.solvers.searches.formats.teams import NO_TEAM, Teams, sets_of


class Runs(NamedTuple):
    member: Ints  # subcarriers, segment by segment
    edge: Ints  # segment s has ``member[edge[s] : edge[s + 1]]``
    holder: Ints  # by segment: the user whose retransmission holds it
    first: Ints  # the runs that begin with segment s are ``first[s]`` to ``first[s + 1]``
    width: Floats  # by run: its bandwidth


class _Segments(NamedTuple):
    """With room for more."""

    member: Ints
    edge: Ints
    holder: Ints
    follows: Bools  # a run may go on into it from the one before


@formula
def end_of(runs: Runs, s: int, r: int) -> int:
    """The segment after run ``r``, which begins with segment ``s``."""
    return int(s + 1 + r - runs.first[s])


@routine
def _no_segments(subcarriers: int) -> _Segments:
    return _Segments(
        np.empty(subcarriers, np.int32),
        np.zeros(subcarriers + 1, np.int32),
        np.full(subcarriers, NOBODY, np.int32),
        np.full(subcarriers + 1, False),
    )


@leaf
def _append(segments: _Segments, count: int, subcarriers: Ints) -> int:
    """After the first ``count``. Returns how many there are then."""
    for x in range(len(subcarriers)):
        segments.member[segments.edge[count] + x] = subcarriers[x]
    segments.edge[count + 1] = segments.edge[count] + len(subcarriers)
    return count + 1


@routine
def _with_held(model: Model, segments: _Segments, count: int, resent: Teams, longest: int) -> Runs:
    """The runs of the first ``count`` segments, and of the retransmissions that have room."""
    sets = sets_of(resent)
    for t in range(resent.held):
        if resent.seats[t, WEAK] == NOBODY:
            segments.holder[count] = resent.seats[t, STRONG]
            count = _append(segments, count, sets.member[sets.edge[t] : sets.edge[t + 1]])
    first, own_width = np.zeros(count + 1, np.int32), np.zeros(count)
    for s in range(count):
        end = s + 1
        while segments.follows[end] and end - s < longest:
            end += 1
        first[s + 1] = first[s] + end - s
        for x in range(segments.edge[s], segments.edge[s + 1]):
            own_width[s] += model.bandwidth[segments.member[x]]
    width = np.empty(first[count])
    for s in range(count):
        so_far = 0.0
        for r in range(first[s], first[s + 1]):
            so_far += own_width[s + r - first[s]]
            width[r] = so_far
    return Runs(segments.member, segments.edge[: count + 1], segments.holder[:count], first, width)


@routine
def free_subcarriers(cap: Floats, resent: Teams) -> Ints:
    """Those that are neither blanked nor held by a retransmission."""
    free, count = np.empty(len(cap), np.int32), 0
    for i in range(len(cap)):
        if cap[i] > 0 and resent.owner[i] == NO_TEAM:
            free[count], count = i, count + 1
    return free[:count]


@routine
def neighbouring_runs(model: Model, resent: Teams, free: Ints, parts: int, longest: int) -> Runs:
    """Of the ``free`` subcarriers in so many equal parts. A contiguous run ends at any gap too.

    No run has more segments than ``longest``.
    """
    segments, count, start = _no_segments(len(resent.owner)), 0, 0
    for x in range(1, len(free) + 1):
        is_cut = x == len(free) or (model.is_contiguous and free[x] != free[x - 1] + 1)
        if is_cut or x * parts // len(free) > (x - 1) * parts // len(free):
            count, start = _append(segments, count, free[start:x]), x
            segments.follows[count] = not is_cut
    return _with_held(model, segments, count, resent, longest)


@routine
def single_runs(model: Model, resent: Teams, free: Ints) -> Runs:
    """Run x is the subcarrier ``free[x]``."""
    segments = _no_segments(len(resent.owner))
    for x in range(len(free)):
        _append(segments, x, free[x : x + 1])
    return _with_held(model, segments, len(free), resent, 1)


@routine
def team_runs(model: Model, resent: Teams, teams: Teams) -> Runs:
    """Each team's set."""
    segments, sets, count = _no_segments(len(teams.owner)), sets_of(teams), 0
    for t in range(teams.held, len(teams.owner)):
        if sets.edge[t + 1] > sets.edge[t]:
            count = _append(segments, count, sets.member[sets.edge[t] : sets.edge[t + 1]])
    return _with_held(model, segments, count, resent, 1)
