"""The cell of Sun, Ng, Ding and Schober: a ring of users with independent Rayleigh fading."""

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats

INNER_RADIUS_M = 30.0
OUTER_RADIUS_M = 600.0
PATH_LOSS_EXPONENT = 3.6
PATH_LOSS_AT_1_M_DB = 40.4  # free space at 2.5 GHz; the paper gives no intercept
NOISE_POWER_DBM = -128.0
POWER_BUDGET_DBM = 46.0


def ring_distances_m(
    rng: np.random.Generator,
    users: int,
    inner_m: float = INNER_RADIUS_M,
    outer_m: float = OUTER_RADIUS_M,
) -> Floats:
    """Distances of users spread evenly over the ring's area."""
    return np.sqrt(rng.uniform(inner_m**2, outer_m**2, users))


def path_gain(
    distance_m: Floats, at_1_m_db: float = PATH_LOSS_AT_1_M_DB, exponent: float = PATH_LOSS_EXPONENT
) -> Floats:
    gain: Floats = 10 ** (-at_1_m_db / 10) * distance_m**-exponent
    return gain


def paper_slot(
    rng: np.random.Generator,
    users: int = 6,
    subcarriers: int = 64,
    *,
    power_budget_dbm: float = POWER_BUDGET_DBM,
    path_loss_at_1_m_db: float = PATH_LOSS_AT_1_M_DB,
    antennas: int = 0,
) -> Problem:
    """A new drop of users and fading, weighted by distance."""
    distance_m = ring_distances_m(rng, users)
    return Problem(
        rng.normal(0, 0.5**0.5, (users, subcarriers, 2 * antennas)).view(np.complex128)
        if antennas
        else rng.exponential(size=(users, subcarriers)),
        num_antennas=antennas,
        path_gain=path_gain(distance_m, path_loss_at_1_m_db),
        noise_power_dbm=NOISE_POWER_DBM,
        power_budget_dbm=power_budget_dbm,
        weights=distance_m / distance_m.max(),
    )
