"""A subcarrier's value at a given power: the best of its users alone and of its pairs."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import NEGLIGIBLE
from mcnoma_service.solvers.core.slot import Slot, descending
from mcnoma_service.solvers.links.impairments import Impairments, Receiver, best_split, pair_nats
from mcnoma_service.solvers.links.shannon.tuning import TUNING

BATCH = TUNING.batch  # the powers that are evaluated at once
_MOST_CURVATURE = 0.25  # of ln(1 + P / n) against ln P


class Contenders(NamedTuple):
    """Each subcarrier's users that may be worth a place, from the heaviest.

    As on the ideal link, a user beaten in both w and w / n is off the *front*, and is never the
    best choice alone or as the weak user. It may be the strong one if its receiver is better.
    """

    user: Ints  # N x K
    on_front: Ints  # N x K
    size: Ints  # N: how many there are
    first_watt: Floats  # N: the largest w / n, times the bandwidth
    heaviest: Floats  # N: the largest w, times the bandwidth


class Samples(NamedTuple):
    """One value a sample."""

    power: Floats
    value: Floats
    bend: Floats  # the most that the value's slope against ln P can fall, per ln P, up to here
    pair: Floats  # strong x K + weak, the same user if alone; in floats so that loops vectorise


@routine
def contenders(slot: Slot, link: Impairments) -> Contenders:
    users, subcarriers = slot.strength.shape
    found = Contenders(
        np.empty((subcarriers, users), np.int32),
        np.empty((subcarriers, users), np.int32),
        np.empty(subcarriers, np.int32),
        np.empty(subcarriers),
        np.empty(subcarriers),
    )
    order, worth = descending(slot.weight), np.empty(users)
    for i in range(subcarriers):
        count, record, record_residual = 0, NEGLIGIBLE, 0.0
        for k in order:
            own, residual = slot.weight[k] * slot.strength[k, i], link.residual[k]
            beaten = own <= record and (residual >= record_residual or slot.layers == 1)
            if own <= record and not beaten:
                for x in range(count):
                    beaten |= (own <= worth[x]) & (residual >= link.residual[found.user[i, x]])
            if not beaten and own > NEGLIGIBLE:
                found.user[i, count], found.on_front[i, count], worth[count] = k, own > record, own
                count += 1
                if own > record:
                    record, record_residual = own, residual
        found.size[i], found.first_watt[i] = count, record * slot.bandwidth[i]
        found.heaviest[i] = slot.weight[found.user[i, 0]] * slot.bandwidth[i] if count else 0.0
    return found


@formula
def _keep_best(out: Samples, s: int, value: float, pair: float) -> None:
    best, best_pair = out.value[s], out.pair[s]
    out.value[s], out.pair[s] = max(value, best), pair if value > best else best_pair


@leaf
def evaluate(
    slot: Slot, link: Impairments, who: Contenders, i: int, paired: bool, out: Samples
) -> None:
    """Fill in subcarrier ``i``'s value and best pair at each of ``out.power``."""
    users, bandwidth, distortion = len(slot.weight), slot.bandwidth[i], link.distortion
    samples = len(out.power)  # a constant would have LLVM unroll the loops, and not vectorise them
    for s in range(samples):
        out.value[s] = out.pair[s] = out.bend[s] = 0.0
    for x in range(who.size[i]):
        if not who.on_front[i, x]:
            continue
        a = who.user[i, x]
        weight_a, noise_a = slot.weight[a] * bandwidth, 1 / slot.strength[a, i]
        for s in range(samples):
            power = out.power[s]
            alone = weight_a * capacity(power, noise_a + distortion * power)
            _keep_best(out, s, alone, a * users + a)
        for s in range(samples):
            curvature = min(_MOST_CURVATURE, (1 + distortion) * out.power[s] * slot.strength[a, i])
            out.bend[s] = max(out.bend[s], 2 * weight_a * curvature)
        if not paired:
            continue
        for y in range(x + 1, who.size[i]):
            b = who.user[i, y]
            weight_b, noise_b, residual = (
                slot.weight[b] * bandwidth,
                1 / slot.strength[b, i],
                link.residual[b],
            )
            if weight_b * noise_a <= weight_a * noise_b:
                continue
            for s in range(samples):
                power = out.power[s]
                strong = Receiver(weight_b, noise_b + distortion * power)
                weak = Receiver(weight_a, noise_a + distortion * power)
                split = best_split(strong, weak, residual, power)
                nats = pair_nats(strong, weak, residual, power, split)
                _keep_best(out, s, weight_b * nats.strong + weight_a * nats.weak, b * users + a)
