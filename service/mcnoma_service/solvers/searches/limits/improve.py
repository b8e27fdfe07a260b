"""Local search over pairings. A *trial* solves for the best powers of one changed pairing."""

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.debugging import stage
from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import assign, descending
from mcnoma_service.solvers.core.stop import Stop, limit_hit
from mcnoma_service.solvers.core.subcarriers import DRAWS_A_TURN, draw
from mcnoma_service.solvers.searches.limits.dual import (
    Found,
    Market,
    bound_at,
    gap_of,
    is_open,
    members_of,
    standing,
    tighter,
)
from mcnoma_service.solvers.searches.limits.members import (
    Stacks,
    best_stack,
    can_use,
    holds,
    put,
    same,
    stacks_on,
)
from mcnoma_service.solvers.searches.limits.model import Model, Plan, better_plan, is_drained, stake
from mcnoma_service.solvers.searches.limits.powers import best_powers
from mcnoma_service.solvers.searches.limits.tuning import TUNING

_LONGEST_CHAIN = 4


@routine
def _allowance(found: Found, model: Model, stop: Stop) -> Stop:
    """``stop``, with no more iterations left than a local search may take."""
    trials, most = TUNING.trial_work // len(model.noise), TUNING.most_trials
    if model.link_matters:
        most = TUNING.most_real_trials
        if found.plan.shortfall == 0:
            trials //= TUNING.dearer
    trials = min(trials, most)
    if is_drained(model, found.plan):
        trials //= TUNING.only_power
    most = min(found.iterations + trials, stop.max_iterations)
    return Stop(stop.tolerance, stop.deadline_s, most)


@leaf
def gain_at(on: Stacks, price: Floats, i: int, old: Ints, new: Ints) -> float:
    """How much more profit subcarrier ``i`` makes with the ``new`` users."""
    if same(old, new):
        return 0.0
    return best_stack(on, i, new, price).profit - best_stack(on, i, old, price).profit


@routine
def _trial(found: Found, model: Model, members: Ints, start: Plan, stop: Stop) -> Found:
    plan, bound, used = found
    to_beat = plan.merit + TUNING.settled * stake(model, plan)
    rival = best_powers(model, members, start, plan.price, to_beat, stop.deadline_s)
    return Found(better_plan(plan, rival), bound, used + 1)


@routine
def _adopt(
    found: Found, model: Model, on: Stacks, proposal: Ints, price: Floats, stop: Stop
) -> Found:
    """Take the proposed sets that gain most: all of them, half, a quarter..., then one by one.

    At the plan's own prices its merit is the sum of its profits, and that sum bounds any pairing's.
    So a change that adds nothing to it needs no trial.
    """
    gain, count, before = np.zeros(len(proposal)), 0, found.plan.merit
    for i in range(len(proposal)):
        gain[i] = gain_at(on, price, i, found.plan.members[i], proposal[i])
        if gain[i] > 0:
            count += 1
    order, start, proposed = descending(gain), 0, count
    while start < proposed and not limit_hit(stop, found.iterations):
        members, hope = found.plan.members.copy(), 0.0
        for i in order[start : start + count]:
            hope += gain_at(on, found.plan.price, i, members[i], proposal[i])
            assign(members[i], proposal[i])
        if hope > 0:
            found = _trial(found, model, members, found.plan, stop)
        if count == 1:
            start += 1
        elif found.plan.merit > before:
            break
        else:
            count //= 2
    return found


@routine
def _towards(centre: Floats, own: Floats, reach: float) -> Floats:
    """``own``, with each price held within a factor exp(``reach``) of ``centre``."""
    price, factor = own.copy(), np.exp(reach)
    for k in range(len(price)):
        if reach < 1:
            price[k] = min(max(own[k], centre[k] / factor), centre[k] * factor)
    return price


@routine
@stage(standing)
def follow_proposals(found: Found, model: Model, market: Market, stop: Stop) -> Found:
    """Where the plan's prices differ from the bound's, they tell which users are short of places.

    Pairing steps part of the way there offer them the places that cost others least.
    """
    subcarriers, stop = len(market.group), _allowance(found, model, stop)
    is_narrow, before = subcarriers <= TUNING.narrow, -np.inf
    enough = TUNING.gap_a_subcarrier * subcarriers if is_narrow else TUNING.good_gap
    on = stacks_on(model.slot, model.noise, model.link, model.link_matters)
    while found.plan.merit > before and is_open(model, found, enough, stop):
        before, reach = found.plan.merit, TUNING.first_reach
        while reach < TUNING.reach_rise and is_open(model, found, 0.0, stop):
            plan, bound, used = found
            price = _towards(bound.price, plan.price, reach)
            offered = bound_at(model, market, price, gap_of(model, plan, bound), stop.deadline_s)
            found = Found(plan, tighter(bound, offered), used)
            found = _adopt(found, model, on, members_of(market, offered), price, stop)
            reach *= TUNING.reach_rise
    return found


@leaf
def eject(model: Model, members: Ints, turn: int, changed: Ints) -> int:
    """An ejection chain (Glover, 1996): a user takes a place, whose holder takes another...

    On odd turns it begins by emptying a place and ends there, which makes it a trade. Returns how
    many subcarriers ``changed`` now lists.
    """
    (subcarriers, users), layers, count = model.noise.shape, members.shape[1], 0
    is_trade, length = turn % 2 == 1, 1 + turn // 2 % (_LONGEST_CHAIN - 1)
    newcomer = -1 if is_trade else draw(turn, 0) % users
    for link in range(length + 1 if is_trade else length):
        i = draw(turn, 1 + link) % subcarriers
        m = draw(turn, DRAWS_A_TURN - 1 - link) % layers
        if holds(changed[:count], i):
            continue
        if newcomer >= 0 and (holds(members[i], newcomer) or not can_use(model, newcomer, i)):
            continue
        displaced = int64(members[i, m])
        put(model.noise, i, members[i], m, newcomer)
        changed[count], count, newcomer = i, count + 1, displaced
    if is_trade and newcomer >= 0 and not holds(members[changed[0]], newcomer):
        put(model.noise, changed[0], members[changed[0]], layers - 1, newcomer)
    return count


@leaf
def _fingerprint(members: Ints) -> int:
    mixed = 0
    for k in members.flat:
        mixed = draw(mixed, int64(k))
    return mixed


@routine
def _one_sided(plan: Plan, members: Ints, changed: Ints, turn: int, key: int) -> tuple[Plan, int]:
    """Where cancellation is poor, a pair has two best splits: one for each user.

    This is a start from which each changed subcarrier goes to one of them, with its tabu ``key``.
    """
    share, sides = plan.share.copy(), draw(turn, DRAWS_A_TURN // 2)
    for i in changed:
        share[i, 0] = share[i, -1] = 0.0
        side = (sides >> int64(i)) % 2 if len(members[i]) == 2 and members[i, 1] >= 0 else 0
        if members[i, side] >= 0:
            share[i, side], key = 1 / len(share), key + side * 2 ** int64(i)
    return Plan(members, share, plan.price, plan.merit, plan.shortfall, plan.power), key


@leaf
def _is_rugged(model: Model, found: Found) -> bool:
    """A real link's powers are not convex, so on a tiny slot prices say little of what is best."""
    is_tiny = len(model.noise) <= TUNING.few_subcarriers
    return model.link_matters and is_tiny and not is_drained(model, found.plan)


@leaf
def _is_poor(model: Model, found: Found, stop: Stop) -> bool:
    """Whether it misses a floor that may be in reach, or its gap is wide for the slot's size."""
    if found.plan.shortfall > 0:
        return not (found.bound.impossible or model.hopeless) and is_open(model, found, 0.0, stop)
    return is_open(model, found, TUNING.gap_a_link * model.noise.size, stop)


@leaf
def _list_changes(plan: Plan, draft: Ints, changed: Ints, count: int) -> int:
    """Add the subcarriers that earlier chains changed to the ``count`` that are listed."""
    for i in range(len(draft)):
        if not (same(draft[i], plan.members[i]) or holds(changed[:count], i)):
            changed[count], count = i, count + 1
    return count


@routine
@stage(standing)
def shuffle(found: Found, model: Model, market: Market, stop: Stop) -> Found:
    """Random chains of moves. A pairing that has been tried is tabu (Glover, 1986).

    On a rugged slot the next chain starts from a tabu pairing, so the search widens as it runs out.
    """
    if not _is_poor(model, found, stop):
        return found
    on = stacks_on(model.slot, model.noise, model.link, model.link_matters)
    stop, first = _allowance(found, model, stop), found.iterations * model.noise.size
    draft = found.plan.members.copy()
    changed = np.empty(max(_LONGEST_CHAIN, TUNING.few_subcarriers), np.int32)
    tabu, tried = np.empty(TUNING.most_trials, np.int32), 0
    for turn in range(first, first + TUNING.shuffles_a_link * model.noise.size):
        plan, hope, count = found.plan, 0.0, eject(model, draft, turn, changed)
        is_rugged = _is_rugged(model, found)
        if is_rugged:
            count = _list_changes(plan, draft, changed, count)
        for i in changed[:count]:
            hope += gain_at(on, plan.price, i, plan.members[i], draft[i])
        if hope > 0 or (count > 0 and is_rugged):
            start, key = plan, _fingerprint(draft)
            if is_rugged:
                start, key = _one_sided(plan, draft, changed[:count], turn, key)
            if not holds(tabu[:tried], key):
                tabu[tried], tried = key, tried + 1
                found = _trial(found, model, draft.copy(), start, stop)
                if not _is_poor(model, found, stop):
                    break
            elif is_rugged:
                continue
        for i in changed[:count]:
            assign(draft[i], found.plan.members[i])
    return found


@routine
@stage(standing)
def start_again(found: Found, model: Model, market: Market, stop: Stop) -> Found:
    """From the bound's own pairing, which may miss a floor and yet be near the best."""
    is_narrow = len(market.group) <= TUNING.narrow and found.plan.shortfall == 0
    is_far = is_narrow and is_open(model, found, TUNING.poor_gap, stop)
    if is_drained(model, found.plan) or not (is_far or _is_poor(model, found, stop)):
        return found
    best, bound, used = found
    plan = best_powers(
        model, members_of(market, bound), best, bound.price, -np.inf, stop.deadline_s
    )
    other = follow_proposals(Found(plan, bound, used + 1), model, market, stop)
    if _is_rugged(model, found):
        other = shuffle(other, model, market, stop)
    return Found(better_plan(best, other.plan), other.bound, other.iterations)
