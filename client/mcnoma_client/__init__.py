"""Clients for the mcnoma service. Importing this loads neither numba nor CVXPY."""

import importlib
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mcnoma_client.audit.lines import audit_line
    from mcnoma_client.emulator.emulation import Emulation, emulate
    from mcnoma_client.emulator.study import Study, study
    from mcnoma_client.files.channels.read import read_channels
    from mcnoma_client.radio.eesm import effective_sinr
    from mcnoma_client.radio.fairness import FairnessTracker
    from mcnoma_client.radio.interference_prices import InterferencePrices
    from mcnoma_client.radio.outer_loop import OuterLoop
    from mcnoma_client.radio.qos.bearers import Bearer, Slice
    from mcnoma_client.radio.qos.tracker import QosTracker
    from mcnoma_client.radio.sionna import problems_from_sionna
    from mcnoma_client.radio.transport_block import transport_block_size
    from mcnoma_client.rpc.async_client import AsyncClient
    from mcnoma_client.rpc.async_stream import AsyncSlotStream
    from mcnoma_client.rpc.channel import Tls
    from mcnoma_client.rpc.client import Client
    from mcnoma_client.rpc.stream import SlotStream

__all__ = [
    "AsyncClient",
    "AsyncSlotStream",
    "Bearer",
    "Client",
    "Emulation",
    "FairnessTracker",
    "InterferencePrices",
    "OuterLoop",
    "QosTracker",
    "Slice",
    "SlotStream",
    "Study",
    "Tls",
    "audit_line",
    "effective_sinr",
    "emulate",
    "problems_from_sionna",
    "read_channels",
    "study",
    "transport_block_size",
]

# Each name loads on first use, so that the command can take Ctrl-C before NumPy and gRPC load.
_HOMES = {
    "AsyncClient": "rpc.async_client",
    "AsyncSlotStream": "rpc.async_stream",
    "Bearer": "radio.qos.bearers",
    "Client": "rpc.client",
    "Emulation": "emulator.emulation",
    "FairnessTracker": "radio.fairness",
    "InterferencePrices": "radio.interference_prices",
    "OuterLoop": "radio.outer_loop",
    "QosTracker": "radio.qos.tracker",
    "Slice": "radio.qos.bearers",
    "SlotStream": "rpc.stream",
    "Study": "emulator.study",
    "Tls": "rpc.channel",
    "audit_line": "audit.lines",
    "effective_sinr": "radio.eesm",
    "emulate": "emulator.emulation",
    "problems_from_sionna": "radio.sionna",
    "read_channels": "files.channels.read",
    "study": "emulator.study",
    "transport_block_size": "radio.transport_block",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]


# Pickles name the modules that used to define these.
for _old in "async_client", "async_stream", "client", "connection", "fairness", "sionna", "stream":
    sys.modules[f"{__name__}._{_old}"] = sys.modules[__name__]
