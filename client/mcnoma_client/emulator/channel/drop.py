"""Where the users of a hexagonal network stand, and how well they hear each cell."""

import numpy as np

from mcnoma import InvalidInputError
from mcnoma.arrays import Floats
from mcnoma_client.emulator.channel import hexagons, uma
from mcnoma_client.emulator.channel.sectors import sector_gain
from mcnoma_client.emulator.scenario.keys import Scenario, watts
from mcnoma_client.radio.paper_cell import path_gain

_SHARED_SHADOWING = 0.5  # the correlation between a user's links to two sites, by the power law
_DRAWN_FOR_A_USER, _MOST_DRAWS_FOR_A_CELL = 28, 15


def geometry(scenario: Scenario, own: Floats, others: Floats | float) -> Floats:
    """The SINR at these gains, if every cell sends its full power evenly."""
    cell = scenario.cell
    noise = watts(cell.noise_power_dbm) * cell.subcarriers / watts(cell.power_budget_dbm)
    return own / (others + noise)


class Drop:
    """Users spread evenly, each served by the cell that it hears best, with as many in each cell.

    A site's sectors are numbered together.

    Attributes:
        gain: Emulated cells x users x all cells, without fading.
        distance_m: Emulated cells x users, to the serving site.
        outage_share: Of the users drawn, those below the least geometry.
    """

    def __init__(self, rng: np.random.Generator, scenario: Scenario) -> None:
        cell, drawn, covered = scenario.cell, 0, 0
        all_cells, least_db = cell.sites * cell.sectors, cell.least_geometry_db
        gain_of = np.empty((all_cells, cell.users, all_cells))
        distance_of, placed = np.empty((all_cells, cell.users)), np.zeros(all_cells, int)
        for _ in range(_MOST_DRAWS_FOR_A_CELL * all_cells):
            gain, distance_m = _draw(rng, scenario)
            own, serving = gain.max(axis=1), gain.argmax(axis=1)
            if least_db is not None:
                is_out = geometry(scenario, own, gain.sum(axis=1) - own) < 10 ** (least_db / 10)
                serving[is_out] = -1
            drawn, covered = drawn + len(serving), covered + int((serving >= 0).sum())
            for i, first in enumerate(placed):
                joining = np.flatnonzero(serving == i)[: cell.users - first]
                placed[i] += len(joining)
                gain_of[i, first : placed[i]] = gain[joining]
                distance_of[i, first : placed[i]] = distance_m[joining, i // cell.sectors]
            if placed.min() == cell.users:
                self.gain: Floats = gain_of[: scenario.cells]
                self.distance_m: Floats = distance_of[: scenario.cells]
                self.outage_share = 1 - covered / drawn
                return
        if covered < drawn / 2:
            raise InvalidInputError(
                f"cell.least_geometry_db: only {covered} of {drawn} users reach {least_db:g} dB, "
                "which is too few to fill the cells. Lower it, or check the power and the noise."
            )
        raise InvalidInputError(
            "cell.site_distance_m: too few users can be placed. Is it at least twice "
            "inner_radius_m, and channel.path_loss_exponent above 0?"
        )


def _draw(rng: np.random.Generator, scenario: Scenario) -> tuple[Floats, Floats]:
    """Some users' gains from each cell, and their distances to each site."""
    cell, channel = scenario.cell, scenario.channel
    places = hexagons.spread_evenly(rng, _DRAWN_FOR_A_USER * cell.users, cell.sites)
    offset_m = cell.site_distance_m * hexagons.offsets(places, cell.sites)
    distance_m = np.abs(offset_m)
    if channel.propagation == "uma":
        loss_db, height_m = uma.draw(rng, distance_m, channel, cell.carrier_hz)
        gain = 10 ** (-loss_db / 10)
    else:
        common, own = rng.normal(size=(len(places), 1)), rng.normal(size=distance_m.shape)
        mixed = _SHARED_SHADOWING**0.5 * common + (1 - _SHARED_SHADOWING) ** 0.5 * own
        gain = path_gain(distance_m, channel.path_loss_at_1_m_db, channel.path_loss_exponent)
        gain *= 10 ** (channel.shadowing_db * mixed / 10)
        height_m = np.array(uma.STREET_HEIGHT_M)
    if cell.sectors > 1:
        by_sector = sector_gain(offset_m, uma.MAST_HEIGHT_M - height_m, cell.tilt_deg)
        gain = (gain[..., None] * by_sector).reshape(len(places), -1)
    kept = distance_m.min(axis=1) >= cell.inner_radius_m
    return gain[kept], distance_m[kept]
