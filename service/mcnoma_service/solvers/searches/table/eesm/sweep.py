"""A sweep: each subcarrier in turn goes to the user, or the pair and split, that adds most."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints, Singles
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.vectors import (
    Vector,
    bits,
    first_bit,
    largest,
    load16,
    store,
    where,
)
from mcnoma_service.solvers.links.impairments import (
    SURELY_TIED,
    Impairments,
    Stacked,
    need,
    sinr_of,
)
from mcnoma_service.solvers.links.table.cell import SINR, Cell, may_join_resent, wants_rate
from mcnoma_service.solvers.searches.table.eesm.blocks import MOST_SINR
from mcnoma_service.solvers.searches.table.eesm.plan import (
    LIFT,
    Plan,
    is_new,
    leave_alone,
    place_sinr,
)
from mcnoma_service.solvers.searches.table.eesm.tally import (
    Tally,
    check_gain,
    gain_of_place,
    gains_of_places,
    join,
    leave,
    look_ahead,
    worth,
)
from mcnoma_service.solvers.searches.table.eesm.tuning import TUNING

_SPLITS = 16
_CLOCK_EVERY = 8  # subcarriers
_STRONG, _WEAK = range(2)


class Pairing(NamedTuple):
    """Working memory. A *split* is the strong user's share of a subcarrier's power."""

    splits: Singles  # the grid, and then a finer one around its best
    hopeful: Ints  # roles x hopefuls: the users who promise most in each, from the best
    hope: Floats  # their gains, for the role that was last ranked
    gains: Singles  # roles x hopefuls x splits


class SweepRule(NamedTuple):
    layers: int
    grants: int  # for new data
    stiffness: float


class Visit(NamedTuple):
    i: int
    power: float
    bandwidth: float
    stiffness: float
    spare_grants: int


class Choice(NamedTuple):
    gain: float
    strong: int
    weak: int
    strong_share: float
    weak_share: float


@routine
def new_pairing() -> Pairing:
    splits, most = np.empty((2, _SPLITS), np.float32), TUNING.hopefuls
    for x in range(_SPLITS):
        rise = (TUNING.most_split / TUNING.least_split) ** (x / (_SPLITS - 1))
        splits[0, x] = TUNING.least_split * rise
    gains = np.empty((2, most, _SPLITS), np.float32)
    return Pairing(splits, np.empty((2, most), np.int32), np.empty(most), gains)


@formula
def _grants_taken(tally: Tally, k: int) -> int:
    return 1 if tally.places[k] == 0 else 0


@formula
def _may_join(cell: Cell, tally: Tally, k: int, visit: Visit) -> bool:
    return wants_rate(cell, k) and _grants_taken(tally, k) <= visit.spare_grants


@formula
def _gain(
    cell: Cell, link: Impairments, tally: Tally, k: int, power: Stacked, visit: Visit
) -> float:
    sinr = sinr_of(power, 1 / cell.noise[visit.i, k], link.residual[k], link.distortion)
    return gain_of_place(tally, k, sinr, visit.bandwidth, visit.stiffness)


@leaf
def _best_partner_of_resent(cell: Cell, link: Impairments, tally: Tally, visit: Visit) -> Choice:
    """The retransmission gets what its threshold needs, and a partner gets the rest."""
    i, resent = visit.i, int64(cell.resent[0, visit.i])
    best, sinr = Choice(0.0, resent, cell.nobody, 0.0, 0.0), cell.needs[resent, SINR, 1] * LIFT
    for role in _STRONG, _WEAK:  # the partner's
        heard = 1.0 if role == _STRONG else link.residual[resent]
        per_noise, per_power = need(sinr, heard, link.distortion)
        kept = per_noise * cell.noise[i, resent] + per_power * visit.power
        rest = visit.power - kept
        power = Stacked(0.0, rest, kept) if role == _STRONG else Stacked(kept, rest, 0.0)
        for k in range(cell.nobody):
            b, a = (k, resent) if role == _STRONG else (resent, k)
            if (
                rest > 0
                and _may_join(cell, tally, k, visit)
                and may_join_resent(cell, k, role == _STRONG, i, SURELY_TIED)
            ):
                gain = _gain(cell, link, tally, k, power, visit)
                if gain > best.gain and role == _STRONG:
                    best = Choice(gain, b, a, rest, kept)
                elif gain > best.gain:
                    best = Choice(gain, b, a, kept, rest)
    return best


@leaf
def _as_it_was(cell: Cell, link: Impairments, plan: Plan, tally: Tally, visit: Visit) -> Choice:
    """A pair at its own split, which the grid may lack. Both users must gain by it."""
    i = visit.i
    b, a, strong, weak = (
        int64(plan.user[0, i]),
        int64(plan.user[1, i]),
        plan.share[0, i],
        plan.share[1, i],
    )
    gain, nobody = 0.0, Choice(0.0, cell.nobody, cell.nobody, 0.0, 0.0)
    if a == cell.nobody:
        return nobody
    for m in range(2):
        k = plan.user[m, i]
        if is_new(cell, k):
            sinr = place_sinr(cell, link, plan, m, i)
            own = gain_of_place(tally, k, sinr, visit.bandwidth, visit.stiffness)
            if own <= 0:
                return nobody
            gain += own
    return Choice(gain, b, a, strong, weak)


@leaf
def _rank_users(
    cell: Cell, link: Impairments, tally: Tally, pairing: Pairing, role: int, visit: Visit
) -> int:
    """Fill in the hopefuls for a role. Returns how many there are.

    A strong one is judged at a usual split, and a weak one with the subcarrier to itself.
    """
    count, hopeful, hope = 0, pairing.hopeful, pairing.hope
    own = TUNING.usual_split * visit.power if role == _STRONG else visit.power
    power, most = Stacked(0.0, own, visit.power - own), len(hope)
    for k in range(cell.nobody):
        if not _may_join(cell, tally, k, visit):
            continue
        gain = _gain(cell, link, tally, k, power, visit)
        if gain <= 0 or (count == most and gain <= hope[most - 1]):
            continue
        count = min(count + 1, most)
        at = count - 1
        while at > 0 and hope[at - 1] < gain:
            hopeful[role, at], hope[at], at = hopeful[role, at - 1], hope[at - 1], at - 1
        hopeful[role, at], hope[at] = k, gain
    return count


@leaf
def _gains(
    cell: Cell, link: Impairments, tally: Tally, k: int, role: int, split: Vector, visit: Visit
) -> Vector:
    """It is -inf at a split where the user gains nothing."""
    none = split * 0.0
    snr = min(visit.power / cell.noise[visit.i, k], MOST_SINR)
    power = (
        Stacked(none, split, 1.0 - split) if role == _STRONG else Stacked(split, 1.0 - split, none)
    )
    sinr = sinr_of(power, snr, link.residual[k], link.distortion)
    gain = gains_of_places(tally, k, sinr, visit.bandwidth, visit.stiffness)
    return where(gain > 0.0, gain, -np.inf)


@formula
def _peak(gain: Vector) -> tuple[float, int]:
    most = largest(gain)
    return most, first_bit(bits(gain == most))


@formula
def _at_split(gain: float, strong: int, weak: int, split: float, visit: Visit) -> Choice:
    return Choice(gain, strong, weak, split * visit.power, (1 - split) * visit.power)


@leaf
def _best_pair(
    cell: Cell,
    link: Impairments,
    tally: Tally,
    pairing: Pairing,
    counts: tuple[int, int],
    visit: Visit,
) -> Choice:
    """On the grid of splits, and then on a finer one around the best."""
    hopeful, splits, gains, i = pairing.hopeful, pairing.splits, pairing.gains, visit.i
    for role in _STRONG, _WEAK:
        for x in range(counts[role]):
            k = int64(hopeful[role, x])
            store(
                gains,
                (role, x, 0),
                _gains(cell, link, tally, k, role, load16(splits, (0, 0)), visit),
            )
    most, strong, weak, at = 0.0, cell.nobody, cell.nobody, 0
    for x in range(counts[_STRONG]):
        for y in range(counts[_WEAK]):
            b, a = int64(hopeful[_STRONG, x]), int64(hopeful[_WEAK, y])
            has_grants = _grants_taken(tally, b) + _grants_taken(tally, a) <= visit.spare_grants
            if b != a and has_grants and cell.noise[i, b] <= cell.noise[i, a] * SURELY_TIED:
                both = load16(gains, (_STRONG, x, 0)) + load16(gains, (_WEAK, y, 0))
                if bits(both > most):
                    (most, at), strong, weak = _peak(both), b, a
    best = _at_split(most, strong, weak, np.float64(splits[0, at]), visit)
    if most == 0:
        return best

    low, high = splits[0, max(at - 1, 0)], splits[0, min(at + 1, _SPLITS - 1)]
    for x in range(_SPLITS):
        splits[1, x] = low + (high - low) * ((x + 0.5) / _SPLITS)
    finer = load16(splits, (1, 0))
    as_strong = _gains(cell, link, tally, strong, _STRONG, finer, visit)
    most, at = _peak(as_strong + _gains(cell, link, tally, weak, _WEAK, finer, visit))
    return (
        _at_split(most, strong, weak, np.float64(splits[1, at]), visit)
        if most > best.gain
        else best
    )


@leaf
def _best_choice(
    cell: Cell,
    link: Impairments,
    plan: Plan,
    tally: Tally,
    pairing: Pairing,
    layers: int,
    visit: Visit,
) -> Choice:
    best, resent = _as_it_was(cell, link, plan, tally, visit), int64(cell.resent[0, visit.i])
    if resent != cell.nobody:
        other = _best_partner_of_resent(cell, link, tally, visit)
        return other if other.gain >= best.gain else best
    strong = _rank_users(cell, link, tally, pairing, _STRONG, visit) if layers == 2 else 0
    weak = _rank_users(cell, link, tally, pairing, _WEAK, visit)
    if weak > 0 and pairing.hope[0] >= best.gain:
        best = Choice(
            pairing.hope[0], int64(pairing.hopeful[_WEAK, 0]), cell.nobody, visit.power, 0.0
        )
    if strong > 0 and weak > 1:
        pair = _best_pair(cell, link, tally, pairing, (strong, weak), visit)
        if pair.gain > best.gain:
            return pair
    return best


@leaf
def sweep(
    cell: Cell,
    link: Impairments,
    plan: Plan,
    tally: Tally,
    pairing: Pairing,
    rule: SweepRule,
) -> bool:
    """Returns whether any subcarrier changed hands. Out of time, it still leaves a whole plan."""
    (layers, spare_grants, stiffness), changed = rule, False
    look_ahead(cell, link, plan, tally, stiffness)
    for k in range(cell.nobody):
        spare_grants -= 1 - _grants_taken(tally, k)
    for i in range(len(cell.cap)):
        if i % _CLOCK_EVERY == 0 and clock_s() >= cell.deadline_s:
            return False
        if plan.power[i] == 0 or cell.resent[layers - 1, i] != cell.nobody:
            continue
        for m in range(2):
            k = plan.user[m, i]
            if is_new(cell, k):
                leave(tally, k, m, i, cell.bandwidth[i], stiffness)
                spare_grants += _grants_taken(tally, k)

        visit = Visit(i, plan.power[i], cell.bandwidth[i], stiffness, spare_grants)
        before = worth(tally)
        best = _best_choice(cell, link, plan, tally, pairing, layers, visit)
        changed |= best.strong != plan.user[0, i] or best.weak != plan.user[1, i]
        if best.weak == cell.nobody:
            leave_alone(cell, link, plan, best.strong, i)
        else:
            plan.user[0, i], plan.user[1, i] = best.strong, best.weak
            plan.share[0, i], plan.share[1, i] = best.strong_share, best.weak_share

        for m in range(2):
            k = plan.user[m, i]
            if is_new(cell, k):
                spare_grants -= _grants_taken(tally, k)
                join(tally, k, place_sinr(cell, link, plan, m, i), cell.bandwidth[i], stiffness)
        check_gain(tally, before, best.gain)
    return changed
