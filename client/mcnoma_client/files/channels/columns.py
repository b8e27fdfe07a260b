"""Which columns of a table are the channel. Those that are neither that nor keys are labels."""

import collections
import enum
import itertools
import re
from typing import NamedTuple

import numpy as np

from mcnoma import InvalidInputError
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.cells import is_list, list_in_cell
from mcnoma_client.files.channels.keys import Keyed, check_not_a_log, find_keys, playing
from mcnoma_client.files.channels.numbering import is_numbering
from mcnoma_client.files.channels.reading import AXES, Choice, Doubt, Reading, Report, listed
from mcnoma_client.files.channels.table import Column, Table, are_distinct

_NO_COLUMN = {"user": "none", "slot": "rows"}
_SINR_DB, _ANY_DB, _CQI = (-40, 70), (-250, 250), (0, 15)
_LEAST_ROWS_TO_COMPARE, _MOST_OFFERED = 6, 4


class Columns(NamedTuple):
    channel: list[Column]
    imaginary: list[Column]  # the parts that go with those, if they are real parts
    keys: Keyed
    labels: list[Column]  # all but the channel's
    stated: Keyed  # the keys that --columns gave; no column stands for user=none or slot=rows


def classify(table: Table, filtered: list[Column], reading: Reading, report: Report) -> Columns:
    stated, first = _stated(table, reading), table.columns[0]
    channel = stated.pop("value", [])
    taken = {*channel, *itertools.chain(*stated.values())}
    is_first_data = reading.row_labels is False and first not in taken
    may_be_keys = table.columns[1:] if is_first_data else table.columns
    keys = find_keys([each for each in may_be_keys if each not in taken], stated, reading)
    if not channel:
        taken.update(filtered, [first] if reading.row_labels else [])
        free = [each for each in table.columns if each not in taken]
        is_log = _is_log(keys, reading) or bool(stated)
        may_be_log = not (is_log or reading.layout or reading.axes) and reading.row_labels is None
        own = [each for each in free if not names.is_aside(each.name)]
        has_measure = any(names.quantity(each.name) for each in own)
        channel = _numbered_run(own if has_measure else free, is_log, report)
        if may_be_log and not keys and not (channel and names.is_channel_run(channel[0].name)):
            check_not_a_log(free, is_run=len(channel) > 2 or not table.has_header)
        channel = channel or _unnumbered(table, free, keys, is_log, reading)
        if is_log and len(channel) == 1:
            _check_no_likelier(channel[0], free, keys, reading, report)
        if is_first_data and first not in channel:
            channel = [first, *channel]
    keys = {axis: found for axis, found in keys.items() if not set(found) & set(channel)}
    real, imaginary = _pairs(channel) or (channel, [])
    chosen = set(channel)
    return Columns(real, imaginary, keys, [c for c in table.columns if c not in chosen], stated)


def _is_log(keys: Keyed, reading: Reading) -> bool:
    """A lone key makes a log if it is a clock that runs, or an id that comes again."""
    if len(keys) > 1 or reading.slot_s is not None:
        return True
    if "slot" in keys:
        return keys["slot"][-1].count > 1 and not reading.layout
    return not reading.row_labels and any(not are_distinct(c.codes) for (c, *_) in keys.values())


def _stated(table: Table, reading: Reading) -> Keyed:
    stated = {}
    for role, wanted in reading.columns:
        if role not in (*AXES, "value") or not wanted:
            raise InvalidInputError(
                "--columns: expected user=, subcarrier=, slot= or value= and a column, as in "
                f"user=rnti,value=sinr; got {role!r}."
            )
        whole = table.matching(wanted)
        parts = [whole] if whole else [table.matching(part.strip()) for part in wanted.split("+")]
        if not all(parts) and wanted != _NO_COLUMN.get(role):
            raise InvalidInputError(
                f"--columns: no column is {wanted!r}. There are: "
                f"{listed((each.title for each in table.columns), 20)}."
            )
        found = list(itertools.chain(*parts))
        stated[role] = sorted(found, key=lambda each: each.index) if role == "value" else found
    if len(every := list(itertools.chain(*stated.values()))) > len(set(every)):
        raise InvalidInputError("--columns: a column has two roles.")
    return stated


def _pairs(columns: list[Column]) -> tuple[list[Column], list[Column]] | None:
    """The real and the imaginary parts, if that is what all ``columns`` are named as."""
    parts = {names.part(each.name): each for each in columns}
    stems = [part[1] for part in parts if part and part[0] == 0]
    if 2 * len(stems) != len(columns) or not all((1, stem) in parts for stem in stems):
        return None
    return [parts[0, stem] for stem in stems], [parts[1, stem] for stem in stems]


def _glob(run: list[Column]) -> str:
    """What matches a run's names, with their last number left open."""
    opened = re.sub(rf"-?{names.NUMBER.pattern}(?=\D*$)", "*", run[0].name)
    return opened if run[1:] else run[0].spec


def _run_of(*runs: list[Column]) -> Choice:
    globs = "+".join(map(_glob, runs))
    return Choice(f"the channel is {globs!r:.60}", columns={"value": globs})


class _Promise(enum.IntEnum):
    """How likely some columns are to be the channel, by their names."""

    NONE = enum.auto()
    LABEL_RUN = enum.auto()  # R's X1, X2 and X3
    UNKNOWN = enum.auto()  # a name that says nothing
    ONE_NUMBERED = enum.auto()  # rb0 alone
    RUN = enum.auto()  # V1, V2 and V3, or sinr alone
    CHANNEL_RUN = enum.auto()  # rb0, rb1 and rb2


def _promise(name: str, count: int) -> _Promise:
    is_measure = names.is_measure(name)
    if names.is_label(name) or not name:
        return _Promise.LABEL_RUN if count > 1 else _Promise.NONE
    if count == 1 and names.numbers_axis(name):
        return _Promise.RUN if is_measure else _Promise.ONE_NUMBERED
    if count == 1:
        return _Promise.RUN if is_measure and len(name) > 1 else _Promise.UNKNOWN
    return _Promise.CHANNEL_RUN if names.is_channel_run(name) else _Promise.RUN


def _numbered_run(free: list[Column], is_log: bool, report: Report) -> list[Column]:
    """The columns whose names have one pattern, such as rb0, rb1 and rb2, if they stand out."""
    runs: dict[object, list[Column]] = collections.defaultdict(list)
    for each in free:
        if each.name and not each.is_text:
            runs[each if (pattern := names.pattern(each.name)) is None else pattern].append(each)
    promises = [(_promise(run[0].name, len(run)), run) for run in runs.values()]
    best = max((promise for promise, _ in promises), default=_Promise.NONE)
    likely = [run for promise, run in promises if promise == best]
    chosen = sorted(itertools.chain(*likely), key=lambda each: each.index)
    is_numbered = any(names.NUMBER.search(each.name) for each in chosen)
    if best in (_Promise.NONE, _Promise.UNKNOWN) or not is_numbered:
        return []
    if is_log and best in (_Promise.RUN, _Promise.LABEL_RUN):
        if all(len(run) == 1 for run in likely) and not names.numbers_axis(chosen[0].name):
            return []  # a measure with a digit in its name, such as L3 SINR, is no run
        if len(likely) == 1 and not _are_alike(chosen):
            return []
    if len(likely) > 1 and not _pairs(chosen):
        cause = f"has several runs of columns: {listed(map(_glob, likely))}."
        raise Doubt(cause, *map(_run_of, likely[:_MOST_OFFERED]), _run_of(*likely))
    _check_run(likely[0], report)
    if others := [run for promise, run in promises if _Promise.UNKNOWN <= promise < best]:
        cause = (
            f"Left out {listed(repr(_glob(run)) for run in others)}: not named like {chosen[0]}."
        )
        inside = [run for run in others if chosen[0].index < run[0].index < chosen[-1].index]
        alike = [run for run in others if _are_alike([chosen[0], *run])]
        numbers = [float((names.NUMBER.findall(each.name) or [0])[-1]) for each in chosen]
        if is_log and (len(chosen) == 1 or np.ptp(numbers) >= len(chosen)) and (inside or alike):
            raise Doubt(cause, _run_of(*likely, *(alike or inside)), _run_of(*likely))
        report.warn(cause, _run_of(*likely, *(alike or others[:1])))
    return chosen


def _are_alike(columns: list[Column]) -> bool:
    """Whether they may be one measure: whole or not alike, in ranges that meet, and none an id."""
    live = [each for each in columns if each.numbers.any()]
    if len(live) < 2 or min(len(each.numbers) for each in live) < _LEAST_ROWS_TO_COMPARE:
        return True
    by_least = sorted(live, key=lambda each: each.numbers.min())
    reach = np.maximum.accumulate([each.numbers.max() for each in by_least])
    do_meet = all(c.numbers.min() <= most for c, most in zip(by_least[1:], reach, strict=False))
    counts = [len(set(each.head)) for each in live]
    return do_meet and len({c.is_whole for c in live}) == 1 and 3 * min(counts) > max(counts)


def _check_run(run: list[Column], report: Report) -> None:
    """Names such as rx0_sc0 ... rx1_sc9 number two things, and only one is the subcarrier."""
    titles = [each.name for each in run]
    numbers = [tuple(names.NUMBER.findall(title)) for title in titles]
    if sum(1 < len(set(axis)) < len(run) for axis in zip(*numbers, strict=False)) > 1:
        cause = f"{run[0]} to {run[-1]} number two things, such as antennas and subcarriers."
        raise Doubt(cause, _run_of(run), _run_of(run[::-1]))
    if titles != sorted(titles, key=names.natural) and not any("-" in each for each in titles):
        report.warn(
            f"The columns {listed(titles, 4)} are out of order. The answer numbers them from 0 as "
            "they stand."
        )


def _unnumbered(
    table: Table, free: list[Column], keys: Keyed, is_log: bool, reading: Reading
) -> list[Column]:
    """The channel where no names are numbered: a log's one measure, or all but labels."""
    is_lettered = "a,b,c" in ",".join(c.name for c in table.columns).lower()  # h is then a letter
    named = {c: "" if is_lettered and len(c.name) == 1 else c.name for c in free}
    kinds = {each: names.quantity(name) for each, name in named.items()}
    for each in [c for c in free if names.is_measure(named[c])] or free:
        if listing := next(filter(is_list, each.head[:9]), None):
            raise list_in_cell(f"column {each.index + 1}", listing)
    keyed = set(itertools.chain(*keys.values()))
    spacers = {c for c in free if table.has_header and not any([c.name, *c.head])}
    numeric = [c for c in free if not (c.is_text or c in spacers or (is_log and c in keyed))]
    if not is_log and reading.row_labels is None and is_numbering(free, table.has_header):
        numeric = [each for each in numeric if each is not free[0]]
    channel = [c for c in numeric if not names.is_label(named[c]) or (is_log and _is_no_id(c))]
    if len(parts := [c for c in channel if names.part(named[c])]) == 2 and _pairs(parts):
        return parts
    measures = [kinds[each] for each in channel if names.is_measure(named[each])]
    is_report = "user" in keys and bool(measures) and set(measures) <= {"cqi", "sinr"}
    is_one_kind = len({kinds[each] for each in channel}) == 1 and not names.is_aside(
        named[channel[-1]]
    )
    is_one_users = is_log and "user" not in keys and len(channel) > 2 and reading.slot_s is not None
    if is_one_users and is_one_kind and not channel[0].is_whole and _are_alike(channel):
        return channel
    if not table.has_header and channel and (not is_log or _are_alike(channel)):
        return channel
    if is_log or is_report or not is_one_kind:
        return [_measure(numeric, channel, is_log or is_report, "user" in keys, reading)]
    return channel


def _is_no_id(column: Column) -> bool:
    """It is named like an id, and holds what no id does."""
    is_named_so = bool(column.name) and names.is_id(column.name)
    return is_named_so and len(column.numbers) > 0 and not (column.is_whole or column.rises)


def _fitting(columns: list[Column], how: Reading) -> list[Column]:
    """Those that have the range of the channel's kind of value, in a quarter of their rows."""
    low, high = (-np.inf, np.inf)
    if how.db or how.is_cqi:
        low, high = _CQI if how.is_cqi else _ANY_DB if how.sinr_at_dbm is None else _SINR_DB
    return [
        c for c in columns if 4 * ((low <= c.numbers) & (c.numbers <= high)).sum() >= len(c.numbers)
    ]


def _check_no_likelier(
    chosen: Column, free: list[Column], keys: Keyed, reading: Reading, report: Report
) -> None:
    """Whole numbers may be a code, where a column that is named as a label holds a measurement."""
    if not chosen.is_whole or len(chosen.numbers) < _LEAST_ROWS_TO_COMPARE:
        return
    if names.is_measure(chosen.name) and np.ptp(chosen.numbers) > 0:
        return
    keyed = set(itertools.chain(*keys.values()))
    fit = _fitting([c for c in free if c not in keyed and len(c.numbers)], reading)
    if others := [c for c in fit if np.ptp(c.numbers) > 0 and not (c.is_whole or c.rises)]:
        report.guess(
            f"{chosen} was taken for the channel, but {others[0]} looks more like a measurement.",
            *(playing(value=[each]) for each in (*others[:_MOST_OFFERED], chosen)),
        )


def _measure(
    numeric: list[Column], unlabelled: list[Column], may_choose: bool, has_users: bool, how: Reading
) -> Column:
    """The one column whose values are in range, and that no better name outdoes."""
    fit = _fitting(numeric, how)
    measures = [c for c in unlabelled if names.is_measure(c.name) and not names.is_aside(c.name)]
    own = [c for c in measures if not names.is_uplink(c.name)] or measures
    sure = [c for c in own if (names.quantity(c.name) == "cqi") == how.is_cqi]
    sure = sure if how.db or how.is_cqi else own
    found = [each for each in sure if each in fit and not names.is_uplink(each.name)]
    if not found:  # then a column whose name says nothing is as likely as these
        rivals = [c for c in unlabelled if c in fit and c not in measures and len(c.numbers)]
        if own:
            rivals = [
                c for c in rivals if names.says_nothing(c.name) and c.is_whole <= own[0].is_whole
            ]
        elif not has_users:
            rivals = [c for c in rivals if not (c.may_be_ids and c.repeats)] or rivals
        misfits = [each for each in unlabelled if each not in fit]
        found = own + rivals or (fit + misfits if len(fit) > 1 else misfits)
        may_choose &= bool(own + rivals) or not fit
    if len(found) == 1 and may_choose:
        return found[0]
    offered = found or fit or numeric
    whole = [] if may_choose or len(unlabelled) < 2 else [playing(value=unlabelled)]
    titles = listed(each.title for each in offered) or "none"
    choices = [playing(value=[each]) for each in offered[:_MOST_OFFERED]]
    raise Doubt(f"cannot tell which column holds the channel: {titles}.", *choices, *whole)
