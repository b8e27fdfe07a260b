"""Which slot each row of a log is in, from its counters or its time stamps."""

import contextlib
import math
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple, get_args

import numpy as np

from mcnoma.arrays import Floats, Indices
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.cells import is_integer, is_word, sort_key
from mcnoma_client.files.channels.reading import (
    MOST_VALUES,
    Choice,
    Doubt,
    Reading,
    Report,
    TimeUnit,
)
from mcnoma_client.files.channels.stamps import DAY_S, UNITS_S, Stamps, read_stamps
from mcnoma_client.files.channels.table import Keys, steps

# Where each counter may go back to 0.
_PERIODS: dict[str, tuple[int, ...]] = dict.fromkeys(("frame", "sfn", ""), (1024,))
_PERIODS |= {"tti": (10_240,), "subframe": (10,), "slot": (10, 20, 40, 80, 160)}
_UNIX_S = 10**9, 4 * 10**9  # the years 2001 to 2096
_SERIAL_DAYS = (30_000, 60_000), (720_000, 760_000)  # a spreadsheet's dates, and MATLAB's
# With more slots than this, the unit is asked for. Whole numbers are seldom seconds.
_SLOTS_A_WHOLE_STAMP, _SLOTS_A_ROW = 50, 1000
_MOST_SLOTS = 2**36
EACH_STAMP = Choice("each stamp is a slot", slot_s=None, time_unit=None, stale_s=None)


class Slots(NamedTuple):
    by_row: Indices
    labels: Sequence[object]
    moment: Indices  # each row's place in time, which is finer than its slot under --slot-s
    seconds: Floats | None = None  # each row's, from the first, if the keys are times


def find_slots(keys: Keys, users: Indices, reading: Reading, report: Report) -> Slots:
    """``users`` is each row's user."""
    stamps = _times(keys, reading)
    values: Sequence[Any] = stamps.seconds if stamps else _sort_keys(keys, report)
    wraps = np.zeros_like(keys.by_row)
    if stamps and stamps.period_s:
        wraps = _wraps(keys, np.array(values, float), stamps.period_s, users, report)
    elif period := _period(keys, reading):
        counts = np.array([int(key[0]) for key in keys.distinct])
        wraps = _wraps(keys, counts, period, users, report)
    order = sorted(range(len(values)), key=values.__getitem__)
    codes, moment = np.unique(
        wraps * len(order) + np.argsort(order)[keys.by_row], return_inverse=True
    )
    moments = [(code // len(order), order[code % len(order)]) for code in codes.tolist()]
    times_s, seconds = [], None
    if stamps:
        times_s = [values[key] + (stamps.period_s or 0) * wrap for wrap, key in moments]
        seconds = np.array([each - times_s[0] for each in times_s], float)[moment]
    if reading.slot_s is None:
        return Slots(moment, ["/".join(keys.distinct[key]) for _, key in moments], moment, seconds)
    if stamps is None:
        odd = [key[0] for key in keys.distinct if _decimal(key[0]) is None] or keys.distinct[0]
        raise Doubt(
            f"--slot-s: expected a time in {'+'.join(keys.titles)!r}, got {odd[0]!r:.40}"
            + (", which is a counter." if names.is_counter(keys.titles[0]) else "."),
            EACH_STAMP,
        )
    numbers = [math.floor(each / Decimal(repr(reading.slot_s))) for each in times_s]
    count = numbers[-1] - numbers[0] + 1
    if not is_word(keys.distinct[0][0]) and _unit(keys, reading) is None:
        _check_in_seconds(keys, stamps.seconds, count, report)
    if count > (_MOST_SLOTS if reading.playback else MOST_VALUES):
        raise Doubt(f"--slot-s: {keys.titles[0]!r} would span {count:.3g} slots. Is a stamp stray?")
    if count == 1 < len(times_s) and (report.is_trial or steps(moment, users).any()):
        report.guess(f"All {len(moment)} reports fall into one slot.", EACH_STAMP)
    by_row = np.array([n - numbers[0] for n in numbers])[moment]
    return Slots(by_row, range(count), moment, seconds)


def _times(keys: Keys, reading: Reading) -> Stamps | None:
    """The keys as seconds. Under ``--slot-s``, more columns than the time's only name rows."""
    if names.is_counter(keys.titles[0]) and not is_word(keys.distinct[0][0]):
        return None
    has_one_time = reading.slot_s is not None or len(keys.titles) == 1
    if not is_word(keys.distinct[0][0]):
        found = [_decimal(key[0]) for key in keys.distinct if has_one_time]
        unit = _unit(keys, reading) or "s"
        seconds = [each * UNITS_S[unit] for each in found if each is not None]
        if UNITS_S[unit] == DAY_S:  # a day's number is rounded, and may be just short of its second
            seconds = [round(each * 1000) / Decimal(1000) for each in seconds]
        return Stamps(seconds, None) if len(seconds) == len(keys.distinct) else None
    has_date_apart = len(keys.titles) > 1 and ":" in keys.distinct[0][1]
    if not (has_one_time or has_date_apart):
        return None
    parts = 2 if has_date_apart else 1
    return read_stamps([" ".join(key[:parts]) for key in keys.distinct], reading)


def _sort_keys(keys: Keys, report: Report) -> Sequence[Any]:
    """Numbers, and names such as t1 and t2, go by value. Other stamps keep the rows' order."""
    for cells in zip(*keys.distinct, strict=True):
        forms = {names.NUMBER.sub("0", cell) for cell in cells if is_word(cell)}
        if len(set(cells)) > 1 and (len(forms) > 1 or any(form.count("0") > 1 for form in forms)):
            report.notes.append(f"in the rows' order, as {cells[0]!r:.40} is no known time")
            return range(len(keys.distinct))
    return [tuple(map(sort_key, key)) for key in keys.distinct]


def _period(keys: Keys, reading: Reading) -> int | None:
    """Where the first counter may wrap, if it is one that does."""
    periods = _PERIODS.get(names.role_word(keys.titles[0]), ()) if reading.slot_s is None else ()
    if not (periods and all(key[0].isdecimal() and is_integer(key[0]) for key in keys.distinct)):
        return None
    most = max(int(key[0]) for key in keys.distinct)
    return next((period for period in periods if period > most), None)


def _wraps(keys: Keys, values: Any, period: int, users: Indices, report: Report) -> Indices:
    """How often the clock has wrapped by each row, if the rows are in order and it does."""
    by_row, none = values[keys.by_row], np.zeros_like(keys.by_row)
    if not (steps(by_row, users) < -period / 2).any():
        return none
    wraps = -np.round(np.diff(by_row) / period).astype(np.intp)
    if (np.diff(by_row) + period * wraps >= -period / 8).all():
        where = {DAY_S: "midnight", 3600: "the hour"}.get(period, period)
        if period in (DAY_S, 3600, 1024):
            report.notes.append(f"{keys.titles[0]!r} wrapping at {where}")
        else:
            report.warn(f"{keys.titles[0]!r} starts again, and was taken to wrap at {where}.")
        return np.concatenate([[0], wraps.cumsum()])
    if np.diff(np.unique(values)).max() > period / 2:
        report.warn(
            f"{keys.titles[0]!r} may wrap around, but the rows are in no order that shows it. They "
            "were sorted by its value. If it wraps, put the rows in the order of time."
        )
    return none


def _unit(keys: Keys, reading: Reading) -> str | None:
    words = [word for word in names.words(keys.titles[0]) if word not in ("d", "day")]
    return reading.time_unit or next((word for word in words if word in UNITS_S), None)


def _check_in_seconds(keys: Keys, stamps: list[Decimal], slots: int, report: Report) -> None:
    """Stamps whose unit nothing states are in seconds, unless their slots would make no sense."""
    title, least, most = keys.titles[0], min(stamps), max(stamps)
    units = {unit: Choice(f"it is in {unit}", time_unit=unit) for unit in get_args(TimeUnit)}
    days = units.pop("days")
    are_whole = all(each == each.to_integral_value() for each in stamps)
    if _UNIX_S[0] <= least and most <= _UNIX_S[1]:
        is_sparse = False
    elif are_whole or most > _UNIX_S[1]:
        is_sparse = slots > _SLOTS_A_WHOLE_STAMP * len(stamps)
    else:
        is_sparse = slots > _SLOTS_A_ROW * len(keys.by_row)
    if is_sparse:
        cause = f"{len(keys.by_row)} rows would span {slots:,} slots, if {title!r} is in seconds."
        raise Doubt(f"--slot-s: {cause}", *units.values())
    if are_whole:
        cause = f"{title!r} holds whole numbers and has no unit, so it may not be in seconds."
        report.guess(cause, *units.values())
    elif any(low < least and most < high for low, high in _SERIAL_DAYS):
        doubt = Doubt(f"{title!r} may count days, as a spreadsheet's dates do.", days, units["s"])
        are_fine = any(each * 10_000 % 1 for each in stamps)
        if are_fine and all(abs(each * DAY_S - round(each * DAY_S)) < 0.01 for each in stamps):
            raise doubt
        if 10 * slots < len(stamps):
            report.doubts.append(doubt)


def _decimal(cell: str) -> Decimal | None:
    with contextlib.suppress(InvalidOperation):
        if abs(stamp := Decimal(cell.replace(",", "."))) < 10**30:
            return stamp
    return None
