"""How a base station asks for a failed block to be sent again.

While other users have data, a block is first resent only on the worst quarter of its groups, with
the combining gain less the share of groups left out. Otherwise it is resent on all its groups, with
no gain assumed. At flat power, a block that its caps could not carry so takes more of its groups,
or assumes more gain. With a grant format, a pair that has failed goes again on all its groups, and
a contiguous block's quarter is one run.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mcnoma import McsTable, Retransmission, link
from mcnoma.arrays import Bools, Floats, Indices
from mcnoma_client.emulator.messages import TransportBlock
from mcnoma_client.emulator.station.harq import Places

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


def _worst(groups: Indices, sinr: Floats, count: int, grant_format: str | None) -> Indices:
    if grant_format != "contiguous":
        return groups[np.argsort(sinr)[:count]]
    start = np.convolve(np.log1p(sinr), np.ones(count), "valid").argmin()
    return groups[start : start + count]


def _ways_to_resend(
    block: TransportBlock, groups: Indices, sinr: Floats, is_thrifty: bool, grant_format: str | None
) -> Iterator[Retransmission]:
    """From the most wanted. ``groups`` are the block's own, with their ``sinr``."""
    user, mcs = block.user, block.mcs
    if not is_thrifty:
        yield from (Retransmission(user, mcs, np.sort(groups), db) for db in _CAUTIOUS_GAINS_DB)
        return
    for share in _RESENT_SHARES:
        kept = math.ceil(share * len(groups))
        gain_db = _COMBINING_GAIN_DB + 10 * math.log10(kept / len(groups))
        yield Retransmission(user, mcs, _worst(groups, sinr, kept, grant_format), gain_db)


def retransmissions(due: Places, fields: dict[str, Any], has_data: Bools) -> list[Retransmission]:
    """For a problem's other ``fields``: each block in the first way that its caps can carry.

    While others have data, a block's first retransmission is on its worst groups alone. With a
    grant format, a pair that has failed goes again on all of its groups.
    """
    gain, flat = fields["gain"], None
    if "subcarrier_power_cap_w" in fields:
        snr, hz = gain * fields["subcarrier_power_cap_w"], fields["subcarrier_bandwidth_hz"]
        flat = AtTheCaps(
            snr, hz, fields.get("evm", 0.0), fields["sinr_margin_db"], fields["mcs_table"]
        )
    sinr = link.sinr(gain[due.users, np.arange(gain.shape[1])], due.power_w)
    is_crowded, found = bool(np.delete(has_data, list(due.processes)).any()), []
    grant_format = fields["grant_format"]
    for k, process in sorted(due.processes.items()):
        (groups, layer), block = np.nonzero(np.transpose(due.users == k)), process.block
        if grant_format and (due.users[:, groups] >= 0).all():
            found.append(Retransmission(k, block.mcs, groups, _COMBINING_GAIN_DB))
            continue
        is_thrifty = is_crowded and block.transmissions == 1
        for way in _ways_to_resend(block, groups, sinr[layer, groups], is_thrifty, grant_format):
            if flat is None or flat.decodes(way):
                break
        found.append(way)
    return found
