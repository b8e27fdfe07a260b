"""A table of cells is a matrix, with a row for each user or subcarrier, or else a log."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.cells import is_word
from mcnoma_client.files.channels.columns import Columns, classify
from mcnoma_client.files.channels.entries import read_entries
from mcnoma_client.files.channels.keys import Keyed, playing
from mcnoma_client.files.channels.logs import pivot
from mcnoma_client.files.channels.mixtures import ONE_USER
from mcnoma_client.files.channels.reading import Choice, Doubt, Numbers, Reading, Report, listed
from mcnoma_client.files.channels.rows import Rows, kept_rows
from mcnoma_client.files.channels.table import Table, are_distinct

_SUMMARY = re.compile(r"(grand )?total|sum|mean|average|avg", re.IGNORECASE)
_NOBODY = {"-1", "65535", "2147483647", "4294967295"}


def read_table(whole: Table, reading: Reading, report: Report) -> Numbers:
    rows = kept_rows(whole, reading, report)
    if whole.has_unnamed_end:  # --no-row-labels has then said its piece
        reading = replace(reading, row_labels=None)
    columns = classify(rows.kept, rows.kept.same(list(rows.left_out)), reading, report)
    across = _axis_across(columns)
    keys = _log_keys(columns, across, reading, report)
    if keys is None:
        values = read_entries(rows.kept, columns, reading, report)
        numbers = _matrix(rows.kept, columns, across, values, reading, report)
    else:
        rows, columns = _without_nobody(rows, columns._replace(keys=keys), report)
        values = read_entries(rows.kept, columns, reading, report)
        numbers = pivot(rows, columns, values, reading, report)
    keyed = {each.index for found in (keys or {}).values() for each in found}
    if left_out := [str(each) for each in columns.labels if each.index not in keyed]:
        report.notes.append(f"labels left out of the channel: {listed(left_out, 12)}")
    return numbers


def _axis_across(columns: Columns) -> str | None:
    """What the channel's columns number, as their names or the keys beside them say."""
    if named := names.numbers_axis(columns.channel[0].name):
        return named
    if len(columns.channel) == 1:
        return None
    return (
        "subcarrier" if "user" in columns.keys else "user" if "subcarrier" in columns.keys else None
    )


def _log_keys(columns: Columns, across: str | None, how: Reading, report: Report) -> Keyed | None:
    """The keys by which the rows must be sorted into place. None for a matrix."""
    keys = {axis: found for axis, found in columns.keys.items() if axis != across}
    ids = [each.codes for axis in keys if axis != "slot" for each in keys[axis]]
    if how.slot_s is not None and "slot" not in keys:
        raise Doubt("--slot-s: needs a column of times.", Choice("it has none", slot_s=None))
    if how.slot_s is None and "slot" in keys and "slot" not in columns.stated:
        time, several = keys["slot"][0], any(each.count > 1 for each in keys["slot"])
        if ids and several and are_distinct(*ids):
            cause = f"Read as one slot, since no link repeats, though {time} varies."
            report.warn(cause, playing(slot=keys.pop("slot")))
        elif not ids and (how.layout or not several):
            del keys["slot"]
        elif not ids and across != "user" and "user" not in columns.stated:
            spare = [c for c in columns.labels if c not in keys["slot"] and c.may_be_ids]
            if are_distinct(*(each.codes for each in keys["slot"])):
                raise Doubt(
                    f"has {time} but no column of users.",
                    *(playing(user=[each]) for each in spare if each.repeats),
                    ONE_USER,
                    Choice("each row is a user", layout="users-by-subcarriers"),
                )
    repeats = bool(ids) and not how.row_labels and not are_distinct(*ids)
    is_log = len(keys) > 1 or "slot" in keys or "slot" in columns.stated or repeats
    return keys if is_log or columns.stated.get("user") == [] else None


def _without_nobody(rows: Rows, columns: Columns, report: Report) -> tuple[Rows, Columns]:
    """A logger writes -1, or an integer's limit, while a phone has no RNTI."""
    ids = columns.keys.get("user", [])[-1:]
    if not ids or not (is_nobody := np.array([cell in _NOBODY for cell in ids[0].cells()])).any():
        return rows, columns
    if is_nobody.all() or {"-2", "65534"}.intersection(ids[0].head):
        return rows, columns
    lines = listed(map(str, rows.kept.lines[is_nobody]), 3)
    mark = ids[0].cells()[is_nobody.argmax()]
    report.warn(f"Left out line {lines}, where {ids[0]} is {mark}, which is nobody.", ONE_USER)
    table = rows.kept.only(~is_nobody)
    keys, stated = (
        {a: table.same(c) for a, c in k.items()} for k in (columns.keys, columns.stated)
    )
    channel, imaginary, labels = map(
        table.same, (columns.channel, columns.imaginary, columns.labels)
    )
    return rows._replace(kept=table), Columns(channel, imaginary, keys, labels, stated)


def _matrix(
    table: Table,
    columns: Columns,
    across: str | None,
    values: NDArray[Any],
    reading: Reading,
    report: Report,
) -> Numbers:
    down = next(
        (axis for axis in ("user", "subcarrier") if axis in columns.keys and axis != across), None
    )
    texts = [each for each in columns.labels if is_word(each.head[0])]
    ids = [each for each in columns.labels if names.is_id(each.name)]
    source = next(iter(columns.keys.get(down or "", []) or texts or ids), None)
    labels = [] if source is None else source.cells()
    for line, label in zip(table.lines, labels, strict=False):
        if _SUMMARY.fullmatch(label):
            raise InvalidInputError(f"line {line}: {label!r} is no user. Delete the row.")
    if table.empty_lines and not columns.labels:
        lines = listed(map(str, table.empty_lines))
        if reading.missing_as_blocked:
            report.notes.append(f"the empty row on line {lines} blocked")
            values = np.insert(values, np.searchsorted(table.lines, table.empty_lines), np.nan, 0)
        else:
            report.warn(
                f"Left out the empty row on line {lines}, so later rows are numbered without it.",
                Choice("it is a user or subcarrier without an estimate", missing_as_blocked=True),
            )
    said = {names.numbers_axis(label) for label in labels}
    opposite = {"user": "subcarrier", "subcarrier": "user"}.get(across or "")
    rows_are = down or opposite or (said.pop() if len(said) == 1 else None)
    heads = [each.name for each in columns.channel] if table.has_header else []
    return Numbers(values, False, rows_are, labels, heads, columns.channel[0].name)
