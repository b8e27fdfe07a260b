"""A sweep's visit to one subcarrier: its users leave, and then a choice of users takes it."""

from typing import NamedTuple

from mcnoma.arrays import Singles
from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import formula, leaf
from mcnoma_service.solvers.core.vectors import (
    Vector,
    bits,
    first_bit,
    largest,
)
from mcnoma_service.solvers.links.impairments import (
    SURELY_TIED,
    Impairments,
    Stacked,
    need,
    sinr_of,
)
from mcnoma_service.solvers.links.table.cell import Cell, may_join_resent, wants_rate
from mcnoma_service.solvers.searches.table.eesm.plan import (
    Plan,
    has_gain,
    is_new,
    leave_alone,
    place_sinr,
)
from mcnoma_service.solvers.searches.table.eesm.tally import (
    Tally,
    gain_of_place,
    join,
    leave,
    look_ahead,
)
from mcnoma_service.solvers.searches.table.eesm.tuning import TUNING

SPLITS = 16  # in a grid. A *split* is the strong user's share of a subcarrier's power
CLOCK_EVERY = 8  # subcarriers
STRONG_ROLE, WEAK_ROLE = range(2)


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


@formula
def grants_taken(tally: Tally, k: int) -> int:
    return 1 if tally.places[k] == 0 else 0


@formula
def may_join(cell: Cell, tally: Tally, k: int, visit: Visit) -> bool:
    has_grant = grants_taken(tally, k) <= visit.spare_grants
    return has_grant and wants_rate(cell, k) and has_gain(cell, k, visit.i)


@formula
def gain_at(
    cell: Cell, link: Impairments, tally: Tally, k: int, power: Stacked, visit: Visit
) -> float:
    sinr = sinr_of(power, 1 / cell.noise[visit.i, k], link.residual[k], link.distortion)
    return gain_of_place(tally, k, sinr, visit.bandwidth, visit.stiffness)


@leaf
def best_partner_of_resent(
    cell: Cell, link: Impairments, tally: Tally, sinr: float, visit: Visit
) -> Choice:
    """The retransmission gets what that SINR needs, and a partner gets the rest."""
    i, resent = visit.i, int64(cell.resent[0, visit.i])
    best = Choice(0.0, resent, cell.nobody, 0.0, 0.0)
    for role in STRONG_ROLE, WEAK_ROLE:  # the partner's
        heard = 1.0 if role == STRONG_ROLE else link.residual[resent]
        per_noise, per_power = need(sinr, heard, link.distortion)
        kept = per_noise * cell.noise[i, resent] + per_power * visit.power
        rest = visit.power - kept
        power = Stacked(0.0, rest, kept) if role == STRONG_ROLE else Stacked(kept, rest, 0.0)
        for k in range(cell.nobody):
            b, a = (k, resent) if role == STRONG_ROLE else (resent, k)
            if (
                rest > 0
                and may_join(cell, tally, k, visit)
                and may_join_resent(cell, k, role == STRONG_ROLE, i, SURELY_TIED)
            ):
                gain = gain_at(cell, link, tally, k, power, visit)
                if gain > best.gain and role == STRONG_ROLE:
                    best = Choice(gain, b, a, rest, kept)
                elif gain > best.gain:
                    best = Choice(gain, b, a, kept, rest)
    return best


@formula
def grid_split(x: int) -> float:
    return float(
        TUNING.least_split * (TUNING.most_split / TUNING.least_split) ** (x / (SPLITS - 1))
    )


@formula
def finer_split(grid: Singles, at: int, x: int) -> float:
    """Of a grid between the neighbours of ``grid[at]``."""
    low, high = grid[max(at - 1, 0)], grid[min(at + 1, SPLITS - 1)]
    return float(low + (high - low) * ((x + 0.5) / SPLITS))


@formula
def peak(gain: Vector) -> tuple[float, int]:
    most = largest(gain)
    return most, first_bit(bits(gain == most))


@formula
def at_split(gain: float, strong: int, weak: int, split: float, visit: Visit) -> Choice:
    return Choice(gain, strong, weak, split * visit.power, (1 - split) * visit.power)


@leaf
def begin_sweep(cell: Cell, link: Impairments, plan: Plan, tally: Tally, rule: SweepRule) -> int:
    """Returns the grants that are spare."""
    look_ahead(cell, link, plan, tally, rule.stiffness)
    spare_grants = rule.grants
    for k in range(cell.nobody):
        spare_grants -= 1 - grants_taken(tally, k)
    return spare_grants


@formula
def is_open(cell: Cell, plan: Plan, layers: int, i: int) -> bool:
    """To new data."""
    return bool(plan.power[i] > 0 and cell.resent[layers - 1, i] == cell.nobody)


@leaf
def vacate(
    cell: Cell, plan: Plan, tally: Tally, i: int, stiffness: float, spare_grants: int
) -> Visit:
    """Take subcarrier ``i`` out of its users' blocks. The plan still has them."""
    for m in range(2):
        k = plan.user[m, i]
        if is_new(cell, k):
            leave(tally, k, m, i, cell.bandwidth[i], stiffness)
            spare_grants += grants_taken(tally, k)
    return Visit(i, plan.power[i], cell.bandwidth[i], stiffness, spare_grants)


@leaf
def occupy(
    cell: Cell, link: Impairments, plan: Plan, tally: Tally, visit: Visit, choice: Choice
) -> int:
    """Returns the grants that are then spare."""
    i, spare_grants = visit.i, visit.spare_grants
    if choice.weak == cell.nobody:
        leave_alone(cell, link, plan, choice.strong, i)
    else:
        plan.user[0, i], plan.user[1, i] = choice.strong, choice.weak
        plan.share[0, i], plan.share[1, i] = choice.strong_share, choice.weak_share
    for m in range(2):
        k = plan.user[m, i]
        if is_new(cell, k):
            spare_grants -= grants_taken(tally, k)
            join(tally, k, place_sinr(cell, link, plan, m, i), visit.bandwidth, visit.stiffness)
    return spare_grants
