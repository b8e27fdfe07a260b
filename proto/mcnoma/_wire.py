"""The few pieces of protobuf's wire format that are worth handling as bytes.

Filling a repeated field from Python costs about 50 ns a value, while a packed field of doubles
is just the array's own bytes behind a tag and a length.
"""

from collections.abc import Iterator

import numpy as np
from google.protobuf.message import DecodeError

from mcnoma._arrays import Floats, Ints

_LITTLE_ENDIAN_DOUBLE = np.dtype("<f8")
_VARINT, _FIXED64, _DELIMITED, _FIXED32 = 0, 1, 2, 5
# Maps the low byte of -64..63 to its zigzag code, which is a whole varint.
_ZIGZAG = bytes(2 * n % 256 if n < 128 else (511 - 2 * n) for n in range(256))


def varint(value: int) -> bytes:
    if value < 0x80:
        return bytes((value,))
    return bytes((value & 0x7F | 0x80,)) + varint(value >> 7)


def delimited(field: int, payload: bytes) -> bytes:
    """A sub-message or packed field. ``field`` is its number, at most 15."""
    size = len(payload)
    if 0x80 <= size < 0x4000:
        return bytes((field << 3 | _DELIMITED, size & 0x7F | 0x80, size >> 7)) + payload
    return bytes((field << 3 | _DELIMITED,)) + varint(size) + payload


def doubles(field: int, values: Floats) -> bytes:
    """A repeated double."""
    return delimited(field, values.astype(_LITTLE_ENDIAN_DOUBLE, copy=False).tobytes())


def sint32s(field: int, values: Ints) -> bytes:
    """A repeated sint32."""
    if values.item(values.argmin()) >= -64 and values.item(values.argmax()) < 64:
        return delimited(field, values.astype(np.int8).tobytes().translate(_ZIGZAG))
    wide = values.astype(np.int64)
    groups = ((wide << 1) ^ (wide >> 63))[:, None] >> np.arange(0, 35, 7)
    needed = groups > 0
    needed[:, 0] = True
    encoded = (groups & 0x7F) | (groups > 0x7F) << 7
    return delimited(field, encoded[needed].astype(np.uint8).tobytes())


def split(message: bytes, field: int, most_fields: int = 4096) -> Iterator[bytes]:
    """Each sub-message numbered ``field``, still encoded.

    This lets a caller count them first: 32 MiB of empty ones would parse to a gigabyte.
    """
    at = 0
    for _ in range(most_fields):
        if at == len(message):
            return
        tag, at = _read_varint(message, at)
        kind = tag & 7
        if kind == _VARINT:
            size, at = 0, _read_varint(message, at)[1]
        elif kind == _DELIMITED:
            size, at = _read_varint(message, at)
        elif kind in (_FIXED64, _FIXED32):
            size = 8 if kind == _FIXED64 else 4
        else:
            raise DecodeError("unknown wire type")
        if at + size > len(message):
            raise DecodeError("a field runs past the end")
        if tag == field << 3 | _DELIMITED:
            yield message[at : at + size]
        at += size
    raise DecodeError("too many fields")


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, at + count + 1
    raise DecodeError("a number runs past the end")
