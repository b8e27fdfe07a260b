"""Local search over pairings."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import assign, descending
from mcnoma_service.solvers.core.stop import Stop, limit_hit
from mcnoma_service.solvers.core.subcarriers import draw
from mcnoma_service.solvers.searches.limits.cuts import (
    CENTRE,
    OWN,
    Cuts,
    best_case,
    follow,
    no_cuts,
    rotating_row,
    set_cut,
)
from mcnoma_service.solvers.searches.limits.dual import (
    Improved,
    Market,
    bound_at,
    gap_of,
    members_of,
    tighter,
    within,
)
from mcnoma_service.solvers.searches.limits.members import best_stack, can_use, holds, put, same
from mcnoma_service.solvers.searches.limits.model import Model, Plan, stake
from mcnoma_service.solvers.searches.limits.powers import best_powers

# Gaps below which the pairing step's proposals, and the shuffles, are not worth their time.
_GOOD_GAP, _FAIR_GAP = 4e-4, 1e-3
_SHUFFLES_PER_TRIAL = 100


class _Climb(NamedTuple):
    """What stays the same object through a search."""

    model: Model
    cuts: Cuts
    draft: Ints  # the best plan's members, but for the change being weighed
    trials: Ints  # one counter
    stop: Stop


@leaf
def _spent(climb: _Climb) -> bool:
    return limit_hit(climb.stop, climb.trials[0]) != 0


@routine
def _attempt(climb: _Climb, plan: Plan, changed: Ints) -> Plan:
    """The better of ``plan`` and the draft, to which the draft is then reset."""
    model, cuts, draft, trials, stop = climb
    bar = plan.merit + 1e-6 * stake(model, plan)
    if best_case(cuts, draft, changed, bar) > bar and not _spent(climb):
        trials[0] += 1
        rival = best_powers(model, draft.copy(), plan, plan.price, bar, stop.deadline_s)
        learnt = rival.price
        if rival.merit > plan.merit:
            learnt, plan = plan.price, rival
            follow(cuts, plan.members, changed)
            set_cut(cuts, OWN, model, plan.members, plan.price)
        set_cut(cuts, rotating_row(trials[0]), model, plan.members, learnt)
    for i in changed:
        assign(draft[i], plan.members[i])
    return plan


@routine
def _adopt(climb: _Climb, plan: Plan, proposal: Ints, price: Floats) -> Plan:
    """Take the proposed sets that gain most: all of them, half, a quarter..., then one by one."""
    on, draft = climb.cuts.on, climb.draft
    gain, count = np.zeros(len(proposal)), 0
    for i in range(len(proposal)):
        if not same(proposal[i], draft[i]):
            old = best_stack(on, i, draft[i], price).profit
            gain[i] = best_stack(on, i, proposal[i], price).profit - old
            count += gain[i] > 0
    order, before, start = descending(gain)[:count], plan.merit, 0
    while start < len(order) and not _spent(climb) and (count == 1 or plan.merit == before):
        changed = order[start : start + count]
        for i in changed:
            assign(draft[i], proposal[i])
        plan = _attempt(climb, plan, changed)
        start, count = start + (count == 1), max(count // 2, 1)
    return plan


@leaf
def _shuffle(climb: _Climb, turn: int, changed: Ints) -> int:
    """Change up to four places of the draft. Returns how many subcarriers ``changed`` now lists.

    A user takes a place. The user that it displaces takes another, and so on.
    """
    model, draft = climb.model, climb.draft
    (subcarriers, users), count = model.noise.shape, 0
    newcomer = -1 if turn % 2 else draw(turn, 0) % users
    origin = place = 0
    for link in range(1 + turn % 2 + turn // 2 % 3):
        i, m = draw(turn, 1 + link) % subcarriers, draw(turn, 6 + link) % draft.shape[1]
        displaced = int64(draft[i, m])
        if holds(changed[:count], i):
            continue
        if newcomer >= 0 and (holds(draft[i], newcomer) or not can_use(model, newcomer, i)):
            continue
        put(model.noise, i, draft[i], m, newcomer)
        changed[count], count, newcomer = i, count + 1, displaced
    # A chain that began by emptying a place ends there, which makes it a trade.
    origin, place = changed[0], draft.shape[1] - 1
    if turn % 2 and newcomer >= 0 and not holds(draft[origin], newcomer):
        put(model.noise, origin, draft[origin], place, newcomer)
    return count


@routine
def _towards(centre: Floats, own: Floats, reach: float) -> Floats:
    """``own``, with each price held within a factor exp(``reach``) of ``centre``."""
    price, factor = own.copy(), np.exp(reach)
    for k in range(len(price)):
        price[k] = min(max(own[k], centre[k] / factor), centre[k] * factor)
    return price


@routine
def improve(model: Model, market: Market, found: Improved, stop: Stop) -> Improved:
    """Where the plan's prices differ from the bound's, they tell which users are short of places.

    Pairing steps part of the way there offer them the places that cost others least. When that
    gains no more, shuffles are tried, of which the cuts let through only the promising few.
    """
    plan, bound, used = found
    climb = _Climb(model, no_cuts(model), plan.members.copy(), np.zeros(1, np.int64), stop)
    set_cut(climb.cuts, OWN, model, plan.members, plan.price)
    changed, before, turn = np.empty(4, np.int32), -np.inf, 0
    shuffles = min(
        _SHUFFLES_PER_TRIAL * stop.max_iterations, 40 * model.noise.size * model.slot.layers
    )
    while plan.merit > before and not _spent(climb):
        before = plan.merit
        set_cut(climb.cuts, CENTRE, model, plan.members, bound.price)
        for reach in 0.03, 0.2, 300.0:
            price = _towards(bound.price, plan.price, reach)
            offered = bound_at(model, market, price, gap_of(model, plan, bound), stop.deadline_s)
            bound = tighter(bound, offered)
            if within(model, plan, bound, stop.tolerance) or _spent(climb):
                return Improved(plan, bound, used + climb.trials[0])
            plan = _adopt(climb, plan, members_of(market, offered), offered.price)
        if within(model, plan, bound, _GOOD_GAP):
            break
        if plan.merit == before and not within(model, plan, bound, _FAIR_GAP):
            last = turn + shuffles
            while turn < last and plan.merit == before and not _spent(climb):
                plan, turn = (
                    _attempt(climb, plan, changed[: _shuffle(climb, turn, changed)]),
                    turn + 1,
                )
    return Improved(plan, bound, used + climb.trials[0])
