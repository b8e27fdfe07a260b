"""Flags that several commands share, and what they turn into."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from typer import Option

from mcnoma import InvalidInputError, Method
from mcnoma.kinds import KINDS_VARIABLE, Kind
from mcnoma.mcs import STANDARD_NAMES
from mcnoma.validate import whole_number
from mcnoma_client.cli.display import late_progress, say
from mcnoma_client.files.channels import reading
from mcnoma_client.files.text import read_text
from mcnoma_client.rpc.backend import Backend
from mcnoma_client.rpc.channel import Tls
from mcnoma_client.rpc.local_server import LocalServer

if TYPE_CHECKING:
    from mcnoma_client.files.channels.read import Recording


def _in(panel: str, help_text: str, *names: str, **settings: Any) -> Any:
    return Option(*names, help=help_text, rich_help_panel=panel, show_default=False, **settings)


Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Plot = Annotated[Path | None, Option(help="Draw a figure: .png, .svg or .pdf.")]

Server = Annotated[
    str | None,
    _in("Connection", "HOST:PORT of a server, or several with commas.", metavar="ADDRESS"),
]
UseTls = Annotated[bool, _in("Connection", "Use TLS with the bundled roots.", "--tls")]
TlsCa = Annotated[Path | None, _in("Connection", "Use TLS, trusting this PEM file.")]
TlsCert = Annotated[Path | None, _in("Connection", "This client's certificate, for mutual TLS.")]
TlsKey = Annotated[Path | None, _in("Connection", "That certificate's key.")]
TokenFile = Annotated[
    Path | None,
    _in("Connection", "The bearer token. Or set MCNOMA_TOKEN.", envvar="MCNOMA_TOKEN_FILE"),
]

MethodName = Annotated[
    str | None, _in("Solver", ", ".join(m.name.lower() for m in Method) + ".", "--method")
]
Tolerance = Annotated[float | None, _in("Solver", "Stop at this proved gap. Default 1e-6.")]
TimeLimit = Annotated[int | None, _in("Solver", "Solver time for one slot.")]

Residual = Annotated[
    str | None,
    _in("Real link", "Share of a cancelled signal that stays: one, or one a user.", metavar="X,.."),
]
Evm = Annotated[float | None, _in("Real link", "The transmitter's EVM: 0.03 for 3%.")]
McsTableName = Annotated[
    str | None, _in("Real link", ", ".join(STANDARD_NAMES) + ".", metavar="NAME")
]
SinrMargin = Annotated[
    str | None, _in("Real link", "Added to the thresholds: one, or one a user.", metavar="X,..")
]
MostUsers = Annotated[int | None, _in("Real link", "Most users in a slot.", metavar="N")]
SinrMapping = Annotated[
    str | None, _in("Real link", "eesm judges each block by its effective SINR.", metavar="NAME")
]
GrantFormat = Annotated[
    str | None, _in("Real link", "What a grant can signal: bitmap or contiguous.", metavar="NAME")
]
Superposition = Annotated[
    str | None, _in("Real link", "lte-must has LTE's shares and modulations.", metavar="NAME")
]

Jobs = Annotated[int, Option(min=1, help="Local processes.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers instead.")
]
ALL_CORES = (
    len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
)

Db = Annotated[bool, _in("Channel file", "The values are in dB.", "--db")]
Values = Annotated[
    reading.Values | None,
    _in("Channel file", ", ".join(get_args(reading.Values)) + ". Default: gain.", metavar="KIND"),
]
SinrAt = Annotated[
    float | None,
    _in(
        "Channel file", "The values are SINRs or CQIs at this power on a subcarrier.", metavar="DBM"
    ),
]
Key = Annotated[
    str | None,
    _in("Channel file", "The array or sheet to take, such as channel/H.", metavar="NAME"),
]
Axes = Annotated[
    str | None, _in("Channel file", "An array's axes, such as user,rx,tx,sc.", metavar="AXES")
]
Columns = Annotated[
    str | None,
    _in(
        "Channel file",
        "A table's user= (or none), slot= (or rows), subcarrier=, value=.",
        metavar="ROLES",
    ),
]
Layout = Annotated[
    reading.Layout | None,
    _in("Channel file", "users-by-subcarriers or subcarriers-by-users", metavar="LAYOUT"),
]
SlotsLast = Annotated[bool, _in("Channel file", "Slots are the last axis.", "--slots-last")]
Decimal = Annotated[
    reading.Decimal | None, _in("Channel file", "The decimal mark: point or comma.", metavar="MARK")
]
Header = Annotated[bool | None, _in("Channel file", "Is the first row of numbers a header?")]
RowLabels = Annotated[bool | None, _in("Channel file", "Is the first column labels?")]
MissingAsBlocked = Annotated[
    bool, _in("Channel file", "Gaps and missing rows are blocked links.", "--missing-as-blocked")
]
Subcarriers = Annotated[
    int | None, _in("Channel file", "Repeat a wideband report over so many PRBs.", metavar="N")
]
Where = Annotated[
    list[str] | None, _in("Channel file", "Keep only such rows of a table.", metavar="COL=VALUE")
]
SlotSeconds = Annotated[
    float | None, _in("Channel file", "Group a log's times into slots this long.", metavar="S")
]
TimeUnit = Annotated[
    reading.TimeUnit | None,
    _in("Channel file", "Of those times: s, ms, us, ns or days.", metavar="UNIT"),
]
StaleSeconds = Annotated[
    float | None, _in("Channel file", "Hold a log's report for this long.", metavar="S")
]
MissingMark = Annotated[
    list[str] | None, _in("Channel file", "Stands for no value, as 99 may; or none.", metavar="X")
]
Dates = Annotated[
    reading.Dates | None, _in("Channel file", "day-first or month-first", metavar="ORDER")
]
Encoding = Annotated[
    str | None, _in("Channel file", "Of text that is not Unicode, such as gbk.", metavar="NAME")
]


def read_token(token_file: Path | None) -> str | None:
    """The token in a file or the environment. It has no flag, since ``ps`` shows those."""
    if token_file is None:
        token = os.environ.get("MCNOMA_TOKEN")
        return None if token is None else token.strip()
    try:
        return read_text(token_file).strip()
    except OSError as error:
        raise InvalidInputError(
            f"--token-file: cannot read {token_file}: {error.strerror}."
        ) from None


def backend(
    server: str | None,
    tls: bool,
    tls_ca: Path | None,
    tls_cert: Path | None,
    tls_key: Path | None,
    token_file: Path | None,
) -> Backend:
    secure = tls or any((tls_ca, tls_cert, tls_key))
    if server is None:
        if secure:
            raise InvalidInputError("--tls, --tls-ca, --tls-cert and --tls-key need --server.")
        return Backend()
    addresses = tuple(address.strip() for address in server.split(","))
    return Backend(
        addresses, Tls(tls_ca, tls_cert, tls_key) if secure else None, read_token(token_file)
    )


@contextlib.contextmanager
def with_server(chosen: Backend, *kinds: Kind) -> Iterator[Backend]:
    """``chosen`` if it names a server, or else one on loopback that is ready for ``kinds``."""
    if chosen.addresses:
        yield chosen
        return
    say("Starting a server on loopback.")
    wanted = {KINDS_VARIABLE: ",".join(kind.name for kind in kinds)}
    with late_progress("Compiling the solvers, once, for up to about 3 minutes") as show:
        server = LocalServer(environment=wanted, on_compile=show)
    with server:
        yield Backend((server.address,))


def others_print_to_stderr() -> contextlib.AbstractContextManager[object]:
    """Around a user's own scheduler, so that its prints do not spoil the results."""
    return contextlib.redirect_stdout(sys.stderr)


def read_and_say(path: Path, how: reading.Reading) -> "Recording":
    from mcnoma_client.files.channels.read import read

    recording = read(path, how, ["mcnoma", *sys.argv[1:]])
    say(f"Read {path}: {recording.channels.description}.")
    for warning in recording.channels.warnings:
        say(f"warning: {warning}")
    return recording


def numbers(flag: str, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(part) for part in text.replace("−", "-").strip("[], ").split(",")]
    except ValueError:
        hint = " A share is a ratio: 1% is 0.01." if "%" in text else ""
        raise InvalidInputError(
            f"{flag}: expected numbers with commas between them, such as 0.5,1, got {text!r}.{hint}"
        ) from None


def link_fields(
    residual_interference: str | None,
    evm: float | None,
    mcs_table: str | None,
    sinr_margin_db: str | None,
    max_scheduled_users: int | None,
    sinr_mapping: str | None,
    grant_format: str | None,
    superposition: str | None,
) -> dict[str, Any]:
    """The arguments of ``Problem`` that the real link's flags set."""
    if max_scheduled_users is not None:
        whole_number("--max-scheduled-users", max_scheduled_users, 0, 2**32 - 1)
    return given(
        residual_interference=numbers("--residual-interference", residual_interference),
        evm=evm,
        mcs_table=mcs_table,
        sinr_margin_db=numbers("--sinr-margin-db", sinr_margin_db),
        max_scheduled_users=max_scheduled_users,
        sinr_mapping=sinr_mapping,
        grant_format=grant_format,
        superposition=superposition,
    )


def given(**values: Any) -> dict[str, Any]:
    """The flags that were set."""
    return {name: value for name, value in values.items() if value is not None}
