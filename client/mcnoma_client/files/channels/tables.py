"""A table of cells is a matrix, with a row for each user or subcarrier, or else a log."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from mcnoma import InvalidInputError
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.cells import Row, ValueReader, is_word
from mcnoma_client.files.channels.columns import Columns, classify
from mcnoma_client.files.channels.delimited import Source
from mcnoma_client.files.channels.layout import Table, find_table
from mcnoma_client.files.channels.logs import pivot
from mcnoma_client.files.channels.reading import Numbers, Reading, Report, flag, listed
from mcnoma_client.files.channels.rows import kept_rows

_SUMMARY = re.compile(r"(grand )?total|sum|mean|average|avg", re.IGNORECASE)


def read_table(source: Source, reading: Reading, report: Report) -> Numbers:
    table = kept_rows(find_table(source, reading, report), reading, report)
    if table.has_unnamed_end:  # --no-row-labels has then said its piece
        reading = replace(reading, row_labels=None)
    columns = classify(table, reading, report)
    reader = ValueReader(table.body, columns.channel + columns.imaginary, table.separator, reading)
    width, least = table.columns.stop, max(columns.channel + columns.imaginary) + 1

    def values_of(row: Row) -> list[Any]:
        if len(row.cells) != width:
            first = table.body[0]
            if len(row.cells) < min(least, width) or any(row.cells[len(first.cells) :]):
                raise InvalidInputError(
                    f"line {row.line}: expected {len(table.columns)} values, got "
                    f"{len(row.cells) - table.columns.start}. A file holds one table; if commas "
                    "mark decimals, pass --decimal comma."
                )
            row.cells.extend([""] * (width - len(row.cells)))
        values = [reader.read(row, i) for i in columns.channel]
        for place, i in enumerate(columns.imaginary):
            values[place] += 1j * reader.read(row, i)
        return values

    report.notes.extend(["decimal commas"] * reader.comma)
    report.notes.extend(["real and imaginary parts"] * bool(columns.imaginary))
    across = _axis_across(table, columns)
    keys = _log_keys(table, columns, across, reading, report)
    numbers = (
        pivot(table, columns, keys, across, values_of, reading, report)
        if keys
        else _matrix(table, columns, across, list(map(values_of, table.body)), reading, report)
    )
    keyed = {i for found in keys.values() for i in found}
    if left_out := [i for i in columns.labels if i not in keyed]:
        titles = (
            repr(table.names[i]) if table.names and table.names[i] else f"column {i + 1}"
            for i in left_out
        )
        report.notes.append(f"labels left out of the channel: {listed(titles, 12)}")
    return numbers


def _axis_across(table: Table, columns: Columns) -> str | None:
    """What the channel's columns number, as their names or the keys beside them say."""
    if named := names.numbers_axis(table.title(columns.channel[0])):
        return named
    if len(columns.channel) == 1:
        return None
    return (
        "subcarrier" if "user" in columns.keys else "user" if "subcarrier" in columns.keys else None
    )


def _log_keys(
    table: Table, columns: Columns, across: str | None, reading: Reading, report: Report
) -> dict[str, list[int]]:
    """The keys by which the rows must be sorted into place. None for a matrix."""
    keys = {axis: found for axis, found in columns.keys.items() if axis != across}
    if reading.slot_s is not None:
        if "slot" not in keys:
            raise InvalidInputError(
                "--slot-s: needs a column of times. Name it with --columns slot=NAME."
            )
    elif "slot" in keys and "slot" not in columns.stated:
        title = table.title(keys["slot"][0])
        others = [table.column(i) for axis in keys if axis != "slot" for i in keys[axis]]
        several = len(set(table.column(keys["slot"][0]))) > 1
        if others and several and len(set(zip(*others, strict=True))) == len(table.body):
            report.warnings.append(
                f"Read as one slot, since no link repeats, though {title!r} varies. If each of its "
                f"values is a slot, pass {flag(slot=title)}; to group times, pass --slot-s."
            )
            del keys["slot"]
        elif not others and (reading.layout or not several):
            del keys["slot"]
        elif not others and across != "user":
            raise InvalidInputError(
                f"has {title!r} but no column of users. Name that with --columns user=NAME. If it "
                f"is all one user, pass {flag(slot=title)}; if each row is a user, pass --layout "
                "users-by-subcarriers."
            )
    return keys if len(keys) > 1 or "slot" in keys else {}


def _matrix(
    table: Table,
    columns: Columns,
    across: str | None,
    values: list[list[Any]],
    reading: Reading,
    report: Report,
) -> Numbers:
    if row := next(table.rest, None):
        raise InvalidInputError(
            f"line {row.line}: too many rows for a matrix. If it is a log, name its columns, as in "
            "--columns slot=1,user=2,subcarrier=3,value=4."
        )
    down = next(
        (axis for axis in ("user", "subcarrier") if axis in columns.keys and axis != across), None
    )
    texts = [i for i in columns.labels if is_word(table.column(i)[0])]
    ids = [i for i in columns.labels if not table.names or _names_an_id(table.names[i])]
    source = next(iter(columns.keys.get(down or "", []) or texts or ids), None)
    labels = [] if source is None else table.column(source)
    for row, label in zip(table.body, labels, strict=False):
        if _SUMMARY.fullmatch(label):
            raise InvalidInputError(f"line {row.line}: {label!r} is no user. Delete the row.")
    if down and not reading.row_labels:
        _check_unique(table, labels, down)

    if table.empty_lines and not columns.labels:
        _add_empty_rows(table, values, reading.missing_as_blocked, report)
    said = {names.numbers_axis(label) for label in labels}
    opposite = {"user": "subcarrier", "subcarrier": "user"}.get(across or "")
    rows_are = down or opposite or (said.pop() if len(said) == 1 else None)
    heads = [table.names[i] for i in columns.channel] if table.names else []
    name = heads[0] if heads else ""
    return Numbers(np.array(values), False, rows_are, labels, heads, name)


def _names_an_id(name: str) -> bool:
    return set(names.words(name)) <= {"id", "idx", "index", "level", "label", "name", "unnamed"}


def _check_unique(table: Table, labels: list[str], axis: str) -> None:
    lines: dict[str, int] = {}
    for row, label in zip(table.body, labels, strict=True):
        if label and lines.setdefault(label, row.line) != row.line:
            raise InvalidInputError(
                f"{axis} {label!r:.40} is on lines {lines[label]} and {row.line}. If this is a "
                "log, name the column that tells them apart, with --columns slot=NAME or "
                f"{'user' if axis != 'user' else 'subcarrier'}=NAME. If each row is a different "
                f"{axis}, pass --row-labels."
            )


def _add_empty_rows(table: Table, values: list[list[Any]], wanted: bool, report: Report) -> None:
    lines = listed(map(str, table.empty_lines))
    if not wanted:
        report.warnings.append(
            f"Left out the empty row on line {lines}. If that is a user or subcarrier without an "
            "estimate, pass --missing-as-blocked, or those after it are numbered differently."
        )
        return
    report.notes.append(f"the empty row on line {lines} blocked")
    for before, line in enumerate(table.empty_lines):
        place = before + sum(row.line < line for row in table.body)
        values.insert(place, [np.nan] * len(values[0]))
