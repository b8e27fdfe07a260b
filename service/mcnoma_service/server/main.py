"""Start a server: check the settings, take the ports, then run one worker or supervise several."""

import contextlib
import dataclasses
import os
import tempfile

import uvloop
from prometheus_client import REGISTRY

from mcnoma import InvalidInputError
from mcnoma.wire.transport import authorization, is_loopback, split_address
from mcnoma_service.server import endpoints, logs, tls
from mcnoma_service.server.settings import Settings
from mcnoma_service.server.supervisor import Supervisor
from mcnoma_service.server.worker import stop_signal, work


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT."""
    logs.configure()
    _check(settings)
    uvloop.run(_serve(settings))


def _check(settings: Settings) -> None:
    encrypted = tls.credentials(settings) is not None
    for flag, path in (
        ("--tls-cert", settings.tls_cert),
        ("--tls-client-ca", settings.tls_client_ca),
    ):
        if path is not None:
            tls.warn_if_out_of_date(flag, path)
    if settings.token is not None:
        authorization(settings.token)
    if settings.record is not None:
        try:
            settings.record.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InvalidInputError(
                f"--record: cannot make the folder {settings.record}: {error.strerror}."
            ) from None
        if not os.access(settings.record, os.W_OK):
            raise InvalidInputError(f"--record: cannot write in {settings.record}.")
    authenticated = settings.token is not None or settings.tls_client_ca is not None
    warn_if_exposed(settings.listen, encrypted, authenticated)


def warn_if_exposed(listen: str, encrypted: bool, authenticated: bool) -> None:
    host, _ = split_address("--listen", listen)
    if not (is_loopback(host) or (encrypted and authenticated)):
        logs.warning(
            "listening beyond loopback unprotected",
            encrypted=encrypted,
            authenticated=authenticated,
            advice="use --tls-cert and --tls-key, with --tls-client-ca or --token-file",
        )


def _metrics_folder() -> "tempfile.TemporaryDirectory[str]":
    try:
        return tempfile.TemporaryDirectory(prefix="mcnoma-metrics-")
    except OSError as error:
        raise InvalidInputError(
            "--workers: several workers share their metrics through a temporary folder, and none "
            f"can be written ({error.strerror}). Set TMPDIR to one, or use --workers 1."
        ) from None


async def _serve(settings: Settings) -> None:
    stop = stop_signal()
    with contextlib.ExitStack() as stack:
        address, release = stack.enter_context(endpoints.reserved(settings.listen))
        settings, supervisor = dataclasses.replace(settings, listen=address), None
        if settings.workers > 1:
            supervisor = Supervisor(settings, stack.enter_context(_metrics_folder()))
        registry = REGISTRY if supervisor is None else supervisor.registry
        where = {
            "listen": address,
            "metrics_listen": endpoints.serve_metrics(settings.metrics_listen, registry),
        }
        if supervisor is None:
            release()  # only now, or the exporter might have been given the same free port
        logs.info("starting", **where)

        def announce() -> None:
            logs.info("serving", **where, workers=settings.workers)

        await (
            work(settings, stop, announce) if supervisor is None else supervisor.run(stop, announce)
        )
