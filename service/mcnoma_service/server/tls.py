"""The server's certificates. Each file is checked, since gRPC only says that it failed to bind."""

import datetime
import ssl
from pathlib import Path

import grpc

from mcnoma import InvalidInputError
from mcnoma.wire.transport import read_certificates, read_key
from mcnoma_service.server import logs
from mcnoma_service.server.settings import Settings


def credentials(settings: Settings) -> grpc.ServerCredentials | None:
    cert, key, client_ca = settings.tls_cert, settings.tls_key, settings.tls_client_ca
    if cert is None and key is None and client_ca is None:
        return None
    if cert is None or key is None:
        raise InvalidInputError("--tls-cert, --tls-key: TLS needs both.")
    chain = read_certificates("--tls-cert", cert)
    pair = read_key("--tls-key", key), chain
    roots = None if client_ca is None else read_certificates("--tls-client-ca", client_ca)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, password="")
    except ssl.SSLError:
        raise InvalidInputError(
            f"--tls-cert, --tls-key: {key} is not the unencrypted key of {cert}."
        ) from None
    return grpc.ssl_server_credentials([pair], roots, require_client_auth=roots is not None)


def warn_if_out_of_date(flag: str, path: Path) -> None:
    from asn1crypto import pem, x509

    now = datetime.datetime.now(datetime.UTC)
    for kind, _, encoded in pem.unarmor(read_certificates(flag, path), multiple=True):
        if kind != "CERTIFICATE":
            continue
        certificate = x509.Certificate.load(encoded)
        valid_from, valid_until = certificate.not_valid_before, certificate.not_valid_after
        if not valid_from <= now <= valid_until:
            logs.warning(
                "certificate has expired" if now > valid_until else "certificate is not yet valid",
                flag=flag,
                subject=certificate.subject.human_friendly,
                valid_from=valid_from.isoformat(),
                valid_until=valid_until.isoformat(),
            )
