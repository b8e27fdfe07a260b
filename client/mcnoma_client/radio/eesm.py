"""Exponential effective SINR mapping (EESM): the one SINR at which a block would fare alike."""

import numpy as np
from numpy.typing import ArrayLike

from mcnoma import InvalidInputError, McsTable
from mcnoma.arrays import Floats
from mcnoma.mcs import read_table
from mcnoma.validate import Rule, check_values, numbers

_SINR = Rule("sinr", 0, 1e100, "linear SINRs of at least 0", "If these are dB, convert them.")


def effective_sinr(sinr: ArrayLike, user_mcs: ArrayLike, mcs_table: McsTable | str) -> Floats:
    """Each user's effective SINR, linear: -β ln(mean of exp(-SINR / β)), with its MCS's β.

    Args:
        sinr: Users x equally wide resource blocks, linear. 0 where the user was sent nothing.
        user_mcs: Each user's MCS index. A user with -1, or with no block, gets 0.
        mcs_table: The table that the indices are in. Its ``eesm_beta`` has the β.

    Example:
        >>> effective_sinr([[5, 45, 0]], [11], "nr-256qam").round(1).tolist()
        [12.3]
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

    held, beta = (values > 0) & (mcs >= 0)[:, None], table.eesm_beta[mcs]
    count = held.sum(axis=1)
    least = np.where(count > 0, values.min(axis=1, where=held, initial=np.inf), 0.0)
    # Measured from the least SINR, the sum cannot underflow.
    total = np.exp((least[:, None] - values) / beta[:, None], where=held, out=0 * values).sum(
        axis=1
    )
    effective: Floats = least - beta * np.log(np.maximum(total, 1) / np.maximum(count, 1))
    return effective
