"""A surrogate for a real link: the ideal one that matches it near a pairing's present rates.

On a real link a pair's least power is P = (n_b x + n_a y + (n_b + ε n_a) x y) / D, for the SINRs x
and y of its strong and weak user, where D = 1 - κ x - κ y - (κ + ε + κ ε) x y. On an ideal one with
noises m <= m' and a bandwidth θ times narrower, it is m e^(θ u) + (m' - m) e^(θ v) - m', for the
pair's whole rate u and its weak user's rate v. The surrogate has the same slopes in both rates, and
θ gives it the steeper curvature of the two. The power that is left over is held back.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.precision import MOST_EXPONENT, NEGLIGIBLE
from mcnoma_service.solvers.core.slot import with_subcarriers
from mcnoma_service.solvers.links.impairments import Stacked, sinr_of
from mcnoma_service.solvers.searches.limits.members import Stacks, stacks_on
from mcnoma_service.solvers.searches.limits.model import Model


class Surrogate(NamedTuple):
    """On an ideal link it is the link itself."""

    on: Stacks  # only the members' noises are set
    members: Ints  # from the strongest here: where cancellation is poor, the two may swap
    held_back: Floats  # N
    rate: Floats  # N x M: where it matches, in the order of ``members``


@routine
def new_surrogate(model: Model, members: Ints) -> Surrogate:
    on = stacks_on(model.slot, model.noise, model.link, False)
    if model.is_impaired:
        slot = with_subcarriers(model.slot, model.slot.strength, on.bandwidth.copy(), on.cap.copy())
        on = stacks_on(slot, np.empty(on.noise.shape), model.link, False)
    return Surrogate(on, members.copy(), np.zeros(len(members)), np.zeros(members.shape))


@leaf
def match(model: Model, members: Ints, share: Floats, surrogate: Surrogate) -> float:
    """Fit it to the real link at ``share``. Returns how unlike an ideal one that is, 0 to 1."""
    on, last, distortion, unlike = surrogate.on, members.shape[1] - 1, model.link.distortion, 0.0
    for i in range(len(members)):
        b, a = members[i, 0], members[i, last] if last else -1
        if b < 0:
            continue
        strong, weak = share[i, 0], share[i, last] if a >= 0 else 0.0
        noise_b, noise_a = model.noise[i, b], model.noise[i, a] if a >= 0 else 0.0
        power, residual = strong + weak, model.link.residual[b]
        x = sinr_of(Stacked(0.0, strong, weak), 1 / noise_b, residual, distortion)
        y = sinr_of(Stacked(strong, weak, 0.0), 1 / noise_a, 0.0, distortion) if weak > 0 else 0.0
        both, cross = noise_b + residual * noise_a, distortion + residual + distortion * residual
        room = (noise_b * x + noise_a * y + both * x * y) / power if power > 0 else 1.0  # D
        room = min(max(room, NEGLIGIBLE), 1.0)
        brake_b, brake_a = distortion + cross * y, distortion + cross * x
        slope_b = (1 + x) * (noise_b + both * y + power * brake_b) / room
        slope_a = (1 + y) * (noise_a + both * x + power * brake_a) / room if a >= 0 else slope_b
        rate_b, rate_a = np.log1p(x), np.log1p(y)
        steepest = max((1 + x) * brake_b if x > 0 else 0.0, (1 + y) * brake_a if y > 0 else 0.0)
        most = min(max(MOST_EXPONENT / (rate_b + rate_a), 1.0), 1 / FEASIBILITY_TOLERANCE)
        stiffness = min(1 + 2 * steepest / room, most)  # θ, as far as rates keep their accuracy
        ideal_b = (1 + x) * (1 + y) * noise_b
        ideal_a = ideal_b + (1 + y) * (noise_a - noise_b) if a >= 0 else ideal_b
        unlike = max(max(unlike, 1 - ideal_b / slope_b), 1 - ideal_a / slope_a)

        if slope_a < slope_b:
            b, a, slope_b, slope_a, rate_b, rate_a = a, b, slope_a, slope_b, rate_a, rate_b
        least = slope_b / stiffness * np.exp(-stiffness * (rate_b + rate_a))
        other = least + (slope_a - slope_b) / stiffness * np.exp(-stiffness * rate_a)
        surrogate.members[i, last], surrogate.members[i, 0] = a, b
        bandwidth = model.slot.bandwidth[i]
        surrogate.rate[i, last], surrogate.rate[i, 0] = bandwidth * rate_a, bandwidth * rate_b
        on.noise[i, a if a >= 0 else b], on.noise[i, b] = other, least
        on.bandwidth[i] = bandwidth / stiffness
        own = least * np.expm1(stiffness * rate_b)
        own += (other + own) * np.expm1(stiffness * rate_a)
        surrogate.held_back[i] = power - own
        on.cap[i] = max(model.slot.cap[i] - surrogate.held_back[i], 0.0)
    return unlike
