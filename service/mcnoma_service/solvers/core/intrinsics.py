"""What numba lacks: a logarithm that vectorises, and indices of a chosen width."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from mcnoma_service.solvers.core.jit import formula

# Indices in tables are 32-bit, but one variable cannot hold both widths. An unsigned index spares
# numba its test for a negative one.
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint32  # type: ignore[assignment]


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing, value: (target(source), generate))


_to_bits = _reinterpret(types.float64, types.int64)
_from_bits = _reinterpret(types.int64, types.float64)

_TWO_TO_52_BITS = 0x4330000000000000
_LN_2 = math.log(2)


@formula
def capacity(signal: float, noise: float) -> float:
    """ln(1 + signal / noise), within 1e-15 of itself, with one division and no branch.

    The floats' bits give the e that brings noise 2^e nearest to signal + noise. What is left is
    2 atanh(s) for a small s, which is exact in ``signal`` when e is 0.
    """
    both, noise_bits = signal + noise, _to_bits(noise)
    shift = (_to_bits(both) - noise_bits + 2**51) & 0x7FF0000000000000
    exponent = _from_bits(shift >> 52 | _TWO_TO_52_BITS) - 2.0**52
    scaled = _from_bits(noise_bits + shift)
    s = (signal + (noise - scaled)) / (both + scaled)
    q = s * s
    q2 = q * q
    q4 = q2 * q2
    low = (2 / 3 + q * (2 / 5)) + q2 * (2 / 7 + q * (2 / 9))
    high = (2 / 11 + q * (2 / 13)) + q2 * (2 / 15 + q * (2 / 17)) + q4 * (2 / 19)
    return exponent * _LN_2 + s * (2.0 + q * (low + q4 * high))  # type: ignore[no-any-return]
