"""Which of a table's rows are read: those that ``--where`` keeps, all in one direction."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma_client.files.channels.cells import is_gap, parse_number
from mcnoma_client.files.channels.reading import Choice, Doubt, Reading, Report, listed
from mcnoma_client.files.channels.table import Column, Table, keys_of

_IS_UPLINK = dict.fromkeys(("ul", "up", "uplink", "pusch", "pucch"), True) | dict.fromkeys(
    ("dl", "down", "downlink", "pdsch", "pdcch"), False
)
_MOST_VALUES_OFFERED = 2


class Rows(NamedTuple):
    kept: Table
    whole: Table
    # For each column that --where names: the rows of the whole that it was the first to leave out.
    left_out: dict[Column, NDArray[np.bool_]]


def kept_rows(table: Table, reading: Reading, report: Report) -> Rows:
    is_kept, left_out = np.ones(len(table.lines), bool), {}
    for name, wanted in reading.where:
        if len(found := table.matching(name)) != 1:
            raise InvalidInputError(
                f"--where: expected COLUMN=VALUE for one column, got {name or wanted!r:.60}. There "
                f"are: {listed((each.title for each in table.columns), 20)}."
            )
        (column,), keys, number = found, keys_of(found), parse_number(wanted)
        cells = [cell for (cell,) in keys.distinct]
        is_text = np.array([cell.lower() == wanted.lower() for cell in cells])
        is_it = is_text | [number is not None and parse_number(cell) == number for cell in cells]
        is_other = is_kept & ~is_it[keys.by_row]
        others = listed(f"{cells[i]!r:.40}" for i in np.unique(keys.by_row[is_other]))
        if not (is_kept := is_kept & ~is_other).any():
            raise InvalidInputError(
                f"--where: {column} is never {wanted!r:.40}. It holds {others}."
            )
        note = f"only where {column} is {wanted!r}"
        report.notes.append(f"{note} and not {others}" if others else note)
        left_out[column] = is_other & ~np.array([is_gap(cell) for cell in cells])[keys.by_row]
    kept = table.only(is_kept) if left_out else table
    for column, in_whole in zip(kept.columns, table.columns, strict=True):
        if in_whole not in left_out and is_direction(column):
            _check_one_direction(column, report)
    return Rows(kept, table, left_out)


def is_direction(column: Column) -> bool:
    return column.head[0].lower() in _IS_UPLINK


def keep_one(column: Column) -> list[Choice]:
    cells = [cell for (cell,) in keys_of([column]).distinct if not is_gap(cell)]
    return [_keep(column, cell) for cell in cells[:_MOST_VALUES_OFFERED]]


def _keep(column: Column, cell: str) -> Choice:
    return Choice(f"you want the rows where {column} is {cell!r:.40}", where=((column.spec, cell),))


def _check_one_direction(column: Column, report: Report) -> None:
    cells = {_IS_UPLINK.get(cell.lower()): cell for (cell,) in reversed(keys_of([column]).distinct)}
    if True in cells and False in cells:
        raise Doubt(
            f"has {cells[True]!r} rows as well as {cells[False]!r}, and only the downlink is "
            "scheduled.",
            _keep(column, cells[False]),
        )
    if True in cells:
        report.warn(f"{column} says that these rows are an uplink. They are taken as a downlink.")
