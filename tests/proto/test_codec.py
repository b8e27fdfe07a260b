"""The fast codec against protobuf's own."""

import pickle
import struct

import numpy as np
import pytest

from mcnoma import Limit, Method, Options, Termination
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode, encode, packed
from mcnoma.wire.framing import delimited
from mcnoma_service import allocate
from tests.support.requests import request_with
from tests.support.slots import cell, masked, with_limits


def test_a_request_survives_the_plain_stubs(rng):
    problem = with_limits(rng, masked(rng, 9, 5, 3))
    options = Options(
        "oma", relative_gap_tolerance=0, time_limit_us=2**63, max_iterations=3, seed=4
    )
    message = pb.AllocateRequest.FromString(encode.request(problem, options, "célula", 2**64 - 1))
    assert list(message.problem.csi.values) == problem.gain.ravel().tolist()
    assert message.options.method == pb.METHOD_OMA
    decoded = decode.request(message.SerializeToString())
    assert decoded[1:] == (options, "célula", 2**64 - 1)
    np.testing.assert_equal(vars(decoded[0]), vars(problem))


@pytest.mark.parametrize("users", [2, 64, 65, 300])
def test_a_response_survives_the_plain_stubs(rng, users):
    weights = np.where(np.arange(users) >= users - 2, 1, 0.01)
    result = allocate(cell(rng, users, 40, 3).replace(weights=weights), cell_id="a", slot=3)
    message = pb.AllocateResponse.FromString(encode.response(result))
    decoded = decode.response(message.SerializeToString())
    for theirs, ours in ("user", "users"), ("power_w", "power_w"), ("sinr", "sinr"):
        expected = getattr(result.allocation, ours).tolist()
        assert [list(getattr(layer, theirs)) for layer in message.allocation.layers] == expected
        assert getattr(decoded.allocation, ours).tolist() == expected
    for field in set(message.DESCRIPTOR.fields_by_name) - {"allocation", "rate_shortfall"}:
        assert np.array_equal(getattr(message, field), getattr(result, field)), field
        assert np.array_equal(getattr(decoded, field), getattr(result, field)), field


def test_varints_of_every_length():
    values = np.array([[0, -1, 63, -64, 64, -65, 8191, 8192, 2**21, 2**31 - 1, -(2**31)]], np.int32)
    (row,) = packed.from_sint32_rows(values, known_small=False)
    assert delimited(1, row) == pb.Layer(user=values[0]).SerializeToString()
    assert (packed.to_sint32s(row, values.shape) == values).all()


@pytest.mark.parametrize("is_packed", [True, False])
def test_arrays_that_come_in_pieces(is_packed):
    weights, pieces = pb.Problem.WEIGHTS_FIELD_NUMBER, [struct.pack("<d", n) for n in (3, 4)]
    more = [delimited(weights, p) if is_packed else bytes([weights << 3 | 1]) + p for p in pieces]
    encoded = request_with({"weights": None}).SerializeToString() + delimited(1, b"".join(more))
    assert decode.request(encoded)[0].weights.tolist() == [3, 4]


@pytest.mark.parametrize("is_packed", [True, False])
def test_answers_whose_arrays_come_in_pieces(is_packed):
    def pieces(field, wire_type, *values):
        tag = bytes([field << 3 | wire_type])
        return b"".join(delimited(field, v) if is_packed else tag + v for v in values)

    two = struct.pack("<d", 3), struct.pack("<d", 4)
    layer = pieces(1, 0, b"\x02", b"\x01") + pieces(2, 1, *two) + pieces(3, 1, *two)
    known = pb.AllocateResponse(method=1, termination=1).SerializeToString()
    response = known + delimited(4, delimited(1, layer)) + pieces(5, 1, *two) + pieces(14, 1, *two)
    for result in (
        decode.response(response),
        decode.outcome(encode.answered(response)),
        *decode.batch_response(encode.batch([encode.answered(response)])),
        decode.audit_response(delimited(5, response)).optimum,
    ):
        allocation = result.allocation
        assert allocation.users.tolist() == [[1, -1]]
        assert allocation.power_w.tolist() == allocation.sinr.tolist() == [[3, 4]]
        assert result.user_rate.tolist() == result.rate_shortfall.tolist() == [3, 4]


def test_a_client_survives_a_newer_servers_enum_values_and_fields(rng):
    message = pb.AllocateResponse.FromString(encode.response(allocate(cell(rng, 2, 2))))
    message.method, message.termination, message.limit = 91, 92, 93
    result = decode.response(message.SerializeToString() + b"\xf8\x07\x01")  # field 127
    result = pickle.loads(pickle.dumps(result))
    assert (result.method, result.termination, result.limit) == (91, 92, 93)
    assert result.termination.name == "UNKNOWN_92" and result.user_rate.shape == (2,)


@pytest.mark.parametrize("ours", [Method, Termination, Limit])
def test_enums_match_the_schema(ours):
    prefix = ours.__name__.upper()
    named = {f"{prefix}_UNSPECIFIED": 0} | {f"{prefix}_{each.name}": each for each in ours}
    assert named == dict(getattr(pb, ours.__name__).items())
