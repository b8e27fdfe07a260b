"""``mcnoma emulate``."""

import dataclasses
import operator
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from typer import Argument, Exit, Option

from mcnoma import InvalidInputError, UnavailableError
from mcnoma_client.cli import flags
from mcnoma_client.cli.display import progress, say
from mcnoma_client.cli.emulate_output import Outputs, Warner, show_runs, show_sweep
from mcnoma_client.cli.interrupt import INTERRUPTED, stop_on_interrupt
from mcnoma_client.emulator import scenario as scenarios
from mcnoma_client.emulator.channel import Replay
from mcnoma_client.files.channels.reading import Reading
from mcnoma_client.files.output import FIGURE_SUFFIXES, check_target
from mcnoma_client.rpc.client import Client

if TYPE_CHECKING:
    from mcnoma_client.emulator.results import Run
    from mcnoma_client.emulator.sweep import Point


class _Assignment(NamedTuple):
    key: str
    value: str


_ONE_WATT_DBM = 30.0


class _Setup(NamedTuple):
    scenario: scenarios.Scenario
    recording: Replay | None


def emulate(
    scenario_file: Annotated[Path | None, Argument(help="A TOML scenario.")] = None,
    preset: Annotated[str | None, Option(help=", ".join(scenarios.PRESETS) + ".")] = None,
    slots: Annotated[int | None, Option(help="Slots to run. Default: the preset's.")] = None,
    cells: Annotated[int | None, Option(help="Cells. Default: the preset's.")] = None,
    seed: Annotated[int | None, Option(help="Seeds the channel and traffic.")] = None,
    noise_dbm: Annotated[float | None, Option(help="Noise on a subcarrier.")] = None,
    power_dbm: Annotated[float | None, Option(help="The power budget.")] = None,
    users: Annotated[int | None, Option(help="In each cell.")] = None,
    subcarriers: Annotated[int | None, Option(help="With an MCS table, PRBs.")] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change any key, such as channel.evm=0.03."),
    ] = None,
    sweep: Annotated[
        str | None, Option(metavar="KEY=A,B,..", help="Repeat for each of these values of a key.")
    ] = None,
    seeds: Annotated[int, Option(min=1, help="Seeds for each value of a sweep.")] = 3,
    only: Annotated[
        Literal["noma", "oma", "classic"] | None, Option(help="Run one scheme.")
    ] = None,
    realtime: Annotated[
        bool, Option("--realtime", help="Keep to the slot clock, and count misses.")
    ] = False,
    replay: Annotated[
        Path | None, Option(help="Replay this channel file.", rich_help_panel="Channel file")
    ] = None,
    db: flags.Db = False,
    values: flags.Values = None,
    sinr_at_dbm: flags.SinrAt = None,
    key: flags.Key = None,
    axes: flags.Axes = None,
    layout: flags.Layout = None,
    slots_last: flags.SlotsLast = False,
    columns: flags.Columns = None,
    decimal: flags.Decimal = None,
    header: flags.Header = None,
    row_labels: flags.RowLabels = None,
    missing_as_blocked: flags.MissingAsBlocked = False,
    where: flags.Where = None,
    slot_s: flags.SlotSeconds = None,
    dates: flags.Dates = None,
    encoding: flags.Encoding = None,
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
    """Emulate base stations that call the service every slot, and compare NOMA with its rivals."""
    from mcnoma_client.emulator import run as runner

    chosen = flags.backend(server, tls, tls_ca, tls_cert, tls_key, token_file)
    if sinr_at_dbm is not None:
        if noise_dbm is not None:
            raise InvalidInputError("--sinr-at-dbm: an SINR holds the noise, so drop --noise-dbm.")
        noise_dbm = _ONE_WATT_DBM
    overrides = flags.given(
        slots=slots,
        cells=cells,
        seed=seed,
        cell=flags.given(
            noise_power_dbm=noise_dbm,
            power_budget_dbm=power_dbm,
            users=users,
            subcarriers=subcarriers,
            slot_s=slot_s,
        ),
        channel=replay and {"model": "replay", "file": str(replay)},
    )
    changes = [overrides, *(scenarios.setting(*_split("--set", text)) for text in settings or ())]
    reading = Reading(
        db, values, sinr_at_dbm, key, axes, layout, slots_last, columns, decimal, header,
        row_labels, missing_as_blocked, None, where or None, slot_s, dates, encoding,
    )  # fmt: skip
    swept, listed = _split("--sweep", sweep) if sweep is not None else ("", "")
    variants = [[scenarios.setting(swept, text)] for text in listed.split(",")] if swept else [[]]
    setups = [
        _with_recording(scenario_file, preset, [*changes, *variant], reading)
        for variant in variants
    ]
    warn = Warner()
    for setup in setups:
        warn.about_scenario(setup.scenario)
    check_target("--output", output, (".csv",), Path(setups[0].scenario.channel.file))
    check_target("--plot", plot, FIGURE_SUFFIXES)
    plans = [(setup, _schemes(setup.scenario, only)) for setup in setups]
    kinds = {
        kind
        for setup, schemes in plans
        for layers in schemes.values()
        for kind in runner.kinds_sent(setup.scenario, layers, setup.recording)
    }
    repeats, outputs = seeds if swept else 1, Outputs(json, output, plot)
    total = repeats * sum(setup.scenario.slots * len(schemes) for setup, schemes in plans)

    with (
        flags.with_server(chosen, *kinds) as backend,
        Client(**backend.client_arguments()) as client,
        stop_on_interrupt() as stopped,
        progress("slots", total) as advance,
    ):
        if not client.is_serving() and realtime:
            raise UnavailableError("The server is not ready for slots yet.")

        def run_all(setup: _Setup, schemes: dict[str, int], repeat: int) -> dict[str, "Run"]:
            scenario, runs = (
                dataclasses.replace(setup.scenario, seed=setup.scenario.seed + repeat),
                {},
            )
            for name, layers in schemes.items():
                runs[name] = runner.emulate(
                    None if name == "classic" else client,
                    scenario,
                    layers,
                    replay=setup.recording,
                    realtime=realtime,
                    on_slot=lambda: advance(1),
                    stopped=stopped,
                )
                warn.about_run(name, runs[name])
                if stopped():
                    break
            return runs

        if swept:
            points = _sweep(swept, plans, repeats, run_all, stopped)
        else:
            runs = run_all(*plans[0], 0)

    if not swept:
        show_runs(setups[0].scenario, runs, outputs)
    elif points:
        show_sweep(setups[0].scenario, swept, points, outputs)
    raise Exit(INTERRUPTED if stopped() else 0)


def _split(flag: str, text: str) -> _Assignment:
    key, equals, value = text.partition("=")
    if not (key.strip() and equals):
        raise InvalidInputError(
            f"{flag}: expected KEY=VALUE, such as channel.evm=0.03, got {text!r}."
        )
    return _Assignment(key.strip(), value.strip())


def _schemes(scenario: scenarios.Scenario, only: str | None) -> dict[str, int]:
    """The runs to make, each with its most users on a subcarrier."""
    layers = {"noma": scenario.scheduler.max_users_per_subcarrier, "oma": 1}
    if scenario.link.mcs_table:
        layers["classic"] = 1
    elif only == "classic":
        raise InvalidInputError("--only classic: needs link.mcs_table, as in --preset nr-macro.")
    impaired = scenario.channel.residual_interference or scenario.channel.evm
    if impaired and scenario.scheduler.knows_link and layers["noma"] > 2:
        say("note: with over 2 users a subcarrier, the scheduler is not told of residual or EVM.")
    return {only: layers[only]} if only else layers


def _sweep(
    key: str,
    plans: list[tuple[_Setup, dict[str, int]]],
    repeats: int,
    run_all: Callable[[_Setup, dict[str, int], int], dict[str, "Run"]],
    stopped: Callable[[], bool],
) -> list["Point"]:
    """A seed that was interrupted is left out."""
    from mcnoma_client.emulator.sweep import points

    found = []
    for setup, schemes in plans:
        reports = []
        for repeat in range(repeats):
            runs = {} if stopped() else run_all(setup, schemes, repeat)
            if not stopped():
                reports.append({name: run.report() for name, run in runs.items()})
        if reports:
            found += points(operator.attrgetter(key)(setup.scenario), reports)
    return found


def _with_recording(
    path: Path | None, preset: str | None, changes: list[dict[str, Any]], reading: Reading
) -> _Setup:
    """The channel file to replay, if any, and the scenario with its users and subcarriers."""
    scenario, recording = scenarios.load(path, preset, *changes), None
    if scenario.channel.file:
        asked = {key for change in changes for key in change.get("cell", ())}
        if "subcarriers" in asked:
            reading = dataclasses.replace(reading, subcarriers=scenario.cell.subcarriers)
        gain = flags.read_and_say(Path(scenario.channel.file), reading).gain
        if gain.ndim > 3:
            raise InvalidInputError("--axes: the emulator has one antenna. Pick one with tx=0.")
        shape = {"users": gain.shape[1], "subcarriers": gain.shape[2]}
        if "users" in asked and scenario.cell.users != shape["users"]:
            raise InvalidInputError(
                f"--users: the file has {shape['users']}, and {scenario.cell.users} were asked "
                "for. Leave it out."
            )
        scenario, recording = scenarios.changed(scenario, {"cell": shape}), Replay(gain)
    elif reading != Reading(slot_s=reading.slot_s):
        raise InvalidInputError("--db and the other channel file flags need --replay.")
    if scenario.traffic.guaranteed_users > scenario.cell.users:
        raise InvalidInputError(
            f"traffic.guaranteed_users: expected at most the {scenario.cell.users} users, got "
            f"{scenario.traffic.guaranteed_users}."
        )
    return _Setup(scenario, recording)
