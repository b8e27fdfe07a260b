"""Text as people save it: encodings, separators and the ways of writing a number."""

import codecs
import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

from mcnoma import InvalidInputError

_MOST_BYTES = 64 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ([+-]) (?=[\d.,]+(?:[eE][+-]?\d+)?[ij]\b)")
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(\s\d{3})+(\.\d*)?")
# A spreadsheet's error, such as #DIV/0!, starts a row of data.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
_SEPARATORS = "\t", ";", "|", ",", " "


class Row(NamedTuple):
    line: int
    cells: list[str]


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes show."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) > 1 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: Path) -> str:
    """A file's text. Bytes of a legacy code page, which only labels hold, are replaced."""
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise InvalidInputError("expected at most 64 MiB of text. Save it as .npy.")
    text = content.decode(encoding_of(content), errors="replace")
    if "\0" in text:
        raise InvalidInputError("is not text, NumPy or MATLAB data. Save a spreadsheet as CSV.")
    return re.sub(r"\r+\n|\r", "\n", text)


def parse_number(cell: str, decimal_comma: bool = True) -> complex | float | None:
    """A real or complex number, as Python, MATLAB or a spreadsheet writes it; else None."""
    cell = cell.replace(",", ".") if decimal_comma else cell
    if "_" in cell:
        return None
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


class Split(NamedTuple):
    rows: list[Row]
    separator: str


def split_rows(text: str, decimal_comma: bool) -> Split:
    """The rows that are not empty or comments, and the separator that finds the most numbers."""
    lines = text.translate(_TYPOGRAPHY).split("\n")
    lines = ["" if _COMMENT.match(line) else line.strip(" ") for line in lines]
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        return Split(_rows(["", *lines[1:]], declared[1]), declared[1])
    sample = [line for line in lines if line.strip()][-20:]

    def cleanness(separator: str) -> float:
        cells = [cell for row in _rows(sample, separator) for cell in row.cells[1:] if cell]
        numeric = sum(parse_number(cell) is not None for cell in cells)
        return numeric / len(cells) if cells else 0.0

    # "1,5;2,5" also splits at commas into some numbers, so any sign of a rarer separator wins.
    scores = {s: cleanness(s) for s in _SEPARATORS if not (decimal_comma and s == ",")}
    rare = next((s for s in "\t;|" if scores[s] > 0.4), None)
    separator = rare or max(scores, key=lambda s: scores[s])
    if not any(scores.values()):
        separator = ";" if decimal_comma else ","
    elif separator == " " and any(", " in line for line in sample[-1:]):
        separator = ","
    return Split(_rows(lines, separator), separator)


def _rows(lines: list[str], separator: str) -> list[Row]:
    if separator == " ":
        lines = [" ".join(_SPACED_COMPLEX.sub(r"\1", line).split()) for line in lines]
    csv.field_size_limit(_MOST_BYTES)
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    rows = (Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return [row for row in rows if any(row.cells)]
