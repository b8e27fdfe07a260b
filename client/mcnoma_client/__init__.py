"""Clients for the mcnoma service. Importing this loads neither numba nor CVXPY."""

from mcnoma.renamed import keep_importable
from mcnoma_client.radio.fairness import FairnessTracker
from mcnoma_client.radio.sionna import problems_from_sionna
from mcnoma_client.rpc.async_client import AsyncClient
from mcnoma_client.rpc.async_stream import AsyncSlotStream
from mcnoma_client.rpc.client import Client
from mcnoma_client.rpc.connection import Tls
from mcnoma_client.rpc.stream import SlotStream

__all__ = [
    "AsyncClient",
    "AsyncSlotStream",
    "Client",
    "FairnessTracker",
    "SlotStream",
    "Tls",
    "problems_from_sionna",
]

keep_importable(
    __name__,
    *("_async_client", "_async_stream", "_client", "_connection", "_stream"),
    *("_fairness", "_sionna"),
)
