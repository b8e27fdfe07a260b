"""A good pair for one subcarrier at a given power, in a few passes over the users."""

from typing import NamedTuple

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import formula, leaf
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.links.impairments import Receiver, best_split, need, pair_nats


class Bidders(NamedTuple):
    """One value a user."""

    price: Floats
    left: Floats  # nats below the ceiling
    room: Floats  # the SINR that would carry them all in one place
    residual: Floats
    score: Floats  # working memory


class Subcarrier(NamedTuple):
    noise: Floats  # by user
    bandwidth: float
    power: float
    distortion: float  # κ P


class Pair(NamedTuple):
    worth: float
    strong: int
    weak: int  # the same as ``strong`` if that is alone
    strong_rate: float
    weak_rate: float


@formula
def _pair(users: Bidders, on: Subcarrier, one: int, other: int) -> Pair:
    """The best split, moved so that neither user is given more than it has left."""
    first = on.noise[one] <= on.noise[other]
    strong = Receiver(
        _either(first, users.price[one], users.price[other]),
        min(on.noise[one], on.noise[other]) + on.distortion,
    )
    weak = Receiver(
        _either(first, users.price[other], users.price[one]),
        max(on.noise[one], on.noise[other]) + on.distortion,
    )
    residual = _either(first, users.residual[one], users.residual[other])
    most = need(_either(first, users.room[one], users.room[other]), residual, 0.0)
    weak_room = _either(first, users.room[other], users.room[one])
    split = best_split(strong, weak, residual, on.power)
    split = max(split, (on.power - weak_room * weak.noise) / (1 + weak_room))
    split = min(split, most.per_noise * strong.noise + most.per_power * on.power)
    nats = pair_nats(strong, weak, residual, on.power, split)
    rate_b = min(on.bandwidth * nats.strong, _either(first, users.left[one], users.left[other]))
    rate_a = min(on.bandwidth * nats.weak, _either(first, users.left[other], users.left[one]))
    worth, b = strong.weight * rate_b + weak.weight * rate_a, one if first else other
    return Pair(worth, b, one + other - b, rate_b, rate_a)


@formula
def _either(first: bool, one: float, other: float) -> float:
    """A choice between values that are both read already, which vectorises."""
    return one if first else other


@formula
def _highest(score: Floats) -> int:
    best, most = 0, score[0]
    for k in range(len(score)):
        best, most = k if score[k] > most else best, max(most, score[k])
    return best


@formula
def _alone(users: Bidders, on: Subcarrier, k: int) -> float:
    return float(min(on.bandwidth * capacity(on.power, on.noise[k] + on.distortion), users.left[k]))


@leaf
def good_pair(users: Bidders, on: Subcarrier, looks: int) -> Pair:
    """The best user alone, then its best partner, then that one's best partner, and so on."""
    score = users.score
    for k in range(len(score)):
        score[k] = users.price[k] * _alone(users, on, k)
    latest = _highest(score)
    best = Pair(score[latest], latest, latest, _alone(users, on, latest), 0.0)
    for _ in range(looks):
        for k in range(len(score)):
            score[k] = _pair(users, on, latest, k).worth
        score[latest] = 0.0
        partner = _highest(score)
        if not score[partner] > best.worth * (1 + SIGNIFICANT):
            break
        best, latest = _pair(users, on, latest, partner), partner
    return best
