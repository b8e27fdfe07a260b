"""``mcnoma emulate``."""

import dataclasses
import math
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from typer import Argument, Option

from mcnoma import InvalidInputError, UnavailableError
from mcnoma_client.cli import flags
from mcnoma_client.cli.display import print_json, print_table, progress, say
from mcnoma_client.emulator import scenario as scenarios
from mcnoma_client.emulator.channel import Replay
from mcnoma_client.files.channels import Reading, read_channels
from mcnoma_client.files.output import FIGURE_SUFFIXES, check_target, write_csv
from mcnoma_client.rpc.client import Client

# The table's rows: label, key in the report, scale and format.
_ROWS = (
    ("cell throughput (Mbit/s)", "cell_throughput", 1e-6, ".2f"),
    ("5th-percentile user (Mbit/s)", "p5_user_throughput", 1e-6, ".3f"),
    ("Jain's index", "jain_index", 1, ".3f"),
    ("mean delay (ms)", "mean_delay_s", 1e3, ".2f"),
    ("power used (W)", "mean_power_w", 1, ".3g"),
    ("dropped (Mbit)", "dropped_bits", 1e-6, ".3g"),
    ("slots with floors unmet", "floors_unmet", 1, ".0f"),
    ("missed slots", "misses", 1, ".0f"),
    ("worst proved gap", "worst_gap", 1, ".1e"),
    ("RPC latency p50 (ms)", "rpc_latency_p50_ms", 1, ".2f"),
    ("RPC latency p99 (ms)", "rpc_latency_p99_ms", 1, ".2f"),
)


class _Setup(NamedTuple):
    scenario: scenarios.Scenario
    recording: Replay | None


def emulate(
    scenario_file: Annotated[Path | None, Argument(help="A TOML scenario.")] = None,
    preset: Annotated[str | None, Option(help=", ".join(scenarios.PRESETS) + ".")] = None,
    slots: Annotated[int | None, Option(help="Slots to run. Default 1000.")] = None,
    cells: Annotated[int | None, Option(help="Independent cells. Default 1.")] = None,
    seed: Annotated[int | None, Option(help="Seeds the channel and traffic.")] = None,
    noise_dbm: Annotated[float | None, Option(help="Noise on a subcarrier.")] = None,
    power_dbm: Annotated[float | None, Option(help="The power budget.")] = None,
    only: Annotated[Literal["noma", "oma"] | None, Option(help="Run one scheme, not both.")] = None,
    realtime: Annotated[
        bool, Option("--realtime", help="Keep to the slot clock, and count misses.")
    ] = False,
    replay: Annotated[
        Path | None, Option(help="Replay this channel file.", rich_help_panel="Channel file")
    ] = None,
    db: flags.Db = False,
    key: flags.Key = None,
    layout: flags.Layout = None,
    slots_last: flags.SlotsLast = False,
    decimal: flags.Decimal = None,
    header: flags.Header = None,
    row_labels: flags.RowLabels = None,
    missing_as_blocked: flags.MissingAsBlocked = False,
    output: Annotated[Path | None, Option(help="Write the table: .csv.")] = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
    server: flags.Server = None,
    tls: flags.UseTls = False,
    tls_ca: flags.TlsCa = None,
    tls_cert: flags.TlsCert = None,
    tls_key: flags.TlsKey = None,
    token_file: flags.TokenFile = None,
) -> None:
    """Emulate base stations that call the service every slot, with NOMA and with OMA."""
    from mcnoma_client.emulator import run as runner

    chosen = flags.backend(server, tls, tls_ca, tls_cert, tls_key, token_file)
    overrides = flags.given(
        slots=slots,
        cells=cells,
        seed=seed,
        cell=flags.given(noise_power_dbm=noise_dbm, power_budget_dbm=power_dbm),
        channel=replay and {"model": "replay", "file": str(replay)},
    )
    scenario = scenarios.load(scenario_file, preset, overrides)
    check_target("--output", output, (".csv",), Path(scenario.channel.file))
    check_target("--plot", plot, FIGURE_SUFFIXES)
    blocked = (-math.inf if db else 0.0) if missing_as_blocked else None
    reading = Reading(key, layout, slots_last, decimal, header, row_labels, blocked)
    scenario, recording = _with_recording(scenario, reading, db)
    layers = {"noma": scenario.scheduler.max_users_per_subcarrier, "oma": 1}
    schemes = [only] if only else list(layers)

    if layers["noma"] > 2 and scenarios.known_residual(scenario, 2) and "noma" in schemes:
        say("note: with over 2 users a subcarrier, the scheduler is not told of the residual.")
    kinds = [runner.kind_sent(scenario, layers[name], recording) for name in schemes]

    with (
        flags.with_server(chosen, *kinds) as backend,
        Client(**backend.client_arguments()) as client,
        progress("slots", scenario.slots * len(schemes)) as advance,
    ):
        if not client.is_serving() and realtime:
            raise UnavailableError("The server is not ready for slots yet.")
        runs = {
            name: runner.emulate(
                client,
                scenario,
                layers[name],
                replay=recording,
                realtime=realtime,
                on_slot=lambda: advance(1),
            )
            for name in schemes
        }

    for warning in runs[schemes[0]].warnings:
        say(f"warning: {warning}")
    reports = {name: run.report() for name, run in runs.items()}
    flat = {name: _flattened(report) for name, report in reports.items()}
    if json:
        print_json({"scenario": dataclasses.asdict(scenario), **reports})
    else:
        _print_comparison(scenario, flat)
    if output is not None:
        columns = list(flat[schemes[0]])
        write_csv(
            output, ["scheme", *columns], ([name, *row.values()] for name, row in flat.items())
        )
    if plot is not None:
        from mcnoma_client.emulator.figure import draw

        draw(runs, plot)


def _with_recording(scenario: scenarios.Scenario, reading: Reading, in_db: bool) -> _Setup:
    """The channel file to replay, if any, and the scenario with its users and subcarriers."""
    recording = None
    if scenario.channel.file:
        channels = read_channels(Path(scenario.channel.file), reading)
        say(f"Read {scenario.channel.file}: {channels.description}{', in dB' * in_db}.")
        _, users, subcarriers = channels.values.shape
        scenario = scenarios.changed(
            scenario, {"cell": {"users": users, "subcarriers": subcarriers}}
        )
        recording = Replay(channels.values, in_db)
    elif in_db or reading != Reading():
        raise InvalidInputError("--db and the other channel file flags need --replay.")
    if scenario.traffic.guaranteed_users > scenario.cell.users:
        raise InvalidInputError(
            f"traffic.guaranteed_users: expected at most the {scenario.cell.users} users, got "
            f"{scenario.traffic.guaranteed_users}."
        )
    return _Setup(scenario, recording)


def _flattened(report: dict[str, Any]) -> dict[str, Any]:
    scalars = {key: value for key, value in report.items() if not isinstance(value, dict | list)}
    latency = report["rpc_latency_ms"]
    return scalars | {f"rpc_latency_{name}_ms": latency.get(name) for name in ("p50", "p99")}


def _print_comparison(scenario: scenarios.Scenario, flat: dict[str, dict[str, Any]]) -> None:
    cell = scenario.cell
    rows = [
        (
            label,
            *("-" if row[key] is None else format(row[key] * scale, spec) for row in flat.values()),
        )
        for label, key, scale, spec in _ROWS
    ]
    title = (
        f"{scenario.slots} slots, {scenario.cells} x {cell.users} users, {cell.subcarriers} "
        f"subcarriers, {scenario.traffic.model}, {scenario.scheduler.weights} weights"
    )
    print_table(title, ("", *(name.upper() for name in flat)), rows)
