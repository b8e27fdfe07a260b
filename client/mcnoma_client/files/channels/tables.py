"""Find the matrix in a text table, among its title, header and row labels."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma_client.files.text import Row, parse_number, read_text, split_rows

_GAPS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_ONLY_NUMBERS = "Only the first column may hold text."
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # a decimal, or thousands
_USER = re.compile(r"(user|ue|u)s?[ _#-]*\d+", re.IGNORECASE)
_SUBCARRIER = re.compile(r"(subcarrier|sc|tone|p?rb)s?[ _#-]*\d+", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?total|sum|mean|average|avg", re.IGNORECASE)
_AXIS_NAME = re.compile(r"(user|ue|subcarrier|sc|tone|p?rb|id|index)s?([ _]?id)?", re.IGNORECASE)


class Table(NamedTuple):
    values: NDArray[Any]
    notes: list[str]  # on what was passed over
    rows_are: str | None  # what the labels say


def read_table(
    path: Path,
    decimal: str | None,
    header: bool | None,
    row_labels: bool | None,
    missing: float | None,
) -> Table:
    rows, separator = split_rows(read_text(path), decimal == "comma")
    rows = _without_empty_columns(rows)
    first = next((i for i, row in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise InvalidInputError("holds no rows of numbers.")
    above, body = rows[:first], rows[first:]
    while len(body) > 1 and _is_caption(body[0], body[1]):
        above.append(body.pop(0))

    if _has_numeric_header(body, header, bool(above) and _filled(above[-1]) > 1):
        above.append(body.pop(0))
    names = above[-1].cells if above and _filled(above[-1]) >= _filled(body[0]) - 1 else []
    if row_labels is None:
        row_labels = _has_row_labels(body, names)
    labels = [row.cells[0] for row in body] if row_labels else []
    if labels and _SUMMARY.fullmatch(labels[-1]):
        raise InvalidInputError(f"line {body[-1].line}: {labels[-1]!r} is no user. Delete the row.")
    body = [Row(row.line, row.cells[row_labels:]) for row in body]

    comma = _uses_decimal_comma(body, decimal, separator)
    values = _matrix(body, comma, missing is not None, 1 + row_labels)
    notes = {"below a header": bool(above), "with row labels": row_labels, "decimal commas": comma}
    applied = [note for note, applies in notes.items() if applies]
    return Table(values, applied, _rows_are(names, labels))


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    """Drop the empty columns at either side, which spreadsheets and trailing separators leave."""
    used = [i for row in rows for i, cell in enumerate(row.cells) if cell]
    left, right = min(used, default=0), max(used, default=0) + 1
    return [Row(row.line, row.cells[left:right]) for row in rows]


def _is_data(row: Row) -> bool:
    """Whether half the cells after the first, which may be a label, are numbers or gaps."""
    cells = row.cells[1:] or row.cells
    numeric = sum(parse_number(cell) is not None for cell in cells)
    gaps = sum(cell.lower() in _GAPS for cell in cells)
    return (numeric > 0 or parse_number(row.cells[0]) is not None) and 2 * (numeric + gaps) >= len(
        cells
    )


def _is_caption(row: Row, following: Row) -> bool:
    """A title that happens to hold a number: it has words, and not the shape of the table."""
    words = [c for c in row.cells if c.lower() not in _GAPS and parse_number(c) is None]
    labelled_alike = parse_number(following.cells[0]) is None and words == row.cells[:1]
    return bool(words) and _filled(row) != _filled(following) and not labelled_alike


def _counts(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2... or 1, 2, 3..., written as integers."""
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _all_integers(rows: list[list[str]]) -> bool:
    return all(cell.lstrip("+-").isdigit() for cells in rows for cell in cells)


def _has_numeric_header(body: list[Row], header: bool | None, named_already: bool) -> bool:
    if len(body) < 2 or named_already:
        return False
    if header is not None:
        return header
    cells, below = body[0].cells, [row.cells for row in body[1:]]
    cornered = parse_number(cells[0]) is None
    if cornered and (_counts(cells[1:]) or _AXIS_NAME.fullmatch(cells[0])):
        return True
    if cells[0] == "" and (_counts([row[0] for row in below]) or parse_number(below[0][0]) is None):
        return True
    if len(cells) < 2 or not _counts(cells):
        return False
    if _all_integers(below) and len(cells) == len(below[0]):
        raise InvalidInputError(
            f"line {body[0].line} counts {cells[0]}, {cells[1]}..., so it may be a header or a "
            "user's gains. Pass --header or --no-header."
        )
    return True


def _has_row_labels(body: list[Row], names: list[str]) -> bool:
    column, rest = [row.cells[0] for row in body], [row.cells[1:] for row in body]
    if not rest[0]:
        return False
    if all(parse_number(cell) is None for cell in column) and any(column):
        return True
    if names and (len(names) == len(rest[0]) or not names[0] or _AXIS_NAME.fullmatch(names[0])):
        return True
    named_alike = len(names) > 1 and names[0].rstrip("0123456789") == names[1].rstrip("0123456789")
    if len(column) < 2 or named_alike or not _counts(column):
        return False
    if _all_integers(rest):
        raise InvalidInputError(
            f"column 1 counts {column[0]}, {column[1]}..., so it may be row labels or a "
            "subcarrier's gains. Pass --row-labels or --no-row-labels."
        )
    return True


def _uses_decimal_comma(body: list[Row], decimal: str | None, separator: str) -> bool:
    if decimal is not None:
        return decimal == "comma"
    marked = [(row.line, cell) for row in body for cell in row.cells if "," in cell]
    if not marked:
        return False
    points = any("." in cell for row in body for cell in row.cells)
    if points or (separator != ";" and all(_GROUPED.fullmatch(cell) for _, cell in marked)):
        line, cell = marked[0]
        raise InvalidInputError(
            f"line {line}: the comma in {cell!r:.40} may mark decimals or thousands. Pass "
            "--decimal comma or --decimal point."
        )
    return True


def _matrix(body: list[Row], comma: bool, allow_gaps: bool, first_column: int) -> NDArray[Any]:
    width, grouping = len(body[0].cells), "." if comma else ","
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+([.,]\d*)?")
    values: list[complex | float] = []
    for row in body:
        if len(row.cells) != width:
            raise InvalidInputError(
                f"line {row.line}: expected {width} values as on line {body[0].line}, got "
                f"{len(row.cells)}. A file holds one table; if commas mark decimals, pass "
                "--decimal comma."
            )
        for column, cell in enumerate(row.cells, first_column):
            plain = cell.replace(grouping, "") if grouped.fullmatch(cell) else cell
            value, place = parse_number(plain, comma), f"line {row.line}, column {column}"
            if cell.lower() in _GAPS:
                if not allow_gaps:
                    raise InvalidInputError(
                        f"{place}: no value ({cell!r}). To treat gaps as blocked links, pass "
                        "--missing-as-blocked."
                    )
                value = np.nan
            elif value is None:
                hint = "If it holds labels, pass --row-labels." if column == 1 else _ONLY_NUMBERS
                raise InvalidInputError(f"{place}: expected a number, got {cell!r:.40}. {hint}")
            values.append(value)
    return np.array(values).reshape(len(body), width)


def _rows_are(names: list[str], labels: list[str]) -> str | None:
    def named(pattern: re.Pattern[str], cells: list[str]) -> bool:
        return bool(cells) and all(map(pattern.fullmatch, cells))

    if named(_USER, labels) or named(_SUBCARRIER, names[1:]):
        return "users"
    return "subcarriers" if named(_SUBCARRIER, labels) or named(_USER, names[1:]) else None
