"""Seven or 19 sites in a hexagon, wrapped around so that each has a full ring of neighbours."""

import numpy as np
from numpy.typing import NDArray

Places = NDArray[np.complex128]  # on the plane

# In site distances: the sites, and the two shifts that tile the plane with copies of them all.
_RING = np.exp(1j * np.pi / 3 * np.arange(6))
_SITES = {7: np.r_[0, _RING], 19: np.r_[0, _RING, 2 * _RING, _RING + np.roll(_RING, 1)]}
_SHIFTS = {7: (2 + _RING[1]) * _RING[:2], 19: (3 + 2 * _RING[1]) * _RING[:2]}


def spread_evenly(rng: np.random.Generator, count: int, sites: int) -> Places:
    """Over the parallelogram between the two shifts, which holds one copy of everything."""
    places: Places = rng.random((count, 2)) @ _SHIFTS[sites]
    return places


def offsets(places: Places, sites: int) -> Places:
    """Places x sites: where each is from that site's nearest copy. All are in site distances."""
    copies = np.add.outer(*np.outer(_SHIFTS[sites], np.arange(-2, 3))).ravel()
    offset = places[:, None, None] - _SITES[sites][:, None] - copies
    nearest: Places = np.take_along_axis(offset, np.abs(offset).argmin(axis=2)[..., None], 2)
    return nearest[..., 0]
