"""Ports, taken before anything slow starts."""

import contextlib
import errno
import socket
from collections.abc import Callable, Iterator

import prometheus_client
from prometheus_client import CollectorRegistry

from mcnoma import McnomaError
from mcnoma.wire.transport import join_address, split_address


def _cannot_listen(flag: str, address: str, error: OSError) -> McnomaError:
    busy = error.errno == errno.EADDRINUSE
    cause = "the port is already in use" if busy else error.strerror
    return McnomaError(f"Cannot listen on {address}: {cause}. Choose another with {flag}.")


@contextlib.contextmanager
def reserved(address: str) -> Iterator[tuple[str, Callable[[], None]]]:
    """Keep other servers off a port.

    Yields the address, with the real port if 0 was asked for, and a function that lets the port go
    to a worker that will not share it.

    Workers that share a port listen only once they are warm, and until then Linux would let
    another server's workers join it. So the same UDP port is held as a lock, and never read.
    """
    host, port = split_address("--listen", address)
    with contextlib.ExitStack() as held:
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            family, *_, where = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            holder = held.enter_context(socket.socket(family))
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(where)  # fails beside any listener, even one that offers to share
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            if port:
                held.enter_context(socket.socket(family, socket.SOCK_DGRAM)).bind(where)
        except OSError as error:
            raise _cannot_listen("--listen", address, error) from None
        yield join_address(host, holder.getsockname()[1]), holder.close


def serve_metrics(address: str | None, registry: CollectorRegistry) -> str | None:
    """Start the exporter's thread, and return its real address."""
    if address is None:
        return None
    host, port = split_address("--metrics-listen", address)
    try:
        exporter, _ = prometheus_client.start_http_server(port, host, registry)
    except OSError as error:
        raise _cannot_listen("--metrics-listen", address, error) from None
    return join_address(host, exporter.server_port)
