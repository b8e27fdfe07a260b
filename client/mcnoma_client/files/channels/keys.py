"""Which columns are a log's keys: its slots, its users and its subcarriers."""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.numbering import counts
from mcnoma_client.files.channels.reading import AXES, Choice, Doubt, Reading, listed
from mcnoma_client.files.channels.slots import EACH_STAMP
from mcnoma_client.files.channels.table import Column, are_distinct, keys_of

_LEAST_ROWS = 4  # in which a pattern is no chance
_MOST_KEYS_TRIED, _MOST_TRACE_COLUMNS, _MOST_OFFERED = 8, 24, 3
_LARGE = 200  # no CQI, SINR or path loss in dB is a whole number as large as this

Keyed = dict[str, list[Column]]  # by axis


def playing(**roles: Sequence[Column]) -> Choice:
    """The choice that gives columns these roles."""
    nouns = {"slot": "the time or slot", "value": "the channel"}
    said = (
        f"{' with '.join(map(str, each))} is {nouns.get(role, f'the {role}')}"
        for role, each in roles.items()
    )
    specs = {role: "+".join(column.spec for column in each) for role, each in roles.items()}
    return Choice(" and ".join(said), columns=specs)


def find_keys(free: list[Column], stated: Keyed, reading: Reading) -> Keyed:
    """The keys that are stated, those that names and contents agree on, and a clock."""
    named: Keyed = collections.defaultdict(list)
    roles = {column: role for column in free if (role := names.role(column.name))}
    for column in sorted(roles, key=roles.__getitem__):
        named[roles[column][0]].append(column)
    keys, time = {axis: named[axis][:1] for axis in ("user", "subcarrier")}, named["time"][:1]
    ids = [each.codes for found in (keys | stated).values() for each in found]
    is_log = reading.slot_s is not None or not (named["counter"] or (ids and are_distinct(*ids)))
    if is_log and not time and "slot" not in stated:
        time = _clock([each for each in free if each not in roles], reading)
    keys["slot"] = (reading.slot_s and _with_date(time, free)) or named["counter"]
    keys["slot"] = keys["slot"] or _with_date(time, free)
    keys = {axis: found for axis, found in keys.items() if found and axis not in stated}
    is_narrow = bool(keys) and len(free) <= _MOST_KEYS_TRIED
    if len(keys) > 1 or reading.slot_s is not None or (is_narrow and _grid(free, False)):
        _check_names_fit(keys, free, reading)
    return keys | {axis: found for axis, found in stated.items() if found}


def _with_date(time: list[Column], free: list[Column]) -> list[Column]:
    """A time of day may have its date beside it."""
    if not time or ":" not in time[0].head[0][:3]:
        return time
    return [each for each in free if each.is_stamps and ":" not in each.head[0]][:1] + time


def _clock(columns: list[Column], reading: Reading) -> list[Column]:
    """The one column that rises, if it holds stamps or its name agrees."""
    columns = [each for each in columns if not names.quantity(each.name)]
    clocks = [each for each in columns if each.rises]
    if any(":" in each.head[0][:3] for each in clocks):  # then a date is a part of that
        clocks = [each for each in clocks if ":" in each.head[0] or not each.is_stamps]
    plain = [each for each in clocks if each.is_stamps or names.mentions_time(each.name)]
    if len(plain) == 1 and all(
        each in plain or not names.says_nothing(each.name) for each in clocks
    ):
        return plain
    if reading.slot_s is None:
        return []
    shuffled = [each for each in columns if len(each.numbers) and each.numbers.min() >= 0]
    offered = plain + [
        c for c in clocks if c not in plain and not (plain and names.has_unit(c.name))
    ]
    raise Doubt(
        "--slot-s: needs a column of times, and none plainly is that.",
        *(playing(slot=[each]) for each in (offered or shuffled)[:_MOST_OFFERED]),
        *([] if clocks else [EACH_STAMP]),
    )


def _check_names_fit(keys: Keyed, free: list[Column], reading: Reading) -> None:
    """An id is no stamp, and a user no measurement. A clock rises, if any column does."""
    (user,), time = keys.get("user", [None]), keys.get("slot", [None])[-1]
    if user and not user.may_be_ids and (user.rises or len(set(user.head)) > _LEAST_ROWS):
        misfit, role = user, "user"
    elif stamped := [each for each in keys.get("subcarrier", ()) if each.is_stamps]:
        misfit, role = stamped[0], "subcarrier"
    elif time and len(time.numbers) > _LEAST_ROWS + 1 and not time.rises and not time.is_whole:
        misfit, role = time, "slot"
        if not any(c.rises and not (c.is_whole or c in keys.get("subcarrier", ())) for c in free):
            return
    else:
        return
    if user and user.repeats and misfit is user and not user.rises:
        return
    cause = f"{misfit} is named like the {role}, but does not look like it."
    raise Doubt(cause, *_logs_in(free, True), playing(**{role: keys[role]}))


def check_not_a_log(columns: list[Column], is_run: bool) -> None:
    """For a table whose names show no keys. ``is_run`` if they are as V1, V2 and V3, or none."""
    if len(columns) >= 3 and len(columns[0].head) >= (_LEAST_ROWS if is_run else 2):
        offered = list(itertools.islice(_logs_in(columns, not is_run), 2 * _MOST_OFFERED))
        if offered:
            raise Doubt(
                f"looks like a log, but no name says which of {listed(map(str, columns))} is what.",
                *offered,
                Choice("it is a matrix with a row for each user", layout="users-by-subcarriers"),
            )


def _logs_in(columns: list[Column], is_likely: bool) -> Iterator[Choice]:
    """The ways to read it as a log. A matrix of whole numbers may look like one by chance."""
    if len(columns) > _MOST_TRACE_COLUMNS and not is_likely:
        return
    if (is_likely or len(columns) <= _MOST_KEYS_TRIED) and (grid := _grid(columns, is_likely)):
        clocks = [each for each in grid if not each.may_be_ids]
        if not clocks or len(grid) > 2:
            grid.sort(key=lambda each: (each not in clocks, not each.is_text))
            yield playing(**{a: [c] for a, c in zip(AXES[-len(grid) :], grid, strict=True)})
        for order in itertools.permutations(grid):
            if order[1].may_be_ids and (not clocks or order[0] in clocks):
                yield playing(**{axis: [each] for axis, each in zip(AXES, order, strict=False)})
        return
    for time in filter(_is_clock, columns if is_likely else columns[:2]):
        ids = [c for c in columns if c is not time and c.may_be_ids and _comes_again(c, is_likely)]
        are_small = all(c.is_whole for c in columns) and all(
            abs(c.numbers).max() < _LARGE for c in (time, *ids)
        )
        if not are_small or (is_likely and len(time.head) >= _LEAST_ROWS):
            for user in sorted(ids, key=lambda each: -each.count)[:_MOST_OFFERED]:
                yield playing(slot=[time], user=[user])


def _grid(columns: list[Column], is_likely: bool) -> list[Column]:
    """Two or three columns that run through their combinations are keys, whatever their names."""
    rows = len(columns[0].codes)
    may_be_any = is_likely or rows >= 3 * _LEAST_ROWS
    repeating = [c for c in columns if (may_be_any or c.is_whole or c.is_text) and c.repeats]
    for size in (2, 3) if rows >= _LEAST_ROWS else ():
        for keys in itertools.combinations(repeating[:_MOST_KEYS_TRIED], size):
            is_full = 0.8 * math.prod(each.count for each in keys) <= rows
            if size < len(columns) and is_full and are_distinct(*(each.codes for each in keys)):
                values = (
                    sorted((v for (v,) in keys_of([c]).distinct), key=names.natural) for c in keys
                )
                if may_be_any or size + 1 == len(columns) or any(map(counts, values)):
                    return list(keys)
    return []


def _is_clock(column: Column) -> bool:
    never_falls = len(column.numbers) == len(column.head) and (np.diff(column.numbers) >= 0).all()
    return column.rises and (column.is_stamps or bool(never_falls) or len(column.head) > 8)


def _comes_again(column: Column, is_likely: bool) -> bool:
    """Without names, a column of zeros is rather a blocked subcarrier."""
    if column.count == 1:
        return column.head[0] != "0" or (is_likely and len(column.head) >= _LEAST_ROWS)
    return column.repeats or (is_likely and column.is_text and not are_distinct(column.codes))
