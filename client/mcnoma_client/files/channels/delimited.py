"""Text as rows of cells: which separator it uses, and which lines are comments."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mcnoma import InvalidInputError
from mcnoma_client.files.channels.cells import (
    DECIMAL_MARKS,
    LIST,
    Row,
    parse_number,
    split_at_spaces,
)
from mcnoma_client.files.channels.reading import Doubt

# A spreadsheet's error, such as #DIV/0!, starts a row of data.
_COMMENT = re.compile(r"\s*(%+|#(?!N/A|[A-Z/0]+[!?])#*)")
_UNQUOTED_LIST = re.compile(rf"(?:^|(?<=[\t;|, ]))({LIST.pattern})(?=$|[\t;|, ])")
# Markdown's code fences, and the rule below a table's header.
_FENCE = re.compile(r"^ *(?:(?:```|~~~).*|\|? *:?---[-:| ]*)$", re.MULTILINE)
_SEPARATORS = "\t", ";", "|", ",", " "
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 20, 2**21


class Source(NamedTuple):
    rows: Iterator[Row]
    separator: str  # empty for a sheet, whose rows end at their last filled cell


def split_rows(text: str, decimal: str | None) -> Source:
    """The rows, read as they are asked for. Blank lines are left out."""
    csv.field_size_limit(max(len(text), csv.field_size_limit()))
    text = _FENCE.sub("", text) if "```" in text or "~~~" in text or "---" in text else text
    lines = (found[1] for found in re.finditer(r"(.*)\n?", text))
    if declared := re.match(r' *"?sep=(.)"? *\n', text):
        next(lines)
        return Source(_rows(itertools.chain([""], lines), declared[1]), declared[1])
    ending = text[-_SAMPLE_CHARACTERS:].split("\n")
    sample = [line for line in ending if line.strip() and not _COMMENT.match(line)]
    separator = _separator(
        [LIST.sub("0", line) for line in sample[-_SAMPLE_LINES:]], decimal == "comma"
    )
    if separator == "," and decimal is None:
        _check_not_one_column(sample, text[:_SAMPLE_CHARACTERS])
    return Source(_rows(lines, separator), separator)


def _check_not_one_column(lines: list[str], start: str) -> None:
    """24,5 is one number or two. Only a header of two names says two, and 3,05 belies that."""
    data = list(itertools.dropwhile(lambda line: parse_number(line.strip()) is None, lines))
    if any(parse_number(line.strip()) is None for line in data):
        return
    pairs = [line.strip() for line in data if re.search(r"\d,\d", line)]
    odd = [pair for pair in pairs if re.search(r",0\d", pair)]
    above = start.partition(f"\n{data[0]}")[0] if data and not start.startswith(data[0]) else ""
    has_two_names = re.search(r"(^|\n)[^,\n]*,[^ ,\n][^,\n]*\s*$", above[-500:])
    is_wider = any(line.count(",") > 1 and re.search(r"\d,\d", line) for line in lines)
    if pairs and not is_wider and (odd or not has_two_names):
        raise Doubt(f"{(odd or pairs)[0]!r:.40} may be one number or two.", *DECIMAL_MARKS)


def _separator(sample: list[str], decimal_comma: bool) -> str:
    """The one that finds the most numbers."""

    def cleanness(separator: str) -> float:
        rows = _rows(sample[len(sample) // 2 :], separator)  # below any header
        cells = [cell for row in rows for cell in row.cells[1:] if cell]
        numeric = sum(parse_number(cell) is not None for cell in cells)
        return numeric / len(cells) if cells else 0.0

    def is_regular(separator: str) -> bool:
        return len(sample) > 1 and len({line.count(separator) for line in sample[-5:]}) == 1

    scores = {s: cleanness(s) for s in _SEPARATORS if not (decimal_comma and s == ",")}
    if not any(scores.values()):
        return ";" if decimal_comma else ","
    # "1,5;2,5" also splits at commas into some numbers, so any sign of a rarer separator wins.
    rare = next((s for s in "\t;|" if scores[s] > (0 if is_regular(s) else 0.4)), None)
    separator = rare or max(scores, key=lambda s: scores[s])
    # Spaces may follow commas, or lie inside cells whose rows all have as many commas.
    is_in_cells = is_regular(",") and sample[-1].count(",") > 1
    is_in_cells = is_in_cells and len({len(line.split()) for line in sample[-20:]}) > 1
    is_comma = ", " in sample[-1] or (is_in_cells and re.search(r",[^\W\d]", sample[-1]))
    return "," if separator == " " and is_comma else separator


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    is_comment = False

    def prepared() -> Iterator[str]:
        nonlocal is_comment
        for line in lines:
            if is_comment := bool(mark := _COMMENT.match(line)):
                line = line[mark.end() :].replace('"', "") if mark else line
            elif "[" in line and '"' not in line:
                line = _UNQUOTED_LIST.sub(r'"\1"', line)
            yield (" ".join(split_at_spaces(line)) if separator == " " else line.strip(" ")) + "\n"

    reader = csv.reader(prepared(), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if cells:
                yield Row(reader.line_num, [cell.strip() for cell in cells], is_comment)
    except csv.Error as error:
        raise InvalidInputError(f"line {reader.line_num}: {error}.") from None
