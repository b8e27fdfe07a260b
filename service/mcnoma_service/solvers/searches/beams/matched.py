"""One beam a subcarrier, matched to one user: the plain scheme that no uncut answer is below.

A matched beam gives its user the power gain summed over the antennas. So choosing the users is the
slot with one antenna and those gains, without pairing.
"""

import numpy as np

from mcnoma.arrays import Floats, Indices
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import kernel
from mcnoma_service.solvers.core.precision import NEGLIGIBLE
from mcnoma_service.solvers.searches.beams.array import Array
from mcnoma_service.solvers.searches.beams.choice import Beams
from mcnoma_service.solvers.searches.beams.tuning import TUNING


def matched_beams(array: Array, like: Beams, owner: Indices) -> Beams:
    """With the shapes and Gram matrices of ``like``. ``owner`` has a user for each subcarrier."""
    own = array.channel[np.arange(len(owner)), owner]
    own /= np.maximum(abs(own).max(axis=1, keepdims=True), NEGLIGIBLE)
    norm = np.linalg.norm(own, axis=1)
    is_used = (norm > 0) & (array.hz > 0)
    owners, precoders = np.full_like(like.owners, -1), np.zeros_like(like.precoders)
    owners[is_used, 0], precoders[is_used, 0] = (
        owner[is_used],
        own[is_used].conj() / norm[is_used, None],
    )
    coupling = np.zeros_like(like.coupling)
    coupling[..., 0] = abs(np.einsum("nkt,nt->nk", array.channel, precoders[:, 0])) ** 2
    return like._replace(owners=owners, precoders=precoders, coupling=coupling)


@kernel
def _lagrangian(snr: Floats, weights: Floats, hz: Floats, most_snr: Floats, price: float) -> float:
    """The least of a few. Each next price is the one that would have spent the budget."""
    least = np.inf
    for _ in range(TUNING.matched_prices):
        bound, spent = price, 0.0
        for i in range(len(hz)):
            best = best_power = 0.0
            for k in range(len(weights)):
                enough = most_snr[k] / snr[k, i]
                power = min(max(weights[k] * hz[i] / price - 1 / snr[k, i], 0.0), enough, 1.0)
                profit = weights[k] * hz[i] * capacity(power * snr[k, i], 1.0) - price * power
                if profit > best:
                    best, best_power = profit, power
            bound, spent = bound + best, spent + best_power
        least, price = min(least, bound), price * max(spent, 1 / 2 / len(hz))
    return least


def most_with_matched_beams(array: Array, value: float) -> float:
    """A bound on that scheme. It is tightest where the scheme is worth about ``value``."""
    unit = array.problem.weights.max() / np.log(2)
    most_snr = np.minimum(
        1 / (max(array.link.distortion, NEGLIGIBLE) * array.gap), 2**array.top - 1
    )
    # The budget is worth no more than the value, nor than the top weight's bandwidth.
    price = max(min(value / (unit or 1.0), array.hz.sum()) / 2, NEGLIGIBLE)
    return float(unit * _lagrangian(array.snr, array.weights, array.hz, most_snr, float(price)))
