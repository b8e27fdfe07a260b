"""The schema's messages to Python objects. Sizes are checked before any array is made."""

import enum
import functools
import itertools
import math
import sys
from typing import Any, NamedTuple, TypeVar

import numpy as np
from google.protobuf.message import DecodeError, Message
from google.protobuf.unknown_fields import UnknownFieldSet
from grpc import StatusCode
from numpy.typing import NDArray

from mcnoma import antennas
from mcnoma.decoding import check_user_mcs
from mcnoma.errors import STATUS_BY_NUMBER, InvalidInputError, McnomaError, error_for
from mcnoma.link_fields import CHOICES
from mcnoma.options import DEFAULT_OPTIONS, Method, Options
from mcnoma.problem import Problem
from mcnoma.result import (
    SCHEMA_REVISION,
    Allocation,
    AuditResult,
    Limit,
    Result,
    Termination,
    as_arrays,
    check_beam_count,
    check_layer_count,
)
from mcnoma.retransmission import Retransmission
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.validate import (
    MAX_AUDITED_LAYERS,
    MAX_BATCH_SLOTS,
    MAX_SUBCARRIERS,
    MAX_USERS,
    check_shape,
    whole_number,
)
from mcnoma.wire import packed
from mcnoma.wire.framing import split
from mcnoma.wire.packed import DOUBLE, to_doubles, to_sint32s

M = TypeVar("M", bound=Message)

_KINDS = (pb.CSI_KIND_POWER_GAIN, pb.CSI_KIND_POWER_GAIN_DB, pb.CSI_KIND_COEFFICIENT)
_MANY_BYTES, _BLOCK_TAG = 2**20, b"\x8a\x01"  # the tag of Problem.retransmissions
_TOO_NEW = (
    f"This server knows revision {SCHEMA_REVISION} of the schema, and will not ignore a "
    "constraint. Is the client newer?"
)


class Request(NamedTuple):
    problem: Problem
    options: Options
    cell_id: str
    slot: int


class AuditRequest(NamedTuple):
    problem: Problem
    allocation: Allocation
    options: Options


class Unknown(int):
    """An enum value from a newer server. It has a ``name`` and ``value``, as members do."""

    value = property(int)
    name = property(lambda self: f"UNKNOWN_{int(self)}")


class _Members(dict[int, Any]):
    """An enum's members by number, which is ten times faster than calling the class."""

    def __init__(self, kind: type[enum.IntEnum]) -> None:
        super().__init__((int(member), member) for member in kind)

    def __missing__(self, number: int) -> Unknown:
        return Unknown(number)


_METHODS, _TERMINATIONS, _LIMITS = map(_Members, (Method, Termination, Limit))


def parse(kind: type[M], encoded: bytes) -> M:
    try:
        return kind.FromString(encoded)
    except DecodeError:
        raise _malformed(kind) from None


def _malformed(kind: type[Message]) -> InvalidInputError:
    return InvalidInputError(
        f"request: not a valid {kind.DESCRIPTOR.full_name}. Was it built from another schema, or "
        "cut short?"
    )


def _channel(csi: Any) -> NDArray[Any]:
    users, subcarriers, kind, values = csi.num_users, csi.num_subcarriers, csi.kind, csi.values
    check_shape(users, subcarriers)
    if kind not in _KINDS:
        _check_enum(csi, "csi.", "kind")
        names = ", ".join(pb.CsiKind.Name(known) for known in _KINDS)
        raise InvalidInputError(f"csi.kind: expected one of {names}, got none.")
    if csi.num_antennas:
        return _coefficients(csi, values)
    links = users * subcarriers
    is_complex = kind == pb.CSI_KIND_COEFFICIENT
    if len(values) != 8 * links * (1 + is_complex):
        count = len(to_doubles(values))
        hints = {
            links: " A coefficient is two values, real then imaginary.",
            2 * links: " If these are complex, use CSI_KIND_COEFFICIENT.",
        }
        if is_complex and count > 2 * links and count % (2 * links) == 0:
            hints[count] = f" If they are for {count // (2 * links)} antennas, set num_antennas."
        raise InvalidInputError(
            f"csi.values: expected {links * (1 + is_complex)} values for {users} users x "
            f"{subcarriers} subcarriers, got {count}.{hints.get(count, '')}"
        )
    return np.ndarray((users, subcarriers), "<c16" if is_complex else DOUBLE, values)


def _coefficients(csi: Any, values: bytes) -> NDArray[Any]:
    if csi.kind != pb.CSI_KIND_COEFFICIENT:
        raise antennas.real_values()
    count = whole_number("csi.num_antennas", csi.num_antennas, 0, antennas.MAX_ANTENNAS)
    shape = csi.num_users, csi.num_subcarriers, count
    if (got := len(to_doubles(values))) != (expected := 2 * math.prod(shape)):
        raise InvalidInputError(
            f"csi.values: expected {expected} values for {shape[0]} users x {shape[1]} subcarriers "
            f"x {count} antennas (num_antennas), each real then imaginary, got {got}."
        )
    return np.ndarray(shape, "<c16", values)


@functools.cache
def _name(field: Any) -> str:
    """Interned, or each keyword would be compared with every parameter's name in turn."""
    return sys.intern(field.name)


def _arguments(message: Any) -> dict[str, Any]:
    """The fields that are set. Python's arguments have their names, so most need no code here."""
    return {
        _name(field): to_doubles(value) if type(value) is bytes else value
        for field, value in message.ListFields()
    }


def _problem(message: Any) -> Problem:
    arguments = _arguments(message)
    if (table := arguments.get("mcs_table")) is not None:
        has_columns = table.spectral_efficiency or table.required_sinr_db or table.eesm_beta
        arguments["mcs_table"] = (not has_columns and table.standard) or _arguments(table)
    for name in CHOICES:
        if name in arguments:
            _check_enum(message, "", name)
    if (blocks := arguments.get("retransmissions")) is not None:
        arguments["retransmissions"] = [
            Retransmission(
                each.user, each.mcs, each.subcarriers[: MAX_SUBCARRIERS + 1], each.combining_gain_db
            )
            for each in blocks[: MAX_USERS + 1]  # one too many is enough to be refused
        ]
    if (csi := arguments.pop("csi", None)) is None:
        raise InvalidInputError("problem.csi: missing. A request needs a problem with a channel.")
    arguments["gain_db" if csi.kind == pb.CSI_KIND_POWER_GAIN_DB else "gain"] = _channel(csi)
    if path_gain := csi.path_gain:
        arguments["path_gain"] = to_doubles(path_gain)
    if count := csi.num_antennas:
        arguments["num_antennas"] = count
    return Problem(**arguments)


def _options(request: Any) -> Options:
    if not request.HasField("options"):
        return DEFAULT_OPTIONS
    return Options(**_arguments(request.options))


def _refuse_unknown_fields(request: pb.AllocateRequest | pb.AuditRequest) -> None:
    problem = request.problem
    parts: dict[str, Message] = {"problem": problem, "problem.csi": problem.csi}
    parts["problem.mcs_table"] = problem.mcs_table
    for at, block in enumerate(problem.retransmissions[: MAX_USERS + 1]):
        parts[f"problem.retransmissions[{at}]"] = block
    for name, part in parts.items():
        if len(unknown := UnknownFieldSet(part)):
            raise InvalidInputError(
                f"{name}: holds an unknown field {unknown[0].field_number}. {_TOO_NEW}"
            )


def _check_enum(message: Any, path: str, name: str) -> None:
    field = message.DESCRIPTOR.fields_by_name[name]
    if (value := getattr(message, name)) not in field.enum_type.values_by_number:
        known = ", ".join(each.name for each in field.enum_type.values[1:])
        raise InvalidInputError(
            f"{path}{name}: expected one of {known}, got {value} in field {field.number}. "
            + _TOO_NEW
        )


def _check_block_count(encoded: bytes) -> None:
    """Before a request is parsed: 32 MiB of empty retransmissions would take half a gigabyte."""
    if len(encoded) > _MANY_BYTES and encoded.count(_BLOCK_TAG) > _MANY_BYTES // 16:
        found = (each for part in split(encoded, 1) for each in split(part, 17, len(part) + 1))
        if next(itertools.islice(found, MAX_USERS, None), None) is not None:
            raise InvalidInputError(
                f"retransmissions: expected at most one a user, got over {MAX_USERS}."
            )


def request(encoded: bytes, was_answered: bool = False) -> Request:
    """A request that ``was_answered`` may hold fields that its server ignored, and so does this."""
    try:
        _check_block_count(encoded)
        inspect = None if was_answered else _refuse_unknown_fields
        message = packed.read(packed.AllocateRequest, encoded, inspect)
        return Request(_problem(message.problem), _options(message), message.cell_id, message.slot)
    except DecodeError:
        raise _malformed(pb.AllocateRequest) from None


def batch_request(encoded: bytes) -> list[bytes]:
    """The requests of an ``AllocateBatchRequest``, still encoded."""
    try:
        requests = list(itertools.islice(split(encoded, 1), MAX_BATCH_SLOTS + 1))
    except DecodeError:
        raise _malformed(pb.AllocateBatchRequest) from None
    check_batch_size(len(requests))
    return requests


def check_batch_size(slots: int) -> None:
    if slots > MAX_BATCH_SLOTS:
        raise InvalidInputError(
            f"requests: expected at most {MAX_BATCH_SLOTS} slots, got more. Split the batch."
        )


def audit_request(encoded: bytes) -> AuditRequest:
    try:
        _check_block_count(encoded)
        found = (layer for part in split(encoded, 2, 64) for layer in split(part, 1, 256))
        count = sum(1 for _ in itertools.islice(found, MAX_AUDITED_LAYERS + 1))
    except DecodeError:
        raise _malformed(pb.AuditRequest) from None
    check_layer_count(count)
    message = parse(pb.AuditRequest, encoded)
    _refuse_unknown_fields(message)
    problem = _problem(packed.AuditRequest.FromString(message.SerializeToString()).problem)
    allocation = _audited(message.allocation, problem)
    check_user_mcs(problem, allocation.user_mcs)
    return AuditRequest(problem, allocation, _options(message))


def _audited(message: pb.Allocation, problem: Problem) -> Allocation:
    places: tuple[int, ...] = (problem.num_subcarriers,)
    precoders = np.array(message.precoders) if message.precoders else None
    if problem.num_antennas:
        check_beam_count(message.num_beams)
        places += (message.num_beams,)
        if len(message.precoders) != (expected := 2 * math.prod(places) * problem.num_antennas):
            raise InvalidInputError(
                f"allocation.precoders: expected {expected} values, for subcarriers x num_beams x "
                f"antennas, each real then imaginary, got {len(message.precoders)}."
            )
        assert precoders is not None
        precoders = precoders.view(np.complex128).reshape(*places, -1)
    for index, layer in enumerate(message.layers):
        for name, values in (("user", layer.user), ("power_w", layer.power_w)):
            if len(values) != math.prod(places):
                each = "a beam of each" if problem.num_antennas else "a"
                raise InvalidInputError(
                    f"allocation.layers[{index}].{name}: expected {math.prod(places)} values, one "
                    f"{each} subcarrier, got {len(values)}. An empty place is user -1."
                )
    allocation = Allocation(
        np.array([layer.user for layer in message.layers]).reshape(-1, *places),
        np.array([layer.power_w for layer in message.layers]).reshape(-1, *places),
        user_mcs=np.array(message.user_mcs) if message.user_mcs else None,
        precoders=precoders,
    )
    return as_arrays(allocation, problem.num_subcarriers, problem.num_antennas)


def _result(message: Any) -> Result:
    allocation, users, power_w, sinr = message.allocation, b"", bytearray(), bytearray()
    layers, user_mcs = allocation.layers[:], allocation.user_mcs
    for layer in layers:
        users += layer.user
        power_w += layer.power_w
        sinr += layer.sinr
    shape: tuple[int, ...] = len(layers), len(sinr) // 8 // len(layers)
    shortfall, precoders = message.rate_shortfall, None
    if beams := allocation.num_beams:
        shape = shape[0], shape[1] // beams, beams
        precoders = np.frombuffer(bytearray(allocation.precoders), "<c16").reshape(*shape[1:], -1)
    return Result(
        message.cell_id,
        message.slot,
        _METHODS[message.method],
        Allocation(
            to_sint32s(users, shape),
            np.ndarray(shape, DOUBLE, power_w),
            np.ndarray(shape, DOUBLE, sinr),
            to_sint32s(user_mcs, (len(message.user_rate) // 8,)) if user_mcs else None,
            precoders,
        ),
        to_doubles(bytearray(message.user_rate)),
        message.weighted_sum_rate,
        message.upper_bound,
        message.relative_gap,
        _TERMINATIONS[message.termination],
        _LIMITS[message.limit],
        message.iterations,
        message.solve_seconds,
        tuple(message.warnings[:]),
        to_doubles(bytearray(shortfall)) if shortfall else None,
        message.schema_revision,
    )


def _outcome(message: Any) -> Result | McnomaError:
    if message.HasField("response"):
        return _result(message.response)
    code = STATUS_BY_NUMBER.get(message.error.code, StatusCode.UNKNOWN)
    return error_for(code, message.error.message)


def response(encoded: bytes) -> Result:
    return _result(packed.read(packed.AllocateResponse, encoded))


def outcome(encoded: bytes) -> Result | McnomaError:
    return _outcome(packed.read(packed.SlotOutcome, encoded))


def batch_response(encoded: bytes) -> list[Result | McnomaError]:
    return list(map(_outcome, packed.read(packed.AllocateBatchResponse, encoded).outcomes))


def audit_response(encoded: bytes) -> AuditResult:
    message = packed.read(packed.AuditResponse, encoded)
    return AuditResult(
        message.feasible,
        tuple(message.violations),
        message.weighted_sum_rate,
        message.relative_loss,
        _result(message.optimum),
    )
