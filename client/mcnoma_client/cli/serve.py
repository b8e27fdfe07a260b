"""``mcnoma serve``."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mcnoma import McnomaError
from mcnoma.wire.transport import DEFAULT_ADDRESS
from mcnoma_client.cli.flags import read_token


def _setting(name: str, help_text: str, **settings: Any) -> Any:
    if "min" in settings:  # the usual "<int range>" would leave no room for the variables' names
        settings.setdefault("metavar", "N")
    return Option(envvar=f"MCNOMA_{name.upper()}", help=help_text, **settings)


def serve(
    listen: Annotated[
        str, _setting("listen", "HOST:PORT for gRPC. Port 0 picks a free one.")
    ] = DEFAULT_ADDRESS,
    metrics_listen: Annotated[
        str, _setting("metrics_listen", "HOST:PORT for /metrics, or 'off'.")
    ] = "127.0.0.1:9464",
    workers: Annotated[
        int, _setting("workers", "Serving processes on the one port.", min=1, max=256)
    ] = 1,
    offline_workers: Annotated[
        int,
        _setting("offline_workers", "Each worker's offline solvers; 0 for none.", min=0, max=256),
    ] = 1,
    max_in_flight: Annotated[
        int | None,
        _setting("max_in_flight", "Most slots in each lane; by default, as many as fit.", min=1),
    ] = None,
    max_queued_calls: Annotated[
        int,
        _setting(
            "max_queued_calls", "Calls that may wait in gRPC; it cancels more.", min=1, max=10**6
        ),
    ] = 4096,
    max_time_limit_us: Annotated[
        int, _setting("max_time_limit_us", "Cap on any slot's solver time; 0 for none.", min=0)
    ] = 0,
    record: Annotated[
        Path | None, _setting("record", "Write traces to this folder.", metavar="DIR")
    ] = None,
    record_file_bytes: Annotated[
        int, _setting("record_file_bytes", "Start a new trace file at this size.", min=1)
    ] = 64 * 2**20,
    record_keep_files: Annotated[
        int, _setting("record_keep_files", "Each worker's newest files to keep; 0 for all.", min=0)
    ] = 0,
    tls_cert: Annotated[
        Path | None, _setting("tls_cert", "The server's PEM certificate chain.")
    ] = None,
    tls_key: Annotated[Path | None, _setting("tls_key", "Its private key.")] = None,
    tls_client_ca: Annotated[
        Path | None, _setting("tls_client_ca", "Require client certificates from this CA.")
    ] = None,
    token_file: Annotated[
        Path | None, _setting("token_file", "Require this bearer token. Or set MCNOMA_TOKEN.")
    ] = None,
    call_window_kib: Annotated[
        int,
        _setting("call_window_kib", "Larger requests cost another round trip.", min=64, max=16384),
    ] = 64,
) -> None:
    """Serve until SIGTERM."""
    if os.name != "posix":
        raise McnomaError("The server needs Linux or macOS. Use --server to reach one elsewhere.")
    from mcnoma_service.server import main
    from mcnoma_service.server.settings import Settings

    main.serve(
        Settings(
            listen=listen,
            metrics_listen=None if metrics_listen == "off" else metrics_listen,
            workers=workers,
            offline_workers=offline_workers,
            max_in_flight=max_in_flight,
            max_queued_calls=max_queued_calls,
            call_window_bytes=1024 * call_window_kib,
            max_time_limit_us=max_time_limit_us,
            record=record,
            record_file_bytes=record_file_bytes,
            record_keep_files=record_keep_files,
            tls_cert=tls_cert,
            tls_key=tls_key,
            tls_client_ca=tls_client_ca,
            token=read_token(token_file),
        )
    )
