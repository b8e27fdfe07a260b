"""The trace format of docs/audit.md. Every released version of it must stay readable."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from mcnoma.errors import InvalidInputError
from mcnoma.validate import MAX_MESSAGE_BYTES

SUFFIX = ".mctrace"
MAGIC = b"\x89MCNOMA\n"
VERSION = 1
HEADER = MAGIC + struct.pack("<I", VERSION)

_CHECKSUM = struct.Struct("<I")
_PREFIX = struct.Struct("<IIQ")


class Record(NamedTuple):
    unix_time_ns: int
    request: bytes  # an encoded AllocateRequest
    response: bytes  # an encoded AllocateResponse


class Damage(NamedTuple):
    """Bytes that hold no whole record."""

    offset: int
    torn_tail: bool  # the file just ends there, as it may after a crash


def pack(record: Record) -> bytes:
    sizes = _PREFIX.pack(len(record.request), len(record.response), record.unix_time_ns)
    body = b"".join((sizes, record.request, record.response))
    return _CHECKSUM.pack(zlib.crc32(body)) + body


def read(file: BinaryIO) -> Iterator[Record | Damage]:
    """Each record of an open trace in turn. A record with a wrong checksum is passed over."""
    header = file.read(len(HEADER))
    if len(header) < len(HEADER) and HEADER.startswith(header):
        return  # the writer died before its first record
    if len(header) < len(HEADER) or not header.startswith(MAGIC):
        raise InvalidInputError("not a mcnoma trace.")
    if header != HEADER:
        version = int.from_bytes(header[len(MAGIC) :], "little")
        raise InvalidInputError(
            f"trace format {version}, but this mcnoma reads up to {VERSION}. Upgrade mcnoma."
        )
    offset, fixed = len(HEADER), _CHECKSUM.size + _PREFIX.size
    while start := file.read(fixed):
        if len(start) < fixed:
            yield Damage(offset, torn_tail=True)
            return
        request_size, response_size, time_ns = _PREFIX.unpack_from(start, _CHECKSUM.size)
        if not 0 < max(request_size, response_size) <= MAX_MESSAGE_BYTES:
            yield Damage(offset, torn_tail=False)
            return
        body = file.read(request_size + response_size)
        if len(body) < request_size + response_size:
            yield Damage(offset, torn_tail=True)
            return
        if zlib.crc32(body, zlib.crc32(start[_CHECKSUM.size :])) == _CHECKSUM.unpack_from(start)[0]:
            yield Record(time_ns, body[:request_size], body[request_size:])
        else:
            yield Damage(offset, torn_tail=False)
        offset += fixed + len(body)
