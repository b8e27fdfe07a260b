"""An allocation in one pass over the subcarriers, in a scattered order.

Each subcarrier takes its share of the power that is left, and the best pair among the users with
bits left. A user's price falls while it is ahead of the pace that would just drain its buffer, and
rises while it is behind the pace that would just meet its floor. So users take only their better
subcarriers, and identical subcarriers are shared out. This is online dual mirror descent (Balseiro,
Lu and Mirrokni, 2020), as advertisers use it to pace a budget.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import (
    HUGE,
    MOST_EXPONENT,
    NEGLIGIBLE,
    ROUNDING_MARGIN,
    SIGNIFICANT,
)
from mcnoma_service.solvers.core.subcarriers import scattered
from mcnoma_service.solvers.links.impairments import least_shares
from mcnoma_service.solvers.prices.demand import PENALTY, UNDER_CEILING
from mcnoma_service.solvers.searches.limits.model import (
    Model,
    Plan,
    better_plan,
    is_drained,
    scored,
)
from mcnoma_service.solvers.searches.limits.quick_pair import Bidders, Pair, Subcarrier, good_pair
from mcnoma_service.solvers.searches.limits.tuning import TUNING


class Pass(NamedTuple):
    price: Floats  # to start from
    gain: float  # the step in ln(price) for being one place ahead
    looks: int  # for a better partner, on each subcarrier
    urgent: float  # floors go first once they need this share of the subcarriers that are left
    power: float  # to share out, as a share of the budget
    deadline_s: float


class _Pacer(NamedTuple):
    """A user's price is its weight x ``lower`` x ``lift``."""

    users: Bidders
    lower: Floats  # at most 1, for a ceiling
    lift: Floats  # at least 1, for a floor
    step: Floats  # in ln(price), for a nat
    mean_price: Floats  # K + 1: sums, until ``_mean_prices`` divides them
    band: float  # of the subcarriers that are not blanked


@routine
def _new_pacer(model: Model, start: Pass) -> _Pacer:
    weight, count, band = model.demand.weight, len(model.place_rate), NEGLIGIBLE
    for i in range(len(model.noise)):
        if model.slot.cap[i] > 0:
            band += model.slot.bandwidth[i]
    left, room = np.full(count, HUGE), np.full(count, np.exp(MOST_EXPONENT))
    users = Bidders(np.empty(count), left, room, model.link.residual.copy(), np.empty(count))
    pacer = _Pacer(
        users, np.empty(count), np.empty(count), np.empty(count), np.zeros(count + 1), band
    )
    for k in range(count):
        ratio = start.price[k] / weight[k] if weight[k] > 0 else 1.0
        pacer.lower[k], pacer.lift[k] = min(ratio, 1.0), max(ratio, 1.0)
        pacer.step[k] = start.gain / max(model.place_rate[k], NEGLIGIBLE)
    return pacer


@leaf
def _wait(model: Model, pacer: _Pacer, part: float, left: Floats, lacking: Floats) -> None:
    """Prices rise as ``part`` of the time for sending ``left`` and ``lacking`` goes by."""
    weight, lower, lift, step = model.demand.weight, pacer.lower, pacer.lift, pacer.step
    for k in range(len(weight)):
        lower[k] = min(lower[k] * (1 + min(step[k] * part * min(left[k], HUGE), 1.0)), 1.0)
        lift[k] = min(lift[k] * (1 + min(step[k] * part * lacking[k], 1.0)), PENALTY)
    for k in range(len(weight)):
        pacer.users.price[k] = weight[k] * lower[k] * (lift[k] if lacking[k] > 0 else 1.0)
        pacer.mean_price[k] += weight[k] * lower[k] * lift[k]


@formula
def _serve(model: Model, pacer: _Pacer, on: Subcarrier, pair: Pair, capped: bool) -> None:
    """The prices of the users served fall. What a watt more would earn estimates power's cost."""
    a = pair.weak
    top_price = model.demand.weight[a] * pacer.lower[a] * pacer.lift[a]
    if not capped:
        pacer.mean_price[-1] += top_price * on.bandwidth / (on.noise[a] + on.power)
    for k, rate in (pair.strong, pair.strong_rate), (pair.weak, pair.weak_rate):
        fall = np.exp(-min(pacer.step[k] * rate, 1.0))
        pacer.lift[k] = max(pacer.lift[k] * fall, 1.0)
        if model.demand.ceiling[k] < np.inf:
            pacer.lower[k] = max(pacer.lower[k] * fall, ROUNDING_MARGIN)


@routine
def _mean_prices(model: Model, pacer: _Pacer, turns: int) -> Floats:
    (weight, floor, ceiling), price = model.demand, pacer.mean_price
    for k in range(len(weight)):
        low = weight[k] if ceiling[k] == np.inf else ROUNDING_MARGIN * weight[k]
        price[k] = min(max(price[k] / turns, low), PENALTY if floor[k] > 0 else weight[k])
    price[-1] = max(price[-1] / turns, model.least_cost)
    return price


@leaf
def _put_floors_first(model: Model, pacer: _Pacer, most_places: float, lacking: Floats) -> None:
    places = 0.0
    for k in model.limited:
        if lacking[k] > 0:
            places += 1 + lacking[k] / model.place_rate[k]
    if places > most_places:
        for k in model.limited:
            if lacking[k] > 0:
                pacer.users.price[k] = TUNING.urgent_price * pacer.lift[k]


@formula
def _set_left(users: Bidders, k: int, left: float, bandwidth: float) -> None:
    users.left[k], users.room[k] = left, np.expm1(min(left / bandwidth, MOST_EXPONENT))


@routine
def pace(model: Model, start: Pass) -> Plan:
    """Past the deadline, the remaining subcarriers stay empty."""
    (_, floor, ceiling), slot, pacer = model.demand, model.slot, _new_pacer(model, start)
    shape = len(model.noise), slot.layers
    members, share = np.full(shape, -1, np.int32), np.zeros(shape)
    users, user_rate, lacking = pacer.users, np.zeros(len(floor)), floor.copy()
    band_left, spare, mean_bandwidth = pacer.band, start.power, pacer.band / shape[0]
    for k in model.limited:
        _set_left(users, k, ceiling[k] * UNDER_CEILING, mean_bandwidth)

    for turn in range(shape[0]):
        i = scattered(turn, shape[0])
        if (turn + 1) % TUNING.clock_every == 0 and clock_s() >= start.deadline_s:
            break
        bandwidth = slot.bandwidth[i] if slot.cap[i] > 0 else 0.0
        part, band_left = bandwidth / max(band_left, bandwidth + NEGLIGIBLE), band_left - bandwidth
        power = min(slot.cap[i], spare * part)
        on = Subcarrier(model.noise[i], bandwidth, power, model.link.distortion * power)
        _wait(model, pacer, part, users.left, lacking)
        _put_floors_first(model, pacer, start.urgent / max(part, NEGLIGIBLE), lacking)
        pair = good_pair(users, on, start.looks if slot.layers > 1 else 0)
        if not pair.worth > NEGLIGIBLE:
            continue

        _serve(model, pacer, on, pair, slot.cap[i] < part)
        b, a = pair.strong, pair.weak
        sinr = np.expm1(pair.strong_rate / bandwidth), np.expm1(pair.weak_rate / bandwidth)
        shares = least_shares(model.link, b, (on.noise[b], on.noise[a]), sinr)
        scale = min(power / (shares.strong + shares.weak), 1.0)  # only rounding takes it below 1
        for m in range(1 if a == b else 2):
            k, rate = (a, pair.weak_rate) if m else (b, pair.strong_rate)
            members[i, m], share[i, m] = k, scale * shares[m]
            spare, user_rate[k] = max(spare - share[i, m], 0.0), user_rate[k] + rate
            lacking[k] = max(floor[k] * (1 - SIGNIFICANT) - user_rate[k], 0.0)
            if ceiling[k] < np.inf:
                _set_left(users, k, users.left[k] - rate, mean_bandwidth)
    return scored(model, members, share, _mean_prices(model, pacer, shape[0]), user_rate)


@routine
def first_plan(model: Model, power: float, deadline_s: float) -> Plan:
    """The best of a few passes, each from the last one's prices. The first is never cut short."""
    gain = TUNING.first_pace
    best = latest = pace(model, Pass(model.demand.weight, gain, 1, 1 / 2, power, np.inf))
    for _ in range(TUNING.passes - 1):
        if clock_s() < deadline_s and not is_drained(model, best):
            gain *= TUNING.pace_fall
            latest = pace(model, Pass(latest.price, gain, 2, 1.0, power, deadline_s))
            best = better_plan(best, latest)
    return best


@routine
def later_pass(model: Model, price: Floats, deadline_s: float) -> Plan:
    """From prices that already allow for the floors."""
    gain = TUNING.first_pace * TUNING.pace_fall ** (TUNING.passes - 1)
    return pace(model, Pass(price, gain, 2, np.inf, 1.0, deadline_s))
