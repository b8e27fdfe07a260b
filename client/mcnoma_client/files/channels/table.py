"""A table by its columns, and what each column's contents show."""

import collections
import fnmatch
import itertools
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcnoma.arrays import Floats, Indices
from mcnoma_client.files.channels.cells import Row, is_word, parse_number
from mcnoma_client.files.channels.stamps import is_stamp

_HEAD_CELLS, _FIRST_CELLS = 2000, 50  # which show what kind of column it is
_BATCH_CELLS = 2**16


@dataclass(frozen=True, eq=False)
class Column:
    index: int  # as in the file
    name: str  # empty if it has none
    spec: str  # how --columns and --where can name it
    packed: str  # its cells with NUL between them, in a tenth of a list's memory

    @property
    def title(self) -> str:
        return self.name or str(self.index + 1)

    def __str__(self) -> str:
        return f"{self.name!r:.40}" if self.name else f"column {self.index + 1}"

    def cells(self) -> list[str]:
        return self.packed.split("\0")

    @cached_property
    def head(self) -> list[str]:
        return self.packed.split("\0", _HEAD_CELLS)[:_HEAD_CELLS]

    @cached_property
    def numbers(self) -> Floats:
        """The real numbers among the first cells."""
        found = np.array([n for n in map(parse_number, self.head) if isinstance(n, float)])
        return found[np.isfinite(found)]  # type: ignore[no-any-return]

    @cached_property
    def codes(self) -> Indices:
        """Each row's value, numbered as they first appear."""
        return keys_of([self]).by_row

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def is_text(self) -> bool:
        cells = list(filter(None, self.head[:_FIRST_CELLS]))
        return bool(cells) and all(map(is_word, cells))

    @cached_property
    def is_stamps(self) -> bool:
        return self.is_text and all(map(is_stamp, self.head[:_FIRST_CELLS]))

    @property
    def is_whole(self) -> bool:
        return bool(len(self.numbers) and (self.numbers == self.numbers.round()).all())

    @property
    def may_be_ids(self) -> bool:
        return (self.is_whole and self.numbers.min() >= -1) or (self.is_text and not self.is_stamps)

    @property
    def repeats(self) -> bool:
        """Whether it has several values, each of which comes about twice or more."""
        return 1 < self.count <= (len(self.codes) + 1) // 2

    @property
    def rises(self) -> bool:
        """As a clock does. That may go back now and then, as when each user's rows are together."""
        steps = np.diff(self.numbers)
        up, down = (steps > 0).sum(), (steps < 0).sum()
        return self.is_stamps or bool(up > 3 * down and self.numbers.min() >= 0)


class Keys(NamedTuple):
    """The values that some columns have together."""

    titles: list[str]
    distinct: list[tuple[str, ...]]  # as they first appear
    by_row: Indices  # into ``distinct``


def keys_of(columns: Sequence[Column]) -> Keys:
    numbers: dict[tuple[str, ...], int] = {}
    rows = zip(*(column.cells() for column in columns), strict=True)
    by_row = np.array([numbers.setdefault(key, len(numbers)) for key in rows], np.intp)
    return Keys([column.title for column in columns], list(numbers), by_row)


def groups(*codes: Indices) -> Indices:
    """A number from 0 for each row, which is the same where all the ``codes`` are."""
    joint = np.zeros_like(codes[0])
    for each in codes:
        joint = np.unique(joint * (each.max() + 1) + each, return_inverse=True)[1]
    return joint


def are_distinct(*codes: Indices) -> bool:
    return bool(groups(*codes).max() + 1 == len(codes[0]))


def steps(values: NDArray[Any], by: Indices) -> NDArray[Any]:
    """How ``values`` change from each row to the next that has the same ``by``."""
    order = np.argsort(by, kind="stable")
    return np.diff(values[order])[np.diff(by[order]) == 0]  # type: ignore[no-any-return]


def turns(by: Indices) -> Indices:
    """How many rows before each have the same ``by``."""
    order = np.argsort(by, kind="stable")
    return (np.arange(len(by)) - np.searchsorted(by[order], by[order]))[np.argsort(order)]


@dataclass(frozen=True)
class Table:
    columns: list[Column]  # without the empty ones at either side
    lines: Indices  # of its rows, of which none is empty
    widths: Indices  # their numbers of cells
    empty_lines: list[int]  # rows of separators alone, which may be users without an estimate
    separator: str
    has_header: bool
    has_unnamed_end: bool  # its rows are longer than its header, at the right
    is_code_page: bool = False  # which had to be guessed

    def only(self, is_kept: NDArray[np.bool_]) -> "Table":
        kept = is_kept.tolist()
        columns = [
            replace(c, packed="\0".join(itertools.compress(c.cells(), kept))) for c in self.columns
        ]
        lines, widths = self.lines[is_kept], self.widths[is_kept]
        return replace(self, columns=columns, lines=lines, widths=widths, empty_lines=[])

    def same(self, others: Sequence[Column]) -> list[Column]:
        """The columns here that are ``others`` in a table of other rows."""
        return [self.columns[each.index - self.columns[0].index] for each in others]

    def matching(self, wanted: str) -> list[Column]:
        """By name, by a name with * in it, or by numbers from 1."""
        if exact := [each for each in self.columns if each.title.lower() == wanted.lower()]:
            return exact
        if span := re.fullmatch(r"(\d+)(?:-(\d+))?", wanted):
            start, end = int(span[1]) - 1, int(span[2] or span[1])
            found = [each for each in self.columns if start <= each.index < end]
            return found if len(found) == end - start else []
        pattern = wanted.lower().replace("[", "[[]")
        return [each for each in self.columns if fnmatch.fnmatchcase(each.title.lower(), pattern)]


def packed(
    rows: Iterator[Row], names: list[str], left: int
) -> tuple[list[Column], Indices, Indices]:
    """A column for each name, and the rows' lines and widths. ``left`` columns come before."""
    lines, widths, pieces = array("q"), array("q"), [list[str]() for _ in names]
    while batch := list(itertools.islice(rows, max(1, _BATCH_CELLS // len(names)))):
        for line, cells, _ in batch:
            lines.append(line)
            widths.append(len(cells) if any(cells[len(names) :]) else min(len(cells), len(names)))
        filled = itertools.zip_longest(names, *(row.cells for row in batch), fillvalue="")
        for piece, (_, *cells) in zip(pieces, filled, strict=False):
            piece.append("\0".join(cells))
    uses = collections.Counter(name.lower() for name in names)
    columns = []
    for index, (name, piece) in enumerate(zip(names, pieces, strict=True), left):
        is_plain = name and uses[name.lower()] == 1 and not set(name) & set(",=+")
        columns.append(Column(index, name, name if is_plain else str(index + 1), "\0".join(piece)))
    return columns, np.array(lines, np.intp), np.array(widths, np.intp) + left
