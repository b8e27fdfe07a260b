"""Protobuf's framing, for lists of messages that are better left encoded."""

from collections.abc import Iterator
from typing import NamedTuple

from google.protobuf.message import DecodeError

_VARINT, _FIXED64, _DELIMITED, _FIXED32 = 0, 1, 2, 5
_MOST_FIELDS = 4096


class _Varint(NamedTuple):
    value: int
    end: int


def delimited(field: int, payload: bytes) -> bytes:
    """``payload`` as the sub-message numbered ``field``, which is at most 15."""
    head, size = [field << 3 | _DELIMITED], len(payload)
    while size >= 0x80:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes((*head, size)) + payload


def split(message: bytes, field: int, most_fields: int = _MOST_FIELDS) -> Iterator[bytes]:
    """Each sub-message numbered ``field``, still encoded.

    This lets a caller count them first: 32 MiB of empty ones would parse to a gigabyte.
    """
    at, end = 0, len(message)
    for _ in range(most_fields):
        if at == end:
            return
        tag, at = _read_varint(message, at)
        kind = tag & 7
        if kind == _VARINT:
            size, at = 0, _read_varint(message, at).end
        elif kind == _DELIMITED:
            size, at = _read_varint(message, at)
        elif kind in (_FIXED64, _FIXED32):
            size = 8 if kind == _FIXED64 else 4
        else:
            raise DecodeError("unknown wire type")
        if at + size > end:
            raise DecodeError("a field runs past the end")
        if tag == field << 3 | _DELIMITED:
            yield message[at : at + size]
        at += size
    raise DecodeError("too many fields")


def _read_varint(data: bytes, at: int) -> _Varint:
    value = shift = 0
    for byte in data[at : at + 10]:
        value, shift, at = value | (byte & 0x7F) << shift, shift + 7, at + 1
        if byte < 0x80:
            return _Varint(value, at)
    raise DecodeError("a number runs past the end")
