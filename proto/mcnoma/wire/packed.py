"""The schema with every repeated number declared as ``bytes``, for moving arrays at copy speed.

On the wire a packed repeated field and a ``bytes`` field look the same, and packed doubles are an
array's own little-endian bytes. Through the ordinary stubs each value costs about 50 ns.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from mcnoma.arrays import Floats, Ints
from mcnoma.v1 import allocator_pb2 as pb

DOUBLE = np.dtype(np.float64 if sys.byteorder == "little" else "<f8")
_INT = np.dtype(np.int32)
_LOW_BYTE = 0 if sys.byteorder == "little" else 3
# The low byte of -64..63 to its zigzag code, which is a whole varint; and back.
_ZIGZAG = bytes(2 * n if n < 128 else 511 - 2 * n for n in range(256))
_UNZIGZAG = bytes(map(_ZIGZAG.index, range(256)))
_SIGN = bytes(255 * (code % 2) for code in range(256))


def _twin_classes() -> dict[str, Any]:
    schema = descriptor_pb2.FileDescriptorProto.FromString(pb.DESCRIPTOR.serialized_pb)
    for message in schema.message_type:
        for field in message.field:
            is_number = field.type in (field.TYPE_DOUBLE, field.TYPE_SINT32)
            if is_number and field.label == field.LABEL_REPEATED:
                field.type, field.label = field.TYPE_BYTES, field.LABEL_OPTIONAL
    classes = message_factory.GetMessages([schema], descriptor_pool.DescriptorPool())
    return {name.rpartition(".")[2]: twin for name, twin in classes.items()}


_TWINS = _twin_classes()
AllocateRequest = _TWINS["AllocateRequest"]
AllocateResponse = _TWINS["AllocateResponse"]
AllocateBatchResponse = _TWINS["AllocateBatchResponse"]
AuditRequest = _TWINS["AuditRequest"]
AuditResponse = _TWINS["AuditResponse"]
SlotOutcome = _TWINS["SlotOutcome"]


def read(twin: Any, encoded: bytes, inspect: Callable[[Any], None] | None = None) -> Any:
    """Parse any legal encoding of ``twin``'s message. Raises protobuf's ``DecodeError``.

    Encoders write each array in one packed piece, but may split it or not pack it. A twin would
    lose values then, and so be shorter than its input: a trip through the stubs repacks them. So
    it is with unknown fields, which ``inspect`` then finds in the stubs' message.
    """
    message = twin.FromString(encoded)
    message.DiscardUnknownFields()
    if message.ByteSize() == len(encoded):
        return message
    plain = getattr(pb, twin.DESCRIPTOR.name).FromString(encoded)
    if inspect is not None:
        inspect(plain)
    return twin.FromString(plain.SerializeToString())


def _from_swapped_doubles(values: Floats) -> bytes:
    return values.astype(DOUBLE).tobytes()


from_doubles: Callable[[Floats], bytes] = (
    np.ndarray.tobytes if DOUBLE.isnative else _from_swapped_doubles
)


def to_doubles(packed: bytes | bytearray) -> Floats:
    """A view, writable if ``packed`` is."""
    count, rest = divmod(len(packed), 8)
    if rest:
        raise DecodeError("an array ends inside a number")
    return np.ndarray(count, DOUBLE, packed)


def from_sint32_rows(rows: Ints, known_small: bool) -> list[bytes]:
    """``known_small`` promises values from -64 to 63, which take one byte each."""
    if known_small:
        flat, width = rows.tobytes()[_LOW_BYTE::4].translate(_ZIGZAG), rows.shape[1]
        return [flat[at : at + width] for at in range(0, len(flat), width)]
    wide = rows.astype(np.int64)
    groups = ((wide << 1) ^ (wide >> 63))[..., None] >> np.arange(0, 35, 7)
    needed = groups > 0
    needed[..., 0] = True
    encoded = ((groups & 0x7F) | (groups > 0x7F) << 7).astype(np.uint8)
    return [row[keep].tobytes() for row, keep in zip(encoded, needed, strict=True)]


def to_sint32s(packed: bytes, shape: tuple[int, ...]) -> Ints:
    if packed.isascii():
        wide = bytearray(4 * len(packed))  # NumPy's casts are slow when the caches are cold
        wide[0::4] = wide[1::4] = wide[2::4] = wide[3::4] = packed.translate(_SIGN)
        wide[_LOW_BYTE::4] = packed.translate(_UNZIGZAG)
        return np.ndarray(shape, _INT, wide)
    layer = pb.Layer.FromString(_TWINS["Layer"](user=packed).SerializeToString())
    return np.array(layer.user).reshape(shape)
