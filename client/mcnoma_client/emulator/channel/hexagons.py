"""Seven sites in a hexagon, wrapped around so that each has six neighbours."""

import numpy as np

from mcnoma import InvalidInputError
from mcnoma.arrays import Floats
from mcnoma_client.emulator.scenario.keys import SITES, Scenario, watts
from mcnoma_client.radio.paper_cell import path_gain

# In site distances: the sites, and the two shifts that tile the plane with copies of all seven.
_SITES = np.r_[0, np.exp(1j * np.pi / 3 * np.arange(6))]
_SHIFTS = (2 + _SITES[2]) * _SITES[1:3]
_COPIES = np.add.outer(*np.outer(_SHIFTS, np.arange(-2, 3))).ravel()
_SHARED_SHADOWING = 0.5  # the correlation between a user's links to two sites
_MOST_DRAWS = 100


def distances(position: np.ndarray) -> Floats:
    """Positions x sites: the distance to each site's nearest copy. All are in site distances."""
    offset = position[:, None, None] - _SITES[:, None] - _COPIES
    nearest: Floats = np.abs(offset).min(axis=2)
    return nearest


class Drop:
    """Users spread evenly, each served by the site that it hears best, with as many in each cell.

    Attributes:
        gain: Cells x users x sites, with path loss and shadowing.
        distance_m: Cells x users, to the serving site.
    """

    def __init__(self, rng: np.random.Generator, scenario: Scenario) -> None:
        cell, channel = scenario.cell, scenario.channel
        gain, distance_m = np.empty((0, SITES)), np.empty((0, SITES))
        for _ in range(_MOST_DRAWS):
            # The parallelogram between the two shifts holds one copy of everything.
            count = 4 * SITES * cell.users
            drawn_m = cell.site_distance_m * distances(rng.random((count, 2)) @ _SHIFTS)
            common, own = rng.normal(size=(count, 1)), rng.normal(size=(count, SITES))
            mixed = _SHARED_SHADOWING**0.5 * common + (1 - _SHARED_SHADOWING) ** 0.5 * own
            drawn = path_gain(drawn_m, channel.path_loss_at_1_m_db, channel.path_loss_exponent)
            drawn *= 10 ** (channel.shadowing_db * mixed / 10)
            kept = drawn_m.min(axis=1) >= cell.inner_radius_m
            gain, distance_m = np.r_[gain, drawn[kept]], np.r_[distance_m, drawn_m[kept]]
            served = [np.flatnonzero(gain.argmax(axis=1) == site) for site in range(SITES)]
            if min(map(len, served)) >= cell.users:
                chosen = np.array([users[: cell.users] for users in served[: scenario.cells]])
                self.gain: Floats = gain[chosen]
                self.distance_m: Floats = distance_m[chosen, np.arange(scenario.cells)[:, None]]
                return
        raise InvalidInputError(
            "cell.site_distance_m: too few users can be placed. Is it at least twice "
            "inner_radius_m, and channel.path_loss_exponent above 0?"
        )


def geometry(scenario: Scenario, own: Floats, others: Floats | float) -> Floats:
    """The SINR at these gains, if every cell sends its full power evenly."""
    cell = scenario.cell
    return own / (
        others + watts(cell.noise_power_dbm) * cell.subcarriers / watts(cell.power_budget_dbm)
    )
