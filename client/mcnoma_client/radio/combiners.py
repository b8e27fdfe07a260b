"""One stream for each user with several receive antennas, chosen with the other users in mind.

This is successive allocation (Tejera, Utschick, Bauch and Nossek, IEEE Trans. Inf. Theory, 2006),
with a soft projection. Users choose in order of strength. The first takes its strongest direction,
and the directions that are taken count for less with those who follow. With far more users than
transmit antennas all directions are damped alike, and the rest take their own strongest again.
"""

import numpy as np

from mcnoma.arrays import Complexes

# A direction that is taken counts for 1 / (1 + this), so a user gives up at most 10 dB to avoid
# another. More gains a little at high SNR, and loses more at low SNR.
_AVOIDANCE = 10.0

REDUCED = (
    "Each user's channel was reduced to one stream. The bound, the gap and 'optimal' are for that "
    "reduced channel: other receive directions, or more streams, may carry more."
)


def choose_combiners(channel: Complexes) -> Complexes:
    """From ... x users x receive x transmit antennas, unit vectors over the receive antennas.

    A user's stream is then ``combiner @ channel``, with no conjugate.
    """
    *outer, users, receivers, antennas = channel.shape
    flat = channel.reshape(-1, users, receivers, antennas)
    strength = np.linalg.norm(flat, 2, axis=(2, 3), keepdims=True)
    # Scaled alike, a weak user's direction is avoided as much as a strong one's.
    damped = flat / np.where(strength > 0, strength, 1)
    combiners, each = np.zeros(flat.shape[:3], np.complex128), np.arange(len(flat))
    for user in np.argsort(-strength[..., 0, 0], kind="stable").T:
        left, size, right = np.linalg.svd(damped[each, user], full_matrices=False)
        combiners[each, user] = left[..., 0].conj()
        taken = right[:, None, :1]
        kept = 1 / np.sqrt(1 + _AVOIDANCE * size[:, 0, None, None, None] ** 2)
        damped -= (1 - kept) * (damped @ taken.conj().swapaxes(2, 3)) * taken
    return combiners.reshape(*outer, users, receivers)


def combined(combiners: Complexes, channel: Complexes) -> Complexes:
    stream: Complexes = np.einsum("...r,...rt->...t", combiners, channel)
    return stream
