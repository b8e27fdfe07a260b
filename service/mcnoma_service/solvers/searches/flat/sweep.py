"""A sweep at flat power, which weighs every user in both roles at every split."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Ints, Singles
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.intrinsics import int64, unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.vectors import (
    Vector,
    bit_count,
    bits,
    larger,
    load16,
    load32,
    store,
    where,
)
from mcnoma_service.solvers.links.impairments import SURELY_TIED, Impairments
from mcnoma_service.solvers.links.table.cell import Cell, sort_users
from mcnoma_service.solvers.searches.table.eesm.blocks import HARD, MOST_SINR
from mcnoma_service.solvers.searches.table.eesm.plan import Plan
from mcnoma_service.solvers.searches.table.eesm.tally import (
    Tally,
    check_gain,
    gain_of_place,
    gains_of_places,
    worth,
)
from mcnoma_service.solvers.searches.table.eesm.visit import (
    CLOCK_EVERY,
    SPLITS,
    Choice,
    SweepRule,
    Visit,
    at_split,
    begin_sweep,
    best_partner_of_resent,
    finer_split,
    grants_taken,
    grid_split,
    is_open,
    may_join,
    occupy,
    peak,
    vacate,
)

# Rows of ``Weighing.splits``: the grid; that, with the present split in it; a finer one; the roles.
_GRID, _COARSE, _FINE, _IS_WEAK = range(4)


class Weighing(NamedTuple):
    """Working memory. A vector has each split twice: for the strong user, and then for the weak."""

    order: Ints  # N x K: the users from the strongest, once a sweep with pairs has come by
    splits: Singles
    listed: Ints  # the users who would gain by the subcarrier, from the strongest
    gains: Singles  # theirs x splits
    weak: Singles  # by split: which of them is the weak one of the best pair


@routine
def new_weighing(cell: Cell) -> Weighing:
    splits, users = np.zeros((_IS_WEAK + 1, 2 * SPLITS), np.float32), cell.nobody
    for x in range(SPLITS):
        splits[_GRID, x] = splits[_GRID, SPLITS + x] = grid_split(x)
        splits[_IS_WEAK, SPLITS + x] = 1.0
    return Weighing(
        order=np.full((len(cell.cap), users), -1, np.int32),
        splits=splits,
        listed=np.empty(users, np.int32),
        gains=np.empty((max(users, 2), 2 * SPLITS), np.float32),
        weak=np.zeros(SPLITS, np.float32),
    )


@formula
def _noise(cell: Cell, link: Impairments, k: int, visit: Visit) -> float:
    """With the distortion, as a share of the subcarrier's power."""
    noise = cell.noise[unsigned(visit.i), unsigned(k)] / visit.power + link.distortion
    return float(min(max(noise, 1 / MOST_SINR), MOST_SINR))


@formula
def _sinrs(
    cell: Cell, link: Impairments, work: Weighing, k: int, grid: int, visit: Visit
) -> Vector:
    """User ``k``'s at each split, in each role."""
    split, is_weak = load32(work.splits, (grid, 0)), load32(work.splits, (_IS_WEAK, 0)) > 0.0
    heard = where(is_weak, split, (1.0 - split) * link.residual[unsigned(k)])
    return where(is_weak, 1.0 - split, split) / (heard + _noise(cell, link, k, visit))


@formula
def _gains(tally: Tally, k: int, sinr: Vector, visit: Visit, roughly: bool) -> Vector:
    """It is -inf where the user gains nothing."""
    gain = gains_of_places(tally, k, sinr, visit.bandwidth, visit.stiffness, roughly)
    return where(gain > 0.0, gain, -np.inf)


@formula
def _set_coarse_grid(plan: Plan, work: Weighing, i: int) -> None:
    """A pair's present split takes the place of the one below it, so that the pair can stay."""
    store(work.splits, (_COARSE, 0), load32(work.splits, (_GRID, 0)))
    if plan.share[1, i] > 0:
        present = plan.share[0, i] / plan.power[i]
        x = max(bit_count(bits(load16(work.splits, (_GRID, 0)) <= present)) - 1, 0)
        work.splits[_COARSE, x] = work.splits[_COARSE, SPLITS + x] = present


@formula
def _pair_up(tally: Tally, work: Weighing, ranks: range, spare_grants: int, best: Vector) -> Vector:
    """At each split, the best of ``best`` and of each listed user under one that comes before."""
    strong = with_grant = best * 0.0 - np.inf
    weak = load16(work.weak, (0,))
    for x in ranks:
        takes_last_grant = spare_grants < 2 and grants_taken(tally, work.listed[x]) > 0
        both = load16(work.gains, (x, SPLITS)) + (with_grant if takes_last_grant else strong)
        weak, best = where(both > best, x, weak), larger(both, best)
        strong = larger(strong, load16(work.gains, (x, 0)))
        if not takes_last_grant:
            with_grant = larger(with_grant, load16(work.gains, (x, 0)))
    store(work.weak, (0,), weak)
    return best


@formula
def _best_on_grid(cell: Cell, tally: Tally, work: Weighing, count: int, visit: Visit) -> Vector:
    """The best pair's gain at each split. Users who tie are tried in the other order too."""
    listed, noise, first = work.listed, cell.noise[visit.i], 0
    nothing = load16(work.splits, (_GRID, 0)) * 0.0
    best = _pair_up(tally, work, range(0, count, 1), visit.spare_grants, nothing)
    for x in range(1, count + 1):
        if x == count or noise[listed[x]] > noise[listed[first]] * SURELY_TIED:
            if x - first > 1:
                best = _pair_up(tally, work, range(x - 1, first - 1, -1), visit.spare_grants, best)
            first = x
    return best


@leaf
def _best_pair(
    cell: Cell, link: Impairments, tally: Tally, work: Weighing, count: int, visit: Visit
) -> Choice:
    """Of the listed users: on the grid of splits, and then on a finer one around the best.

    Under soft thresholds the first was weighed roughly, so only the second's gain is true.
    """
    listed, noise, splits = work.listed, cell.noise[visit.i], work.splits
    most, at = peak(_best_on_grid(cell, tally, work, count, visit))
    if most == 0:
        return at_split(0.0, cell.nobody, cell.nobody, 0.0, visit)
    weak, strong, record = int64(listed[int(work.weak[at])]), cell.nobody, 0.0
    spare_grants = visit.spare_grants - grants_taken(tally, weak)
    for x in range(count):
        k = int64(listed[x])
        if noise[k] > noise[weak] * SURELY_TIED:
            break
        if work.gains[x, at] > record and k != weak and grants_taken(tally, k) <= spare_grants:
            strong, record = k, work.gains[x, at]

    for x in range(SPLITS):
        splits[_FINE, x] = splits[_FINE, SPLITS + x] = finer_split(splits[_COARSE], at, x)
    for x, k in enumerate((strong, weak)):
        sinr = _sinrs(cell, link, work, k, _FINE, visit)
        store(work.gains, (x, 0), _gains(tally, k, sinr, visit, False))
    finer, finer_at = peak(load16(work.gains, (0, 0)) + load16(work.gains, (1, SPLITS)))
    if finer > most or visit.stiffness < HARD:
        return at_split(finer, strong, weak, np.float64(splits[_FINE, finer_at]), visit)
    return at_split(most, strong, weak, np.float64(splits[_COARSE, at]), visit)


@leaf
def best_choice(
    cell: Cell,
    link: Impairments,
    plan: Plan,
    tally: Tally,
    work: Weighing,
    layers: int,
    visit: Visit,
) -> Choice:
    """For a subcarrier without a retransmission."""
    alone, most, count, order = cell.nobody, 0.0, 0, work.order[visit.i]
    if layers == 2:
        _set_coarse_grid(plan, work, visit.i)
        if order[0] < 0:
            sort_users(cell, visit.i, order)
    for x in range(cell.nobody):
        k = unsigned(order[x] if layers == 2 else x)
        is_full = tally.blocks[k]["rate"] >= np.float32(tally.blocks[k]["ceiling"])
        if is_full or not may_join(cell, tally, k, visit):
            continue
        sinr = 1 / _noise(cell, link, k, visit)
        gain = gain_of_place(tally, k, sinr, visit.bandwidth, visit.stiffness)
        if gain > most:
            alone, most = int64(k), gain
        if gain > 0:
            work.listed[count], count = k, count + 1
    if layers == 2 and count > 1:
        for x in range(count):
            k = unsigned(work.listed[x])
            sinr = _sinrs(cell, link, work, k, _COARSE, visit)
            store(work.gains, (x, 0), _gains(tally, k, sinr, visit, visit.stiffness < HARD))
        pair = _best_pair(cell, link, tally, work, count, visit)
        if pair.gain > most:
            return pair
    return Choice(most, alone, cell.nobody, visit.power, 0.0)


@leaf
def sweep(
    cell: Cell,
    link: Impairments,
    plan: Plan,
    tally: Tally,
    work: Weighing,
    rule: SweepRule,
    deadline_s: float,
) -> bool:
    """Returns whether it got to the end in time."""
    spare_grants = begin_sweep(cell, link, plan, tally, rule)
    for visits in range(len(cell.cap)):
        i = int64(tally.route[visits])
        if visits % CLOCK_EVERY == 0 and clock_s() >= deadline_s:
            return False
        if not is_open(cell, plan, rule.layers, i):
            continue
        visit = vacate(cell, plan, tally, i, rule.stiffness, spare_grants)
        before = worth(tally)
        if cell.resent[0, i] != cell.nobody:
            best = best_partner_of_resent(cell, link, tally, plan.target[i], visit)
        else:
            best = best_choice(cell, link, plan, tally, work, rule.layers, visit)
        spare_grants = occupy(cell, link, plan, tally, visit, best)
        check_gain(tally, before, best.gain)
    return True
