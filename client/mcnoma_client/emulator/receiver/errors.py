"""How likely a block is to fail."""

import numpy as np

from mcnoma.arrays import Floats

# A block fails one time in ten at its threshold, and ten times less often for each half dB more.
_ODDS_AT_THRESHOLD, _DECADE_DB = 1 / 9, 0.5


def block_error_rate(effective_sinr: Floats, threshold_db: Floats | float) -> Floats:
    excess_db = 10 * np.log10(effective_sinr + 1e-30) - threshold_db
    odds = _ODDS_AT_THRESHOLD * 10 ** np.clip(-excess_db / _DECADE_DB, -30, 30)
    rate: Floats = odds / (1 + odds)
    return rate
