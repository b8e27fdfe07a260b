"""Grant formats: the slots that can have one, and the ways in which a pair may share its power."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from mcnoma import nr_tables
from mcnoma.arrays import Bools, Floats
from mcnoma.errors import InvalidInputError
from mcnoma.mcs import McsTable
from mcnoma.retransmission import Retransmission
from mcnoma.validate import CAPS_ROUNDING, frozen

MAX_FORMAT_SUBCARRIERS = 275  # the most PRBs in an NR bandwidth part
_STRONG_SHARES = 0.005, 0.5, 16  # the least, the most, and how many there are in even ratios
# TS 36.211, table 6.3.3-1: the weak user's share, by the strong user's bits a symbol.
LTE_WEAK_SHARES = {2: (0.8, 0.862, 0.915), 4: (0.762, 0.865, 0.928), 6: (0.753, 0.794, 0.873)}
_QPSK_BITS = 2


class Splits(NamedTuple):
    """The ways to share a pair's power, from the least for the strong user."""

    strong_share: Floats
    strong_rows: Bools  # splits x rows of the table: those that the strong user may be sent
    weak_rows: Bools


def splits_of(table: McsTable, superposition: str | None) -> Splits:
    standard = None if superposition is None else table.standard
    return _splits(len(table.spectral_efficiency), standard)


@functools.cache
def _splits(rows: int, lte_table: str | None) -> Splits:
    if lte_table is None:
        shares = np.geomspace(*_STRONG_SHARES)
        strong_rows = weak_rows = np.full((len(shares), rows), True)
    else:
        row_bits = nr_tables.modulation_orders(lte_table)
        ways = sorted((1 - weak, bits) for bits, each in LTE_WEAK_SHARES.items() for weak in each)
        shares = np.array([share for share, _ in ways])
        strong_rows = np.array([row_bits == bits for _, bits in ways])
        weak_rows = np.tile(row_bits == _QPSK_BITS, (len(ways), 1))
    strong_rows.setflags(write=False)
    weak_rows.setflags(write=False)
    return Splits(frozen(shares), strong_rows, weak_rows)


def check_fields(problem: dict[str, Any]) -> None:
    """Refuse a slot that cannot have its ``grant_format``. ``problem`` holds its attributes."""
    if (count := problem["num_subcarriers"]) > MAX_FORMAT_SUBCARRIERS:
        raise InvalidInputError(
            f"grant_format: takes up to {MAX_FORMAT_SUBCARRIERS} subcarriers, got {count}. Send "
            "one column for each PRB, or for each group of PRBs."
        )
    budget_w, caps_w = problem["power_budget_w"], problem["subcarrier_power_cap_w"].sum()
    missing = [] if "sinr_mapping" in problem else ["sinr_mapping to 'eesm'"]
    if caps_w > budget_w * CAPS_ROUNDING:
        missing.append(
            "subcarrier_power_cap_w to caps that add up to no more than the budget, such as "
            f"{budget_w / count:.10g} W each"
        )
    if missing:
        raise InvalidInputError(f"grant_format: needs a flat slot. Set {', and '.join(missing)}.")
    if "superposition" in problem and problem["mcs_table"].standard is None:
        raise InvalidInputError(
            "superposition: 'lte-must' needs a standard mcs_table, such as 'nr-64qam', since your "
            "own does not say each row's modulation."
        )
    _check_retransmissions(problem.get("retransmissions", ()), problem["grant_format"])


def _check_retransmissions(blocks: tuple[Retransmission, ...], grant_format: str) -> None:
    held = [set(block.subcarriers) for block in blocks]
    for at, own in enumerate(held):
        if grant_format == "contiguous" and max(own) - min(own) >= len(own):
            raise InvalidInputError(
                f"retransmissions[{at}].subcarriers: expected one run, as grant_format is "
                f"'contiguous', got {sorted(own)!r:.60}. Was the block first sent with a bitmap?"
            )
    for (first, one), (at, other) in itertools.combinations(enumerate(held), 2):
        if one != other and one & other:
            raise InvalidInputError(
                f"retransmissions[{at}].subcarriers: shares only some with retransmissions"
                f"[{first}], and with a grant_format a pair holds the same set. Give both the same "
                "subcarriers, or hold one back for a slot."
            )
