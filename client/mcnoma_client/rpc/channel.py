"""One connection to a server: its credentials and gRPC's settings."""

import re
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import grpc

from mcnoma import InvalidInputError
from mcnoma.wire.transport import (
    KEEPALIVE_MS,
    MESSAGE_OPTIONS,
    SERVICE,
    is_loopback,
    read_certificates,
    read_key,
)

_OPTIONS = {
    **dict(MESSAGE_OPTIONS),
    "grpc.use_local_subchannel_pool": 1,  # or channels to one address would share a connection
    "grpc.enable_retries": 0,
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 500,
    "grpc.keepalive_time_ms": KEEPALIVE_MS,
    "grpc.http2.max_pings_without_data": 0,
}
# A hung server's kernel still accepts connections. Once a ping and then a new connection have gone
# unanswered, calls to it fail at once and so move on: 7 s in all.
_WITH_ALTERNATIVES = {
    "grpc.keepalive_time_ms": 2000,
    "grpc.keepalive_timeout_ms": 2500,
    "grpc.http2.ping_timeout_ms": 2500,
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.min_reconnect_backoff_ms": 2500,  # despite its name, how long connecting may take
}

_HUNG_UP = re.compile(r"Socket closed|reset by peer|Broken pipe|End of TCP stream", re.IGNORECASE)


@dataclass(frozen=True)
class Tls:
    """Paths of PEM files.

    Attributes:
        ca: Who may vouch for the server. None trusts gRPC's bundled roots.
        cert: This client's certificate, for mutual TLS.
        key: That certificate's private key.

    Example:
        >>> Tls(ca="ca.pem")  # for Client(address, tls=...)
        Tls(ca='ca.pem', cert=None, key=None)
    """

    ca: str | Path | None = None
    cert: str | Path | None = None
    key: str | Path | None = None


def _credentials(tls: Tls) -> grpc.ChannelCredentials:
    if (tls.cert is None) != (tls.key is None):
        raise InvalidInputError("tls.cert, tls.key: mutual TLS needs both.")
    return grpc.ssl_channel_credentials(
        None if tls.ca is None else read_certificates("tls.ca", tls.ca),
        None if tls.key is None else read_key("tls.key", tls.key),
        None if tls.cert is None else read_certificates("tls.cert", tls.cert),
    )


def _is_this_machine(address: str) -> bool:
    """For HOST:PORT, and for gRPC's longer forms such as ``dns:///HOST:PORT``."""
    place = re.sub(r"^(dns|ipv4|ipv6):(//[^/]*/|(?=.*:))", "", address)
    host = re.sub(r":\d+$", "", place).strip("[]")
    return is_loopback(host) or host in ("0.0.0.0", "::")


class Connection:
    """A channel of ``grpc`` or ``grpc.aio``, with the RPCs on raw bytes."""

    def __init__(self, api: ModuleType, address: str, tls: Tls | None, alone: bool) -> None:
        if (
            not isinstance(address, str)
            or address.startswith(("http://", "https://"))
            or not address
        ):
            raise InvalidInputError(f"address: expected HOST:PORT, got {address!r}.")
        self.address, self._tls = address, tls
        options = _OPTIONS | ({} if alone else _WITH_ALTERNATIVES)
        options["grpc.enable_http_proxy"] = int(not _is_this_machine(address))
        self.channel = (
            api.insecure_channel(address, tuple(options.items()))
            if tls is None
            else api.secure_channel(address, _credentials(tls), tuple(options.items()))
        )
        self.unary: dict[str, Any] = {
            name: self.channel.unary_unary(f"/{SERVICE}/{name}")
            for name in ("Allocate", "AllocateBatch", "Audit")
        }
        self.unary["Check"] = self.channel.unary_unary("/grpc.health.v1.Health/Check")
        self.stream: Any = self.channel.stream_stream(f"/{SERVICE}/AllocateStream")

    def likely_cause(self, details: str) -> str:
        """Of a failure to connect, if it points to TLS. Otherwise empty."""
        if "failed to connect" not in details:
            return ""
        if self._tls is None:
            hint = "The server may need TLS: give it tls=Tls(ca), or --tls-ca."
            return hint if _HUNG_UP.search(details) else ""
        if "WRONG_VERSION_NUMBER" in details:
            return "The server seems not to use TLS: leave out tls= or the --tls flags."
        if re.search(r"verif|peer name", details, re.IGNORECASE):
            return (
                "TLS: the server's certificate is not trusted. Check tls.ca or --tls-ca, and that "
                "the certificate names this host and has not expired."
            )
        if not (_HUNG_UP.search(details) or "SSL" in details.upper()):
            return ""
        if self._tls.cert is None:
            return (
                "TLS: the server may need a client certificate (tls.cert and tls.key, or "
                "--tls-cert and --tls-key), or may not use TLS at all."
            )
        return "TLS: the server may not trust this client's certificate, or it may have expired."
