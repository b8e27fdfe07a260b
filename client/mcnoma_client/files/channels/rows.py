"""Which of a table's rows are read: those that ``--where`` keeps, all in one direction."""

import itertools
import re
import shlex
from collections.abc import Iterator, Mapping

from mcnoma import InvalidInputError
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.cells import Row, is_gap, parse_number
from mcnoma_client.files.channels.layout import HEAD_ROWS, Table
from mcnoma_client.files.channels.reading import Reading, Report, listed

_IS_UPLINK = dict.fromkeys(("ul", "up", "uplink", "pusch", "pucch"), True) | dict.fromkeys(
    ("dl", "down", "downlink", "pdsch", "pdcch"), False
)


def kept_rows(table: Table, reading: Reading, report: Report) -> Table:
    for column, wanted in _conditions(table, reading):
        follows_users = reading.slot_s is not None and names.is_cell(table.title(column))
        table = _filtered(table, column, wanted, follows_users, report)
    for i in table.columns:
        if i not in table.filtered_by and table.body[0].cell(i).lower() in _IS_UPLINK:
            table = _in_one_direction(table, i, report)
    return table


def _conditions(table: Table, reading: Reading) -> Iterator[tuple[int, str]]:
    given = reading.where or ()
    if isinstance(given, Mapping):
        pairs = [(str(name), str(value)) for name, value in given.items()]
    else:
        texts = [given] if isinstance(given, str) else given
        parts = (part for text in texts for part in re.split(r",(?=[^,]*=)", text))
        pairs = [part.rpartition("=")[::2] for part in parts]
    for name, value in pairs:
        if len(found := table.matching(name.strip())) != 1:
            raise InvalidInputError(
                f"--where: expected COLUMN=VALUE for one column, got {name or value!r:.60}. There "
                f"are: {listed(map(table.title, table.columns), 20)}."
            )
        yield found[0], value.strip()


def _filtered(table: Table, column: int, wanted: str, follows_users: bool, report: Report) -> Table:
    def matching() -> Iterator[Row]:
        text, number, others = wanted.lower(), parse_number(wanted), dict[str, None]()
        for row in itertools.chain(table.body, table.rest):
            cell = row.cell(column)
            if cell.lower() == text or (number is not None and parse_number(cell) == number):
                yield row
            else:
                others[cell] = None
                if follows_users and not is_gap(cell):
                    table.elsewhere.append(row)
        left_out = f" and not {listed(f'{cell!r:.40}' for cell in others)}" if others else ""
        report.notes.append(f"only where {table.title(column)!r} is {wanted!r}{left_out}")

    rows = matching()
    if not (body := list(itertools.islice(rows, HEAD_ROWS))):
        raise InvalidInputError(
            f"--where: {table.title(column)!r} is never {wanted!r:.40}. It holds "
            f"{listed(f'{cell!r:.40}' for cell in dict.fromkeys(table.column(column)))}."
        )
    return table._replace(
        body=body, rest=rows, empty_lines=[], filtered_by=table.filtered_by | {column}
    )


def _in_one_direction(table: Table, column: int, report: Report) -> Table:
    first = table.body[0].cell(column)
    is_uplink = _IS_UPLINK[first.lower()]

    def checked(row: Row) -> Row:
        if _IS_UPLINK.get((cell := row.cell(column)).lower(), is_uplink) != is_uplink:
            flag = shlex.quote(f"{table.title(column)}={cell if is_uplink else first}")
            raise InvalidInputError(
                f"line {row.line}: has {cell!r} rows as well as {first!r}, and only the downlink "
                f"is scheduled. Keep its rows with --where {flag}."
            )
        return row

    if is_uplink:
        report.warnings.append(
            f"{table.title(column)!r} says that these rows are an uplink. They are scheduled as "
            "if they were the downlink."
        )
    return table._replace(body=list(map(checked, table.body)), rest=map(checked, table.rest))
