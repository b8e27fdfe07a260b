"""The link in the kernels' units: from SINRs to the least powers, and from powers to SINRs."""

from typing import NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats
from mcnoma.link import TIE_TOLERANCE
from mcnoma.validate import constant
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import formula
from mcnoma_service.solvers.core.precision import FEW_ULPS, HUGE

# Two users may cancel in either order if their noises are within this factor. An answer keeps
# inside the checker's tolerance, and a bound outside it, whichever way they round.
_TIE_DOUBT = 10 * FEW_ULPS
SURELY_TIED, PERHAPS_TIED = 1 + TIE_TOLERANCE - _TIE_DOUBT, 1 + TIE_TOLERANCE + _TIE_DOUBT
OUT_OF_REACH = HUGE  # a power past every cap


class Impairments(NamedTuple):
    residual: Floats  # K: ε
    distortion: float  # κ


class Need(NamedTuple):
    """What a user needs for some SINR: the power ``per_noise`` n + ``per_power`` P.

    P is the subcarrier's whole power. A silent user needs (0, 0).
    """

    per_noise: float
    per_power: float


class Receiver(NamedTuple):
    weight: float
    noise: float  # with the transmitter's distortion, κ P, in it


class Nats(NamedTuple):
    """Rates for each unit of bandwidth."""

    strong: float
    weak: float


class Shares(NamedTuple):
    """Powers, as shares of the budget."""

    strong: float
    weak: float


class Stacked(NamedTuple):
    """The powers on a subcarrier, as one of its users meets them."""

    stronger: float  # of users whose signals it cannot cancel
    own: float
    weaker: float  # of those that it cancels


def impairments(problem: Problem) -> Impairments:
    residual = problem.residual_interference
    return Impairments(
        constant(problem.num_users, 0.0) if residual is None else residual, problem.evm**2
    )


@formula
def sinr_of(power: Stacked, strength: float, residual: float, distortion: float) -> float:
    """The link model itself, for a user whose gain over noise is ``strength``."""
    whole = power.stronger + power.own + power.weaker
    heard = power.stronger + residual * power.weaker + distortion * whole
    return power.own * strength / (1 + strength * heard)


@formula
def need(sinr: float, heard: float, distortion: float) -> Need:
    """``heard`` is the share of its partner's power that the user hears: ε, or 1 if it is weak.

    Solve SINR = p / (n + heard (P - p) + κ P) for p.
    """
    per_noise = sinr / (1 + heard * sinr)
    return Need(per_noise, per_noise * (heard + distortion))


@formula
def least_power(fixed: float, per_power: float) -> float:
    """The P that two users' needs add up to, given the sums of their two terms."""
    return fixed / (1 - per_power) if per_power < 1 else OUT_OF_REACH


@formula
def best_split(strong: Receiver, weak: Receiver, residual: float, power: float) -> float:
    """The strong user's part of ``power`` at which the pair's weighted rate has its local peak.

    With x for that part and c for all that the strong user would hear at x = 0, the slope has the
    sign of w_b c (n_a + x) - w_a (c + (1 - ε) x)(c - ε x). That is convex, so the peak is its
    smaller root. Either user alone may still be better.
    """
    heard = strong.noise + residual * power
    square = weak.weight * residual * (1 - residual) / heard
    fall = weak.weight * (1 - 2 * residual) - strong.weight
    lead = strong.weight * weak.noise - weak.weight * heard
    discriminant = fall * fall - 4 * square * lead
    root = 2 * lead / (fall + np.sqrt(max(discriminant, 0.0)))
    inside = root if (fall > 0) & (discriminant >= 0) else power
    return min(inside, power) if lead > 0 else 0.0


@formula
def pair_nats(
    strong: Receiver, weak: Receiver, residual: float, power: float, split: float
) -> Nats:
    return Nats(
        capacity(split, strong.noise + residual * (power - split)),
        capacity(power - split, weak.noise + split),
    )


@formula
def least_shares(
    link: Impairments, b: int, noise: tuple[float, float], sinr: tuple[float, float]
) -> Shares:
    """For the strong user ``b`` and a weak one, with those noises and SINRs. Either may be 0."""
    strong = need(sinr[0], link.residual[b] if sinr[1] > 0 else 0.0, link.distortion)
    weak = need(sinr[1], 1.0 if sinr[0] > 0 else 0.0, link.distortion)
    fixed_strong, fixed_weak = strong.per_noise * noise[0], weak.per_noise * noise[1]
    power = least_power(fixed_strong + fixed_weak, strong.per_power + weak.per_power)
    return Shares(fixed_strong + strong.per_power * power, fixed_weak + weak.per_power * power)
