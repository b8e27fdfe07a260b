"""The best powers for a fixed pairing under rate limits, on either link."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.debugging import debug_only
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import FEW_ULPS, MOST_EXPONENT, SIGNIFICANT, TINY
from mcnoma_service.solvers.core.slot import assign, total
from mcnoma_service.solvers.links.impairments import Stacked, least_shares, need, sinr_of
from mcnoma_service.solvers.prices.demand import UNDER_CEILING, aim
from mcnoma_service.solvers.searches.limits.members import best_stack, same, stacks_on
from mcnoma_service.solvers.searches.limits.model import Model, Plan, better_plan, scored, stake
from mcnoma_service.solvers.searches.limits.newton import Goal, Point, best_prices
from mcnoma_service.solvers.searches.limits.surrogate import Surrogate, match, new_surrogate
from mcnoma_service.solvers.searches.limits.tuning import TUNING

_HALVINGS = 60  # after which nothing is left of a double
# Between users who tie, the last bit of a price moves about this much rate.
_TIED_NATS = FEW_ULPS / TUNING.tie_break**2
_NEARLY = 0.01  # a rate that is further from its floor than this share was not meant to meet it


class _Realised(NamedTuple):
    plan: Plan
    user_rate: Floats
    excess: float  # the power that it wanted past the budget


@leaf
def _is_within_rounding(model: Model, k: int, rate: float, lacking: float) -> bool:
    """The higher the SNR, the nearer are the prices of users who tie, and the more a bit moves."""
    if lacking < min(_TIED_NATS, _NEARLY * rate):
        return True
    snr = 0.0
    for i in range(len(model.noise)):
        snr = max(snr, min(model.slot.cap[i], 1.0) / model.noise[i, k])
    return lacking < FEW_ULPS * snr / TUNING.tie_break


@routine
def _trims(model: Model, at: Point) -> Floats:
    """The factor on each user's rates that puts it exactly on the limit that it is at, or past."""
    trim = np.ones(len(model.demand.weight))
    for k in model.limited:
        rate = at.user_rate[k]
        target = aim(model.demand, k, at.price[k], rate).rate
        if rate > 0:
            is_on_target = abs(rate - target) < FEASIBILITY_TOLERANCE * target + 10 * FEW_ULPS
            wanted = target if is_on_target else rate
            lacking = model.demand.floor[k] - rate
            if lacking > 0 and _is_within_rounding(model, k, rate, lacking):
                wanted = model.demand.floor[k]
            trim[k] = min(wanted, model.demand.ceiling[k] * UNDER_CEILING) / rate
    return trim


@leaf
def _trim_stack(model: Model, members: Ints, trim: Floats, at: Point, rate: Floats) -> None:
    """What one member gains is taken from another who can spare it, so that the power is kept."""
    gained = 0.0
    for m in range(len(rate)):
        gained += rate[m] * (trim[members[m]] - 1)
        rate[m] *= trim[members[m]]
    for m in range(len(rate)):
        spare = at.user_rate[members[m]] - model.demand.floor[members[m]]
        if gained > 0 and rate[m] > gained and spare > len(model.limited) * max(gained, _TIED_NATS):
            rate[m] -= gained
            return


@leaf
def _real_shares(
    model: Model, i: int, members: Ints, rate: tuple[float, float], share: Floats
) -> float:
    """For the strong and the weak user's rates. Returns their sum."""
    b, a = members[0], members[len(members) - 1]
    bandwidth, is_pair = model.slot.bandwidth[i], len(members) > 1
    sinr = np.expm1(rate[0] / bandwidth), np.expm1(rate[1] / bandwidth) if is_pair else 0.0
    strong, weak = least_shares(model.link, b, (model.noise[i, b], model.noise[i, a]), sinr)
    share[len(share) - 1], share[0] = weak, strong
    return strong + weak


@formula
def _stack_shares(surrogate: Surrogate, i: int, rate: Floats, share: Floats) -> float:
    height = 0.0
    for m in range(len(rate)):
        if rate[m] > 0:
            sinr = np.expm1(rate[m] / surrogate.on.bandwidth[i])
            share[m] = sinr * (surrogate.on.noise[i, surrogate.members[i, m]] + height)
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
        if height > cap:
            for m in range(layers):
                share[i, m] *= cap / height
    for i in range(len(members)):
        stronger = 0.0
        for m in range(layers):
            share[i, m] /= max(power, 1.0)
        for m in range(layers):
            if share[i, m] > 0:
                k, weaker = members[i, m], share[i, m + 1] if m + 1 < layers else 0.0
                heard = Stacked(stronger, share[i, m], weaker)
                sinr = sinr_of(heard, 1 / model.noise[i, k], residual[k], distortion)
                user_rate[k] += slot.bandwidth[i] * capacity(sinr, 1.0)
                stronger += share[i, m]
    return _Realised(
        scored(model, members, share, price, user_rate), user_rate, max(power - 1, 0.0)
    )


@routine
def _realise(
    model: Model, members: Ints, surrogate: Surrogate, at: Point, over: Floats
) -> _Realised:
    """Turn rates into powers. This is feasible even if Newton's method was cut short.

    Where the real link needs far more power than its surrogate, the rates go only part of the way.
    """
    trim, share, last = _trims(model, at), np.zeros(members.shape), members.shape[1] - 1
    rate, user_rate = at.rate, np.zeros(len(trim))
    for i in range(len(members)):
        _trim_stack(model, surrogate.members[i], trim, at, rate[i])
        expected = _stack_shares(surrogate, i, rate[i], share[i]) + max(surrogate.held_back[i], 0.0)
        if model.is_impaired and members[i, 0] >= 0:
            strong = 0 if surrogate.members[i, 0] == members[i, 0] else last
            for _ in range(_HALVINGS):
                both = rate[i, strong], rate[i, last - strong]
                if _real_shares(model, i, members[i], both, share[i]) <= 2 * expected:
                    break
                for m in range(last + 1):
                    rate[i, m] = (rate[i, m] + surrogate.rate[i, m]) / 2
            rate[i, 0], rate[i, last] = both
            for m in range(last + 1):
                user_rate[members[i, m]] += rate[i, m]
    if model.is_impaired:  # going part of the way may pass a ceiling
        for k in range(len(trim)):
            trim[k] = min(model.demand.ceiling[k] * UNDER_CEILING / max(user_rate[k], TINY), 1.0)
        for i in range(len(members)):
            if members[i, 0] >= 0 and min(trim[members[i, 0]], trim[members[i, last]]) < 1:
                both = rate[i, 0] * trim[members[i, 0]], rate[i, last] * trim[members[i, last]]
                _real_shares(model, i, members[i], both, share[i])
    return _within_limits(model, members, share, at.price, over)


@leaf
def _lift_to_floors(model: Model, members: Ints, share: Floats, user_rate: Floats) -> None:
    """A user who is under its floor, and has no power in its place, takes enough from its partner.

    A surrogate that is matched at a rate of 0 says little about that user.
    """
    for i in range(len(members)):
        power = total(share[i])
        for m in range(2):
            k = members[i, m]
            lacking = model.demand.floor[k] - user_rate[k]
            if k >= 0 and share[i, m] == 0 and lacking > 0:
                sinr = np.expm1(min(lacking / model.slot.bandwidth[i], MOST_EXPONENT))
                wanted = need(sinr, 1.0 if m else model.link.residual[k], model.link.distortion)
                own = wanted.per_noise * model.noise[i, k] + wanted.per_power * power
                if own < power:
                    share[i, m], share[i, 1 - m] = own, power - own
                    user_rate[k] += lacking


@routine
def _first_shares(model: Model, members: Ints, start: Plan, price: Floats, over: Floats) -> Floats:
    """Where to match first: as in ``start``, and where its users differ, as the prices suggest."""
    on, share = stacks_on(model.slot, model.noise, model.link, True), np.zeros(members.shape)
    ceiling, last, modest = model.demand.ceiling, members.shape[1] - 1, price.copy()
    if start.shortfall > 0:  # a missed floor's price says nothing
        for k in range(len(ceiling)):
            modest[k] = min(price[k], model.demand.weight[k])
        modest[-1] = min(price[-1], len(members))
    for i in range(len(members)):
        if same(members[i], start.members[i]):
            assign(share[i], start.share[i])
        elif members[i, 0] >= 0:
            best_stack(on, i, members[i], modest)
            b = min(on.rate[0], ceiling[members[i, 0]])
            a = min(on.rate[last], ceiling[members[i, last]])
            _real_shares(model, i, members[i], (b, a), share[i])
    user_rate = _within_limits(model, members, share, price, over).user_rate
    if last == 1:
        _lift_to_floors(model, members, share, user_rate)
    return share


@debug_only
def _check_against_its_dual(model: Model, plan: Plan, at: Point) -> None:
    assert plan.power <= 1 + SIGNIFICANT and (plan.share >= 0).all()
    assert (plan.share.sum(axis=1) <= model.slot.cap * (1 + SIGNIFICANT)).all()
    if not model.is_impaired and plan.shortfall == 0:
        slack = TUNING.tie_break * (abs(at.dual) + model.ceiling_value + at.price[-1])
        assert plan.merit <= at.dual + model.slot.layers * slack + at.rounding


@routine
def best_powers(
    model: Model, members: Ints, start: Plan, price: Floats, to_beat: float, deadline_s: float
) -> Plan:
    """``members`` at their best powers. If plainly below ``to_beat``, only its prices count.

    A floor is met only if the powers need no scaling down, so while one is missed for that reason,
    the next surrogate holds back the excess.
    """
    surrogate, share = new_surrogate(model, members), start.share
    over, spared = np.zeros(len(members)), np.zeros(len(members))
    if model.is_impaired:
        share = _first_shares(model, members, start, price, over)
    best, excess, last_dual = Plan(members, share, price, -np.inf, np.inf, 1.0), 0.0, -np.inf
    for turn in range(TUNING.most_matches):
        unlike = 0.0
        if model.is_impaired:
            unlike = match(model, members, share, surrogate)
            for i in range(len(members)):
                surrogate.on.cap[i] = max(surrogate.on.cap[i] - spared[i], 0.0)
        budget = max(1 - total(surrogate.held_back) - excess, SIGNIFICANT)
        bar = to_beat - TUNING.doubt * unlike * stake(model, start)
        if unlike > TUNING.far and total(model.demand.floor) > 0:
            bar = -np.inf
        goal = Goal(budget, bar, turn == 0, deadline_s)
        at = best_prices(model, surrogate.members, surrogate.on, price, goal)
        change = abs(at.dual - last_dual)
        if clock_s() >= deadline_s:  # a longer search would never see these prices
            break
        if at.dual < bar or at.dual + 2 * change < to_beat:  # changes that halve add up to that
            break
        plan, _, more = _realise(model, members, surrogate, at, over)
        _check_against_its_dual(model, plan, at)
        best, share, price = better_plan(best, plan), plan.share, at.price
        has_settled = max(change, abs(at.dual - best.merit)) <= TUNING.settled * stake(model, best)
        if unlike <= SIGNIFICANT or has_settled:
            break
        last_dual, excess = at.dual, TUNING.memory * excess
        for i in range(len(members)):
            spared[i] *= TUNING.memory
        if plan.shortfall > 0:
            excess += more
            for i in range(len(members)):
                spared[i] += over[i]
    return best if best.merit > -np.inf else Plan(members, share, at.price, -np.inf, np.inf, 1.0)
