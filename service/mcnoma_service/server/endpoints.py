"""Ports and certificates, checked before anything slow starts."""

import errno
import socket
import ssl
from typing import NamedTuple

import grpc
import prometheus_client
from prometheus_client import CollectorRegistry

from mcnoma import InvalidInputError, McnomaError
from mcnoma.wire.transport import join_address, read_pem, split_address
from mcnoma_service.server.settings import Settings


class Reservation(NamedTuple):
    holder: socket.socket
    address: str  # with the real port, if 0 was asked for


def _cannot_listen(flag: str, address: str, error: OSError) -> McnomaError:
    busy = error.errno == errno.EADDRINUSE
    cause = "the port is already in use" if busy else error.strerror
    return McnomaError(f"Cannot listen on {address}: {cause}. Choose another with {flag}.")


def reserve(address: str) -> Reservation:
    """Hold a port that nobody else uses, without listening on it.

    Only sockets with SO_REUSEPORT can then join it, which is how workers share it.
    """
    host, port = split_address("--listen", address)
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, _, _, where = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        holder = socket.socket(family, kind)
    except OSError as error:
        raise _cannot_listen("--listen", address, error) from None
    try:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(where)  # fails beside any listener, even one that offers to share
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    except OSError as error:
        holder.close()
        raise _cannot_listen("--listen", address, error) from None
    return Reservation(holder, join_address(host, holder.getsockname()[1]))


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


def credentials(settings: Settings) -> grpc.ServerCredentials | None:
    cert, key, client_ca = settings.tls_cert, settings.tls_key, settings.tls_client_ca
    if cert is None and key is None and client_ca is None:
        return None
    if cert is None or key is None:
        raise InvalidInputError("--tls-cert, --tls-key: TLS needs both.")
    pair = read_pem("--tls-key", key), read_pem("--tls-cert", cert)
    roots = None if client_ca is None else read_pem("--tls-client-ca", client_ca)
    try:  # gRPC would only say that it failed to bind
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, password="")
    except ssl.SSLError:
        raise InvalidInputError(
            f"--tls-cert, --tls-key: {key} is not the unencrypted key of {cert}."
        ) from None
    return grpc.ssl_server_credentials([pair], roots, require_client_auth=roots is not None)
