"""Where a table's data begins, below its titles and comments, and what its columns are called."""

import collections
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from mcnoma import InvalidInputError
from mcnoma.validate import MAX_SUBCARRIERS
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.cells import (
    Row,
    is_formula_error,
    is_gap,
    is_list,
    is_word,
    parse_number,
    split_at_spaces,
)
from mcnoma_client.files.channels.delimited import Source
from mcnoma_client.files.channels.numbering import all_integers, counts, stands_out_as_numbering
from mcnoma_client.files.channels.reading import Choice, Doubt, Reading, Report, listed
from mcnoma_client.files.channels.stamps import is_stamp
from mcnoma_client.files.channels.table import Table, packed

_HEAD_ROWS = 2 * MAX_SUBCARRIERS + 256  # any matrix, even double-spaced; a log may go on
_MOST_HEAD_CELLS = 2**22
_PROSE = names.word_set(
    "= - are at by each for from is of per the to with rows columns users ues subcarriers rbs prbs "
    "gains values"
)
_HEADER = Choice("it is a header", header=True), Choice("it is data", header=False)
_NO_UNITS = names.word_set("- 1 # id index int count none n/a") | {""}


def find_table(source: Source, reading: Reading, report: Report) -> Table:
    head = list(_head(source.rows))
    comments, rows = [r for r in head if r.is_comment], [r for r in head if not r.is_comment]
    used = [i for row in rows for i, cell in enumerate(row.cells) if cell]
    left, right = min(used, default=0), max(used, default=0) + 1
    padding = [] if source.separator else [""] * right
    filled = [Row(row.line, (row.cells + padding)[left:right]) for row in rows if any(row.cells)]
    filled = _without_units(filled, report)
    above, body = _split(filled, reading.header, report)
    is_named = _has_names(above, comments, body[0], source.separator, reading)
    if _has_numeric_header(body, reading.header, is_named):
        above.append(body.pop(0))
    width = len(body[0].cells)
    header = _header(above, comments, body, source.separator)
    if (header is None or _has_number(header)) and not (reading.where or reading.columns):
        _check_is_table(above, body[:100])
    named, has_unnamed_end = [] if header is None else header.cells, False
    if header is not None and len(named) < width - 1:
        has_unnamed_end = True
        report.warn(
            f"line {header.line} has {len(named)} names, and the rows have {width} cells. The "
            "names were given to the first of them."
        )
    elif header is not None and len(named) < width:
        after_mark = header not in above and not names.role(named[0])  # "#" names the first
        has_unnamed_end = not after_mark and not _lacks_first_name(header, body, reading)
        named = named if has_unnamed_end else ["", *named]

    notes = {"below a header": bool(header), "below a title": any(r != header for r in above)}
    notes["after an empty column"] = left > 0
    report.notes.extend(note for note, applies in notes.items() if applies)
    _warn_of_commented_data(comments, width, report)
    if header in above:
        _warn_of_rows_passed_over(above[above.index(header) + 1 :], width, report)
    is_known = any(map(_is_known, named))
    if body[0].cells == ["0"] and body[1:] and not is_known and reading.header is None:
        cause = f"the 0 on line {body[0].line} may name the column, as pandas does."
        raise Doubt(cause, *_HEADER)
    top = above[-1].line if header in above else body[0].line if above else 0
    again = [row.cells for row in above]  # a console shows its header over and over
    rest = (Row(r.line, r.cells[left:]) for r in source.rows if not r.is_comment and any(r.cells))
    data = (row for row in itertools.chain(body, rest) if row.cells not in again)
    columns, lines, widths = packed(data, named + [""] * (width - len(named)), left)
    if not source.separator:  # a sheet's rows end at their last filled cell
        widths = np.maximum(widths, left + len(columns))
    empty_lines = [row.line for row in rows if not any(row.cells) and row.line > top]
    return Table(
        columns, lines, widths, empty_lines, source.separator, bool(named), has_unnamed_end
    )


def _check_is_table(above: list[Row], body: list[Row]) -> None:
    forms = [tuple(map(is_word, row.cells)) for row in (*above, *body) if _has_number(row)]
    usual = max(collections.Counter(forms).values(), default=0)
    cells = [cell for row in body for cell in row.cells[1:]]
    if 3 * usual < 2 * len(forms) and 2 * sum(map(is_word, cells)) > len(cells):
        raise InvalidInputError(
            "is no table: its lines are mostly words, and differ in form. Write the reports as "
            "CSV, with columns such as time,rnti,cqi."
        )


def _column(body: list[Row], index: int) -> list[str]:
    return [row.cells[index] if index < len(row.cells) else "" for row in body]


def _lacks_first_name(header: Row, body: list[Row], reading: Reading) -> bool:
    """For a header that is one name short. R leaves out that of its row names."""
    if reading.row_labels is not None:
        return reading.row_labels
    first, second, *others = (_column(body, i) for i in range(len(header.cells) + 1))
    if counts(first) or all(map(is_word, first)):
        # The first name may also fit the first column, unless it plainly fits the second.
        second_is_ids = all(map(is_word, second)) or (
            all_integers([second]) and not any(all_integers([other]) for other in others)
        )
        if second_is_ids or not names.role(header.cells[0]):
            return True
    raise Doubt(
        f"line {header.line} has {len(header.cells)} names, and the rows have one cell more.",
        Choice("the first cell is a row's name, as R writes it", row_labels=True),
        Choice("the last cell is the one without a name", row_labels=False),
    )


def _head(rows: Iterator[Row]) -> Iterator[Row]:
    cells = 0
    for row in itertools.islice(rows, _HEAD_ROWS):
        yield row
        if (cells := cells + len(row.cells)) > _MOST_HEAD_CELLS:
            return


def _without_units(rows: list[Row], report: Report) -> list[Row]:
    """A row of units, below the names, is neither those nor data."""
    for at, row in enumerate(rows[1:4], 1):
        units = [cell.strip("[]() ").lower() for cell in row.cells]
        is_units = all(
            each in names.UNITS or each in _NO_UNITS or "/" in each for each in units[1:]
        )
        may_name = parse_number(row.cells[0]) is None or row.cells[0] == "1"
        # Dashes alone would be a user without an estimate, unless that would need an id.
        has_no_id = units[0] in ("", "-") and "-" in units and names.role(rows[at - 1].cells[0])
        is_plain = names.UNITS.intersection(units) or has_no_id
        if is_units and may_name and is_plain and not _is_data(rows[at - 1]):
            report.notes.append(f"without the row of units on line {row.line}")
            return rows[:at] + rows[at + 1 :]
    return rows


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_data(row: Row) -> bool:
    """Whether half the cells after the first, which may be a label, are numbers or gaps."""
    cells = row.cells[1:] or row.cells
    if all(map(is_formula_error, filter(is_word, cells))) and any(map(is_formula_error, cells)):
        return True
    words = sum(map(is_word, cells))
    if any(parse_number(cell) is not None for cell in row.cells):
        return 2 * words <= len(cells)
    return any(cells) and not words  # gaps that are spelt out, and not a row of units


def _is_caption(row: Row, following: Row) -> bool:
    """A title that happens to hold a number: it has words, and not the shape of the table."""
    words = [cell for cell in row.cells if is_word(cell) and not is_formula_error(cell)]
    if len(row.cells) == len(following.cells) and _filled(row) > 3 * len(words):
        return False  # data, with a faulty cell
    alike = len(row.cells) == len(following.cells) and all(
        is_word(below)
        for cell, below in zip(row.cells, following.cells, strict=True)
        if is_word(cell)
    )
    labelled_alike = parse_number(following.cells[0]) is None and words == row.cells[:1]
    return bool(words) and _filled(row) != _filled(following) and not (alike or labelled_alike)


def _split(rows: list[Row], header: bool | None, report: Report) -> tuple[list[Row], list[Row]]:
    """The rows above the data, and the data."""
    named = (
        i + 1 for i, row in enumerate(rows[:-1]) if _is_telling(row.cells) and not _is_data(row)
    )
    first = next((i for i, row in enumerate(rows) if _is_data(row)), len(rows))
    if (below_names := next(named, len(rows))) < first:  # even if most of its cells are text
        first = next((i for i in range(below_names, first) if _has_number(rows[i])), first)
    if first == len(rows):
        first = next((i for i, row in enumerate(rows) if _has_number(row)), first)
    if first == len(rows):
        raise InvalidInputError("holds no rows of numbers.")
    above, body = rows[:first], rows[first:]
    while len(body) > 1 and _is_caption(body[0], body[1]):
        above.append(body.pop(0))
    while above and (
        _is_stamped_alike(above[-1], body[0])
        or _is_user_without_values(above, body[0], header, report)
    ):
        body.insert(0, above.pop())
    return above, body


def _is_stamped_alike(row: Row, below: Row) -> bool:
    """A row with a stamp where the next has one is data, whatever else it holds."""
    pairs = zip(row.cells, below.cells, strict=False)
    return len(row.cells) == len(below.cells) and any(all(map(is_stamp, each)) for each in pairs)


def _has_names(
    above: list[Row], comments: list[Row], first: Row, separator: str, reading: Reading
) -> bool:
    """Whether the columns are named before the first row of numbers."""
    is_wide = bool(above) and _filled(above[-1]) >= max(len(first.cells) - 1, 1)
    if is_wide and _names_above(above[-1], first):
        return True
    commented = _commented_header(comments, first, separator)
    return not reading.header and commented is not None and any(map(names.role, commented.cells))


def _names_above(row: Row, first: Row) -> bool:
    is_title = _is_title(row) or _stands_apart(row, first)
    return (_filled(row) > 1 or not row.cells[0]) and not is_title


def _is_known(name: str) -> bool:
    return bool(names.is_label(name) or names.quantity(name) or names.pattern(name))


def _stands_apart(row: Row, first: Row) -> bool:
    """Unknown words with a blank line below are a title, even if as many as the columns."""
    return (
        first.line > row.line + 1
        and all(map(is_word, row.cells))
        and not any(map(_is_known, row.cells))
    )


def _has_number(row: Row) -> bool:
    return any(parse_number(cell) is not None or is_list(cell) for cell in row.cells)


def _is_user_without_values(
    above: list[Row], first: Row, header: bool | None, report: Report
) -> bool:
    """Whether the last row above the data has labels where the data has, and nothing else."""
    row = above[-1]
    if len(row.cells) != len(first.cells) or not all(
        is_gap(cell) or is_word(below) for cell, below in zip(row.cells, first.cells, strict=True)
    ):
        return False
    labelled_alike = _labelled_alike(row.cells[0], first.cells[0])
    if header is False or labelled_alike or any(_filled(other) > _filled(row) for other in above):
        return True
    report.warn(
        f"line {row.line}, {row.cells[0]!r:.40}, was taken for a title.",
        Choice("it is a user without an estimate", header=False, missing_as_blocked=True),
    )
    return False


def _is_telling(cells: Sequence[str]) -> bool:
    """Whether these can hardly be anything but the names of columns."""
    patterns = collections.Counter(filter(None, map(names.pattern, filter(is_word, cells))))
    roles = {found[0] for found in map(names.role, cells) if found}
    return max(patterns.values(), default=0) > 1 or len(roles) > 1


def _header(above: list[Row], comments: list[Row], body: list[Row], separator: str) -> Row | None:
    """R leaves out the name of its first column, and some writers a row's last empty cells."""
    width, firsts = len(body[0].cells), [row.cells[0] for row in body]
    above = [row for row in above if separator != " " or not _is_title(row)]
    if telling := [r for r in above if len(r.cells) >= width - 1 and _is_telling(r.cells)]:
        return telling[-1]
    plain = None
    if (
        above
        and _filled(last := above[-1]) >= max(width - 1, 1)
        and not ((separator == " " or len(last.cells) < width) and _stands_apart(last, body[0]))
    ):
        is_known = any(names.role(cell) or names.quantity(cell) for cell in last.cells)
        is_known &= width > 2 and not _is_prose(" ".join(last.cells).split())
        short = len(last.cells) == width - 1 and (counts(firsts) or is_word(firsts[0]) or is_known)
        plain = last if short or len(last.cells) == width else None
    if plain is not None and any(map(names.role, plain.cells)):
        return plain
    partial = above[-1] if above and _names_the_first(above[-1].cells, body) else None
    return _commented_header(comments, body[0], separator) or plain or partial


def _names_the_first(cells: list[str], body: list[Row]) -> bool:
    """Whether a row that is too short for a header names a clock, and a measure that is there."""
    if not len(body[0].cells) / 2 <= len(cells) < len(body[0].cells) or len(body) < 2:
        return False
    columns = packed(iter(body[:50]), cells, 0)[0]
    has_clock = any(
        c.rises and (names.mentions_time(c.name) or names.role(c.name)) for c in columns
    )
    has_measure = any(names.quantity(each.name) and not each.is_text for each in columns)
    return has_clock and has_measure and not _is_prose(cells)


def _commented_header(comments: list[Row], first: Row, separator: str) -> Row | None:
    """Words with spaces between them must be of the kind that names columns."""
    width = len(first.cells)
    for row in reversed([row for row in comments if row.line < first.line]):
        own = row.cells[:width] if not any(row.cells[width:]) else row.cells
        named = any(map(is_word, own[1:])) or (counts(own[1:]) and parse_number(own[0]) is None)
        sentence = _is_prose(" ".join(filter(is_word, own)).split()) and not _is_telling(own)
        if separator != " " and len(own) == width > 1 and named and not sentence:
            return Row(row.line, own)
        if len(own) == width - 1 > 1 and names.role(own[0]) and all(map(names.pattern, own[1:])):
            return Row(row.line, own)
        if len(own) == 1 and re.fullmatch(r"\w+ \d+", own[0]) and separator != " ":
            continue  # "PRB 0" is one name
        for cells in own, split_at_spaces(" ".join(row.cells).replace(",", " ")):
            words = [cell for cell in cells if is_word(cell)]
            known = all(map(_is_known, words))
            labelled = known and any(map(names.is_label, words)) and len(cells) == width
            numbered = all(map(names.pattern, cells)) and len(cells) == width - 1  # after a "#"
            fits = labelled or (_is_telling(cells) and (numbered or len(cells) == width))
            if fits and width > 1 and not _is_prose(cells):
                return Row(row.line, cells)
    return None


def _is_title(row: Row) -> bool:
    words = list(filter(is_word, row.cells))
    names_columns = any(map(names.pattern, words)) or names.role(row.cells[0])
    return bool(words) and _is_prose(row.cells) and not names_columns


def _is_prose(cells: Sequence[str]) -> bool:
    """Whether these words are a sentence, which by chance may be as many as the columns."""
    bare = [cell for cell in cells if cell.isdecimal()]
    stray_numbers = bare and not (counts(bare) and is_word(cells[0]))
    return bool(stray_numbers or _PROSE.intersection(map(str.lower, cells)))


def _warn_of_commented_data(comments: list[Row], width: int, report: Report) -> None:
    alike = (row for row in comments if len(row.cells) >= width > 1)
    if lines := [str(row.line) for row in alike if not any(map(is_word, row.cells[1:]))]:
        report.warn(
            f"Left out as comments, though they look like data: line {listed(lines)}. To keep a "
            "label that starts with # or %, put it in quotes."
        )


def _warn_of_rows_passed_over(below_header: list[Row], width: int, report: Report) -> None:
    if lines := [str(row.line) for row in below_header if 2 * _filled(row) > width > 1]:
        report.warn(
            f"Left out line {listed(lines)}, below the header, as a caption. If that is a "
            "user without an estimate, empty its values."
        )


def _has_numeric_header(body: list[Row], header: bool | None, named_already: bool) -> bool:
    if len(body) < 2 or named_already:
        return False
    if header is not None:
        return header
    cells, below = body[0].cells, [row.cells for row in body[1:]]
    if any(
        is_word(cell)
        and not is_formula_error(cell)
        and names.is_label(cell)
        and names.pattern(cell) is None
        and not is_word(under)
        for cell, under in zip(cells, below[0], strict=False)
    ):
        return True
    corner, heads = cells[0], cells[1:]
    if parse_number(corner) is None and (names.role(corner) or corner.lower() in ("id", "index")):
        return True
    if parse_number(corner) is None and counts(heads) and not _labelled_alike(corner, below[0][0]):
        return True
    if not corner and (counts([row[0] for row in below]) or is_word(below[0][0])):
        return True
    if (
        len(cells) > 1
        and counts(cells)
        and not (all_integers(below) and len(cells) == len(below[0]))
    ):
        return True
    skipped = 1 if parse_number(corner) is None else 0
    if (len(cells) > 1 and counts(cells[skipped:])) or stands_out_as_numbering(
        cells[skipped:], [row[skipped:] for row in below]
    ):
        cause = f"line {body[0].line} runs {listed(cells[skipped:], 3)}, so it may not be gains."
        raise Doubt(cause, *_HEADER)
    return False


def _labelled_alike(label: str, other: str) -> bool:
    return bool(names.pattern(label)) and names.pattern(label) == names.pattern(other)
