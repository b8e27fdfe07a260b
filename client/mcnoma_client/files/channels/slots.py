"""Which slot each row of a log is in, from its counters or its time stamps."""

import contextlib
import math
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

import numpy as np

from mcnoma import InvalidInputError
from mcnoma.arrays import Indices
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.cells import is_integer, sort_key
from mcnoma_client.files.channels.dates import DAY_S, read_stamps
from mcnoma_client.files.channels.reading import MOST_VALUES, Reading, Report

# Where each counter may go back to 0.
_PERIODS = {
    "frame": (1024,),
    "sfn": (1024,),
    "tti": (10_240,),
    "subframe": (10,),
    "slot": (10, 20, 40, 80, 160),
}
_UNITS_S = {
    word: unit_s
    for unit_s, words in (
        ("1", "s sec secs second seconds"),
        ("1e-3", "ms msec millis milliseconds"),
        ("1e-6", "us usec micros microseconds"),
        ("1e-9", "ns nsec nanos nanoseconds"),
    )
    for word in words.split()
}
_ALL_UNITS = "--time-unit s, ms, us or ns, or a name such as time_ms"
_UNIX_S = 10**9, 4 * 10**9  # the years 2001 to 2096
# With more slots than this, the unit is asked for. Whole numbers are seldom seconds.
_SLOTS_A_WHOLE_STAMP, _SLOTS_A_ROW = 50, 1000


class Keys(NamedTuple):
    """The columns that tell a log's slots apart."""

    titles: list[str]
    distinct: list[tuple[str, ...]]
    by_row: Indices  # into ``distinct``


class Slots(NamedTuple):
    by_row: Indices
    labels: Sequence[object]
    moment: Indices  # each row's place in time, which is finer than its slot under --slot-s


def find_slots(keys: Keys, users: Indices, reading: Reading, report: Report) -> Slots:
    """``users`` is each row's user."""
    stamps = read_stamps([" ".join(key) for key in keys.distinct], reading)
    values: Sequence[Any] = (
        stamps.seconds if stamps else [tuple(map(sort_key, key)) for key in keys.distinct]
    )
    turns = np.zeros_like(keys.by_row)
    if stamps and not stamps.has_dates:
        turns = _turns(keys, np.array(values, float), DAY_S, users, report)
    elif period := _period(keys):
        turns = _turns(
            keys, np.array([int(key[0]) for key in keys.distinct]), period, users, report
        )
    order = sorted(range(len(values)), key=values.__getitem__)
    codes, moment = np.unique(
        turns * len(order) + np.argsort(order)[keys.by_row], return_inverse=True
    )
    moments = [(code // len(order), order[code % len(order)]) for code in codes.tolist()]
    if reading.slot_s is None:
        return Slots(moment, ["/".join(keys.distinct[key]) for _, key in moments], moment)

    seconds = stamps.seconds if stamps else _seconds(keys, reading)
    length_s = Decimal(repr(reading.slot_s))
    numbers = [math.floor((seconds[key] + DAY_S * turn) / length_s) for turn, key in moments]
    count = numbers[-1] - numbers[0] + 1
    if not stamps and _unit(keys, reading) is None:
        _check_in_seconds(keys, seconds, count, report)
    if count > MOST_VALUES:
        raise InvalidInputError(
            f"--slot-s: {keys.titles[0]!r} would span {count:.3g} slots. Check --time-unit, and "
            "look for a stray stamp."
        )
    return Slots(np.array([n - numbers[0] for n in numbers])[moment], range(count), moment)


def _period(keys: Keys) -> int | None:
    """Where the first counter may wrap, if it is one that does."""
    periods = _PERIODS.get(names.role_word(keys.titles[0]), ())
    if not (periods and all(key[0].isdecimal() and is_integer(key[0]) for key in keys.distinct)):
        return None
    most = max(int(key[0]) for key in keys.distinct)
    return next((period for period in periods if period > most), None)


def _turns(keys: Keys, values: Any, period: int, users: Indices, report: Report) -> Indices:
    """How often the clock has wrapped by each row, if the rows are in order and it does."""
    by_row, none = values[keys.by_row], np.zeros_like(keys.by_row)
    own = np.argsort(users, kind="stable")
    if not ((np.diff(by_row[own]) < -period / 2) & (np.diff(users[own]) == 0)).any():
        return none
    wraps = -np.round(np.diff(by_row) / period).astype(np.intp)
    if (np.diff(by_row) + period * wraps >= -period / 8).all():
        where = "midnight" if period == DAY_S else period
        if period in (DAY_S, 1024):
            report.notes.append(f"{keys.titles[0]!r} wrapping at {where}")
        else:
            report.warnings.append(
                f"{keys.titles[0]!r} starts again, and was taken to wrap at {where}. If the file "
                "holds several runs or cells, keep one with --where COLUMN=VALUE."
            )
        return np.concatenate([[0], wraps.cumsum()])
    if np.diff(np.unique(values)).max() > period / 2:
        report.warnings.append(
            f"{keys.titles[0]!r} may wrap around, but the rows are in no order that shows it. They "
            "were sorted by its value. If it wraps, put the rows in the order of time."
        )
    return none


def _seconds(keys: Keys, reading: Reading) -> list[Decimal]:
    title, role = "+".join(keys.titles), names.role(keys.titles[0])
    if len(keys.titles) > 1 or (role and role[0] == "counter"):
        raise InvalidInputError(
            f"--slot-s: needs a column of times, and {title!r} is none. Name it with --columns "
            "slot=NAME."
        )
    unit_s = Decimal(_UNITS_S[_unit(keys, reading) or "s"])
    return [_decimal(title, cell) * unit_s for (cell,) in keys.distinct]


def _unit(keys: Keys, reading: Reading) -> str | None:
    words = names.words(keys.titles[0].replace("µ", "u").replace("μ", "u"))
    return reading.time_unit or next((word for word in words if word in _UNITS_S), None)


def _check_in_seconds(keys: Keys, stamps: list[Decimal], slots: int, report: Report) -> None:
    """Stamps whose unit nothing states are in seconds, unless that leaves most slots empty."""
    are_whole = all(each == each.to_integral_value() for each in stamps)
    is_unix_time = _UNIX_S[0] <= min(stamps) and max(stamps) <= _UNIX_S[1]
    if are_whole or max(stamps) > _UNIX_S[1]:
        is_sparse = slots > _SLOTS_A_WHOLE_STAMP * len(stamps)
    else:
        is_sparse = slots > _SLOTS_A_ROW * len(keys.by_row)
    if slots > MOST_VALUES or (is_sparse and not is_unix_time):
        raise InvalidInputError(
            f"--slot-s: {len(keys.by_row)} rows would span {slots:,} slots of {keys.titles[0]!r}. "
            f"Is it in seconds? Give its unit: {_ALL_UNITS}."
        )
    if are_whole:
        report.warnings.append(
            f"{keys.titles[0]!r} holds whole numbers, and was taken to be in seconds. Give its "
            f"unit: {_ALL_UNITS}."
        )


def _decimal(title: str, cell: str) -> Decimal:
    with contextlib.suppress(InvalidOperation):
        if abs(stamp := Decimal(cell.replace(",", "."))) < 10**30:
            return stamp
    raise InvalidInputError(f"--slot-s: expected a time in {title!r}, got {cell!r:.40}.")
