"""Retransmissions that are judged by their effective SINR: which are served, and at what SINRs.

They come before new data. Two that share a subcarrier split its power so that both have the most
to spare (``_balance``). On its other places a block gets the SINRs that reach its threshold with
the least power (``_set_targets``), and a new partner may have the rest.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Ints
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import MOST_EXPONENT, SIGNIFICANT, TINY
from mcnoma_service.solvers.core.slot import descending, total
from mcnoma_service.solvers.links.impairments import SURELY_TIED, Impairments, Stacked, sinr_of
from mcnoma_service.solvers.links.table.cell import (
    RESENT_MCS,
    RESENT_SUBCARRIER,
    RESENT_USER,
    Cell,
    may_cancel,
)
from mcnoma_service.solvers.links.table.resend import drop_all
from mcnoma_service.solvers.searches.table.eesm.blocks import (
    ACCEPTED,
    FULL_POWER,
    REACHED,
    Rows,
    exact_slack,
)
from mcnoma_service.solvers.searches.table.eesm.plan import (
    Plan,
    empty_plan,
    leave_alone,
    place_sinr,
    shared_out,
)
from mcnoma_service.solvers.searches.table.eesm.tuning import TUNING

_HALVINGS = 44  # of the range of a level or a split, which leaves less than any tolerance
_LEAST_SPLIT = 1e-12


class Blocks(NamedTuple):
    """The retransmissions. Block x has the places from ``start[x]`` up to ``start[x + 1]``."""

    user: Ints
    threshold: Floats
    beta: Floats
    width: Floats
    rate: Floats
    urge: Floats  # working memory: the logarithm of each one's multiplier
    start: Ints
    subcarrier: Ints  # by place
    of_user: Ints  # each user's block


@routine
def list_blocks(cell: Cell, rows: Rows, places: Ints) -> Blocks:
    """``places`` is ``Table.resent``."""
    start, count = np.empty(len(places) + 1, np.int32), 0
    for p in range(len(places)):
        if p == 0 or places[p, RESENT_USER] != places[p - 1, RESENT_USER]:
            start[count], count = p, count + 1
    start[count] = len(places)
    blocks = Blocks(
        user=np.empty(count, np.int32),
        threshold=np.zeros(count),
        beta=np.zeros(count),
        width=np.zeros(count),
        rate=np.zeros(count),
        urge=np.zeros(count),
        start=start,
        subcarrier=np.empty(len(places), np.int32),
        of_user=np.empty(cell.nobody, np.int32),
    )
    for x in range(count):
        k, row = places[start[x], RESENT_USER], places[start[x], RESENT_MCS]
        blocks.user[x], blocks.of_user[k] = k, x
        blocks.threshold[x], blocks.beta[x] = rows.threshold[k, row], rows.beta[row]
        for p in range(start[x], start[x + 1]):
            blocks.subcarrier[p] = places[p, RESENT_SUBCARRIER]
            blocks.width[x] += cell.bandwidth[blocks.subcarrier[p]]
        blocks.rate[x] = rows.efficiency[row] * blocks.width[x]
    return blocks


@formula
def _alone(cell: Cell, link: Impairments, k: int, i: int, power: float) -> float:
    return sinr_of(Stacked(0.0, power, 0.0), 1 / cell.noise[i, k], 0.0, link.distortion)


@leaf
def _slack_at_the_caps(cell: Cell, link: Impairments, blocks: Blocks, x: int, but: int) -> float:
    """The most that the checker could find for block ``x``, on all its subcarriers ``but`` one."""
    slack, needed = 0.0, blocks.threshold[x] * ACCEPTED
    for i in blocks.subcarrier[blocks.start[x] : blocks.start[x + 1]]:
        if i != but:
            sinr = _alone(cell, link, blocks.user[x], i, cell.cap[i] * FULL_POWER)
            slack += exact_slack(needed, blocks.beta[x], sinr, cell.bandwidth[i])
    return slack


@leaf
def least_sinr(cell: Cell, link: Impairments, blocks: Blocks, x: int, i: int) -> float:
    """For a bound: with less than this on subcarrier ``i``, block ``x`` fails."""
    spare = max(_slack_at_the_caps(cell, link, blocks, x, i) / cell.bandwidth[i], 0.0)
    return float(max(blocks.threshold[x] * ACCEPTED - blocks.beta[x] * np.log1p(spare), 0.0))


@leaf
def are_impossible(cell: Cell, link: Impairments, blocks: Blocks) -> bool:
    """Whether they outnumber the grants, or one fails with its subcarriers to itself."""
    is_impossible = len(blocks.user) > cell.grants
    for x in range(len(blocks.user)):
        is_impossible |= _slack_at_the_caps(cell, link, blocks, x, -1) < 0
    return is_impossible


@leaf
def whole_rate(blocks: Blocks) -> float:
    return total(blocks.rate)


@leaf
def rate_served(cell: Cell, blocks: Blocks) -> float:
    """Of the blocks in ``cell.resent``."""
    rate = 0.0
    for x in range(len(blocks.user)):
        k, i = blocks.user[x], blocks.subcarrier[blocks.start[x]]
        if cell.resent[0, i] == k or cell.resent[1, i] == k:
            rate += blocks.rate[x]
    return rate


@leaf
def _slack(cell: Cell, link: Impairments, plan: Plan, blocks: Blocks, x: int, but: int) -> float:
    """Block ``x``'s, in the plan, on all its subcarriers ``but`` one."""
    slack, needed = 0.0, blocks.threshold[x] * REACHED * (1 - SIGNIFICANT)
    for i in blocks.subcarrier[blocks.start[x] : blocks.start[x + 1]]:
        if i != but:
            sinr = place_sinr(cell, link, plan, 0 if plan.user[0, i] == blocks.user[x] else 1, i)
            slack += exact_slack(needed, blocks.beta[x], sinr, cell.bandwidth[i])
    return slack


@leaf
def _seat(cell: Cell, blocks: Blocks, served: Bools, layers: int) -> bool:
    """Fill in ``cell.resent``. Returns whether there are places and grants for them all."""
    drop_all(cell)
    grants = cell.grants
    for x in range(len(served)):
        if not served[x]:
            continue
        k, grants = blocks.user[x], grants - 1
        for i in blocks.subcarrier[blocks.start[x] : blocks.start[x + 1]]:
            present = cell.resent[0, i]
            if cell.cap[i] == 0 or (present != cell.nobody and layers == 1):
                return False
            if present == cell.nobody:
                cell.resent[0, i] = k
            elif _cancels(cell, blocks, int64(present), int64(k), i):
                cell.resent[1, i] = k
            else:
                cell.resent[0, i], cell.resent[1, i] = k, present
    return grants >= 0


@leaf
def _cancels(cell: Cell, blocks: Blocks, b: int, a: int, i: int) -> bool:
    """Of two who tie, the one who needs the higher SINR is the strong one."""
    if not may_cancel(cell, a, b, i, SURELY_TIED):
        return True
    needs_more = blocks.threshold[blocks.of_user[b]] >= blocks.threshold[blocks.of_user[a]]
    return bool(needs_more and may_cancel(cell, b, a, i, SURELY_TIED))


@leaf
def _pull(
    cell: Cell, link: Impairments, plan: Plan, blocks: Blocks, layer: int, i: int
) -> tuple[float, float]:
    """The slack that a place adds, and the logarithm of its slope against the place's power."""
    k, sinr = plan.user[layer, i], place_sinr(cell, link, plan, layer, i)
    x, heard = blocks.of_user[k], link.residual[k] if layer == 0 else 1.0
    needed, beta, width = blocks.threshold[x] * REACHED, blocks.beta[x], cell.bandwidth[i]
    rise = sinr * (1 + heard * sinr) / plan.share[layer, i]
    steepness = np.log(max(rise * width / beta, TINY)) + (needed - sinr) / beta
    return exact_slack(needed, beta, sinr, width), steepness


@formula
def _load(blocks: Blocks, x: int, slack: float) -> float:
    """How far the block's effective SINR is under its threshold, over β."""
    return float(np.log1p(max(-slack / blocks.width[x], SIGNIFICANT - 1)))


@leaf
def _resplit(
    cell: Cell, link: Impairments, plan: Plan, blocks: Blocks, i: int, sharpness: float
) -> None:
    """By bisection, the split at which the sum of exp(urge - ``sharpness`` x margin) is least.

    A block's *margin* is its effective SINR over its threshold, less 1.
    """
    of_strong, of_weak = blocks.of_user[plan.user[0, i]], blocks.of_user[plan.user[1, i]]
    elsewhere = (
        _slack(cell, link, plan, blocks, of_strong, i),
        _slack(cell, link, plan, blocks, of_weak, i),
    )
    low, high = np.log(_LEAST_SPLIT), -np.log(_LEAST_SPLIT)  # of strong over weak
    for _ in range(_HALVINGS):
        middle, lead = (low + high) / 2, 0.0
        plan.share[1, i] = plan.power[i] / (1 + np.exp(middle))
        plan.share[0, i] = plan.share[1, i] * np.exp(middle)
        for layer, x, sign in (0, of_strong, 1.0), (1, of_weak, -1.0):
            added, steepness = _pull(cell, link, plan, blocks, layer, i)
            load = _load(blocks, x, elsewhere[layer] + added)
            scale = blocks.beta[x] / blocks.threshold[x]  # the margin is -scale x load
            urge = steepness + np.log(scale / blocks.width[x]) - load + sharpness * scale * load
            lead += sign * (urge + blocks.urge[x])
        if lead > 0:
            low = middle
        else:
            high = middle


@leaf
def _all_decode(cell: Cell, link: Impairments, plan: Plan, blocks: Blocks, served: Bools) -> bool:
    for x in range(len(served)):
        if served[x] and not _slack(cell, link, plan, blocks, x, -1) >= 0:
            return False
    return True


@leaf
def _balance(cell: Cell, link: Impairments, plan: Plan, blocks: Blocks, served: Bools) -> bool:
    """Raise the least margin: coordinate descent, in the exponential method of multipliers.

    Returns whether every block then decodes.
    """
    sharpness = TUNING.first_sharpness
    for x in range(len(served)):
        blocks.urge[x] = 0.0
    for _ in range(TUNING.balancings):
        is_shared = False
        for i in range(len(cell.cap)):
            if plan.user[1, i] != cell.nobody:
                is_shared = True
                _resplit(cell, link, plan, blocks, i, sharpness)
        if _all_decode(cell, link, plan, blocks, served):
            return True
        if not is_shared or clock_s() >= cell.deadline_s:
            break
        for x in range(len(served)):
            if served[x]:
                load = _load(blocks, x, _slack(cell, link, plan, blocks, x, -1))
                step = sharpness * load * blocks.beta[x] / blocks.threshold[x]
                blocks.urge[x] += min(max(step, -TUNING.most_urge_step), TUNING.most_urge_step)
        sharpness = min(sharpness * TUNING.sharpening, TUNING.most_sharpness)
    return False


@leaf
def _pour(cell: Cell, link: Impairments, plan: Plan, blocks: Blocks, x: int, level: float) -> None:
    """The SINRs with the least power for their slack are a level, less β ln(noise / bandwidth)."""
    k = blocks.user[x]
    for i in blocks.subcarrier[blocks.start[x] : blocks.start[x + 1]]:
        if plan.user[1, i] == cell.nobody:
            top = _alone(cell, link, k, i, plan.power[i])
            least = TUNING.faintest_copy * min(top, blocks.threshold[x])
            wanted = level - blocks.beta[x] * np.log(cell.noise[i, k] / cell.bandwidth[i])
            plan.target[i] = min(max(wanted, least), top)
            leave_alone(cell, link, plan, k, i)


@leaf
def _set_targets(cell: Cell, link: Impairments, plan: Plan, blocks: Blocks, x: int) -> None:
    """By bisection on the level. If the block has nothing to spare, each place gets its most."""
    k, beta, low, high = blocks.user[x], blocks.beta[x], np.inf, -np.inf
    for i in blocks.subcarrier[blocks.start[x] : blocks.start[x + 1]]:
        cost = beta * np.log(cell.noise[i, k] / cell.bandwidth[i])
        low, high = min(low, cost), max(high, cost + blocks.threshold[x] + MOST_EXPONENT * beta)
    # It aims at its true threshold, which is a little over the one that ``_slack`` goes by.
    aim = -exact_slack(blocks.threshold[x], beta, blocks.threshold[x] * ACCEPTED, blocks.width[x])
    level = np.inf
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        _pour(cell, link, plan, blocks, x, middle)
        if _slack(cell, link, plan, blocks, x, -1) >= aim:
            level = high = middle
        else:
            low = middle
    _pour(cell, link, plan, blocks, x, level)


@routine
def _plan_for(
    cell: Cell, link: Impairments, blocks: Blocks, served: Bools, layers: int
) -> tuple[Plan, bool]:
    """A plan that has only the ``served`` blocks, and whether they all fit and decode."""
    plan = empty_plan(cell)
    if not _seat(cell, blocks, served, layers):
        return plan, False
    # Where the caps add up to more than the budget, pairs share it evenly with the other places.
    is_used = np.empty(len(cell.cap), np.bool_)
    for i in range(len(cell.cap)):
        is_used[i] = cell.resent[0, i] != cell.nobody
    even = shared_out(cell, plan.power, is_used)
    for i in range(len(cell.cap)):
        plan.user[0, i], plan.user[1, i] = cell.resent[0, i], cell.resent[1, i]
        if cell.resent[1, i] != cell.nobody:
            plan.power[i] = even[i]
            plan.share[0, i] = plan.share[1, i] = even[i] / 2
        elif is_used[i]:
            plan.share[0, i] = plan.power[i] = cell.cap[i]
    if not _balance(cell, link, plan, blocks, served):
        return plan, False
    for x in range(len(served)):
        if served[x]:
            _set_targets(cell, link, plan, blocks, x)
    for i in range(len(cell.cap)):
        plan.power[i] = plan.share[0, i] + plan.share[1, i]
    return plan, total(plan.power) <= 1 + SIGNIFICANT


@routine
def admit_blocks(cell: Cell, link: Impairments, blocks: Blocks, layers: int) -> Plan:
    """Fill in ``cell.resent``. Blocks that do not all fit are tried from the largest."""
    served = np.full(len(blocks.user), True)
    plan, do_fit = _plan_for(cell, link, blocks, served, layers)
    if do_fit:
        return plan
    served = np.full(len(served), False)
    plan, _ = _plan_for(cell, link, blocks, served, layers)
    for x in descending(blocks.rate):
        if _slack_at_the_caps(cell, link, blocks, x, -1) >= 0:
            served[x] = True
            tried, served[x] = _plan_for(cell, link, blocks, served, layers)
            if served[x]:
                plan = tried
    _seat(cell, blocks, served, layers)
    return plan
