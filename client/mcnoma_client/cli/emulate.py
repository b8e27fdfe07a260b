"""``mcnoma emulate``."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from typer import Argument, Exit, Option

from mcnoma import InvalidInputError, UnavailableError
from mcnoma_client.cli import flags
from mcnoma_client.cli.display import say
from mcnoma_client.cli.emulate_output import Outputs, Warner, show_runs, show_sweep
from mcnoma_client.cli.interrupt import INTERRUPTED, stop_on_interrupt
from mcnoma_client.emulator import grid
from mcnoma_client.emulator.scenario import loading
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.scenario.presets import PRESETS
from mcnoma_client.emulator.scenario.setup import with_recording
from mcnoma_client.files.channels.reading import as_given
from mcnoma_client.files.output import FIGURE_SUFFIXES, check_target
from mcnoma_client.plugins import Plugin, gather
from mcnoma_client.progress import progress
from mcnoma_client.rpc.client import Client

if TYPE_CHECKING:
    from mcnoma_client.emulator.results.run import Run


class _Assignment(NamedTuple):
    key: str
    value: str


_ONE_WATT_DBM = 30.0
_PRB_HZ_S = 180  # bandwidth times slot, at every numerology


def emulate(
    scenario_file: Annotated[Path | None, Argument(help="A TOML scenario.")] = None,
    preset: Annotated[str | None, Option(help=", ".join(PRESETS) + ".")] = None,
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
        Literal["noma", "oma", "classic"] | None, Option(help="Run just this one of ours.")
    ] = None,
    scheduler: Annotated[
        list[str] | None,
        Option(metavar="FILE.py:NAME", help="Run your own too, or MODULE:NAME. May be repeated."),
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
    time_unit: flags.TimeUnit = None,
    stale_s: flags.StaleSeconds = None,
    missing_mark: flags.MissingMark = None,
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
    from mcnoma_client.emulator.comparison import TAKEN_NAMES, layers_of, run_of
    from mcnoma_client.emulator.loop.run import kinds_sent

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
        ),
        channel=replay and {"model": "replay", "file": str(replay)},
    )
    changes = [overrides, *(loading.setting(*_split("--set", text)) for text in settings or ())]
    reading = as_given(
        db, values, sinr_at_dbm, key, axes, layout, slots_last, columns, decimal, header,
        row_labels, missing_as_blocked, None, where, slot_s, dates, encoding,
        time_unit, stale_s, missing_mark,
    )  # fmt: skip
    swept, listed = _split("--sweep", sweep) if sweep is not None else ("", "")
    variants = [[loading.setting(swept, text)] for text in listed.split(",")] if swept else [[]]
    setups = [
        with_recording(
            _scenario(scenario_file, preset, each, slot_s), each, reading, flags.read_and_say
        )
        for each in ([*changes, *variant] for variant in variants)
    ]
    warn = Warner()
    for setup in setups:
        warn.about_scenario(setup.scenario)
    check_target("--output", output, (".csv",), Path(setups[0].scenario.channel.file))
    check_target("--plot", plot, FIGURE_SUFFIXES)
    with flags.others_print_to_stderr():
        own = gather(scheduler or (), TAKEN_NAMES)
    keys, repeats = ([swept], seeds) if swept else ([], 1)
    tasks = [
        task
        for setup in setups
        for task in grid.tasks_at(keys, setup, _schemes(setup.scenario, own, only), repeats)
    ]
    distinct = {(task.point, layers_of(task.setup.scenario, task.scheme)): task for task in tasks}
    kinds = {
        kind
        for (_, layers), task in distinct.items()
        for kind in kinds_sent(task.setup.scenario, layers, task.setup.recording)
    }
    outputs, total = Outputs(json, output, plot), sum(task.setup.scenario.slots for task in tasks)

    with (
        flags.with_server(chosen, *kinds) as backend,
        Client(**backend.client_arguments()) as client,
        stop_on_interrupt() as stopped,
        flags.others_print_to_stderr(),
        progress("slots", total) as advance,
    ):
        if not client.is_serving() and realtime:
            raise UnavailableError("The server is not ready for slots yet.")

        def play(task: grid.Task) -> "Run":
            run = run_of(
                task.setup, task.scheme, own, client, realtime=realtime,
                is_foreign=server is not None, on_slot=lambda: advance(1), stopped=stopped,
            )  # fmt: skip
            warn.about_run(task.scheme, run, task.setup.scenario.cells)
            return run

        if swept:
            outcomes = _sweep(swept, tasks, play, stopped)
        else:
            runs = {}
            for task in tasks:
                runs[task.scheme] = play(task)
                if stopped():
                    break

    if not swept:
        show_runs(setups[0].scenario, runs, outputs)
    else:
        if rows := grid.rows_of(tasks, outcomes):
            show_sweep(setups[0].scenario, swept, rows, outputs)
        for outcome in outcomes.values():
            if isinstance(outcome, Exception):
                raise outcome
    raise Exit(INTERRUPTED if stopped() else 0)


def _scenario(
    path: Path | None, preset: str | None, changes: list[dict[str, Any]], slot_s: float | None
) -> Scenario:
    """``--slot-s`` sets the slot, unless it is a log's, and far too long for one block a slot."""
    if slot_s is None:
        return loading.load(path, preset, *changes)
    with contextlib.suppress(InvalidInputError):  # it may be sound only with that slot
        own = loading.load(path, preset, *changes)
        is_long = slot_s * own.cell.subcarrier_bandwidth_hz > 2 * _PRB_HZ_S
        if own.channel.file and own.link.mcs_table and is_long:
            say(f"note: the log is played in the scenario's slots of {own.cell.slot_s:g} s.")
            return own
    return loading.load(path, preset, {"cell": {"slot_s": slot_s}}, *changes)


def _split(flag: str, text: str) -> _Assignment:
    key, equals, value = text.partition("=")
    if not (key.strip() and equals):
        raise InvalidInputError(
            f"{flag}: expected KEY=VALUE, such as channel.evm=0.03, got {text!r}."
        )
    return _Assignment(key.strip(), value.strip())


def _schemes(scenario: Scenario, own: list[Plugin], only: str | None) -> list[str]:
    from mcnoma_client.emulator.comparison import schemes_for

    schemes = schemes_for(scenario, own, only)
    impaired = scenario.channel.residual_interference or scenario.channel.evm
    if (
        impaired
        and scenario.scheduler.knows_link
        and scenario.scheduler.max_users_per_subcarrier > 2
    ):
        say("note: with over 2 users a subcarrier, the scheduler is not told of residual or EVM.")
    return schemes


def _sweep(
    key: str,
    tasks: list[grid.Task],
    play: Callable[[grid.Task], "Run"],
    stopped: Callable[[], bool],
) -> grid.Outcomes:
    """A seed that was interrupted is left out."""
    outcomes: dict[int, Run | Exception] = {}
    for index, outcome in grid.played(tasks, play):
        if stopped():
            cut = tasks[index].setup.scenario
            return {i: each for i, each in outcomes.items() if tasks[i].setup.scenario != cut}
        if isinstance(outcome, Exception):
            say(f"warning: left out, since it failed: {grid.described_run([key], tasks[index])}.")
        outcomes[index] = outcome
    return outcomes
