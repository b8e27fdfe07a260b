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
_UNITS_S = {"s": "1", "sec": "1", "ms": "1e-3", "us": "1e-6", "ns": "1e-9"}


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

    seconds = stamps.seconds if stamps else _seconds(keys, report)
    length_s = Decimal(repr(reading.slot_s))
    numbers = [math.floor((seconds[key] + DAY_S * turn) / length_s) for turn, key in moments]
    if (count := numbers[-1] - numbers[0] + 1) > MOST_VALUES:
        raise InvalidInputError(
            f"--slot-s: {keys.titles[0]!r} would span {count:.3g} slots. Is it in seconds? If not, "
            "end its name with its unit, as in time_ms."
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


def _seconds(keys: Keys, report: Report) -> list[Decimal]:
    title, role = "+".join(keys.titles), names.role(keys.titles[0])
    if len(keys.titles) > 1 or (role and role[0] == "counter"):
        raise InvalidInputError(
            f"--slot-s: needs a column of times, and {title!r} is none. Name it with --columns "
            "slot=NAME."
        )
    stamps = [_decimal(title, cell) for (cell,) in keys.distinct]
    unit = next((word for word in names.words(title) if word in _UNITS_S), None)
    if unit is None and all(each == each.to_integral_value() for each in stamps):
        report.warnings.append(
            f"{title!r} holds whole numbers, and was taken to be in seconds. If it is not, end its "
            "name with its unit, as in time_ms."
        )
    return [each * Decimal(_UNITS_S[unit or "s"]) for each in stamps]


def _decimal(title: str, cell: str) -> Decimal:
    with contextlib.suppress(InvalidOperation):
        if abs(stamp := Decimal(cell.replace(",", "."))) < 10**30:
            return stamp
    raise InvalidInputError(f"--slot-s: expected a time in {title!r}, got {cell!r:.40}.")
