"""The channel's cells as numbers. A gap is NaN, and so is a mark that stands for no value."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma.arrays import Floats
from mcnoma_client.files.channels import cells, names
from mcnoma_client.files.channels.columns import Columns
from mcnoma_client.files.channels.reading import BLOCKED, Choice, Doubt, Reading, Report, listed
from mcnoma_client.files.channels.table import Column, Table

_LEAST_MARK, _MARK_APART_DB = 99, 30
_COMMA = cells.DECIMAL_MARKS[0]


def read_entries(table: Table, columns: Columns, reading: Reading, report: Report) -> NDArray[Any]:
    """Rows x the channel's columns."""
    every = columns.channel + columns.imaginary
    start, stop = table.columns[0].index, table.columns[-1].index + 1
    if (is_odd := (table.widths <= max(c.index for c in every)) | (table.widths > stop)).any():
        raise Doubt(
            f"line {table.lines[is_odd][0]}: expected {stop - start} values, got "
            f"{table.widths[is_odd][0] - start}. A file holds one table.",
            _COMMA,
        )
    marked = [(line, cell) for c in every for line, cell in zip(table.lines, c.head, strict=False)]
    comma = cells.uses_decimal_comma(marked, reading.decimal, table.separator)
    if comma:
        report.notes.append("decimal commas")
    values = np.array([_numbers(table, each, comma, reading) for each in every]).T
    marks = [each for each in map(cells.parse_number, reading.missing_mark) if each is not None]
    values[np.isin(values, marks)] = np.nan
    if values.dtype.kind != "c" and not columns.imaginary and "none" not in reading.missing_mark:
        _check_no_marks(table, columns, values, reading, report)
    if np.isnan(values).any() and not reading.missing_as_blocked and reading.slot_s is None:
        row, column = np.argwhere(np.isnan(values))[0]
        raise Doubt(
            f"{_place(table, every[column], row)}: no value ({every[column].cells()[row]!r:.40}).",
            BLOCKED,
        )
    if not columns.imaginary:
        return values
    report.notes.append("real and imaginary parts")
    real, imaginary = np.hsplit(values, 2)
    return real + 1j * imaginary


def _place(table: Table, column: Column, row: int) -> str:
    return f"line {table.lines[row]}, column {column.index + 1}"


def _numbers(table: Table, column: Column, comma: bool, reading: Reading) -> list[complex | float]:
    grouping = "." if comma else ","
    grouped = re.compile(rf"[-+−–]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+([.,]\d*)?")
    values = []
    for row, cell in enumerate(column.cells()):
        plain = cell.replace(grouping, "") if grouping in cell and grouped.fullmatch(cell) else cell
        if (value := cells.parse_number(plain, comma)) is None:
            if cell == cells.UNSAVED or not (cells.is_gap(cell) or cell in reading.missing_mark):
                raise _not_a_number(_place(table, column, row), cell, column is table.columns[0])
            value = math.nan
        values.append(value)
    return values


def _not_a_number(place: str, cell: str, is_first: bool) -> InvalidInputError:
    if cell == cells.UNSAVED:
        return InvalidInputError(
            f"{place}: holds a formula whose value was never saved. Open the file in a "
            "spreadsheet, and save it again."
        )
    if cells.is_list(cell):
        return cells.list_in_cell(place, cell)
    choices = [Choice("it marks a missing report", missing_mark=(cell,))]
    if cells.parse_number(cell) is not None:
        choices = [_COMMA]
    elif is_first:
        choices.append(Choice("the column holds labels", row_labels=True))
    return Doubt(f"{place}: expected a number, got {cell!r:.40}.", *choices)


def _check_no_marks(
    table: Table, columns: Columns, values: Floats, reading: Reading, report: Report
) -> None:
    """Loggers write 99, 127, 255 or an integer's limit for no value: a whole number, far out."""
    is_whole = np.isfinite(values) & (values == values.round())
    is_cqi = reading.is_cqi or (names.quantity(columns.channel[0].name) == "cqi" and not reading.db)
    is_round = np.zeros_like(is_whole)
    for value in np.unique(values[is_whole & (abs(values) >= _LEAST_MARK)]).tolist():
        size = abs(int(value))
        if set(str(size)) == {"9"} or size & (size + 1) == 0 or size & (size - 1) == 0:
            is_round |= values == value
    usual = values[np.isfinite(values) & ~is_round]
    is_mark = np.zeros_like(is_whole)
    if is_cqi:
        is_mark = is_whole & ((values == -1) | is_round)
    elif reading.db and reading.sinr_at_dbm is not None and reading.values in (None, "gain"):
        is_mark = is_round
    elif len(usual) and len(columns.keys) + len(columns.stated) + bool(reading.slot_s) > 1:
        low, high = usual.min() - _MARK_APART_DB, usual.max() + _MARK_APART_DB
        if not reading.db:
            low = -np.inf if usual.min() < 0 else 0
            high = abs(usual).max() * 10 ** (_MARK_APART_DB / 10)
        is_mark = is_round & ((values < low) | (values > high))
    if not is_mark.any():
        return
    row, column = np.argwhere(is_mark)[0]
    marks = tuple(f"{each:.0f}" for each in np.unique(values[is_mark]))
    doubt = Doubt(
        f"{_place(table, columns.channel[column], row)}: {values[row, column]:.0f} is far from a "
        "measured value, and may mark a missing report.",
        Choice(f"{listed(marks)} is such a mark", missing_mark=marks),
        *([] if is_cqi else [Choice("it was measured", missing_mark=("none",))]),
    )
    is_weak = values[is_mark] > 0 if reading.values == "path-loss" else values[is_mark] < 0
    if not (reading.db and is_weak.all()):
        raise doubt
    report.doubts.append(doubt)  # it does little harm, since it blocks its link
