"""A sweep: each subcarrier in turn goes to the user, or the pair and split, that adds most."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints, Singles
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.vectors import (
    Vector,
    bits,
    load16,
    store,
    where,
)
from mcnoma_service.solvers.links.impairments import (
    SURELY_TIED,
    Impairments,
    Stacked,
    sinr_of,
)
from mcnoma_service.solvers.links.table.cell import Cell
from mcnoma_service.solvers.searches.table.eesm.blocks import MOST_SINR
from mcnoma_service.solvers.searches.table.eesm.plan import (
    Plan,
    is_new,
    place_sinr,
)
from mcnoma_service.solvers.searches.table.eesm.tally import (
    Tally,
    check_gain,
    gain_of_place,
    gains_of_places,
    worth,
)
from mcnoma_service.solvers.searches.table.eesm.tuning import TUNING
from mcnoma_service.solvers.searches.table.eesm.visit import (
    CLOCK_EVERY,
    SPLITS,
    STRONG_ROLE,
    WEAK_ROLE,
    Choice,
    SweepRule,
    Visit,
    at_split,
    begin_sweep,
    best_partner_of_resent,
    finer_split,
    gain_at,
    grants_taken,
    grid_split,
    is_open,
    may_join,
    occupy,
    peak,
    vacate,
)


class Pairing(NamedTuple):
    """Working memory."""

    splits: Singles  # the grid, and then a finer one around its best
    hopeful: Ints  # roles x hopefuls: the users who promise most in each, from the best
    hope: Floats  # their gains, for the role that was last ranked
    gains: Singles  # roles x hopefuls x splits


@routine
def new_pairing() -> Pairing:
    splits, most = np.empty((2, SPLITS), np.float32), TUNING.hopefuls
    for x in range(SPLITS):
        splits[0, x] = grid_split(x)
    gains = np.empty((2, most, SPLITS), np.float32)
    return Pairing(splits, np.empty((2, most), np.int32), np.empty(most), gains)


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
    own = TUNING.usual_split * visit.power if role == STRONG_ROLE else visit.power
    power, most = Stacked(0.0, own, visit.power - own), len(hope)
    for k in range(cell.nobody):
        if not may_join(cell, tally, k, visit):
            continue
        gain = gain_at(cell, link, tally, k, power, visit)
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
        Stacked(none, split, 1.0 - split)
        if role == STRONG_ROLE
        else Stacked(split, 1.0 - split, none)
    )
    sinr = sinr_of(power, snr, link.residual[k], link.distortion)
    gain = gains_of_places(tally, k, sinr, visit.bandwidth, visit.stiffness, False)
    return where(gain > 0.0, gain, -np.inf)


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
    for role in STRONG_ROLE, WEAK_ROLE:
        for x in range(counts[role]):
            k = int64(hopeful[role, x])
            store(
                gains,
                (role, x, 0),
                _gains(cell, link, tally, k, role, load16(splits, (0, 0)), visit),
            )
    most, strong, weak, at = 0.0, cell.nobody, cell.nobody, 0
    for x in range(counts[STRONG_ROLE]):
        for y in range(counts[WEAK_ROLE]):
            b, a = int64(hopeful[STRONG_ROLE, x]), int64(hopeful[WEAK_ROLE, y])
            has_grants = grants_taken(tally, b) + grants_taken(tally, a) <= visit.spare_grants
            if b != a and has_grants and cell.noise[i, b] <= cell.noise[i, a] * SURELY_TIED:
                both = load16(gains, (STRONG_ROLE, x, 0)) + load16(gains, (WEAK_ROLE, y, 0))
                if bits(both > most):
                    (most, at), strong, weak = peak(both), b, a
    best = at_split(most, strong, weak, np.float64(splits[0, at]), visit)
    if most == 0:
        return best

    for x in range(SPLITS):
        splits[1, x] = finer_split(splits[0], at, x)
    finer = load16(splits, (1, 0))
    as_strong = _gains(cell, link, tally, strong, STRONG_ROLE, finer, visit)
    most, at = peak(as_strong + _gains(cell, link, tally, weak, WEAK_ROLE, finer, visit))
    return (
        at_split(most, strong, weak, np.float64(splits[1, at]), visit) if most > best.gain else best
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
        other = best_partner_of_resent(cell, link, tally, plan.target[visit.i], visit)
        return other if other.gain >= best.gain else best
    strong = _rank_users(cell, link, tally, pairing, STRONG_ROLE, visit) if layers == 2 else 0
    weak = _rank_users(cell, link, tally, pairing, WEAK_ROLE, visit)
    if weak > 0 and pairing.hope[0] >= best.gain:
        best = Choice(
            pairing.hope[0], int64(pairing.hopeful[WEAK_ROLE, 0]), cell.nobody, visit.power, 0.0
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
    spare_grants, changed = begin_sweep(cell, link, plan, tally, rule), False
    for visits in range(len(cell.cap)):
        i = int64(tally.route[visits])
        if visits % CLOCK_EVERY == 0 and clock_s() >= cell.deadline_s:
            return False
        if is_open(cell, plan, rule.layers, i):
            visit = vacate(cell, plan, tally, i, rule.stiffness, spare_grants)
            before = worth(tally)
            best = _best_choice(cell, link, plan, tally, pairing, rule.layers, visit)
            changed |= best.strong != plan.user[0, i] or best.weak != plan.user[1, i]
            spare_grants = occupy(cell, link, plan, tally, visit, best)
            check_gain(tally, before, best.gain)
    return changed
