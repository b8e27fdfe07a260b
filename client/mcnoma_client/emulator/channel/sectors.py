"""A site's three antennas: each is a column of TR 38.901's elements (table 7.3-1)."""

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_client.emulator.channel.hexagons import Places

_BEARINGS = np.exp(1j * np.radians([30, 150, 270]))
_PEAK_DBI, _BEAMWIDTH_DEG, _FRONT_TO_BACK_DB = 8.0, 65.0, 30.0
_ELEMENTS = 10  # half a wavelength apart


def sector_gain(offset_m: Places, below_mast_m: Floats | float, tilt_deg: float) -> Floats:
    """Users x sites x sectors, over an isotropic antenna's."""
    down = np.arctan2(below_mast_m, np.abs(offset_m))[..., None]
    aside = np.angle(offset_m[..., None] / _BEARINGS)
    off_axis_db = 12 * (np.degrees(down) ** 2 + np.degrees(aside) ** 2) / _BEAMWIDTH_DEG**2
    element_db = _PEAK_DBI - np.minimum(off_axis_db, _FRONT_TO_BACK_DB)
    phase = np.pi * (np.sin(down) - np.sin(np.radians(tilt_deg))) * np.arange(_ELEMENTS)
    column = np.abs(np.exp(1j * phase).sum(axis=-1, keepdims=True)) ** 2 / _ELEMENTS
    gain: Floats = 10 ** (element_db / 10) * column
    return gain
