"""The best powers for a fixed pairing under rate limits, on either link."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.slot import assign, total
from mcnoma_service.solvers.links.impairments import least_shares
from mcnoma_service.solvers.prices.demand import aim
from mcnoma_service.solvers.searches.limits.members import best_stack, same, stacks_on
from mcnoma_service.solvers.searches.limits.model import Model, Plan, better_plan, scored, stake
from mcnoma_service.solvers.searches.limits.newton import Goal, Response, best_prices
from mcnoma_service.solvers.searches.limits.surrogate import StandIn, match, new_stand_in

_MOST_MATCHES = 30
_ACCURACY = 3e-6  # of the stake
# A pairing is given up if it lags by this share of the stake, times how unlike the links are, or by
# so many times its last change.
_DOUBT, _LAG = 0.1, 2.0
_FAR = 0.05
_ALIKE = 1e-9  # a link this near the ideal one needs no second match


class _Realised(NamedTuple):
    plan: Plan
    excess: float  # the power that it wanted past the budget


@routine
def _trims(model: Model, at: Response) -> Floats:
    """The factor on each user's rates that puts it exactly on the limit that it is at, or past."""
    trim = np.ones(len(model.demand.weight))
    for k in model.limited:
        rate = at.user_rate[k]
        target = aim(model.demand, k, at.price[k], rate).rate
        if rate > 0:
            wanted = target if abs(rate - target) < 1e-6 * target + 1e-14 else rate
            trim[k] = min(wanted, model.demand.ceiling[k] * (1 - 1e-12)) / rate
    return trim


@leaf
def _real_shares(
    model: Model, i: int, members: Ints, rate: tuple[float, float], share: Floats
) -> float:
    """For the strong and the weak user's rates. Returns their sum."""
    b, a = members[0], members[len(members) - 1]
    bandwidth, is_pair = model.slot.bandwidth[i], len(members) > 1
    sinr = np.expm1(rate[0] / bandwidth), np.expm1(rate[1] / bandwidth) * is_pair
    strong, weak = least_shares(model.link, b, (model.noise[i, b], model.noise[i, a]), sinr)
    share[len(share) - 1], share[0] = weak, strong
    return strong + weak


@formula
def _stack_shares(stand_in: StandIn, i: int, rate: Floats, share: Floats) -> float:
    height = 0.0
    for m in range(len(rate)):
        if rate[m] > 0:
            sinr = np.expm1(rate[m] / stand_in.on.bandwidth[i])
            share[m] = sinr * (stand_in.on.noise[i, stand_in.members[i, m]] + height)
            height += share[m]
    return height


@routine
def _within_limits(
    model: Model, members: Ints, share: Floats, price: Floats, over: Floats
) -> _Realised:
    """Scale the powers down to the caps and the budget. ``over`` gets the excess past each cap."""
    slot, (residual, distortion), layers = model.slot, model.link, members.shape[1]
    power, user_rate = 0.0, np.zeros(len(price) - 1)
    for i in range(len(members)):
        height, cap = total(share[i]), min(slot.cap[i], 1.0)
        over[i], power = max(height - cap, 0.0), power + min(height, cap)
        for m in range(layers * (height > cap)):
            share[i, m] *= cap / height
    for i in range(len(members)):
        height, whole = 0.0, total(share[i]) / max(power, 1.0)
        for m in range(layers):
            if share[i, m] > 0:
                k, own = members[i, m], share[i, m] / max(power, 1.0)
                left = residual[k] * share[i, m + 1] / max(power, 1.0) if m + 1 < layers else 0.0
                heard = model.noise[i, k] + height + left + distortion * whole
                user_rate[k] += slot.bandwidth[i] * capacity(own, heard)
                share[i, m], height = own, height + own
    return _Realised(scored(model, members, share, price, user_rate), max(power - 1, 0.0))


@routine
def _realise(
    model: Model, members: Ints, stand_in: StandIn, at: Response, over: Floats
) -> _Realised:
    """Turn rates into powers. This is feasible even if Newton's method was cut short.

    Where the real link needs far more power than its stand-in, the rates go only part of the way.
    """
    trim, share, last = _trims(model, at), np.zeros(members.shape), members.shape[1] - 1
    rate, user_rate = at.rate, np.zeros(len(trim))
    for i in range(len(members)):
        for m in range(last + 1):
            rate[i, m] *= trim[stand_in.members[i, m]]
        expected = _stack_shares(stand_in, i, rate[i], share[i]) + max(stand_in.held_back[i], 0.0)
        if model.is_impaired and members[i, 0] >= 0:
            strong = last * (stand_in.members[i, 0] != members[i, 0])
            for _ in range(60):
                both = rate[i, strong], rate[i, last - strong]
                if _real_shares(model, i, members[i], both, share[i]) <= 2 * expected:
                    break
                for m in range(last + 1):
                    rate[i, m] = (rate[i, m] + stand_in.rate[i, m]) / 2
            rate[i, 0], rate[i, last] = both
            for m in range(last + 1):
                user_rate[members[i, m]] += rate[i, m]
    for k in range(len(trim)):  # going part of the way may pass a ceiling
        trim[k] = min(model.demand.ceiling[k] * (1 - 1e-12) / max(user_rate[k], 1e-300), 1.0)
    for i in range(len(members) * model.is_impaired):
        if members[i, 0] >= 0 and min(trim[members[i, 0]], trim[members[i, last]]) < 1:
            both = rate[i, 0] * trim[members[i, 0]], rate[i, last] * trim[members[i, last]]
            _real_shares(model, i, members[i], both, share[i])
    return _within_limits(model, members, share, at.price, over)


@routine
def _first_shares(model: Model, members: Ints, start: Plan, price: Floats, over: Floats) -> Floats:
    """Where to match first: as in ``start``, and where its users differ, as the prices suggest."""
    on, share = stacks_on(model.slot, model.noise, model.link, True), np.zeros(members.shape)
    ceiling, last, modest = model.demand.ceiling, members.shape[1] - 1, price.copy()
    for k in range(len(ceiling) * (start.shortfall > 0)):  # a missed floor's price says nothing
        modest[k] = min(price[k], model.demand.weight[k])
    modest[-1] = min(price[-1], len(members)) if start.shortfall > 0 else price[-1]
    for i in range(len(members)):
        if same(members[i], start.members[i]):
            assign(share[i], start.share[i])
        elif members[i, 0] >= 0:
            best_stack(on, i, members[i], modest)
            b = min(on.rate[0], ceiling[members[i, 0]])
            a = min(on.rate[last], ceiling[members[i, last]])
            _real_shares(model, i, members[i], (b, a), share[i])
    return _within_limits(model, members, share, price, over).plan.share


@routine
def best_powers(
    model: Model, members: Ints, start: Plan, price: Floats, to_beat: float, deadline_s: float
) -> Plan:
    """``members`` at their best powers. If plainly below ``to_beat``, only its prices count.

    A floor is met only if the powers need no scaling down, so while one is missed for that reason,
    the next stand-in holds back the excess.
    """
    stand_in, over, spared = (
        new_stand_in(model, members),
        np.zeros(len(members)),
        np.zeros(len(members)),
    )
    share = _first_shares(model, members, start, price, over) if model.is_impaired else start.share
    best, excess, last_dual = Plan(members, share, price, -np.inf, np.inf, 1.0), 0.0, -np.inf
    for turn in range(_MOST_MATCHES):
        unlike = match(model, members, share, stand_in) if model.is_impaired else 0.0
        for i in range(len(members) * (turn > 0)):
            stand_in.on.cap[i] = max(stand_in.on.cap[i] - spared[i], 0.0)
        budget = max(1 - total(stand_in.held_back) - excess, 1e-9)
        bar = to_beat - _DOUBT * unlike * stake(model, start)
        if unlike > _FAR and total(model.demand.floor) > 0:
            bar = -np.inf  # the stand-in may miss a floor that the next one meets
        at = best_prices(
            model, stand_in.members, stand_in.on, price, Goal(budget, bar, turn == 0, deadline_s)
        )
        if at.dual < bar or at.dual + _LAG * abs(at.dual - last_dual) < to_beat:
            break
        plan, more = _realise(model, members, stand_in, at, over)
        best, share, price = better_plan(best, plan), plan.share, at.price
        doubt = max(abs(at.dual - last_dual), abs(at.dual - best.merit))
        if unlike <= _ALIKE or doubt <= _ACCURACY * stake(model, best) or clock_s() >= deadline_s:
            break
        last_dual, is_short = at.dual, plan.shortfall > 0
        excess = 0.3 * excess + more * is_short
        for i in range(len(members)):
            spared[i] = 0.3 * spared[i] + over[i] * is_short
    return best if best.merit > -np.inf else Plan(members, share, at.price, -np.inf, np.inf, 1.0)


@routine
def with_flips(model: Model, plan: Plan, deadline_s: float) -> Plan:
    """Where cancellation is poor, a pair has two best splits: one for each user. Try the others."""
    for i in range(len(plan.members)):
        for m in range(2 * (plan.members.shape[1] == 2 and plan.members[i, -1] >= 0)):
            share = plan.share.copy()
            share[i, m], share[i, 1 - m] = total(plan.share[i]), 0.0
            start = Plan(plan.members, share, plan.price, plan.merit, plan.shortfall, plan.power)
            flipped = best_powers(model, plan.members, start, plan.price, plan.merit, deadline_s)
            plan = better_plan(plan, flipped)
    return plan
