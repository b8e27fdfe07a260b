"""Dates and times of day, as seconds."""

import datetime
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from mcnoma import InvalidInputError
from mcnoma_client.files.channels.reading import Reading

DAY_S = 86_400

_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_PART = r"(\d{1,4}|[a-z]{3,9})"
_DATE = rf"{_PART}[-/. ]{_PART}(?:[-/.]|,? )(\d{{1,4}})"
_TIME = r"(\d\d?)[:.](\d\d)(?:[:.](\d\d)(?:[.,:](\d+))?)? ?([ap]m)? ?(?:z|utc|([+-]\d\d):?(\d\d))?"
_STAMP = re.compile(rf"(?:{_DATE}(?:[t_ ]+|$))?(?:{_TIME})?")


class Stamps(NamedTuple):
    seconds: list[Decimal]
    has_dates: bool


def read_stamps(cells: Sequence[str], reading: Reading) -> Stamps | None:
    """None unless every cell is a date, a time of day, or both."""
    matches = []
    for cell in cells:
        if not (found := _STAMP.fullmatch(cell.lower())) or not (found[1] or ":" in cell):
            return None
        matches.append(found.groups())
    dates = {match[:3] for match in matches if match[0]}
    readings = {
        order: days
        for order in ([reading.dates] if reading.dates else ["day-first", "month-first"])
        if (days := _days(dates, order == "day-first")) is not None
    }
    if not readings:
        raise InvalidInputError(
            f"its stamps, such as {cells[0]!r:.40}, are not all {reading.dates or 'real'} dates. "
            "Write them as in 2026-03-31 23:59:59."
        )
    first, *others = readings.values()
    if others and _spacing(first, reading) != _spacing(others[0], reading):
        raise InvalidInputError(
            f"in {cells[0]!r:.40} the day may come first, or the month, and that changes the "
            "slots. Pass --dates day-first or --dates month-first."
        )
    seconds = [DAY_S * first.get(match[:3], 0) + _time_s(*match[3:]) for match in matches]
    return Stamps(seconds, bool(dates))


def _days(dates: set[tuple[str, ...]], day_first: bool) -> dict[tuple[str, ...], int] | None:
    days = {}
    for date in dates:
        if len(date[0]) == 4 and date[0].isdecimal():
            year, month, day = date
        elif date[1].isalpha() or (day_first and not date[0].isalpha()):
            day, month, year = date
        else:
            month, day, year = date
        try:
            number = 1 + _MONTHS.index(month[:3]) if month.isalpha() else int(month)
            whole_year = int(year) + 2000 * (len(year) < 3)
            days[date] = datetime.date(whole_year, number, int(day)).toordinal()
        except ValueError:
            return None
    return days


def _spacing(days: dict[tuple[str, ...], int], reading: Reading) -> object:
    """As much of a reading of the dates as the slots depend on."""
    if reading.slot_s is None:
        return sorted(days, key=days.__getitem__)
    return {date: day - min(days.values()) for date, day in days.items()}


def _time_s(*parts: str | None) -> Decimal:
    hour, minute, second, fraction, half, zone_hours, zone_minutes = parts
    hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    minutes = 60 * hours + int(minute or 0)
    if zone_hours:
        minutes -= 60 * int(zone_hours) + int(zone_hours[0] + (zone_minutes or "0"))
    return 60 * minutes + Decimal(f"{second or 0}.{fraction or 0}")
