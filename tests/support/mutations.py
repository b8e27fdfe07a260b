"""Seeded damage to encoded requests."""

import struct

import numpy as np

from mcnoma.v1 import allocator_pb2 as pb

ODD = [0.0, -0.0, -1.0, 5e-324, 1e-300, 1e-100, 1e-30, 1e30, 1e100, 1e300, np.inf, -np.inf, np.nan]


def with_bytes_mutated(rng, encoded):
    data = bytearray(encoded)
    for _ in range(rng.integers(1, 4)):
        at, span = rng.integers(len(data) + 1), rng.integers(1, 12)
        match rng.integers(6):
            case 0:
                del data[at : at + span]
            case 1:
                data[at:at] = rng.bytes(span)
            case 2:
                data += data[at:]
            case 3:
                data[at : at + 8] = struct.pack("<d", rng.choice(ODD))
            case _:
                data[at : at + 1] = rng.bytes(1)
    return bytes(data)


def with_values_mutated(rng, encoded):
    request = pb.AllocateRequest.FromString(encoded)
    fields = request.problem.ListFields() + request.problem.csi.ListFields()
    arrays = [value for field, value in fields if field.is_repeated]
    for _ in range(rng.integers(1, 5)):
        values = arrays[rng.integers(len(arrays))]
        values[rng.integers(len(values))] = rng.choice([*ODD, 10 ** rng.uniform(-60, 60)])
    request.options.method = rng.choice([pb.METHOD_SCA, pb.METHOD_OMA, pb.METHOD_RANDOM_PAIRING])
    return request.SerializeToString()
