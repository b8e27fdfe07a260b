"""Transport block sizes and resource block groups, by 3GPP TS 38.214."""

import bisect
import functools
import math

import numpy as np

from mcnoma import InvalidInputError, McsTable
from mcnoma.arrays import Floats
from mcnoma.mcs import read_table
from mcnoma.nr_tables import CODE_RATES
from mcnoma.validate import whole_number

# Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 193, 8), *range(208, 385, 16), *range(408, 577, 24), *range(608, 769, 32),
    *range(808, 929, 40), 984, 1032, 1064, *range(1128, 1353, 32), *range(1416, 1929, 64),
    *range(2024, 2281, 64), *range(2408, 2857, 64), 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip
_MOST_ELEMENTS = 156  # that count in one resource block
_CRC_BITS, _MOST_ROUNDING = 24, 1 / 64  # by which a block can fall short of its rate
# Table 5.1.2.2.1-1, configuration 1: the most resource blocks for each size of group.
_GROUP_SIZES = (36, 2), (72, 4), (144, 8)


def group_size(resource_blocks: int) -> int:
    return next((size for most, size in _GROUP_SIZES if resource_blocks <= most), 16)


def transport_block_size(
    mcs: int, resource_blocks: int, mcs_table: McsTable | str, *, data_elements: int = 132
) -> int:
    """The bits in one user's block on one MIMO layer, by section 5.1.3.2. 0 if it has no grant.

    Args:
        mcs: The MCS index, or -1.
        resource_blocks: The PRBs that the user holds.
        mcs_table: A standard table, since the size depends on the code rate.
        data_elements: Resource elements in a PRB, less pilots and control. The default is 12
            symbols with one of DMRS.

    Example:
        >>> transport_block_size(27, 273, "nr-256qam")
        270576
    """
    if (name := read_table(mcs_table).standard) is None:
        raise InvalidInputError(
            "mcs_table: expected a standard table, such as 'nr-256qam'. A block's size depends on "
            "the code rate, which a table of your own does not give."
        )
    rows = _rows(name)
    index = whole_number("mcs", mcs, -1, len(rows) - 1)
    elements = min(whole_number("data_elements", data_elements, 1, 168), _MOST_ELEMENTS)
    elements *= whole_number("resource_blocks", resource_blocks, 0, 2**20)
    if index < 0 or elements == 0:
        return 0
    order, rate = rows[index]
    bits = elements * order * rate

    if bits <= 3824:
        step = 2 ** max(3, math.floor(math.log2(bits)) - 6)
        return int(_SMALL_SIZES[bisect.bisect_left(_SMALL_SIZES, step * math.floor(bits / step))])
    step = 2 ** (math.floor(math.log2(bits - 24)) - 5)
    with_crc = max(3840, step * math.floor((bits - 24) / step + 0.5)) + 24  # ties round up
    if rate <= 0.25:
        code_blocks = math.ceil(with_crc / 3816)
    else:
        code_blocks = math.ceil(with_crc / 8424) if with_crc - 24 > 8424 else 1
    return int(8 * code_blocks * math.ceil(with_crc / (8 * code_blocks)) - 24)


def bits_to_ask_for(bits: Floats) -> Floats:
    """A rate of so many bits a slot gives a block that holds ``bits``, whatever the rounding."""
    return np.where(bits > 0, (bits + _CRC_BITS) / (1 - _MOST_ROUNDING), 0.0)


@functools.cache
def _rows(table: str) -> list[tuple[int, float]]:
    """Each row's modulation order and code rate."""
    return [(order, rate / 1024) for order, rates in CODE_RATES[table].items() for rate in rates]
