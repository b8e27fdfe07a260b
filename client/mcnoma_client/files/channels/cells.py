"""The cells of a table, and the ways of writing a number in one."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from mcnoma import InvalidInputError
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.reading import Reading

UNSAVED = "(a formula with no saved value)"
GAPS = {UNSAVED, "", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
LIST = re.compile(r"\[+\s*[-+.]?\d[^\[\]]*\]+")

_MINUS = str.maketrans("−–", "--")
_FORMULA_ERROR = re.compile(r"#[^\W\d][\w/]*[!?]|Err:\d+")
_INTEGER = re.compile(r"[-+−]?[0-9]{1,30}")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ij]\b)")
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(\s\d{3})+(\.\d*)?")
_TWO_MARKS = re.compile(r"[-+−–]?[1-9]\d{0,2}((,\d{3})+(\.\d*|,\d{3})|(\.\d{3})+,\d*)")
_DECIMAL_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


def split_at_spaces(line: str) -> list[str]:
    return _SPACED_COMPLEX.sub(r"\1", line).split()


def parse_number(cell: str, decimal_comma: bool = True) -> complex | float | None:
    """A real or complex number, as Python, MATLAB or a spreadsheet writes it; else None."""
    if "," in cell and _TWO_MARKS.fullmatch(cell):
        cell = (
            cell.replace(".", "").replace(",", ".")
            if _ends_in_comma(cell)
            else cell.replace(",", "")
        )
    cell = cell.replace(",", ".") if decimal_comma else cell
    if "_" in cell:
        return None
    cell = cell if cell.isascii() else cell.translate(_MINUS)
    try:
        return float(cell)
    except ValueError:
        if _SPACED_THOUSANDS.fullmatch(cell):
            return float("".join(cell.split()))
    cell = "".join(cell.split()).lower()
    if not (any(map(str.isdigit, cell)) and cell.rstrip(")").endswith(("i", "j"))):
        return None
    try:
        return complex(re.sub(r"\*?i(?=\)?$)", "j", cell).replace("+-", "-"))
    except ValueError:
        return None


def _ends_in_comma(cell: str) -> bool:
    """Of two marks, the last is the decimal one. That never comes twice."""
    return cell.rfind(",") > cell.rfind(".") >= 0


def is_gap(cell: str) -> bool:
    return cell.lower().translate(_MINUS) in GAPS


def is_word(cell: str) -> bool:
    return not is_gap(cell) and parse_number(cell) is None


def is_formula_error(cell: str) -> bool:
    """What a spreadsheet shows, in any language, where a number should be: #DIV/0! or #WERT!."""
    return _FORMULA_ERROR.fullmatch(cell) is not None


def is_integer(cell: str) -> bool:
    return _INTEGER.fullmatch(cell) is not None


def sort_key(cell: str) -> tuple[Any, ...]:
    """Numbers by value, and then text."""
    if cell.isdecimal() and is_integer(cell):
        return 0, int(cell)
    number = parse_number(cell)
    return (0, number) if isinstance(number, float) else (1, names.natural(cell), cell)


class ValueReader:
    """Reads the channel's own cells, with the decimal mark that ``sample`` shows."""

    def __init__(
        self, sample: Iterable[Row], columns: list[int], separator: str, reading: Reading
    ) -> None:
        cells = [(r.line, r.cells[i]) for r in sample for i in columns if i < len(r.cells)]
        self.comma = _uses_decimal_comma(cells, reading.decimal, separator)
        self._allow_gaps = reading.missing_as_blocked or reading.slot_s is not None
        self._grouping = "." if self.comma else ","
        self._grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{self._grouping}\d{{3}})+([.,]\d*)?")

    def read(self, row: Row, column: int) -> complex | float:
        cell = plain = row.cells[column]
        if self._grouping in cell and self._grouped.fullmatch(cell.translate(_MINUS)):
            plain = cell.replace(self._grouping, "")
        value = parse_number(plain, self.comma)
        if value is not None and value == value:
            return value
        place = f"line {row.line}, column {column + 1}"
        if cell == UNSAVED:
            raise InvalidInputError(
                f"{place}: holds a formula whose value was never saved. Open the file in a "
                "spreadsheet, and save it again."
            )
        if value is not None or is_gap(cell):
            if self._allow_gaps:
                return math.nan
            raise InvalidInputError(
                f"{place}: no value ({cell!r}). If a gap is a blocked link, pass "
                "--missing-as-blocked. If it is only a report that a timed log lacks, --slot-s "
                "holds the one before."
            )
        if LIST.match(cell):
            raise list_in_cell(place, cell)
        hint = (
            "If commas mark decimals, pass --decimal comma."
            if parse_number(cell) is not None
            else "Mend it or, if the column holds labels, pass --row-labels."
            if column == 0
            else "Mend it or, if the column holds labels, name the channel's with --columns value=."
        )
        raise InvalidInputError(f"{place}: expected a number, got {cell!r:.40}. {hint}")


def list_in_cell(place: str, cell: str) -> InvalidInputError:
    return InvalidInputError(
        f"{place}: holds a bracketed list, {cell!r:.40}. Give each of its numbers a column of its "
        "own; if they are real and imaginary parts in turn, then pass --values re-im."
    )


def _uses_decimal_comma(cells: list[tuple[int, str]], decimal: str | None, separator: str) -> bool:
    if decimal is not None:
        return decimal == "comma"
    marked = [(line, cell) for line, cell in cells if "," in cell and not LIST.match(cell)]
    if not marked:
        return False
    for _, cell in marked:
        if _TWO_MARKS.fullmatch(cell):
            return _ends_in_comma(cell)
    in_doubt = all(_DECIMAL_OR_THOUSANDS.fullmatch(cell.translate(_MINUS)) for _, cell in marked)
    if any("." in cell for _, cell in cells) or (separator != ";" and in_doubt):
        line, cell = marked[0]
        raise InvalidInputError(
            f"line {line}: the comma in {cell!r:.40} may mark decimals or thousands. Pass "
            "--decimal comma or --decimal point."
        )
    return True
