"""Telling a log from a matrix by its numbers, where no names do."""

import itertools
import math

from mcnoma import InvalidInputError
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.cells import is_integer, is_word, parse_number
from mcnoma_client.files.channels.layout import Table
from mcnoma_client.files.channels.numbering import all_integers, counts
from mcnoma_client.files.channels.reading import AXES, flag, listed

_LEAST_ROWS = 4
_MOST_LOG_COLUMNS = 8  # in which to look for keys that have no known name
_MOST_TRACE_COLUMNS = 24
_LARGE = 200  # no CQI, SINR or path loss in dB is a whole number as large as this


def check_not_a_log(table: Table) -> None:
    if len(table.columns) >= 3 and len(table.body) >= _LEAST_ROWS:
        _check_no_keys(table)
        _check_no_clock(table)


def _check_no_keys(table: Table) -> None:
    """Two or three columns that run through their combinations are keys, whatever their names."""
    rows = len(table.body)
    if len(table.columns) > _MOST_LOG_COLUMNS:
        return
    cells = {i: table.column(i) for i in table.columns}
    discrete = [
        i for i, column in cells.items() if all(is_integer(c) or is_word(c) for c in column)
    ]
    repeating = [i for i in discrete if 1 < len(set(cells[i])) <= (rows + 1) // 2]
    for keys in (*itertools.combinations(repeating, 2), *itertools.combinations(repeating, 3)):
        unique = len(set(zip(*(cells[i] for i in keys), strict=True))) == rows
        others = [i for i in table.columns if i not in keys]
        nearly_all = rows >= 0.8 * math.prod(len(set(cells[i])) for i in keys)
        counted = any(counts(sorted(set(cells[i]), key=names.natural)) for i in keys)
        if others and unique and nearly_all and (counted or rows >= 12 or len(others) == 1):
            roles = dict(zip(AXES[-len(keys) :], map(table.title, keys), strict=True))
            raise InvalidInputError(
                f"looks like a log, with the keys in columns {listed(roles.values())}. Say which "
                f"is which, as in {flag(**roles, value=table.title(others[-1]))}. If it is a "
                "matrix, pass --layout."
            )


def _check_no_clock(table: Table) -> None:
    """A trace with no header has a time that never goes back, and ids that come again."""
    if table.names or len(table.columns) > _MOST_TRACE_COLUMNS:
        return
    cells = {i: table.column(i) for i in table.columns}
    for time in filter(lambda i: _is_clock(cells[i]), table.columns[:2]):
        ids = [i for i in table.columns if i != time and _may_be_ids(cells[i])]
        others = [i for i in table.columns if i != time and i not in ids]
        # Small whole numbers throughout are rather a matrix of CQIs, or of whole dB.
        if not ids or (
            all_integers(list(cells.values()))
            and all(abs(int(cell)) < _LARGE for i in (time, *ids) for cell in cells[i])
        ):
            continue
        user = max(ids, key=lambda i: len(set(cells[i])))
        roles = {"slot": time, "user": user, "value": (others or ids)[-1]}
        raise InvalidInputError(
            f"looks like a log with no header: column {time + 1} may be times, and column "
            f"{user + 1} ids. Say which is which, as in "
            f"{flag(**{role: table.title(i) for role, i in roles.items()})}, and keep one cell "
            "with --where COLUMN=VALUE. If it is a matrix, pass --layout."
        )


def _is_clock(cells: list[str]) -> bool:
    if all(":" in cell and cell[0].isdecimal() for cell in cells):
        return True
    times = [time for cell in cells if isinstance(time := parse_number(cell), float)]
    return len(times) == len(cells) and 0 <= times[0] < times[-1] and times == sorted(times)


def _may_be_ids(cells: list[str]) -> bool:
    """A column of zeros is rather a blocked subcarrier."""
    repeat = len(set(cells)) <= (len(cells) + 1) // 2 and set(cells) != {"0"}
    return repeat and all(cell.isdecimal() and is_integer(cell) for cell in cells)
