"""What both ends of a connection must agree on."""

import ipaddress
from pathlib import Path
from typing import NamedTuple

from mcnoma.errors import InvalidInputError
from mcnoma.validate import MAX_MESSAGE_BYTES

SERVICE = "mcnoma.v1.AllocatorService"
DEFAULT_ADDRESS = "127.0.0.1:50051"
KEEPALIVE_MS = 20_000

MESSAGE_OPTIONS = (("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),)


class Address(NamedTuple):
    host: str  # without brackets
    port: int


def split_address(name: str, address: str) -> Address:
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and int(port) < 65536) or "/" in host:
        raise InvalidInputError(
            f"{name}: expected HOST:PORT, such as {DEFAULT_ADDRESS}, got {address!r}."
        )
    return Address(host.strip("[]"), int(port))


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def authorization(token: str) -> str:
    """The value of the ``authorization`` header. An error never shows the token."""
    if not (token and token.isascii() and token.isprintable()):
        raise InvalidInputError("token: expected one non-empty line of printable ASCII.")
    return f"Bearer {token}"


def read_pem(name: str, path: str | Path) -> bytes:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InvalidInputError(f"{name}: cannot read {path}: {error.strerror}.") from None
    if b"-----BEGIN" not in content:
        raise InvalidInputError(f"{name}: {path} is not a PEM file.")
    return content
