"""``mcnoma allocate``."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mcnoma import InvalidInputError, McsTable, Options, Problem, Result
from mcnoma.arrays import Complexes
from mcnoma.link_fields import CHOICES, choice_number, read_choice
from mcnoma.mcs import STANDARD_NAMES
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.validate import check_shape
from mcnoma.wire import decode
from mcnoma_client.cli import flags, units
from mcnoma_client.cli.display import print_grants, print_json, print_pairing, print_table, say
from mcnoma_client.files import output as outputs
from mcnoma_client.files.channels.reading import Reading, as_given
from mcnoma_client.files.requests import is_json, read_requests, response_json
from mcnoma_client.progress import progress
from mcnoma_client.radio.combiners import REDUCED

_ROWS_SHOWN = 16


def _field(help_text: str, metavar: str | None = None) -> Any:
    return Option(help=help_text, metavar=metavar, rich_help_panel="Problem")


def allocate(
    file: Annotated[Path, Argument(help="Channels (an array, a table or a log) or request JSON.")],
    noise_dbm: Annotated[
        str | None, _field("Noise on a subcarrier: one value, or one a user.", "X,..")
    ] = None,
    noise_w: Annotated[
        str | None, _field("The same in watts; 1 if gains are over noise.", "X,..")
    ] = None,
    noise_dbm_per_hz: Annotated[
        float | None, _field("Or its density. Needs --subcarrier-bandwidth-hz.")
    ] = None,
    noise_figure_db: Annotated[
        float | None, _field("Added to that density, which is -174 by default.")
    ] = None,
    power_dbm: Annotated[float | None, _field("The power budget.")] = None,
    power_w: Annotated[float | None, _field("The same in watts.")] = None,
    weights: Annotated[str | None, _field("One a user. Default: equal.", "X,..")] = None,
    max_users_per_subcarrier: Annotated[int | None, _field("1 to 8. Default 2.")] = None,
    max_beams: Annotated[
        int | None, _field("On a subcarrier, with tx in --axes. Default 16.")
    ] = None,
    subcarrier_power_cap_w: Annotated[
        str | None, _field("One value, or one a subcarrier.", "X,..")
    ] = None,
    subcarrier_bandwidth_hz: Annotated[
        str | None, _field("Likewise. Default 1 Hz.", "X,..")
    ] = None,
    min_rate: Annotated[str | None, _field("Floors in bit/s: one, or one a user.", "X,..")] = None,
    max_rate: Annotated[str | None, _field("Ceilings, likewise; inf for none.", "X,..")] = None,
    residual_interference: flags.Residual = None,
    evm: flags.Evm = None,
    mcs_table: flags.McsTableName = None,
    sinr_margin_db: flags.SinrMargin = None,
    max_scheduled_users: flags.MostUsers = None,
    sinr_mapping: flags.SinrMapping = None,
    grant_format: flags.GrantFormat = None,
    superposition: flags.Superposition = None,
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
    subcarriers: flags.Subcarriers = None,
    where: flags.Where = None,
    slot_s: flags.SlotSeconds = None,
    dates: flags.Dates = None,
    encoding: flags.Encoding = None,
    time_unit: flags.TimeUnit = None,
    stale_s: flags.StaleSeconds = None,
    missing_mark: flags.MissingMark = None,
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
        max_beams=max_beams,
        subcarrier_power_cap_w=flags.numbers("--subcarrier-power-cap-w", subcarrier_power_cap_w),
        subcarrier_bandwidth_hz=flags.numbers("--subcarrier-bandwidth-hz", subcarrier_bandwidth_hz),
        min_rate=flags.numbers("--min-rate", min_rate),
        max_rate=flags.numbers("--max-rate", max_rate),
        **flags.link_fields(
            residual_interference,
            evm,
            mcs_table,
            sinr_margin_db,
            max_scheduled_users,
            sinr_mapping,
            grant_format,
            superposition,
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
    reading = as_given(
        db, values, sinr_at_dbm, key, axes, layout, slots_last, columns, decimal, header,
        row_labels, missing_as_blocked, subcarriers, where, slot_s, dates, encoding,
        time_unit, stale_s, missing_mark,
    )  # fmt: skip
    density, labels = units.Density(noise_dbm_per_hz, noise_figure_db), list[str]()
    slots: Iterator[decode.Request]
    combiners = None
    if is_json(file):
        requests, many = read_requests(file)
        if reading != Reading():
            raise InvalidInputError(
                f"{file}: a request states its own csi.kind and shape; drop --db and the like."
            )
        count, slots = (
            len(requests),
            (_from_request(each, fields, density, settings) for each in requests),
        )
        say(f"Read {file}: {count} request{'s' * (count > 1)}.")
    else:
        channels = flags.read_and_say(file, reading).channels
        count, users, width = channels.gain.shape[:3]
        fields = fields if sinr_at_dbm is None else units.over_noise(fields)
        fields = units.for_shape(fields, density, (users, width))
        units.require(fields)
        if channels.user_labels != tuple(map(str, range(users))):
            labels = list(channels.user_labels)
        many, combiners = channels.has_slots, channels.combiners
        slots = (
            decode.Request(
                Problem(gain, num_antennas=channels.num_antennas, **fields), options, "", slot
            )
            for slot, gain in enumerate(channels.gain)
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
    if combiners is not None:  # the line on what was read has said so to a reader
        for result in results:
            result.warnings += (REDUCED,)
    unit = "bit/s/Hz" if (slot.problem.subcarrier_bandwidth_hz == 1).all() else "bit/s"
    if json:
        _print_responses(results, many, combiners)
    elif len(results) > 1:
        _print_slots(results, unit)
    else:
        _print_slot(results[0], unit, labels, slot.problem.grant_format is not None)
    if output is not None:
        outputs.write_results(output, results, many, labels, combiners)
    if plot is not None:
        from mcnoma.plotting import draw_result
        from mcnoma_client.figures.plots import save

        save(draw_result(results[0], unit), plot)


def _from_request(
    request: pb.AllocateRequest,
    fields: dict[str, Any],
    density: units.Density,
    settings: dict[str, Any],
) -> decode.Request:
    """A request, with the flags that were given in place of its own fields."""
    message: Any = request.problem
    shape = message.csi.num_users, message.csi.num_subcarriers
    if message.HasField("csi"):  # else decoding says that it is missing
        check_shape(*shape)
    fields = units.for_shape(fields, density, shape, message.subcarrier_bandwidth_hz)
    for name in fields:
        for replaced in next((pair for pair in units.PAIRED_UNITS if name in pair), (name,)):
            message.ClearField(replaced)
    if "mcs_table" in fields:
        number = 1 + STANDARD_NAMES.index(McsTable(fields["mcs_table"]).standard)
        fields = fields | {"mcs_table": {"standard": number}}
    for name in CHOICES.keys() & fields.keys():
        fields = fields | {name: choice_number(name, read_choice(name, fields[name]))}
    try:
        message.MergeFrom(pb.Problem(**fields))
    except ValueError as error:
        raise InvalidInputError(f"--max-users-per-subcarrier, --max-beams: {error}.") from None
    slot = decode.request(request.SerializeToString())
    return slot._replace(options=dataclasses.replace(slot.options, **settings))


def _print_responses(results: list[Result], many: bool, combiners: Complexes | None) -> None:
    responses = [response_json(each) for each in results]
    if combiners is not None:
        for response, own in zip(responses, combiners, strict=True):
            response["combiners"] = own.ravel().view(float).tolist()
    print_json(responses if many else responses[0])


def _ending(result: Result) -> str:
    limit = f", {result.limit.name.lower()} limit hit" if result.limit else ""
    reduced = " for the reduced channel" if REDUCED in result.warnings else ""
    return result.termination.name.lower().replace("_", " ") + reduced + limit


def _print_slot(result: Result, unit: str, labels: list[str], has_grants: bool) -> None:
    if has_grants:
        print_grants(result.allocation.grants())
    else:
        print_pairing(result, 8)
    allocation, users = result.allocation, len(result.user_rate)
    shown = list(range(users))
    if users > _ROWS_SHOWN:
        shown = sorted(shown, key=lambda k: -result.user_rate[k])[:_ROWS_SHOWN]
    columns: dict[str, list[Any]] = {
        "user": shown,
        **({"label": [labels[k] for k in shown]} if labels else {}),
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
    title = f"Users ({len(shown)} of {users}{', those with the most rate' * (users > len(shown))})"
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
