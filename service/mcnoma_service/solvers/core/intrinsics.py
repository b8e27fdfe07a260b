"""What numba lacks: a logarithm that vectorises, and integers of a chosen width."""

import math
import struct
from typing import Any

import numpy as np
from numba.core import types

from mcnoma_service.solvers.core.jit import formula, primitive

_FLOAT, _BITS = struct.Struct("d"), struct.Struct("q")


def _convert(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.cast(builder, values[0], signature.args[0], signature.return_type)


def _reinterpret(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


@primitive(lambda _: types.int64, _convert)
def int64(index: Any) -> int:
    """Indices in tables are 32-bit, but one compiled variable cannot hold both widths."""
    return int(index)


@primitive(lambda _: types.uint32, _convert)
def unsigned(index: Any) -> int:
    """An index that is not negative, which spares compiled code the test for that."""
    assert index >= 0
    return int(index)


@primitive(lambda _: types.int64, _convert)
def wrapped(number: int) -> int:
    """What is left of a product in 64 bits."""
    return (number + 2**63) % 2**64 - 2**63


@primitive(lambda kind: types.int64 if kind == types.float64 else None, _reinterpret)
def _to_bits(number: float) -> int:
    return int(_BITS.unpack(_FLOAT.pack(number))[0])


@primitive(lambda kind: types.float64 if kind == types.int64 else None, _reinterpret)
def _from_bits(bits: int) -> float:
    return np.float64(_FLOAT.unpack(_BITS.pack(wrapped(bits)))[0])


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
    return exponent * _LN_2 + s * (2.0 + q * (low + q4 * high))
