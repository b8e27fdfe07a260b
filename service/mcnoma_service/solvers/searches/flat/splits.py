"""The most that each user could earn on each subcarrier, in each role and at each split.

The range of the strong user's share of the power is cut into 16 *spans*. Within one, the strong
user does no better than at the top, and the weak one no better than at the bottom. A place's worth
at an SINR is that of ``eesm.bound``, which holds whatever the rest of its block.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcnoma.arrays import Bools, Floats, Ints, Singles
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.intrinsics import unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.core.slot import descending
from mcnoma_service.solvers.core.vectors import larger, load16, smaller, store
from mcnoma_service.solvers.links.impairments import (
    PERHAPS_TIED,
    Impairments,
    Stacked,
    need,
    sinr_of,
)
from mcnoma_service.solvers.links.table.cell import (
    LEVELS_A_VECTOR,
    ROUGH_MOST,
    Cell,
    may_join_resent,
    sort_users,
    whole,
)
from mcnoma_service.solvers.searches.flat.tuning import TUNING
from mcnoma_service.solvers.searches.table.eesm.blocks import FULL_POWER, Rows
from mcnoma_service.solvers.searches.table.eesm.bound import (
    set_worths,
)
from mcnoma_service.solvers.searches.table.eesm.resend import Blocks, least_sinr
from mcnoma_service.solvers.searches.table.eesm.visit import CLOCK_EVERY, STRONG_ROLE, WEAK_ROLE

SPANS = 16
# A curve has eight levels an octave, so an SINR's level is read from the top bits of its double.
_LEVEL_SHIFT = 52 - 3
_ZERO = 0.25  # of a user's lowest threshold: the SINR at which a place's worth is 0
_LEAST = _ZERO * 15 / 16  # where level 0 begins
_FIRST_LEVEL = int(np.float64(_LEAST).view(np.int64)) >> _LEVEL_SHIFT
# These keep a product within single precision. A scale past them only loosens the bound.
_LEAST_SCALE, _MOST_SCALE = 1e-25, 1e25


class Curves(NamedTuple):
    """Worth against SINR, which is counted in each user's own lowest threshold."""

    worth: Singles  # curves x levels, in nats for each unit of bandwidth
    of_user: Ints
    per_threshold: Floats  # by user: 1 over that threshold
    last: float  # where the last level begins


class _Kept(NamedTuple):
    """What a retransmission needs on a subcarrier."""

    sinr: float
    is_ordered: bool  # as for ``Spans``


class _Reading(NamedTuple):
    """Working memory: SINRs on their users' curves, and the same bytes as integers."""

    sinr: Floats
    sinr_bits: NDArray[np.int64]


class Spans(NamedTuple):
    """Of the strong user's share. The first begins at 0, as it stands for a user alone too."""

    bottom: Floats
    top: Floats
    is_ordered: bool  # the strong user must have the more gain


class Splits(NamedTuple):
    """A worth is a share of its user's ``most``, which keeps it within single precision."""

    most: Floats  # by user: a rate that it cannot count more than
    alone: Singles  # N x K: with the subcarrier to itself, or else beside its retransmission
    paired: Singles  # N x K x roles x spans, for a subcarrier that ``has_pairs``
    has_pairs: Bools  # N
    order: Ints  # N x K: the users from the strongest
    stronger: Ints  # N x K: how many of that order the user at each rank may be the weak one of


@routine
def _make_curves(rows: Rows, highest: Floats) -> Curves:
    """Users whose margins are near each other share the curve for the least of those.

    That holds for them all: SINRs that are scaled by c < 1 keep at least c of their effective SINR.
    """
    users, lowest_row, top_row = len(rows.threshold), 0, 0
    for m in range(len(rows.beta)):
        lowest_row = m if rows.threshold[0, m] < rows.threshold[0, lowest_row] else lowest_row
        top_row = m if rows.threshold[0, m] > rows.threshold[0, top_row] else top_row
    reach = TUNING.past_the_top * rows.threshold[0, top_row] / rows.threshold[0, lowest_row]
    levels = whole(int(8 * np.log2(reach / _LEAST)) + 2, LEVELS_A_VECTOR)
    steps = np.empty(levels + 1, np.int64)
    for j in range(levels + 1):
        steps[j] = (_FIRST_LEVEL + j) << _LEVEL_SHIFT
    ratio, per_threshold = steps.view(np.float64), np.empty(users)
    for k in range(users):
        per_threshold[k] = 1 / rows.threshold[k, lowest_row]

    of_user, worth = np.empty(users, np.int32), np.empty((users, levels), np.float32)
    order, edge, exact = descending(per_threshold), np.empty(levels + 1), np.empty(levels)
    x = curves = 0
    while x < users:
        first, top = order[x], 0.0
        while x < users and per_threshold[order[x]] * TUNING.alike >= per_threshold[first]:
            top = max(top, highest[order[x]] * per_threshold[order[x]] / per_threshold[first])
            of_user[order[x]], x = curves, x + 1
        for j in range(levels + 1):
            edge[j] = ratio[j] / per_threshold[first]
        edge[levels] = max(edge[levels], top)
        set_worths(rows, rows.threshold[first], top * (1 + SIGNIFICANT), edge, exact)
        for j in range(levels):
            worth[curves, j] = min(exact[j], ROUGH_MOST)
        curves += 1
    return Curves(worth, of_user, per_threshold, ratio[levels - 1])


@routine
def all_spans() -> Spans:
    """From 0 to 1, and in even ratios between."""
    edge, rise = np.zeros(SPANS + 1), (TUNING.last_edge / TUNING.first_edge) ** (1 / (SPANS - 2))
    edge[1], edge[SPANS] = TUNING.first_edge, 1.0
    for j in range(2, SPANS):
        edge[j] = edge[j - 1] * rise
    return Spans(edge[:-1], edge[1:], True)


@formula
def _worth(curves: Curves, k: int, reading: _Reading, x: int) -> float:
    level = (reading.sinr_bits[unsigned(x)] >> _LEVEL_SHIFT) - _FIRST_LEVEL
    return curves.worth[unsigned(curves.of_user[k]), unsigned(level)]  # type: ignore[no-any-return]


@formula
def _scale(cell: Cell, splits: Splits, k: int, i: int) -> float:
    """From a worth to a share of the user's most."""
    if splits.most[k] == 0:
        return 0.0
    return float(min(max(cell.bandwidth[i] / splits.most[k], _LEAST_SCALE), _MOST_SCALE))


@leaf
def _sinr_beside_resent(cell: Cell, link: Impairments, k: int, i: int, kept: _Kept) -> float:
    """The most that ``k`` gets beside the retransmission, in either role."""
    resent, power, best = cell.resent[0, i], cell.cap[i] * FULL_POWER, 0.0
    for is_strong in True, False:
        if not kept.is_ordered or may_join_resent(cell, k, is_strong, i, PERHAPS_TIED):
            heard = 1.0 if is_strong else link.residual[resent]
            per_noise, per_power = need(kept.sinr, heard, link.distortion)
            taken = min(per_noise * cell.noise[i, resent] + per_power * power, power)
            own = power - taken * (1 - SIGNIFICANT)
            stacked = Stacked(0.0, own, taken) if is_strong else Stacked(taken, own, 0.0)
            sinr = sinr_of(stacked, 1 / cell.noise[i, k], link.residual[k], link.distortion)
            best = max(best, sinr)
    return best


@leaf
def _count_stronger(cell: Cell, i: int, order: Ints, stronger: Ints) -> None:
    """Users who tie may come in either order, so each of them counts them all."""
    end = 0
    for x in range(len(order)):
        end = max(end, x + 1)
        limit = cell.noise[i, order[x]] * PERHAPS_TIED
        while end < len(order) and cell.noise[i, order[end]] <= limit:
            end += 1
        stronger[x] = end if end > x + 1 else x


@leaf
def _fill_alone(
    cell: Cell,
    link: Impairments,
    curves: Curves,
    splits: Splits,
    reading: _Reading,
    kept: _Kept,
    i: int,
) -> None:
    whole_power = Stacked(0.0, cell.cap[i] * FULL_POWER, 0.0)
    for k in range(cell.nobody):
        if cell.resent[0, i] == cell.nobody:
            sinr = sinr_of(whole_power, 1 / cell.noise[i, k], 0.0, link.distortion)
        else:
            sinr = _sinr_beside_resent(cell, link, k, i, kept)
        reading.sinr[0] = min(max(sinr * curves.per_threshold[k], _LEAST), curves.last)
        splits.alone[i, k] = min(_worth(curves, k, reading, 0) * _scale(cell, splits, k, i), 1.0)


@leaf
def _fill_paired(
    cell: Cell,
    link: Impairments,
    curves: Curves,
    splits: Splits,
    reading: _Reading,
    spans: Spans,
    i: int,
) -> None:
    splits.has_pairs[i] = True
    if spans.is_ordered:
        sort_users(cell, i, splits.order[i])
        _count_stronger(cell, i, splits.order[i], splits.stronger[i])
    else:
        for k in range(cell.nobody):
            splits.order[i, k], splits.stronger[i, k] = k, cell.nobody
    bottom, top = load16(spans.bottom, (0,)), load16(spans.top, (0,))
    as_strong, as_weak = (
        Stacked(top * 0.0, top, 1.0 - top),
        Stacked(bottom, 1.0 - bottom, top * 0.0),
    )
    for k in range(cell.nobody):
        snr = cell.cap[i] * FULL_POWER / cell.noise[i, k]
        for role, power in (STRONG_ROLE, as_strong), (WEAK_ROLE, as_weak):
            sinr = sinr_of(power, snr, link.residual[k], link.distortion) * curves.per_threshold[k]
            store(reading.sinr, (role * SPANS,), smaller(larger(sinr, _LEAST), curves.last))
        for role in range(2):
            for j in range(SPANS):
                splits.paired[i, k, role, j] = _worth(curves, k, reading, role * SPANS + j)
    for k in range(cell.nobody):
        for role in range(2):
            share = load16(splits.paired, (i, k, role, 0)) * _scale(cell, splits, k, i)
            store(splits.paired, (i, k, role, 0), smaller(share, 1.0))
        splits.alone[i, k] = splits.paired[i, k, WEAK_ROLE, 0]


@routine
def make_splits(
    cell: Cell,
    link: Impairments,
    rows: Rows,
    blocks: Blocks,
    highest: Floats,
    most: Floats,
    layers: int,
    spans: Spans,
) -> Splits:
    """For the retransmissions in ``cell.resent``. Past the deadline it is left unfinished."""
    users, count, curves = cell.nobody, len(cell.cap), _make_curves(rows, highest)
    splits = Splits(
        most=most,
        alone=np.zeros((count, users), np.float32),
        paired=np.empty((count if layers == 2 else 0, users, 2, SPANS), np.float32),
        has_pairs=np.full(count, False),
        order=np.empty((count, users), np.int32),
        stronger=np.empty((count, users), np.int32),
    )
    sinr = np.empty(2 * SPANS)
    reading = _Reading(sinr, sinr.view(np.int64))
    for i in range(count):
        resent = cell.resent[0, i]
        if i % CLOCK_EVERY == 0 and clock_s() >= cell.deadline_s:
            break
        if resent == cell.nobody and layers == 2:
            _fill_paired(cell, link, curves, splits, reading, spans, i)
        elif resent == cell.nobody:
            _fill_alone(cell, link, curves, splits, reading, _Kept(0.0, True), i)
        elif cell.resent[layers - 1, i] == cell.nobody:
            kept_sinr = least_sinr(cell, link, blocks, blocks.of_user[resent], i)
            _fill_alone(cell, link, curves, splits, reading, _Kept(kept_sinr, spans.is_ordered), i)
    return splits
