"""``mcnoma allocate``."""

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mcnoma import InvalidInputError, McsTable, Options, Problem, Result
from mcnoma.mcs import STANDARD_NAMES
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode
from mcnoma_client.cli import flags
from mcnoma_client.cli.display import print_json, print_pairing, print_table, progress, say
from mcnoma_client.files import output as outputs
from mcnoma_client.files.channels.read import Channels, Reading, read_channels
from mcnoma_client.files.requests import is_json, read_requests, response_json

_ROWS_SHOWN = 16
_PAIRED_UNITS = ("noise_power_w", "noise_power_dbm"), ("power_budget_w", "power_budget_dbm")


def _field(help_text: str, metavar: str | None = None) -> Any:
    return Option(help=help_text, metavar=metavar, rich_help_panel="Problem")


def allocate(
    file: Annotated[
        Path, Argument(help="Channels (.npy, .npz, .mat, a text table) or request JSON.")
    ],
    noise_dbm: Annotated[
        str | None, _field("Noise on a subcarrier: one value, or one a user.", "X,..")
    ] = None,
    noise_w: Annotated[
        str | None, _field("The same in watts; 1 if gains are over noise.", "X,..")
    ] = None,
    power_dbm: Annotated[float | None, _field("The power budget.")] = None,
    power_w: Annotated[float | None, _field("The same in watts.")] = None,
    weights: Annotated[str | None, _field("One a user. Default: equal.", "X,..")] = None,
    max_users_per_subcarrier: Annotated[int | None, _field("1 to 8. Default 2.")] = None,
    subcarrier_power_cap_w: Annotated[
        str | None, _field("One value, or one a subcarrier.", "X,..")
    ] = None,
    subcarrier_bandwidth_hz: Annotated[
        str | None, _field("Likewise. Default 1 Hz.", "X,..")
    ] = None,
    min_rate: Annotated[str | None, _field("Floors in bit/s, one a user.", "X,..")] = None,
    max_rate: Annotated[
        str | None, _field("Ceilings in bit/s, one a user; inf for none.", "X,..")
    ] = None,
    residual_interference: flags.Residual = None,
    evm: flags.Evm = None,
    mcs_table: flags.McsTableName = None,
    sinr_margin_db: flags.SinrMargin = None,
    max_scheduled_users: flags.MostUsers = None,
    method: flags.MethodName = None,
    relative_gap_tolerance: flags.Tolerance = None,
    time_limit_us: flags.TimeLimit = None,
    max_iterations: Annotated[
        int | None, Option(help="Most steps.", rich_help_panel="Solver")
    ] = None,
    seed: Annotated[
        int | None, Option(help="Seeds random pairing.", rich_help_panel="Solver")
    ] = None,
    db: flags.Db = False,
    key: flags.Key = None,
    layout: flags.Layout = None,
    slots_last: flags.SlotsLast = False,
    decimal: flags.Decimal = None,
    header: flags.Header = None,
    row_labels: flags.RowLabels = None,
    missing_as_blocked: flags.MissingAsBlocked = False,
    output: Annotated[Path | None, Option(help="Write the results: .csv, .npz or .mat.")] = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
    server: flags.Server = None,
    tls: flags.UseTls = False,
    tls_ca: flags.TlsCa = None,
    tls_cert: flags.TlsCert = None,
    tls_key: flags.TlsKey = None,
    token_file: flags.TokenFile = None,
) -> None:
    """Schedule the slots in a file."""
    backend = flags.backend(server, tls, tls_ca, tls_cert, tls_key, token_file)
    outputs.check_target("--output", output, outputs.RESULT_SUFFIXES, file)
    outputs.check_target("--plot", plot, outputs.FIGURE_SUFFIXES, file)
    fields = flags.given(
        noise_power_dbm=flags.numbers("--noise-dbm", noise_dbm),
        noise_power_w=flags.numbers("--noise-w", noise_w),
        power_budget_dbm=power_dbm,
        power_budget_w=power_w,
        weights=flags.numbers("--weights", weights),
        max_users_per_subcarrier=max_users_per_subcarrier,
        subcarrier_power_cap_w=flags.numbers("--subcarrier-power-cap-w", subcarrier_power_cap_w),
        subcarrier_bandwidth_hz=flags.numbers("--subcarrier-bandwidth-hz", subcarrier_bandwidth_hz),
        min_rate=flags.numbers("--min-rate", min_rate),
        max_rate=flags.numbers("--max-rate", max_rate),
        **flags.link_fields(
            residual_interference, evm, mcs_table, sinr_margin_db, max_scheduled_users
        ),
    )
    settings = flags.given(
        method=method,
        relative_gap_tolerance=relative_gap_tolerance,
        time_limit_us=time_limit_us,
        max_iterations=max_iterations,
        seed=seed,
    )
    options = Options(**settings)
    blocked = (-math.inf if db else 0.0) if missing_as_blocked else None
    reading = Reading(key, layout, slots_last, decimal, header, row_labels, blocked)
    slots: Iterator[decode.Request]
    if is_json(file):
        if db or reading != Reading():
            raise InvalidInputError(
                f"{file}: a request states its own csi.kind and shape; drop --db and the like."
            )
        requests, many = read_requests(file)
        count, slots = len(requests), (_from_request(each, fields, settings) for each in requests)
        say(f"Read {file}: {count} request{'s' * (count > 1)}.")
    else:
        channels = read_channels(file, reading)
        say(f"Read {file}: {channels.description}{', in dB' * db}.")
        _require_units(fields)
        many, count, slots = (
            channels.many,
            len(channels.values),
            _from_channels(channels, db, fields, options),
        )

    results: list[Result] = []
    with progress("slots", count) as advance:
        try:
            for slot in slots:
                results.append(backend.allocate(*slot))
                advance(1)
        except InvalidInputError as error:
            raise InvalidInputError(f"{file}{f', slot {len(results)}' * many}: {error}") from None
    for warning in list(dict.fromkeys(w for result in results for w in result.warnings))[:3]:
        say(f"warning: {warning}")
    unit = "bit/s/Hz" if (slot.problem.subcarrier_bandwidth_hz == 1).all() else "bit/s"
    if json:
        print_json([response_json(each) for each in results] if many else response_json(results[0]))
    elif len(results) > 1:
        _print_slots(results, unit)
    else:
        _print_slot(results[0], unit)
    if output is not None:
        outputs.write_results(output, results, many)
    if plot is not None:
        from mcnoma_client.figures.plots import plot_result

        plot_result(results[0], unit, plot)


def _require_units(fields: dict[str, Any]) -> None:
    names = "--noise-dbm or --noise-w (1 for gains over noise)", "--power-dbm or --power-w"
    for pair, name in zip(_PAIRED_UNITS, names, strict=True):
        if sum(unit in fields for unit in pair) != 1:
            raise InvalidInputError(f"Give exactly one of {name}.")


def _from_channels(
    channels: Channels, in_db: bool, fields: dict[str, Any], options: Options
) -> Iterator[decode.Request]:
    for slot, values in enumerate(channels.values):
        problem = Problem(gain_db=values, **fields) if in_db else Problem(values, **fields)
        yield decode.Request(problem, options, "", slot)


def _from_request(
    request: pb.AllocateRequest, fields: dict[str, Any], settings: dict[str, Any]
) -> decode.Request:
    """A request, with the flags that were given in place of its own fields."""
    message: Any = request.problem
    for name in fields:
        for replaced in next((pair for pair in _PAIRED_UNITS if name in pair), (name,)):
            message.ClearField(replaced)
    if "mcs_table" in fields:
        number = 1 + STANDARD_NAMES.index(McsTable(fields["mcs_table"]).standard)
        fields = fields | {"mcs_table": {"standard": number}}
    try:
        message.MergeFrom(pb.Problem(**fields))
    except ValueError as error:
        raise InvalidInputError(f"--max-users-per-subcarrier: expected 1 to 8 ({error}).") from None
    slot = decode.request(request.SerializeToString())
    return slot._replace(options=dataclasses.replace(slot.options, **settings))


def _ending(result: Result) -> str:
    limit = f", {result.limit.name.lower()} limit hit" if result.limit else ""
    return result.termination.name.lower().replace("_", " ") + limit


def _print_slot(result: Result, unit: str) -> None:
    print_pairing(result, 8)
    allocation, shown = result.allocation, range(min(len(result.user_rate), _ROWS_SHOWN))
    columns: dict[str, list[Any]] = {
        "user": list(shown),
        "subcarriers": [(allocation.users == k).sum() for k in shown],
        "power (W)": [f"{allocation.power_w[allocation.users == k].sum():.4g}" for k in shown],
    }
    if allocation.user_mcs is not None:
        columns["MCS"] = [
            allocation.user_mcs[k] if allocation.user_mcs[k] >= 0 else "-" for k in shown
        ]
    columns[f"rate ({unit})"] = [f"{result.user_rate[k]:.5g}" for k in shown]
    if result.rate_shortfall is not None:
        columns["shortfall"] = [f"{result.rate_shortfall[k]:.5g}" for k in shown]
    title = f"Users ({len(shown)} of {len(result.user_rate)})"
    print_table(title, list(columns), zip(*columns.values(), strict=True))
    summary = [
        (f"weighted sum rate ({unit})", f"{result.weighted_sum_rate:.7g}"),
        ("upper bound", f"{result.upper_bound:.7g}"),
        ("proved gap", f"{result.relative_gap:.1e}"),
        ("solve time (ms)", f"{1000 * result.solve_seconds:.3g}"),
    ]
    print_table(f"Method {result.method.name.lower()}: {_ending(result)}", (), summary)


def _print_slots(results: list[Result], unit: str) -> None:
    rows = [
        (each.slot, f"{each.weighted_sum_rate:.6g}", f"{each.relative_gap:.1e}", _ending(each))
        for each in results[:_ROWS_SHOWN]
    ]
    header = "slot", f"weighted sum rate ({unit})", "proved gap", "termination"
    print_table(f"Slots ({len(rows)} of {len(results)})", header, rows)
    summary = [
        (
            "mean weighted sum rate",
            f"{sum(r.weighted_sum_rate for r in results) / len(results):.6g}",
        ),
        ("worst proved gap", f"{max(r.relative_gap for r in results):.1e}"),
    ]
    if any(r.rate_shortfall is not None for r in results):
        unmet = sum(r.rate_shortfall is not None and r.rate_shortfall.any() for r in results)
        summary.append(("slots with floors unmet", str(unmet)))
    print_table("All slots", (), summary)
