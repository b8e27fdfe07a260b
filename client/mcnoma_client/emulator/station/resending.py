"""How a base station asks for a failed block to be sent again."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcnoma import McsTable, Retransmission
from mcnoma.arrays import Floats, Indices

# A block that fails has nearly always come close, and lacks most on its worst groups.
_COMBINING_GAIN_DB, _RESENT_SHARES = 7.0, (0.25, 0.5, 1.0)
_CAUTIOUS_GAINS_DB = 0.0, 3.0, _COMBINING_GAIN_DB


class AtTheCaps(NamedTuple):
    """A slot at flat power, as its scheduler knows it."""

    snr: Floats  # users x groups
    bandwidth_hz: Floats
    evm: float
    margin_db: Floats
    table: McsTable

    def decodes(self, block: Retransmission) -> bool:
        """By its effective SINR, with its groups to itself."""
        groups, table = list(block.subcarriers), self.table
        snr = self.snr[block.user, groups] * 10 ** (block.combining_gain_db / 10)
        needed = 10 ** ((table.required_sinr_db[block.mcs] + self.margin_db[block.user]) / 10)
        exponent = (needed - snr / (1 + self.evm**2 * snr)) / table.eesm_beta[block.mcs]
        return bool(self.bandwidth_hz[groups] @ np.expm1(np.minimum(exponent, 100)) <= 0)


def ways_to_resend(
    user: int, mcs: int, groups: Indices, is_thrifty: bool
) -> Iterator[Retransmission]:
    """From the most wanted. ``groups`` are the block's own, from its worst."""
    if not is_thrifty:
        yield from (Retransmission(user, mcs, np.sort(groups), db) for db in _CAUTIOUS_GAINS_DB)
        return
    for share in _RESENT_SHARES:
        kept = math.ceil(share * len(groups))
        gain_db = _COMBINING_GAIN_DB + 10 * math.log10(kept / len(groups))
        yield Retransmission(user, mcs, groups[:kept], gain_db)
