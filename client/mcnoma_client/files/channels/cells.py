"""The cells of a table, and the ways of writing a number in one."""

import re
from typing import Any, NamedTuple

from mcnoma import InvalidInputError
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.reading import Choice, Doubt

UNSAVED = "(a formula with no saved value)"
GAPS = {UNSAVED, "", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
LIST = re.compile(r"\[+\s*[-+.]?\d[^\[\]]*\]+")
DECIMAL_MARKS = (
    Choice("commas mark decimals", decimal="comma"),
    Choice("they do not", decimal="point"),
)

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


def is_list(cell: str) -> bool:
    """In brackets, or three numbers and more with spaces between them."""
    parts = cell.split(None, 3)[:3]
    is_spaced = len(parts) == 3 and is_word(cell) and not any(map(is_word, parts))
    return is_spaced or LIST.match(cell) is not None


def list_in_cell(place: str, cell: str) -> InvalidInputError:
    form = "a bracketed list" if LIST.match(cell) else "a list, as an export of vectors does"
    return InvalidInputError(
        f"{place}: holds {form}, {cell!r:.40}. Give each number a column or a row of its own."
    )


def uses_decimal_comma(cells: list[tuple[Any, str]], decimal: str | None, separator: str) -> bool:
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
        raise Doubt(f"line {line}: the comma in {cell!r:.40} has two readings.", *DECIMAL_MARKS)
    return True
