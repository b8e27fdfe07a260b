"""``mcnoma health``."""

from typing import Annotated

from typer import Exit, Option

from mcnoma import DeadlineError, UnavailableError
from mcnoma.wire.transport import DEFAULT_ADDRESS
from mcnoma_client.cli import flags
from mcnoma_client.cli.display import print_json, say
from mcnoma_client.rpc.client import Client


def health(
    server: flags.Server = DEFAULT_ADDRESS,
    timeout_s: Annotated[float, Option(min=0, help="How long to try.")] = 2.0,
    json: flags.Json = False,
    tls: flags.UseTls = False,
    tls_ca: flags.TlsCa = None,
    tls_cert: flags.TlsCert = None,
    tls_key: flags.TlsKey = None,
) -> None:
    """Ask whether a server is ready for slots. Exits 1 if it is not."""
    backend = flags.backend(server, tls, tls_ca, tls_cert, tls_key, None)
    with Client(**backend.client_arguments()) as client:
        try:
            status = "SERVING" if client.is_serving(timeout_s=timeout_s) else "NOT_SERVING"
        except (DeadlineError, UnavailableError) as error:
            status = "UNREACHABLE"
            say(f"error: {error}")
    if json:
        print_json({"server": server, "status": status})
    else:
        print(status)
    raise Exit(int(status != "SERVING"))
