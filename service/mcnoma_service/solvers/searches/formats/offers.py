"""What each user is worth on each run: alone, and in either role at every split.

A run's slack is the sum of its segments', so one pass gives every run's at every row of the table.
Its rate is then that of ``eesm.blocks``, without the ceiling.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Singles
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.intrinsics import unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.vectors import (
    Vector,
    larger,
    largest,
    load16,
    load32,
    smaller,
    store,
    where,
)
from mcnoma_service.solvers.links.table.cell import LEVELS_A_VECTOR
from mcnoma_service.solvers.searches.formats.model import (
    ALONE,
    NOBODY,
    OVERHEARD,
    SPLITS,
    STRONG,
    WEAK,
    Model,
    may_hold,
    sinr_at,
    sinr_in,
)
from mcnoma_service.solvers.searches.formats.runs import Runs
from mcnoma_service.solvers.searches.formats.worths import WORTHLESS, one_worth, worth_of
from mcnoma_service.solvers.searches.table.eesm.blocks import (
    HARD,
    PENALTY,
    SHARPNESS,
    THRESHOLD,
    penalised,
    slack_added,
    slack_by_row,
)

_SOFT_REACH = 2.0  # with soft thresholds, rows are tried up to this multiple of the best SINR


class Offers(NamedTuple):
    """Only the users who want data have entries, and a holder on its own run."""

    alone: Singles  # runs x users
    # Runs x users x receptions x splits: the worth as the strong and the weak user, and the rate
    # that could be overheard. It has no runs if there are no pairs.
    paired: Singles


class _Work(NamedTuple):
    efficiency: Singles  # rows that are tried x splits
    sinr: Singles  # members x splits
    bandwidth: Singles  # by member
    start: Singles  # segments x splits: a slack of 0, or a fatal one if the user may not hold it
    slack: Singles  # segments x rows that are tried x splits, times the penalty
    summed: Singles  # rows that are tried x splits


@leaf
def _fill_alone(
    model: Model, runs: Runs, k: int, stiffness: float, slack: Singles, alone: Singles
) -> None:
    """``slack`` is working memory, of segments x rows. Here a vector holds rows."""
    rough = model.rows.rough
    for j in range(0, rough.shape[2], LEVELS_A_VECTOR):
        efficiency = load32(model.efficiency, (STRONG, ALONE, j))
        penalty = load32(rough, (k, PENALTY, j)) * stiffness
        for s in range(len(runs.holder)):
            own = efficiency * 0.0
            for x in range(runs.edge[s], runs.edge[s + 1]):
                i = runs.member[x]
                sinr = sinr_at(model, STRONG, k, ALONE, i)
                own = own + slack_by_row(rough, k, j, sinr, model.bandwidth[i])
                if not may_hold(model, k, i):
                    own = own + WORTHLESS
            store(slack, (s, 0), own)
        for s in range(len(runs.holder)):
            summed = efficiency * 0.0
            for r in range(runs.first[s], runs.first[s + 1]):
                summed = summed + load32(slack, (unsigned(s + r - runs.first[s]), 0))
                rate = largest(penalised(efficiency * runs.width[r], penalty, summed))
                alone[r, k] = max(alone[r, k], rate)
    for r in range(len(alone)):
        alone[r, k] = one_worth(model.worths, k, alone[r, k]) if alone[r, k] > 0 else WORTHLESS


@formula
def _slack_on(model: Model, runs: Runs, work: _Work, k: int, s: int, m: int) -> Vector:
    """Of segment ``s`` at row ``m``, given its SINRs."""
    k, s, m = unsigned(k), unsigned(s), unsigned(m)
    threshold, sharpness = model.rows.rough[k, THRESHOLD, m], model.rows.rough[k, SHARPNESS, m]
    slack = load16(work.start, (s, 0))
    for x in range(runs.edge[s], runs.edge[s + 1]):
        sinr = load16(work.sinr, (x, 0))
        slack = slack + slack_added(threshold, sharpness, sinr, work.bandwidth[unsigned(x)])
    return slack


@leaf
def _set_sinrs(model: Model, runs: Runs, work: _Work, k: int, reception: int) -> Vector:
    """Returns the highest at each split."""
    share = load16(model.rough_share, (0,))
    highest = share * 0.0
    for s in range(len(runs.holder)):
        store(work.start, (s, 0), share * 0.0)
        for x in range(runs.edge[s], runs.edge[s + 1]):
            i = runs.member[x]
            sinr = sinr_in(reception, share, model.noise[reception, k, i], model.residual[k])
            store(work.sinr, (x, 0), sinr)
            highest, work.bandwidth[x] = larger(highest, sinr), model.bandwidth[i]
            if not may_hold(model, k, i):
                store(work.start, (s, 0), share + WORTHLESS)
    return highest


@leaf
def _list_rows(
    model: Model, runs: Runs, work: _Work, k: int, reception: int, stiffness: float
) -> int:
    """Fills in the slacks at the rows that some split may reach, and returns how many they are."""
    rough, count = model.rows.rough, 0
    highest = _set_sinrs(model, runs, work, k, reception)
    if stiffness < HARD:
        highest = highest * _SOFT_REACH
    for m in range(len(model.rows.beta)):
        efficiency = load16(model.efficiency_by_split, (min(reception, WEAK), m, 0))
        if largest(where(highest >= rough[k, THRESHOLD, m], efficiency, 0.0)) > 0:
            store(work.efficiency, (count, 0), efficiency)
            penalty = rough[k, PENALTY, m] * stiffness
            for s in range(len(runs.holder)):
                store(work.slack, (s, count, 0), _slack_on(model, runs, work, k, s, m) * penalty)
            count += 1
    return count


@leaf
def _fill_rates(runs: Runs, work: _Work, rows: int, paired: Singles, k: int, column: int) -> None:
    nothing = smaller(load16(work.sinr, (0, 0)), 0.0)
    for s in range(len(runs.holder)):
        for m in range(rows):
            store(work.summed, (m, 0), nothing)
        for r in range(runs.first[s], runs.first[s + 1]):
            last, per_width, best = unsigned(s + r - runs.first[s]), 1 / runs.width[r], nothing
            for m in range(rows):
                summed = load16(work.summed, (m, 0)) + load16(work.slack, (last, m, 0))
                store(work.summed, (m, 0), summed)
                best = larger(best, penalised(load16(work.efficiency, (m, 0)), per_width, summed))
            store(paired, (unsigned(r), k, column, 0), best * runs.width[r])


@leaf
def _fill_paired(
    model: Model, runs: Runs, work: _Work, k: int, stiffness: float, paired: Singles
) -> None:
    """A user with new data overhears just what it could be sent as the weak one."""
    _fill_rates(runs, work, _list_rows(model, runs, work, k, STRONG, stiffness), paired, k, STRONG)
    _fill_rates(runs, work, _list_rows(model, runs, work, k, WEAK, stiffness), paired, k, OVERHEARD)
    for r in range(len(paired)):
        for role, column in (STRONG, STRONG), (WEAK, OVERHEARD):
            worth = worth_of(model.worths, k, load16(paired, (r, k, column, 0)))
            store(paired, (r, k, role, 0), worth)


@formula
def _kept(model: Model, runs: Runs, work: _Work, k: int, reception: int, s: int) -> Vector:
    """By split: 0 if ``k`` can receive the block that holds segment ``s``, or else worthless."""
    row = model.resent_row[runs.holder[s]]
    efficiency = load16(model.efficiency_by_split, (min(reception, WEAK), row, 0))
    _set_sinrs(model, runs, work, k, reception)
    is_kept = (_slack_on(model, runs, work, k, s, row) >= 0.0) & (efficiency > 0.0)
    return where(is_kept, efficiency * 0.0, WORTHLESS)


@leaf
def _fill_held(model: Model, runs: Runs, work: _Work, s: int, paired: Singles) -> None:
    """A holder is worth 0 wherever its block survives. A strong partner must overhear that."""
    holder, r = runs.holder[s], runs.first[s]
    rows = _list_rows(model, runs, work, holder, OVERHEARD, HARD)
    _fill_rates(runs, work, rows, paired, holder, OVERHEARD)
    for role in STRONG, WEAK:
        store(paired, (r, holder, role, 0), _kept(model, runs, work, holder, role, s))
    for k in range(len(model.wants)):
        if model.wants[k] and model.decodes:
            worth = load16(paired, (r, k, STRONG, 0)) + _kept(model, runs, work, k, OVERHEARD, s)
            store(paired, (r, k, STRONG, 0), worth)


@routine
def lone_offers(model: Model, runs: Runs, stiffness: float) -> Offers:
    users = len(model.wants)
    alone = np.zeros((len(runs.width), users), np.float32)
    slack = np.empty((len(runs.holder), LEVELS_A_VECTOR), np.float32)
    for k in range(users):
        if model.wants[k]:
            _fill_alone(model, runs, k, stiffness, slack, alone)
    return Offers(alone, np.empty((0, users, 3, SPLITS), np.float32))


@routine
def with_pairs(
    offers: Offers, model: Model, runs: Runs, stiffness: float, deadline_s: float
) -> Offers:
    """Past the deadline it returns ``offers`` as they were."""
    users, rows = len(model.wants), len(model.rows.beta)
    paired = np.empty((len(runs.width), users, 3, SPLITS), np.float32)
    work = _Work(
        efficiency=np.empty((rows, SPLITS), np.float32),
        sinr=np.zeros((len(runs.member), SPLITS), np.float32),
        bandwidth=np.empty(len(runs.member), np.float32),
        start=np.empty((len(runs.holder), SPLITS), np.float32),
        slack=np.empty((len(runs.holder), rows, SPLITS), np.float32),
        summed=np.empty((rows, SPLITS), np.float32),
    )
    for k in range(users):
        if model.wants[k]:
            if clock_s() >= deadline_s:
                return offers
            _fill_paired(model, runs, work, k, stiffness, paired)
    for s in range(len(runs.holder)):
        if runs.holder[s] != NOBODY:
            _fill_held(model, runs, work, s, paired)
    return Offers(offers.alone, paired)
