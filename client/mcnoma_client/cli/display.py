"""Results go to standard output, and everything else to standard error."""

import contextlib
import itertools
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from mcnoma import Grant, Result


def _plain(text: object) -> str:
    """Text with control characters, and those that the terminal lacks, spelt out.

    A caller's label can then neither drive a terminal nor fail to print.
    """
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(message: str) -> None:
    print("\n".join(map(_plain, message.split("\n"))), file=sys.stderr)


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The first column is aligned left and the rest right. An empty ``header`` prints none."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    cells = [[_plain(cell) for cell in row] for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_header=bool(header), show_edge=False)
    for index, name in enumerate(header or [""] * len(cells[0])):
        table.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in cells:
        table.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(_plain(title), style="bold", soft_wrap=True)
    console.print(table)
    console.print()


@contextlib.contextmanager
def late_progress(description: str) -> Iterator[Callable[[int], None]]:
    """A bar for work that may not be needed. Yields the function that sets its percentage.

    It appears at the first call, and guesses no time. Without a terminal, that prints one line.
    """
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = description, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), refresh_per_second=4)

    def show(percent: int) -> None:
        if not bar.tasks:
            bar.add_task(description)
            if sys.stderr.isatty():
                bar.start()
            else:
                say(f"{description}.")
        bar.update(bar.task_ids[0], completed=percent)

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


def print_latencies(summaries_ms: dict[str, dict[str, float]]) -> None:
    rows = [
        [name, *(f"{ms:.3f}" for ms in each.values())]
        for name, each in summaries_ms.items()
        if each
    ]
    if rows:
        print_table("Latency (ms)", ["", *next(filter(None, summaries_ms.values()))], rows)


def print_pairing(result: Result, shown: int) -> None:
    """The first subcarriers' users, powers and SINRs, and the users' MCS, in about so many rows."""
    import numpy as np

    allocation, rows, count = result.allocation, list[list[Any]](), 0
    assert allocation.sinr is not None
    users = np.atleast_3d(allocation.users)
    power_w, sinr = np.atleast_3d(allocation.power_w, allocation.sinr)
    user_mcs, has_beams = allocation.user_mcs, allocation.precoders is not None
    while len(rows) < shown and count < users.shape[1]:
        for beam in np.flatnonzero(users[0, count] >= 0).tolist() or [0]:
            place = users[:, count, beam] >= 0, count, beam
            with np.errstate(divide="ignore"):
                sinr_db = 10 * np.log10(sinr[place])
            columns = [(users[place], "d"), (power_w[place], ".3g"), (sinr_db, ".1f")]
            if user_mcs is not None:
                columns.append((user_mcs[users[place]], "d"))
            cells = (", ".join(format(v, f) for v in values) or "-" for values, f in columns)
            rows.append([count, *[beam] * has_beams, *cells])
        count += 1
    paired = ((users >= 0).sum(axis=0) > 1).any(axis=1).sum()
    names = ["subcarrier", *["beam"] * has_beams, "users", "power (W)", "SINR (dB)"]
    print_table(
        f"Pairing on {paired} of {users.shape[1]} subcarriers. The first {count}, "
        "strongest user first:",
        names + ["MCS"] * (user_mcs is not None),
        rows,
    )


def print_grants(grants: list[Grant]) -> None:
    rows = [
        (
            grant.user,
            grant.mcs,
            _as_ranges(grant.subcarriers),
            f"{grant.power_share:.3g}",
            "alone" if grant.partner is None else "strong" if grant.is_strong else "weak",
            "-" if grant.partner is None else grant.partner,
        )
        for grant in grants
    ]
    header = "user", "MCS", "subcarriers", "power share", "role", "partner"
    print_table(f"Grants ({len(grants)})", header, rows)


def _as_ranges(indices: Sequence[int]) -> str:
    """Such as ``0-3, 7``."""
    runs = itertools.groupby(enumerate(indices), lambda each: each[1] - each[0])
    ranges = ([i for _, i in run] for _, run in runs)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in ranges)
