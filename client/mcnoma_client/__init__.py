"""Clients for the mcnoma service. Importing this loads neither numba nor CVXPY."""

from mcnoma_client._async_client import AsyncClient
from mcnoma_client._async_stream import AsyncSlotStream
from mcnoma_client._client import Client
from mcnoma_client._connection import Tls
from mcnoma_client._fairness import FairnessTracker
from mcnoma_client._sionna import problems_from_sionna
from mcnoma_client._stream import SlotStream

__all__ = [
    "AsyncClient",
    "AsyncSlotStream",
    "Client",
    "FairnessTracker",
    "SlotStream",
    "Tls",
    "problems_from_sionna",
]
