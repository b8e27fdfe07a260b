"""What each column of a table is: the channel, a key such as the user, or a label."""

import collections
import enum
import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple

from mcnoma import InvalidInputError
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.cells import LIST, is_word, list_in_cell
from mcnoma_client.files.channels.layout import Table
from mcnoma_client.files.channels.numbering import (
    all_integers,
    counts,
    stands_out_as_ids,
    stands_out_as_numbering,
)
from mcnoma_client.files.channels.reading import AXES, Reading, Report, flag, listed
from mcnoma_client.files.channels.unnamed_logs import check_not_a_log


class Columns(NamedTuple):
    channel: list[int]
    imaginary: list[int]  # the parts that go with those, if they are real parts
    keys: dict[str, list[int]]  # by axis
    labels: list[int]  # all the others
    stated: frozenset[str]  # the roles that --columns gave


def classify(table: Table, reading: Reading, report: Report) -> Columns:
    stated = _stated(table, reading.columns)
    channel, roles = stated.pop("value", None), frozenset(stated)
    taken = {*(channel or ()), *itertools.chain(*stated.values())}
    first = table.columns[0]
    if reading.row_labels is False and first not in taken:
        taken.add(first)
    keys = _named_keys(table, [i for i in table.columns if i not in taken], reading) | stated
    if channel is None:
        keyed = {*itertools.chain(*stated.values())} | ({first} if reading.row_labels else set())
        free = [i for i in table.columns if i not in keyed | table.filtered_by]
        free = _without_asides(table, free)
        channel = _numbered_run(table, free, len(keys) > 1, report) or _unnumbered(
            table, free, keys, roles, reading
        )
        if reading.row_labels is False and first not in (*channel, *keyed):
            channel = [first, *channel]
    keys = {axis: found for axis, found in keys.items() if not set(found) & set(channel)}
    labels = [i for i in table.columns if i not in channel]
    real, imaginary = _pairs(table, channel) or (channel, [])
    return Columns(real, imaginary, keys, labels, roles)


def _stated(table: Table, given: str | Mapping[str, str] | None) -> dict[str, list[int]]:
    if isinstance(given, str):
        given = {r.strip(): n for r, _, n in (each.partition("=") for each in given.split(","))}
    stated = {}
    for role, wanted in (given or {}).items():
        if role not in (*AXES, "value") or not str(wanted).strip():
            raise InvalidInputError(
                "--columns: expected user=, subcarrier=, slot= or value= and a column, as in "
                f"user=rnti,value=sinr; got {role!r}."
            )
        whole = table.matching(str(wanted).strip())
        parts = [whole] if whole else [table.matching(p.strip()) for p in str(wanted).split("+")]
        if not all(parts):
            raise InvalidInputError(
                f"--columns: no column is {wanted!r}. There are: "
                f"{listed(map(table.title, table.columns), 20)}."
            )
        found = list(itertools.chain(*parts))
        stated[role] = sorted(found) if role == "value" else found
    if len(every := list(itertools.chain(*stated.values()))) > len(set(every)):
        raise InvalidInputError("--columns: a column has two roles.")
    return stated


def _named_keys(table: Table, free: list[int], reading: Reading) -> dict[str, list[int]]:
    """The most trusted column for each axis. A slot is all its counters, or else its time."""
    found: dict[str, list[int]] = collections.defaultdict(list)
    roles = {i: role for i in free if table.names and (role := names.role(table.names[i]))}
    for i in sorted(roles, key=roles.__getitem__):
        found[roles[i][0]].append(i)
    keys = {axis: found[axis][:1] for axis in ("user", "subcarrier")}
    time = found["time"][:1]
    if time and ":" in table.body[0].cell(time[0]):  # a time of day may have its date beside it
        time = [i for i in free if names.words(table.title(i)) == ["date"]][:1] + time
    keys["slot"] = (reading.slot_s and time) or found["counter"] or time
    return {axis: columns for axis, columns in keys.items() if columns}


def _without_asides(table: Table, free: list[int]) -> list[int]:
    own = [i for i in free if not names.is_aside(table.title(i))]
    return own if any(names.quantity(table.title(i)) for i in own) else free


def _pairs(table: Table, columns: list[int]) -> tuple[list[int], list[int]] | None:
    """The real and the imaginary parts, if that is what all ``columns`` are named as."""
    parts = {names.part(table.title(i)): i for i in columns}
    stems = [part[1] for part in parts if part and part[0] == 0]
    if 2 * len(stems) != len(columns) or not all((1, stem) in parts for stem in stems):
        return None
    return [parts[0, stem] for stem in stems], [parts[1, stem] for stem in stems]


def _glob(name: str) -> str:
    """What matches a name's run, with its last number left open."""
    return re.sub(rf"-?{names.NUMBER.pattern}(?=\D*$)", "*", name)


class _Promise(enum.IntEnum):
    """How likely some columns are to be the channel, by their names."""

    NONE = enum.auto()
    LABEL_RUN = enum.auto()  # R's X1, X2 and X3
    UNKNOWN = enum.auto()  # a name that says nothing
    ONE_NUMBERED = enum.auto()  # rb0 alone
    RUN = enum.auto()  # V1, V2 and V3, or sinr alone
    CHANNEL_RUN = enum.auto()  # rb0, rb1 and rb2


def _promise(name: str, count: int) -> _Promise:
    is_measure = names.quantity(name) not in (None, "power")
    if names.is_label(name) or not name:
        return _Promise.LABEL_RUN if count > 1 else _Promise.NONE
    if count == 1 and names.numbers_axis(name):
        return _Promise.RUN if is_measure else _Promise.ONE_NUMBERED
    if count == 1:
        return _Promise.RUN if is_measure and len(name) > 1 else _Promise.UNKNOWN
    numbered = names.numbers_axis(name) or names.part(name)
    plain = is_measure or (numbered and names.quantity(name) is None)
    return _Promise.CHANNEL_RUN if plain else _Promise.RUN


def _numbered_run(table: Table, free: list[int], is_log: bool, report: Report) -> list[int]:
    """The columns whose names have one pattern, such as rb0, rb1 and rb2, if they stand out."""
    groups: dict[str | int, list[int]] = collections.defaultdict(list)
    for i in free if table.names else ():
        if not _holds_text(table, i):
            groups[i if (pattern := names.pattern(table.names[i])) is None else pattern].append(i)
    promises = [(_promise(table.names[group[0]], len(group)), group) for group in groups.values()]
    best = max((promise for promise, _ in promises), default=_Promise.NONE)
    likely = [group for promise, group in promises if promise == best]
    chosen = sorted(itertools.chain(*likely))
    if best in (_Promise.NONE, _Promise.UNKNOWN) or not any(
        names.NUMBER.search(table.names[i]) for i in chosen
    ):
        return []
    if is_log and len(chosen) == 1 and best == _Promise.RUN:
        return chosen  # one measure with a digit in its name, such as L3 SINR, is no run
    globs = [_glob(table.names[g[0]]) if g[1:] else table.names[g[0]] for g in likely]
    if len(likely) > 1 and not _pairs(table, chosen):
        raise InvalidInputError(
            f"has several runs of columns: {listed(globs)}. Choose the channel's, as in "
            f"{flag(value=globs[0])}, or join runs with +."
        )
    _check_one_axis(table, likely[0])
    run = [table.names[i] for i in likely[0]]
    if run != sorted(run, key=names.natural) and not any("-" in name for name in run):
        report.warnings.append(
            f"The columns {listed(run, 4)} are out of order. The answer numbers them from 0 as "
            "they stand."
        )
    if others := [
        table.names[g[0]] for promise, g in promises if _Promise.UNKNOWN <= promise < best
    ]:
        report.warnings.append(
            f"Left out {listed(repr(_glob(name)) for name in others)}: not named like {run[0]!r}. "
            f"If that is channel data too, pass {flag(value='+'.join([*globs, _glob(others[0])]))}."
        )
    return chosen


def _check_one_axis(table: Table, run: list[int]) -> None:
    """Names such as rx0_sc0 ... rx1_sc9 number two things, and only one is the subcarrier."""
    numbers = [tuple(names.NUMBER.findall(table.names[i])) for i in run]
    if sum(1 < len(set(axis)) < len(run) for axis in zip(*numbers, strict=False)) > 1:
        raise InvalidInputError(
            f"the columns {table.names[run[0]]!r} to {table.names[run[-1]]!r} number two things, "
            f"such as antennas and subcarriers. Choose one run, as in "
            f"{flag(value=_glob(table.names[run[0]]))}."
        )


def _holds_text(table: Table, index: int) -> bool:
    cells = table.column(index)[:50]
    return any(cells) and all(is_word(cell) for cell in cells if cell)


def _unnumbered(
    table: Table,
    free: list[int],
    keys: dict[str, list[int]],
    stated: frozenset[str],
    reading: Reading,
) -> list[int]:
    """The channel's columns where no names are numbered: all that are not plainly labels."""
    for i in free:
        if LIST.match(cell := table.column(i)[0]):
            raise list_in_cell(f"line {table.body[0].line}, column {i + 1}", cell)
    lettered = "a,b,c" in ",".join(table.names).lower()  # so h and x are only letters
    spacers = {i for i in free if table.names and not any([table.names[i], *table.column(i)])}
    named = [i for i in free if table.names and not (lettered and len(table.names[i]) == 1)]
    labels = {i for i in named if names.is_label(table.names[i])} | spacers
    labels |= {i for i in free if _holds_text(table, i)}
    is_log = len(keys) > 1 or bool(stated)
    if not (is_log or reading.layout or reading.row_labels is not None):
        check_not_a_log(table)
    if reading.row_labels is None and not is_log and _is_numbering(table, free):
        labels.add(free[0])
    channel = [i for i in free if i not in labels]
    kinds = {i: names.quantity(table.title(i)) for i in channel}
    paired = [i for i in channel if names.part(table.title(i))]
    if not lettered and len(paired) == 2 and _pairs(table, paired):
        return paired
    measures = [i for i in channel if kinds[i] not in (None, "power")]
    measures = [i for i in measures if not names.is_uplink(table.title(i))] or measures
    is_report = "user" in keys and all(kinds[i] in ("cqi", "sinr") for i in measures)
    if (is_log or is_report) and table.names and len(measures) == 1:
        return measures
    several = len(channel) > 1 and table.names and (is_log or len(set(kinds.values())) > 1)
    if not channel or (several and not (lettered and not is_log)):
        choices = list(map(table.title, measures or channel))
        among = listed(choices) or "none is named like it"
        raise InvalidInputError(
            f"cannot tell which column holds the channel: {among}. Name it, as in "
            f"{flag(value=(*choices, 'NAME')[0])}, or several by number, as in value=2-5."
        )
    return channel


def _is_numbering(table: Table, free: list[int]) -> bool:
    """Whether the first column, which has no telling name, numbers the rows."""
    if len(free) < 2 or _holds_text(table, free[0]):
        return False
    if table.names and (not table.names[free[0]] or names.is_label(table.names[free[0]])):
        return not table.names[free[0]]
    column, others = table.column(free[0]), [table.column(i) for i in free[1:]]
    if len(column) > 1 and counts(column) and not all_integers(others):
        return True
    is_numbered = (len(column) > 1 and counts(column)) or stands_out_as_numbering(column, others)
    if is_numbered or (not table.names and stands_out_as_ids(column, others)):
        raise InvalidInputError(
            f"column {free[0] + 1} runs {listed(column, 3)}, so it may be row labels or a "
            "subcarrier's gains. Pass --row-labels or --no-row-labels."
        )
    return False
