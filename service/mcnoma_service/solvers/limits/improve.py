"""Local search over pairings, from the one that the dual search ends on."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.front import descending
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import NEGLIGIBLE, assign
from mcnoma_service.solvers.core.stop import Stop, limit_hit
from mcnoma_service.solvers.limits.cuts import (
    CENTRE,
    OWN,
    Cuts,
    follow,
    no_cuts,
    promise,
    rotating_row,
    set_cut,
)
from mcnoma_service.solvers.limits.dual import Quote, better, quote
from mcnoma_service.solvers.limits.plan import Plan, realise
from mcnoma_service.solvers.limits.sets import (
    as_members,
    count_sets,
    holds,
    put,
    respond,
    same,
    seat_nth,
)
from mcnoma_service.solvers.limits.settle import settle
from mcnoma_service.solvers.limits.terms import Terms

# Gaps below which the pairing step's proposals, and the wider moves, are not worth their time.
_GOOD_GAP, _FAIR_GAP = 4e-4, 1e-3
_MOST_SWAPS, _MOST_PAIRINGS = 20_000, 250


class Climb(NamedTuple):
    """What stays the same object through a search."""

    terms: Terms
    cuts: Cuts
    draft: Ints  # the incumbent's members, but for the change being weighed
    trials: Ints  # one counter
    stop: Stop


@leaf
def scale(terms: Terms, plan: Plan) -> float:
    """What a gain in merit is measured against: the shortfall, the value, or the power spent."""
    if plan.shortfall > 0:
        return abs(plan.merit)
    if terms.drainable and plan.merit > 0:
        return terms.least_cost * plan.power
    return plan.merit + terms.ceiling_value


@leaf
def _spent(climb: Climb) -> bool:
    return limit_hit(climb.stop, climb.trials[0]) != 0


@leaf
def _bar(terms: Terms, plan: Plan) -> float:
    return plan.merit + 1e-6 * scale(terms, plan)


@routine
def _attempt(climb: Climb, plan: Plan, changed: Ints) -> Plan:
    """The better of ``plan`` and the draft, to which the draft is then reset."""
    terms, cuts, draft, trials, stop = climb
    bar = _bar(terms, plan)
    if promise(cuts, draft, changed, bar) > bar and not _spent(climb):
        trials[0] += 1
        settled = settle(terms, draft, plan.price, bar, stop.deadline_s)
        learnt = settled.price
        if settled.dual >= bar:
            rival = realise(terms, draft.copy(), settled)
            if rival.merit > plan.merit:
                learnt, plan = plan.price, rival
                follow(cuts, plan.members, changed)
                set_cut(cuts, OWN, terms, plan.members, plan.price)
        set_cut(cuts, rotating_row(trials[0]), terms, plan.members, learnt)
    for i in changed:
        assign(draft[i], plan.members[i])
    return plan


@routine
def _adopt(climb: Climb, plan: Plan, offered: Quote) -> Plan:
    """Take the offered sets that gain most: all of them, half, a quarter..., then one by one."""
    proposal, on, draft = as_members(climb.terms, offered.pairing.user), climb.cuts.on, climb.draft
    gain, count = np.zeros(len(proposal)), 0
    for i in range(len(proposal)):
        if not same(proposal[i], draft[i]):
            old = respond(on, i, draft[i], offered.price)[0]
            gain[i] = respond(on, i, proposal[i], offered.price)[0] - old
            count += gain[i] > 0
    order, before = descending(gain)[:count], plan.merit
    while count > 1 and plan.merit == before:
        for i in order[:count]:
            assign(draft[i], proposal[i])
        plan, count = _attempt(climb, plan, order[:count]), count // 2
    for at in range(len(order) if plan.merit == before else 0):
        assign(draft[order[at]], proposal[order[at]])
        plan = _attempt(climb, plan, order[at : at + 1])
    return plan


@routine
def _reseat(climb: Climb, plan: Plan) -> Plan:
    """Give each user in turn its few most promising places, from whoever holds them."""
    terms, draft = climb.terms, climb.draft
    layers = draft.shape[1]
    changed, score = np.empty(1, np.int32), np.empty(draft.size)
    for k in range(len(terms.weight)):
        if _spent(climb):
            break
        bar = _bar(terms, plan)
        for place in range(draft.size):
            i, score[place] = place // layers, -np.inf
            if terms.slot.strength[k, i] > NEGLIGIBLE and not holds(draft[i], k):
                changed[0] = i
                put(terms.noise, i, draft[i], place % layers, k)
                score[place] = promise(climb.cuts, draft, changed, bar)
                assign(draft[i], plan.members[i])
        for _ in range(6):
            place = int(score.argmax())
            if score[place] <= bar:
                break
            changed[0], score[place] = place // layers, -np.inf
            if not holds(draft[changed[0]], k):
                put(terms.noise, changed[0], draft[changed[0]], place % layers, k)
                plan = _attempt(climb, plan, changed)
    return plan


@routine
def _swap(climb: Climb, plan: Plan) -> Plan:
    """Let the holders of two places on different subcarriers trade them."""
    terms, draft, changed = climb.terms, climb.draft, np.empty(2, np.int32)
    layers = draft.shape[1]
    for first in range(draft.size if draft.size**2 <= 2 * _MOST_SWAPS else 0):
        if _spent(climb):
            break
        i, m, bar = first // layers, first % layers, _bar(terms, plan)
        for second in range((i + 1) * layers, draft.size):
            j, n = second // layers, second % layers
            one, other = draft[i, m], draft[j, n]
            if one == other or (one >= 0 and holds(draft[j], one)):
                continue
            if other >= 0 and holds(draft[i], other):
                continue
            changed[0], changed[1] = i, j
            put(terms.noise, i, draft[i], m, other)
            put(terms.noise, j, draft[j], n, one)
            if promise(climb.cuts, draft, changed, bar) > bar:
                plan = _attempt(climb, plan, changed)
            assign(draft[i], plan.members[i])
            assign(draft[j], plan.members[j])
    return plan


@routine
def _try_all(climb: Climb, plan: Plan) -> Plan:
    """Weigh every pairing of a tiny slot, where one poor place is a large share of the value."""
    terms, draft = climb.terms, climb.draft
    sets, everywhere = count_sets(len(terms.weight), draft.shape[1]), descending(terms.slot.cap)
    pairings = sets ** len(draft)
    for pairing in range(int(pairings) if pairings <= _MOST_PAIRINGS else 0):
        for i in range(len(draft)):
            seat_nth(terms.noise, i, draft[i], pairing // int(sets) ** i % int(sets))
        plan = _attempt(climb, plan, everywhere)
    return plan


@routine
def _towards(centre: Floats, own: Floats, reach: float) -> Floats:
    """``own``, with each price held within a factor exp(``reach``) of ``centre``."""
    price, factor = own.copy(), math.exp(reach)
    for k in range(len(price)):
        price[k] = min(max(own[k], centre[k] / factor), centre[k] * factor)
    return price


@leaf
def within(terms: Terms, plan: Plan, best: Quote, gap: float) -> bool:
    return best.bound - plan.merit <= gap * scale(terms, plan)


@routine
def improve(terms: Terms, plan: Plan, best: Quote, stop: Stop) -> tuple[Plan, Quote, int]:
    """The improved plan, the best quote, and how many pairings were solved.

    Where the plan's prices differ from the best bound's, they tell which users are short of
    places. Pairing steps part of the way there offer them the places that cost others least.
    """
    climb = Climb(terms, no_cuts(terms), plan.members.copy(), np.zeros(1, np.int32), stop)
    set_cut(climb.cuts, OWN, terms, plan.members, plan.price)
    before = -np.inf
    while plan.merit > before and not _spent(climb):
        before = plan.merit
        set_cut(climb.cuts, CENTRE, terms, plan.members, best.price)
        for reach in (0.03, 0.2, 300.0):
            offered = quote(terms, _towards(best.price, plan.price, reach), stop.deadline_s)
            best = better(best, offered)
            if within(terms, plan, best, stop.tolerance) or _spent(climb):
                return plan, best, climb.trials[0]
            plan = _adopt(climb, plan, offered)
        if within(terms, plan, best, _GOOD_GAP):
            break
        if plan.merit == before and not within(terms, plan, best, _FAIR_GAP):
            plan = _reseat(climb, plan)
            if plan.merit == before:
                plan = _swap(climb, plan)
            if plan.merit == before:
                plan = _try_all(climb, plan)
    return plan, best, climb.trials[0]
