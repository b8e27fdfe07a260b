"""Decodes requests, without checking again what a cell sends unchanged every slot."""

import struct
from typing import Any, NamedTuple

import numpy as np
from google.protobuf.message import DecodeError

from mcnoma import Options, Problem, _decode, _packed
from mcnoma._fields import snr_warnings
from mcnoma._validate import HUGE
from mcnoma.v1 import allocator_pb2 as pb

_MOST_CELLS, _MOST_SETTINGS_BYTES = 256, 8192
# Read as unsigned integers, the doubles from 0 to HUGE are exactly those up to this.
(_HUGE_BITS,) = struct.unpack("<Q", struct.pack("<d", HUGE))
_BITS = np.dtype("<u8")


class _Known(NamedTuple):
    fields: dict[str, Any]  # of a problem, but for its gains
    options: Options


class Decoder:
    """Gives what ``_decode.request`` gives, and leaves to it all that is new, unusual or wrong."""

    def __init__(self) -> None:
        self._known: dict[tuple[bytes, int, int], _Known] = {}

    def request(self, encoded: bytes) -> tuple[Problem, Options, str, int]:
        try:
            message = _packed.AllocateRequest.FromString(encoded)
        except DecodeError:
            return _decode.request(encoded)
        if message.ByteSize() != len(encoded):  # an array came in pieces
            return _decode.request(encoded)
        body = message.problem
        csi = body.csi
        gain, weights, cell_id, slot = csi.values, body.weights, message.cell_id, message.slot
        csi.values = body.weights = b""
        message.cell_id, message.slot = "", 0
        key = message.SerializeToString(), len(gain), len(weights)

        known = self._known.get(key)
        if known is not None and (problem := _with_channel(known.fields, gain, weights)):
            return problem, known.options, cell_id, slot
        problem, options, _, _ = decoded = _decode.request(encoded)
        plain = (
            csi.kind == pb.CSI_KIND_POWER_GAIN
            and gain == problem.gain.tobytes()
            and not (csi.path_gain or body.min_rate or body.max_rate)
            and weights in (b"", problem.weights.tobytes())
            and len(key[0]) <= _MOST_SETTINGS_BYTES
        )
        if plain and _is_whole(message):
            if len(self._known) >= _MOST_CELLS:
                self._known.clear()
            self._known[key] = _Known(vars(problem) | {"gain": None}, options)
        return decoded


def _is_whole(message: Any) -> bool:
    """Whether the twin schema understood all of it, which it does not of unpacked arrays."""
    size = message.ByteSize()
    message.DiscardUnknownFields()
    return bool(message.ByteSize() == size)


def _with_channel(fields: dict[str, Any], gain: bytes, weights: bytes) -> Problem | None:
    """A known problem with new gains and weights, or None if any of them is out of range."""
    fields = fields.copy()
    if weights:
        bits = np.frombuffer(weights, _BITS)
        if bits.item(bits.argmax()) > _HUGE_BITS:
            return None
        fields["weights"] = np.frombuffer(weights, _packed.DOUBLE)
    bits = np.frombuffer(gain, _BITS)
    if bits.item(largest := bits.argmax()) > _HUGE_BITS:
        return None
    matrix = np.ndarray((fields["num_users"], fields["num_subcarriers"]), _packed.DOUBLE, gain)
    noise_w, budget_w = fields["noise_power_w"], fields["power_budget_w"]
    fields["gain"] = matrix
    fields["warnings"] = snr_warnings(matrix, matrix.item(largest), noise_w, budget_w)
    problem = object.__new__(Problem)
    object.__setattr__(problem, "__dict__", fields)
    return problem
