"""What a slot's band could do for each user, and who got how much of it."""

from typing import NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats, Ints
from mcnoma.validate import extremes

_CODING_LOSS = 1.7  # in SINR, of a table's rows against Shannon's rate
_LEAST_RATE = 1e-4  # of the best user's, so that no weight is infinite


class Band(NamedTuple):
    """An estimate, at equal power. The arrays are by user."""

    alone_bits: Floats  # in this slot, with all of the band
    usable_share: Floats  # of the band, on which it reaches any MCS
    least_share: float  # that anyone can be given: a subcarrier
    resent_share: float


def band_of(problem: Problem, slot_s: float) -> Band:
    width_hz = np.where(problem.subcarrier_power_cap_w > 0, problem.subcarrier_bandwidth_hz, 0.0)
    share = width_hz / (width_hz.sum() or 1.0)
    power_w = np.minimum(problem.power_budget_w * share, problem.subcarrier_power_cap_w)
    snr = problem.gain * (power_w / problem.noise_power_w)
    sinr = snr / (1 + problem.evm**2 * snr)
    if (table := problem.mcs_table) is None:
        efficiency, is_usable = np.log2(1 + sinr), sinr > 0
    else:
        efficiency = np.minimum(
            np.log2(1 + sinr / _CODING_LOSS), extremes(table.spectral_efficiency)[1]
        )
        is_usable = sinr >= 10 ** (extremes(table.required_sinr_db)[0] / 10)
    bits = efficiency @ width_hz * slot_s
    resent = {n for block in problem.retransmissions for n in block.subcarriers}
    return Band(
        np.maximum(bits, _LEAST_RATE * extremes(bits)[1] or 1.0),
        is_usable @ share,
        1 / max(int(np.count_nonzero(share)), 1),
        sum(share.item(n) for n in resent),
    )


def held_shares(users: Ints, width: Floats, num_users: int) -> Floats:
    """By user. ``users`` is layers x subcarriers [x beams]. A subcarrier is split evenly."""
    places = (users >= 0).nonzero()
    subcarrier = places[1]
    share = width[subcarrier] / (width.sum() * np.bincount(subcarrier)[subcarrier])
    return np.bincount(users[places], share, num_users).astype(float)
