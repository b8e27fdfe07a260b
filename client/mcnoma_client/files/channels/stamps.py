"""Time stamps that are more than a number, as seconds: dates, clocks, and numbers with a unit."""

import datetime
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from mcnoma_client.files.channels.reading import Choice, Doubt, Reading

DAY_S = 86_400
UNITS_S = {
    word: Decimal(unit_s)
    for unit_s, words in (
        (DAY_S, "d day days"),
        ("1", "s sec secs second seconds"),
        ("1e-3", "ms msec millis milliseconds"),
        ("1e-6", "us µs μs usec micros microseconds"),
        ("1e-9", "ns nsec nanos nanoseconds"),
        ("1e-12", "ps"),
    )
    for word in words.split()
}

_WITH_UNIT = re.compile(r"(\+?\d{1,30}(?:\.\d*)?(?:e[-+]?\d\d?)?) ?([mµμunp]?s)")
_MINUTES = re.compile(r"(\d\d?):(\d\d)([.,]\d+)?")  # a spreadsheet shows 59:58.2, without the hour
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/. ](\d{1,4}|[a-z]{3,9})(?:[-/.]|,? )\d{1,4}")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?")
_DOTTED_CLOCK = re.compile(r"(?<=\d)[t_ ]+(\d\d?)\.(\d\d)(?:\.(\d\d))?(?![\d/-])")
_NO_DATE = datetime.datetime(1904, 1, 1)  # a leap year


class Stamps(NamedTuple):
    seconds: list[Decimal]
    period_s: int | None  # after which a clock without a date starts again


def is_stamp(cell: str) -> bool:
    return any(_read([cell], day_first) for day_first in (True, False))


def read_stamps(cells: Sequence[str], reading: Reading) -> Stamps | None:
    """None unless every cell can be read."""
    orders = [reading.dates == "day-first"] if reading.dates else [True, False]
    found = [stamps for day_first in orders if (stamps := _read(cells, day_first))]
    if len({_spacing(each.seconds, reading) for each in found}) > 1:
        raise Doubt(
            f"{cells[0]!r:.40} can be two dates, and that changes the slots.",
            Choice("the day comes first", dates="day-first"),
            Choice("the month comes first", dates="month-first"),
        )
    return found[0] if found else None


def _spacing(seconds: list[Decimal], reading: Reading) -> tuple[object, ...]:
    """As much of a reading of the dates as the slots depend on."""
    if reading.slot_s is None:
        return tuple(sorted(range(len(seconds)), key=seconds.__getitem__))
    return tuple(each - seconds[0] for each in seconds)


def _read(cells: Sequence[str], day_first: bool) -> Stamps | None:
    if units := _every(_WITH_UNIT, cells):
        return Stamps([Decimal(each[1]) * UNITS_S[each[2]] for each in units], None)
    if (short := _every(_MINUTES, cells)) and any(each[3] or int(each[1]) > 23 for each in short):
        parts = ((each[1], each[2] + (each[3] or "").replace(",", ".")) for each in short)
        return Stamps([60 * int(minute) + Decimal(second) for minute, second in parts], 3600)
    minutes: dict[str, datetime.datetime] = {}
    seconds, zones = [], set[str | None]()
    for cell in cells:
        minute, rest_s = _to_the_minute(cell.lower())
        if minute not in minutes:
            if (parsed := _parsed(minute, day_first, zones)) is None:
                return None
            minutes[minute] = parsed
        seconds.append(int((minutes[minute] - _NO_DATE).total_seconds()) + rest_s)
    if all(abs(each - _NO_DATE).days < 2 and _CLOCK.match(text) for text, each in minutes.items()):
        return Stamps(seconds, DAY_S)
    lacks_year = any(each.year == _NO_DATE.year for each in minutes.values())
    is_unsure = len(zones) > 1 or (lacks_year and max(seconds) - min(seconds) > 300 * DAY_S)
    return None if is_unsure else Stamps(seconds, None)


def _every(pattern: re.Pattern[str], cells: Sequence[str]) -> list[re.Match[str]]:
    found = [pattern.fullmatch(cell.lower()) for cell in cells if pattern.match(cells[0].lower())]
    return [each for each in found if each] if all(found) else []


def _to_the_minute(cell: str) -> tuple[str, Decimal]:
    """dateutil is slow, and stops at microseconds. So it gets each minute once, and no seconds."""
    if _DATE.match(cell) and ":" not in cell[:20]:
        cell = _DOTTED_CLOCK.sub(lambda dotted: " " + ":".join(filter(None, dotted.groups())), cell)
    if not (clock := _CLOCK.search(cell)):
        return cell, Decimal()
    days, hour = divmod(int(clock[1]), 24)
    minute = f"{cell[: clock.start()]}{hour:02}:{clock[2]}{cell[clock.end() :]}"
    return minute.replace("_", " "), DAY_S * days + Decimal(f"{clock[3] or 0}.{clock[4] or 0}")


def _parsed(minute: str, day_first: bool, zones: set[str | None]) -> datetime.datetime | None:
    """In UTC. A zone that has only a name counts as UTC, and is added to ``zones``."""

    def offset_s(zone: str | None, known_s: int | None) -> int:
        zones.update([zone] if known_s is None else [])
        return known_s or 0

    date = _DATE.match(minute)
    if len(minute) > 60 or not (date or _CLOCK.search(minute)):
        return None
    from dateutil import parser  # which the light install lacks

    is_in_doubt = date is not None and len(date[1]) < 3 and date[2].isdecimal()
    try:
        found = parser.parse(
            minute.upper(), default=_NO_DATE, dayfirst=day_first and is_in_doubt, tzinfos=offset_s
        )
        if date and is_in_doubt and found.day != int(date[1 if day_first else 2]):
            return None  # dateutil swaps the day and the month where that makes a date
        return found.replace(tzinfo=None) - (found.utcoffset() or datetime.timedelta())
    except (ValueError, ArithmeticError):
        return None
