"""3GPP TR 38.901's urban macro model: line of sight, path loss, shadowing and walls.

The environment's effective height is always 1 m, and each link's shadowing is drawn by itself.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats
from mcnoma_client.emulator.scenario.keys import Channel

MAST_HEIGHT_M, STREET_HEIGHT_M = 25.0, 1.5
_FLOOR_M, _DEEPEST_M, _INDOOR_DB_PER_M = 3.0, 25.0, 0.5
_LOS_SHADOWING_DB, _NLOS_SHADOWING_DB, _INDOOR_SHADOWING_DB = 4.0, 6.0, 7.0
_LIGHT_M_PER_S = 3e8  # as the report rounds it


class Links(NamedTuple):
    loss_db: Floats  # users x sites
    height_m: Floats  # users x 1


def line_of_sight_probability(outdoor_m: Floats, height_m: Floats) -> Floats:
    """Table 7.4.2-1, for the part of the ground distance that is outdoors."""
    far_m = np.maximum(outdoor_m, 18.0)
    at_street = 18 / far_m + np.exp(-far_m / 63) * (1 - 18 / far_m)
    above_roofs = (np.maximum(height_m - 13, 0) / 10) ** 1.5
    raised = at_street * (1 + above_roofs * 1.25 * (far_m / 100) ** 3 * np.exp(-far_m / 150))
    return np.minimum(raised, 1.0)


def path_loss_db(ground_m: Floats, height_m: Floats, carrier_hz: float, is_seen: Bools) -> Floats:
    """Table 7.4.1-1."""
    drop_m, carrier_db = MAST_HEIGHT_M - height_m, 20 * np.log10(carrier_hz / 1e9)
    decades = np.log10(np.hypot(ground_m, drop_m))
    breakpoint_m = 4 * (MAST_HEIGHT_M - 1) * (height_m - 1) * carrier_hz / _LIGHT_M_PER_S
    beyond_db = 40 * decades - 9 * np.log10(breakpoint_m**2 + drop_m**2)
    seen_db = 28 + carrier_db + np.where(ground_m <= breakpoint_m, 22 * decades, beyond_db)
    hidden_db = 13.54 + 39.08 * decades + carrier_db - 0.6 * (height_m - STREET_HEIGHT_M)
    loss_db: Floats = np.where(is_seen, seen_db, np.maximum(seen_db, hidden_db))
    return loss_db


def _wall_loss_db(rng: np.random.Generator, is_high_loss: Bools, carrier_hz: float) -> Floats:
    """Tables 7.4.3-1 and -2. A wall is concrete with plain glass, or with much coated glass."""
    ghz = carrier_hz / 1e9
    glass_share = np.where(is_high_loss, 0.7, 0.3)
    glass_db, concrete_db = np.where(is_high_loss, 23 + 0.3 * ghz, 2 + 0.2 * ghz), 5 + 4 * ghz
    passed = glass_share * 10 ** (-glass_db / 10) + (1 - glass_share) * 10 ** (-concrete_db / 10)
    loss_db: Floats = 5 - 10 * np.log10(passed) + rng.normal(0, np.where(is_high_loss, 6.5, 4.4))
    return loss_db


def draw(rng: np.random.Generator, ground_m: Floats, channel: Channel, carrier_hz: float) -> Links:
    """``ground_m`` is users x sites. A user indoors is on any floor of 4 to 8."""
    each_user = len(ground_m), 1
    is_indoors = rng.random(each_user) < channel.indoor_share
    floor = np.where(is_indoors, rng.integers(0, rng.integers(4, 9, each_user)), 0)
    height_m = STREET_HEIGHT_M + _FLOOR_M * floor
    depth_m = np.where(is_indoors, rng.uniform(0, _DEEPEST_M, (2, *each_user)).min(axis=0), 0.0)

    is_seen = rng.random(ground_m.shape) < line_of_sight_probability(ground_m - depth_m, height_m)
    outdoor_spread_db = np.where(is_seen, _LOS_SHADOWING_DB, _NLOS_SHADOWING_DB)
    loss_db = path_loss_db(ground_m, height_m, carrier_hz, is_seen)
    loss_db += rng.normal(0, np.where(is_indoors, _INDOOR_SHADOWING_DB, outdoor_spread_db))

    wall_db = _wall_loss_db(rng, rng.random(each_user) < channel.high_loss_share, carrier_hz)
    loss_db += np.where(is_indoors, wall_db + _INDOOR_DB_PER_M * depth_m, 0.0)
    return Links(loss_db, height_m)
