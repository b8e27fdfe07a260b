"""``mcnoma audit``."""

import contextlib
import csv
import functools
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from mcnoma import InvalidInputError, Options
from mcnoma_client.cli import flags
from mcnoma_client.cli.display import print_json, print_table, say
from mcnoma_client.files.output import check_target, csv_row, replacing
from mcnoma_client.parallel import ordered_map
from mcnoma_client.progress import progress


def audit(
    traces: Annotated[
        list[Path], Argument(help="Trace files, folders of them, or JSON Lines of AuditRequest.")
    ],
    max_loss: Annotated[
        float | None,
        Option(
            min=0, max=1, help="Exit 1 if a slot may lose more than this share, or is infeasible."
        ),
    ] = None,
    worst: Annotated[int, Option(min=0, max=10_000, help="Worst slots to list.")] = 5,
    output: Annotated[Path | None, Option(help="Write every slot's verdict: .csv.")] = None,
    json: flags.Json = False,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    method: flags.MethodName = None,
    relative_gap_tolerance: flags.Tolerance = None,
    time_limit_us: flags.TimeLimit = None,
    server: flags.Server = None,
    tls: flags.UseTls = False,
    tls_ca: flags.TlsCa = None,
    tls_cert: flags.TlsCert = None,
    tls_key: flags.TlsKey = None,
    token_file: flags.TokenFile = None,
) -> None:
    """Measure recorded allocations, anyone's, against the proved optimum."""
    from mcnoma_client.audit.judge import Summary, Verdict, chunks, judge
    from mcnoma_client.audit.sources import find_files, read_entries

    backend = flags.backend(server, tls, tls_ca, tls_cert, tls_key, token_file)
    overrides = flags.given(
        method=method, relative_gap_tolerance=relative_gap_tolerance, time_limit_us=time_limit_us
    )
    Options(**overrides)  # refuses a bad flag before any work
    files, summary, done_bytes = find_files(traces), Summary(worst), 0
    check_target("--output", output, (".csv",), *files)
    with contextlib.ExitStack() as stack:
        advance = stack.enter_context(progress("auditing", sum(f.stat().st_size for f in files)))
        writer = output and csv.writer(stack.enter_context(replacing(output, "w")))
        if writer:
            writer.writerow(Verdict._fields)
        work = functools.partial(judge, backend, overrides)
        for outcomes, bytes_read in ordered_map(work, chunks(read_entries(files)), jobs, scheduler):
            for outcome in outcomes:
                summary.add(outcome)
                if writer and isinstance(outcome, Verdict):
                    writer.writerow(csv_row(outcome))
            advance(bytes_read - done_bytes)
            done_bytes = bytes_read

    for fault in summary.faults:
        say(f"{'warning' if fault.torn_tail else 'error'}: {fault.source}: {fault.cause}")
    if summary.slots == 0:
        raise InvalidInputError("No slot could be audited.")
    (print_json if json else _print_report)(summary.report())
    if summary.unreadable:
        raise InvalidInputError(f"{summary.unreadable} entries could not be audited.")
    if max_loss is None:
        return
    most, least = summary.most.worst, summary.least.worst
    losses = (
        f"It goes by the most that a slot can lose, against the proved bound: {most:.3g}. Against "
        f"the best schedule found, the worst loss is {least:.3g}."
    )
    if most > max_loss or summary.avoidably_infeasible:
        infeasible = f"{summary.avoidably_infeasible} slots are infeasible without need."
        say(f"Past --max-loss {max_loss:g}. {losses} {infeasible}")
        raise Exit(1)
    say(f"Within --max-loss {max_loss:g}. {losses}")


def _print_report(report: dict[str, Any]) -> None:
    rows = [
        ("infeasible", report["infeasible"]),
        *((f"optimum by {name}", count) for name, count in report["optimum_methods"].items()),
        ("optimum not proved within tolerance", report["unproved"]),
    ]
    print_table(f"Audited {report['slots']} slots", (), rows)
    if most := report["relative_loss"]:
        least = report["least_relative_loss"]
        ends = [(name, f"{least[name]:.2e}", f"{most[name]:.2e}") for name in most]
        title = "Relative loss: at least against the best schedule found, at most against the bound"
        print_table(title, ("", "at least", "at most"), ends)
    worst = report["worst"]
    columns = {
        "file": [Path(each["source"].rpartition(":")[0]).stem for each in worst],
        "entry": [each["source"].rpartition(":")[2] for each in worst],
        "cell": [each["cell_id"] for each in worst],
        "slot": [str(each["slot"]) for each in worst],
        "least loss": [f"{each['least_relative_loss']:.2e}" for each in worst],
        "most loss": [f"{each['relative_loss']:.2e}" for each in worst],
        "violations": [each["violations"] for each in worst],
    }
    if shown := {name: cells for name, cells in columns.items() if any(cells)}:
        print_table("Worst slots", list(shown), zip(*shown.values(), strict=True))
