"""An allocation in one pass over the subcarriers, in a scattered order.

Each subcarrier takes its share of the power that is left, and the best pair among the users with
bits left. A user's price falls while it is ahead of the pace that would just drain its buffer, and
rises while it is behind the pace that would just meet its floor. So users take only their better
subcarriers, and identical subcarriers are shared out.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import NEGLIGIBLE
from mcnoma_service.solvers.core.subcarriers import scattered
from mcnoma_service.solvers.links.impairments import least_shares
from mcnoma_service.solvers.prices.demand import PENALTY
from mcnoma_service.solvers.searches.limits.model import (
    Model,
    Plan,
    better_plan,
    is_drained,
    scored,
)
from mcnoma_service.solvers.searches.limits.quick_pair import Bidders, Pair, Subcarrier, good_pair

_LOWEST = 1e-12
_FIRST_GAIN, _LATER_GAINS = 0.25, (0.08, 0.04)


class Pass(NamedTuple):
    price: Floats  # to start from
    gain: float  # the step in ln(price) for being one place ahead
    looks: int  # for a better partner, on each subcarrier
    urgent: float  # floors go first once they need this share of the subcarriers that are left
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
        band += model.slot.bandwidth[i] * (model.slot.cap[i] > 0)
    left, room = np.full(count, 1e100), np.full(count, 1e80)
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
        lower[k] = min(lower[k] * (1 + min(step[k] * part * min(left[k], 1e100), 1.0)), 1.0)
        lift[k] = min(lift[k] * (1 + min(step[k] * part * lacking[k], 1.0)), PENALTY)
    for k in range(len(weight)):
        pacer.users.price[k] = weight[k] * lower[k] * (lift[k] if lacking[k] > 0 else 1.0)
        pacer.mean_price[k] += weight[k] * lower[k] * lift[k]


@formula
def _serve(model: Model, pacer: _Pacer, on: Subcarrier, pair: Pair, capped: bool) -> None:
    """The prices of the users served fall. What a watt more would earn estimates power's cost."""
    a = pair.weak
    top_price = model.demand.weight[a] * pacer.lower[a] * pacer.lift[a]
    pacer.mean_price[-1] += top_price * on.bandwidth / (on.noise[a] + on.power) * (not capped)
    for k, rate in (pair.strong, pair.strong_rate), (pair.weak, pair.weak_rate):
        fall = np.exp(-min(pacer.step[k] * rate, 1.0))
        pacer.lift[k] = max(pacer.lift[k] * fall, 1.0)
        if model.demand.ceiling[k] < np.inf:
            pacer.lower[k] = max(pacer.lower[k] * fall, _LOWEST)


@routine
def _mean_prices(model: Model, pacer: _Pacer, turns: int) -> Floats:
    (weight, floor, ceiling), price = model.demand, pacer.mean_price
    for k in range(len(weight)):
        low = weight[k] if ceiling[k] == np.inf else _LOWEST * weight[k]
        price[k] = min(max(price[k] / turns, low), PENALTY if floor[k] > 0 else weight[k])
    price[-1] = max(price[-1] / turns, model.least_cost)
    return price


@leaf
def _put_floors_first(model: Model, pacer: _Pacer, most_places: float, lacking: Floats) -> None:
    places = 0.0
    for k in model.limited:
        places += 1 + lacking[k] / model.place_rate[k] if lacking[k] > 0 else 0.0
    if places > most_places:
        for k in model.limited:
            pacer.users.price[k] = 1e3 * pacer.lift[k] if lacking[k] > 0 else pacer.users.price[k]


@formula
def _set_left(users: Bidders, k: int, left: float, bandwidth: float) -> None:
    users.left[k], users.room[k] = left, np.expm1(min(left / bandwidth, 180.0))


@routine
def pace(model: Model, start: Pass) -> Plan:
    """Past the deadline, the remaining subcarriers stay empty."""
    (_, floor, ceiling), slot, pacer = model.demand, model.slot, _new_pacer(model, start)
    shape = len(model.noise), slot.layers
    members, share = np.full(shape, -1, np.int32), np.zeros(shape)
    users, user_rate, lacking = pacer.users, np.zeros(len(floor)), floor.copy()
    band_left, spare, mean_bandwidth = pacer.band, 1.0, pacer.band / shape[0]
    for k in model.limited:
        _set_left(users, k, ceiling[k] * (1 - 1e-12), mean_bandwidth)

    for turn in range(shape[0]):
        i = scattered(turn, shape[0])
        if turn % 16 == 15 and clock_s() >= start.deadline_s:
            break
        bandwidth = slot.bandwidth[i] * (slot.cap[i] > 0)
        part, band_left = bandwidth / max(band_left, bandwidth, NEGLIGIBLE), band_left - bandwidth
        power = min(slot.cap[i], spare * part)
        on = Subcarrier(model.noise[i], bandwidth, power, model.link.distortion * power)
        _wait(model, pacer, part, users.left, lacking)
        _put_floors_first(model, pacer, start.urgent / part, lacking)
        pair = good_pair(users, on, start.looks * (slot.layers > 1))
        if not pair.worth > NEGLIGIBLE:
            continue

        _serve(model, pacer, on, pair, slot.cap[i] < part)
        b, a = pair.strong, pair.weak
        sinr = np.expm1(pair.strong_rate / bandwidth), np.expm1(pair.weak_rate / bandwidth)
        shares = least_shares(model.link, b, (on.noise[b], on.noise[a]), sinr)
        scale = min(power / (shares.strong + shares.weak), 1.0)  # only rounding takes it below 1
        for m in range(1 + (a != b)):
            k, rate = (a, pair.weak_rate) if m else (b, pair.strong_rate)
            members[i, m], share[i, m] = k, scale * shares[m]
            spare, user_rate[k] = max(spare - share[i, m], 0.0), user_rate[k] + rate
            lacking[k] = max(floor[k] * (1 - 1e-9) - user_rate[k], 0.0)
            if ceiling[k] < np.inf:
                _set_left(users, k, users.left[k] - rate, mean_bandwidth)
    return scored(model, members, share, _mean_prices(model, pacer, shape[0]), user_rate)


@routine
def first_plan(model: Model, deadline_s: float) -> Plan:
    """The best of a few passes, each from the last one's prices. The first is never cut short."""
    best = latest = pace(model, Pass(model.demand.weight, _FIRST_GAIN, 1, 0.5, np.inf))
    for gain in _LATER_GAINS:
        if clock_s() < deadline_s and not is_drained(model, best):
            latest = pace(model, Pass(latest.price, gain, 2, 1.0, deadline_s))
            best = better_plan(best, latest)
    return best
