"""A slot with an MCS table, in the kernels' units."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Ints, Singles
from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.intrinsics import int64, unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import NEGLIGIBLE
from mcnoma_service.solvers.core.slot import Slot, descending, noises, total
from mcnoma_service.solvers.core.subcarriers import runs
from mcnoma_service.solvers.core.vectors import bit_count, bits, load16
from mcnoma_service.solvers.links.impairments import OUT_OF_REACH, SURELY_TIED, Impairments, need
from mcnoma_service.solvers.prices.demand import Demand

USERS_A_VECTOR, LEVELS_A_VECTOR = 16, 32
# The checker allows every threshold, cap and budget a tolerance, and a proof must hold for all that
# it accepts. So each threshold here is lower by all but a sliver of that, which is left for
# rounding. A bound also allows this factor on the caps and the budget, which covers the sliver.
THRESHOLD_SLACK = 0.99 * FEASIBILITY_TOLERANCE
POWER_ALLOWED = 1 + 3 * FEASIBILITY_TOLERANCE - 2 * THRESHOLD_SLACK
# What a user needs at a level. With n for its noise, its power alone is ALONE n, and a pair's is
#     P = (STRONG_b n_b + WEAK_a n_a) / (ROOM_a - LOAD_b)
# ROOM is the share of P that a weak user leaves, and LOAD the share that a strong one takes.
ALONE, STRONG, LOAD, WEAK, ROOM, RATE, SINR = range(7)
RESENT_USER, RESENT_MCS, RESENT_SUBCARRIER = range(3)  # columns of ``Table.resent``
# Rough copies keep within these, so that no product of two or three leaves single precision.
_ROUGH_LEAST, ROUGH_MOST = 1e-17, 1e12
# A rough power passes a limit within this factor. Its exact value then decides.
ROUGHLY = 1 + 1e-5
_NATS_A_DB = math.log(10) / 10


class Table(NamedTuple):
    """The fields that come with a table, in the caller's units."""

    spectral_efficiency: Floats
    required_sinr_db: Floats
    margin_db: Floats  # K
    grants: int  # most users in the slot
    resent: Ints  # user, MCS and subcarrier of each place of a retransmission, user by user
    combining_gain: Floats  # K: G, which is in the slot's gains already


class Cell(NamedTuple):
    """Arrays over users end with ``nobody``, who fills empty places, and fill whole vectors.

    A *level* is a row of the table that is worth using, from the lowest. Level 0 is silence. Each
    retransmission has its own row at level 1. The search weighs its choices in *rough* copies, in
    single precision, and works out each one that it makes in double.
    """

    noise: Floats  # N x users
    rough_noise: Singles
    mean_noise: Floats  # by user: that of its mean gain
    needs: Floats  # users x terms x levels; rates are in nats for each unit of bandwidth
    rough_needs: Singles
    mcs: Ints  # by level
    bandwidth: Floats
    cap: Floats
    demand: Demand  # none for a user with a retransmission
    repeats: Bools  # by subcarrier: it is just like the last, and no retransmission asks for either
    resent: Ints  # 2 x N: the retransmissions that are served, strong then weak
    combining_gain: Floats  # by user: 0 for one without a retransmission
    nobody: int
    grants: int
    even: bool  # every subcarrier has the same bandwidth
    deadline_s: float


class Option(NamedTuple):
    """A user at a level."""

    user: int
    level: int


@formula
def option(user: int, level: int) -> Option:
    """From indices of any width, since one compiled variable cannot hold two."""
    return Option(int64(user), int64(level))


@formula
def no_option(cell: Cell) -> Option:
    return Option(cell.nobody, int64(0))


@formula
def whole(count: int, width: int) -> int:
    return (count + width - 1) // width * width


@routine
def _useful_rows(table: Table) -> Ints:
    """-1 for silence, and then the rows that no other beats, by rising efficiency."""
    rows = np.empty(len(table.spectral_efficiency) + 1, np.int32)
    first, efficiency, threshold_db = len(rows), np.inf, np.inf
    for row in descending(table.spectral_efficiency.copy()):
        if table.required_sinr_db[row] < threshold_db:
            if table.spectral_efficiency[row] < efficiency:  # or else it replaces the last
                first -= 1
            efficiency, threshold_db = table.spectral_efficiency[row], table.required_sinr_db[row]
            rows[first] = row
    rows[first - 1] = -1
    return rows[first - 1 :]


@formula
def linear(db: float) -> float:
    return float(np.exp(db * _NATS_A_DB))


@leaf
def _fill_needs(needs: Floats, residual: float, distortion: float) -> None:
    """From one user's SINRs."""
    for j in range(needs.shape[1]):
        sinr = needs[SINR, j]
        left = 1 - sinr * distortion
        needs[ALONE, j] = sinr / left if left > 0 else np.inf
        needs[STRONG, j], needs[LOAD, j] = need(sinr, residual, distortion)
        needs[WEAK, j] = sinr / (1 + sinr)
        needs[ROOM, j] = left / (1 + sinr)


@routine
def needs_for(link: Impairments, table: Table, sinr: Floats, rate: Floats) -> Floats:
    """From each user's SINR and rate at each level. A retransmission's own row replaces level 1."""
    users, levels = sinr.shape
    width = whole(levels, LEVELS_A_VECTOR)
    needs = np.zeros((users + 1, SINR + 1, width))
    for k in range(users):
        for j in range(1, levels):
            needs[k, SINR, j], needs[k, RATE, j] = sinr[k, j], rate[k, j]
    for x in range(len(table.resent)):
        k, row = table.resent[x, RESENT_USER], table.resent[x, RESENT_MCS]
        needed = linear(table.required_sinr_db[row] + table.margin_db[k]) * (1 - THRESHOLD_SLACK)
        needs[k, SINR, 1], needs[k, RATE, 1] = needed, table.spectral_efficiency[row] * math.log(2)
    for k in range(users + 1):
        _fill_needs(needs[k], link.residual[min(k, users - 1)], link.distortion)
        for j in range(levels, width):
            needs[k, ALONE, j] = np.inf
    return needs


@leaf
def set_resent_sinr(cell: Cell, link: Impairments, k: int, sinr: float) -> None:
    """What the relaxation takes user ``k``'s retransmission to need on every place."""
    cell.needs[k, SINR, 1] = sinr
    _fill_needs(cell.needs[k, :, :2], link.residual[k], link.distortion)


@routine
def _table_needs(link: Impairments, table: Table, mcs: Ints) -> Floats:
    shape = len(table.margin_db), len(mcs)
    sinr, rate, threshold = np.zeros(shape), np.zeros(shape), np.zeros(len(mcs))
    for j in range(1, len(mcs)):
        threshold[j] = linear(table.required_sinr_db[mcs[j]]) * (1 - THRESHOLD_SLACK)
    for k in range(len(sinr)):
        margin = linear(table.margin_db[k])
        for j in range(1, len(mcs)):
            sinr[k, j] = threshold[j] * margin
            rate[k, j] = table.spectral_efficiency[mcs[j]] * math.log(2)
    return needs_for(link, table, sinr, rate)


@routine
def _rough_needs(needs: Floats, levels: int) -> Singles:
    """Silence is out of reach here, like the padding, so that no move picks it."""
    rough = np.empty(needs.shape, np.float32)
    flat, rough_flat = needs.flat, rough.flat
    for x in range(needs.size):
        rough_flat[x] = min(max(flat[x], _ROUGH_LEAST), ROUGH_MOST)
    for k in range(len(needs)):
        for j in range(max(levels - 1, 0), needs.shape[2]):
            at = j if j >= levels else 0
            rough[k, ALONE, at], rough[k, RATE, at] = np.inf, 0.0
            rough[k, LOAD, at], rough[k, ROOM, at] = 1.0, 0.0
    return rough


@routine
def _repeats(slot: Slot, table: Table) -> Bools:
    group, repeats = runs(slot), np.full(len(slot.cap) + 1, False)
    for i in range(1, len(group)):
        repeats[i] = group[i] == group[i - 1]
    for x in range(len(table.resent)):
        i = table.resent[x, RESENT_SUBCARRIER]
        repeats[i] = repeats[i + 1] = False
    return repeats


@routine
def make_cell(
    slot: Slot, link: Impairments, limits: Demand, table: Table, deadline_s: float
) -> Cell:
    """No retransmission is served yet."""
    mcs = _useful_rows(table)
    return cell_with_levels(slot, limits, table, (mcs, _table_needs(link, table, mcs)), deadline_s)


@routine
def cell_with_levels(
    slot: Slot, limits: Demand, table: Table, levels: tuple[Ints, Floats], deadline_s: float
) -> Cell:
    """``levels`` are the cell's ``mcs`` and ``needs``."""
    (users, subcarriers), (mcs, needs) = slot.strength.shape, levels
    padded = whole(users + 1, USERS_A_VECTOR)
    demand = Demand(np.zeros(users + 1), np.zeros(users + 1), np.zeros(users + 1))
    combining_gain, mean_noise = np.zeros(users + 1), np.empty(users)
    for x in range(len(table.resent)):
        combining_gain[table.resent[x, RESENT_USER]] = table.combining_gain[
            table.resent[x, RESENT_USER]
        ]
    noise = noises(slot, padded)
    for k in range(users):
        if combining_gain[k] == 0:
            demand.weight[k] = slot.weight[k]
            demand.floor[k] = limits.floor[k] / slot.units.rate
            demand.ceiling[k] = limits.ceiling[k] / slot.units.rate
        mean_noise[k] = subcarriers / max(total(slot.strength[k]), NEGLIGIBLE)
    rough_noise, even = np.empty(noise.shape, np.float32), True
    for i in range(subcarriers):
        even &= slot.bandwidth[i] == 1
        for k in range(padded):
            rough_noise[i, k] = min(max(noise[i, k], _ROUGH_LEAST), ROUGH_MOST)
    return Cell(
        noise=noise,
        rough_noise=rough_noise,
        mean_noise=mean_noise,
        needs=needs,
        rough_needs=_rough_needs(needs, len(mcs)),
        mcs=mcs,
        bandwidth=slot.bandwidth,
        cap=slot.cap,
        demand=demand,
        repeats=_repeats(slot, table),
        resent=np.full((2, subcarriers), users, np.int32),
        combining_gain=combining_gain,
        nobody=users,
        grants=table.grants,
        even=even,
        deadline_s=deadline_s,
    )


@routine
def changed_cell(cell: Cell, demand: Demand, deadline_s: float) -> Cell:
    """Compiled code has no ``_replace``."""
    return Cell(
        noise=cell.noise,
        rough_noise=cell.rough_noise,
        mean_noise=cell.mean_noise,
        needs=cell.needs,
        rough_needs=cell.rough_needs,
        mcs=cell.mcs,
        bandwidth=cell.bandwidth,
        cap=cell.cap,
        demand=demand,
        repeats=cell.repeats,
        resent=cell.resent,
        combining_gain=cell.combining_gain,
        nobody=cell.nobody,
        grants=cell.grants,
        even=cell.even,
        deadline_s=deadline_s,
    )


@formula
def is_resent(cell: Cell, k: int) -> bool:
    return bool(cell.combining_gain[unsigned(k)] > 0)


@formula
def wants_rate(cell: Cell, k: int) -> bool:
    weight, floor, ceiling = cell.demand
    return bool((weight[k] > 0 or floor[k] > 0) and ceiling[k] > 0)


@formula
def may_cancel(cell: Cell, b: int, a: int, i: int, tied: float) -> bool:
    """Whether ``b`` may be strong over ``a``. Noises within the factor ``tied`` count as equal."""
    b, a, i = unsigned(b), unsigned(a), unsigned(i)
    strong, weak = cell.noise[i, b], cell.noise[i, a]
    if is_resent(cell, b):  # it hears this one copy as it really is, and so would another
        strong, weak = strong * cell.combining_gain[b], weak * max(cell.combining_gain[a], 1.0)
    return bool(strong <= weak * tied)


@formula
def sort_users(cell: Cell, i: int, order: Ints) -> None:
    """Fill in ``order``, from the strongest on subcarrier ``i``."""
    for x in range(cell.nobody):
        order[x] = -1
    for k in range(cell.nobody):
        rank = 0
        for x in range(0, cell.nobody, USERS_A_VECTOR):
            rank += bit_count(bits(load16(cell.noise, (i, x)) < cell.noise[i, k]))
        while order[unsigned(rank)] >= 0:  # it ties with another
            rank += 1
        order[unsigned(rank)] = k


@formula
def may_join_resent(cell: Cell, k: int, is_strong: bool, i: int, tied: float) -> bool:
    """Whether ``k`` may have that role beside subcarrier ``i``'s one retransmission."""
    resent = cell.resent[0, i]
    if is_strong:
        return may_cancel(cell, k, resent, i, tied)
    return may_cancel(cell, resent, k, i, tied)


@formula
def pair_power(cell: Cell, strong: Option, weak: Option, i: int) -> float:
    """The least power for two users at their levels. The weak one may be ``nobody``."""
    needs, i = cell.needs, unsigned(i)
    b, j = unsigned(strong.user), unsigned(strong.level)
    a, m = unsigned(weak.user), unsigned(weak.level)
    if a == cell.nobody:
        return float(needs[b, ALONE, j] * cell.noise[i, b])
    fixed = needs[b, STRONG, j] * cell.noise[i, b] + needs[a, WEAK, m] * cell.noise[i, a]
    room = needs[a, ROOM, m] - needs[b, LOAD, j]
    return float(fixed / room if room > 0 else OUT_OF_REACH)


class Order(NamedTuple):
    strong: int
    weak: int
    power: float


@formula
def best_order(cell: Cell, one: Option, other: Option, i: int) -> Order:
    """Who of two users at their levels cancels whom. If neither may, the power is out of reach."""
    best = Order(one.user, other.user, OUT_OF_REACH)
    if may_cancel(cell, one.user, other.user, i, SURELY_TIED):
        best = Order(best.strong, best.weak, pair_power(cell, one, other, i))
    if may_cancel(cell, other.user, one.user, i, SURELY_TIED):
        power = pair_power(cell, other, one, i)
        best = Order(best.weak, best.strong, power) if power < best.power else best
    return best
