"""One small slot, as arguments of ``Problem`` and as a message built with the plain stubs."""

import numpy as np

from mcnoma.v1 import allocator_pb2 as pb

GAIN = np.array([[8e-10, 3e-10, 5e-11], [2e-12, 3e-12, 1e-12]])


def fields_with(changes):
    plain = {"gain": GAIN, "noise_power_dbm": [-128], "power_budget_dbm": 30, "weights": [0.5, 1]}
    return {name: value for name, value in (plain | changes).items() if value is not None}


def request_with(changes, **labels):
    fields = fields_with(changes)
    kind = pb.CSI_KIND_POWER_GAIN_DB if "gain_db" in fields else pb.CSI_KIND_POWER_GAIN
    matrix = np.asarray(fields.pop("gain_db") if "gain_db" in fields else fields.pop("gain"))
    csi = pb.Csi(
        num_users=len(matrix),
        num_subcarriers=matrix.shape[1],
        kind=pb.CSI_KIND_COEFFICIENT if np.iscomplexobj(matrix) else kind,
        values=matrix.ravel().view(float),
        path_gain=fields.pop("path_gain", ()),
    )
    return pb.AllocateRequest(problem=pb.Problem(csi=csi, **fields), **labels)
