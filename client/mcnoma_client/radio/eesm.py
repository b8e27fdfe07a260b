"""Exponential effective SINR mapping (EESM): the one SINR at which a block would fare alike."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from mcnoma import InvalidInputError, McsTable
from mcnoma.arrays import Floats
from mcnoma.mcs import read_table
from mcnoma.validate import Rule, check_values, numbers

# By MCS index, from Sionna 2.2 (NVIDIA, Apache-2.0). 5G-LENA has the same values.
_BETAS = {
    "nr-64qam": (
        1.6, 1.61, 1.63, 1.65, 1.67, 1.7, 1.73, 1.76, 1.79, 1.82, 3.97, 4.27, 4.71, 5.16, 5.66,
        6.16, 6.5, 9.95, 10.97, 12.92, 14.96, 17.06, 19.33, 21.85, 24.51, 27.14, 29.94, 32.05,
        34.28,
    ),
    "nr-256qam": (
        1.6, 1.63, 1.67, 1.73, 1.79, 4.27, 4.71, 5.16, 5.66, 6.16, 6.5, 10.97, 12.92, 14.96,
        17.06, 19.33, 21.85, 24.51, 27.14, 29.94, 56.48, 65.0, 78.58, 92.48, 106.27, 118.74,
        126.36, 132.54,
    ),
}  # fmt: skip
_SINR = Rule("sinr", 0, 1e100, "linear SINRs of at least 0", "If these are dB, convert them.")


@functools.lru_cache(maxsize=16)
def betas(table: McsTable) -> Floats:
    """Other tables take the 256QAM table's at their efficiency, doubled for each bit past it."""
    if table.standard in _BETAS:
        return np.array(_BETAS[table.standard])
    known, wanted = read_table("nr-256qam").spectral_efficiency, table.spectral_efficiency
    beta: Floats = np.interp(wanted, known, _BETAS["nr-256qam"])
    beta *= 2 ** np.maximum(wanted - known[-1], 0)
    return beta


def effective_sinr(sinr: ArrayLike, user_mcs: ArrayLike, mcs_table: McsTable | str) -> Floats:
    """Each user's effective SINR, linear: -β ln(mean of exp(-SINR / β)), with its MCS's β.

    Args:
        sinr: Users x equally wide resource blocks, linear. 0 where the user was sent nothing.
        user_mcs: Each user's MCS index. A user with -1, or with no block, gets 0.
        mcs_table: The table that the indices are in.
    """
    table, mcs = read_table(mcs_table), numbers("user_mcs", user_mcs, "iu")
    values, rows = numbers("sinr", sinr).astype(np.float64), len(table.spectral_efficiency)
    if values.ndim != 2 or mcs.shape != values.shape[:1] or values.size == 0:
        raise InvalidInputError(
            "sinr, user_mcs: expected users x resource blocks, and one index a user, got shapes "
            f"{values.shape} and {mcs.shape}. An allocation's sinr is by layer, not by user."
        )
    if mcs.min() < -1 or mcs.max() >= rows:
        raise InvalidInputError(f"user_mcs: expected -1 or 0 to {rows - 1}. Is it another table's?")
    check_values(_SINR, values, ("user", "resource block"))

    held, beta = (values > 0) & (mcs >= 0)[:, None], betas(table)[mcs]
    count = held.sum(axis=1)
    least = np.where(count > 0, values.min(axis=1, where=held, initial=np.inf), 0.0)
    # Measured from the least SINR, the sum cannot underflow.
    total = np.exp((least[:, None] - values) / beta[:, None], where=held, out=0 * values).sum(
        axis=1
    )
    effective: Floats = least - beta * np.log(np.maximum(total, 1) / np.maximum(count, 1))
    return effective
