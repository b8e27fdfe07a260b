"""What both ends of a connection must agree on."""

import codecs
import ipaddress
import re
import ssl
from pathlib import Path
from typing import NamedTuple

from mcnoma.errors import InvalidInputError
from mcnoma.validate import MAX_MESSAGE_BYTES

SERVICE = "mcnoma.v1.AllocatorService"
DEFAULT_ADDRESS = "127.0.0.1:50051"
KEEPALIVE_MS = 20_000

MESSAGE_OPTIONS = (("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),)

_PEM_BLOCK = re.compile(rb"-----BEGIN ([A-Z0-9 ]+)-----.*?(-----END \1-----|\Z)", re.DOTALL)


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
        return ipaddress.ip_address(host.lower().removeprefix("::ffff:")).is_loopback
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"


def authorization(token: str) -> str:
    """The value of the ``authorization`` header. An error never shows the token."""
    if not (token and token.isascii() and token.isprintable()):
        raise InvalidInputError("token: expected one non-empty line of printable ASCII.")
    return f"Bearer {token}"


def read_certificates(name: str, path: str | Path) -> bytes:
    content = _read_pem(name, path, "CERTIFICATE")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=content.decode())
    except (ssl.SSLError, ValueError):
        raise InvalidInputError(f"{name}: a certificate in {path} is damaged.") from None
    return content


def read_key(name: str, path: str | Path) -> bytes:
    return _read_pem(name, path, "PRIVATE KEY")


def _read_pem(name: str, path: str | Path, wanted: str) -> bytes:
    """The file's blocks alone, without byte-order marks or comments."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InvalidInputError(f"{name}: cannot read {path}: {error.strerror}.") from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InvalidInputError(
            f"{name}: {path} is in UTF-16, as PowerShell's > writes it. Save it as ASCII or UTF-8."
        )
    blocks = list(_PEM_BLOCK.finditer(content))
    kinds = [block[1].decode() for block in blocks]
    if not kinds:
        raise InvalidInputError(f"{name}: {path} is not a PEM file.")
    if not any(kind.endswith(wanted) for kind in kinds):
        raise InvalidInputError(
            f"{name}: expected a {wanted.lower()}, but {path} holds: {kinds[-1].lower()}. Are "
            "the files mixed up?"
        )
    return b"".join(block[0] + b"\n" for block in blocks)
