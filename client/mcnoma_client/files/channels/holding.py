"""Which report holds in each slot: the last, unless it is stale or its user has left.

Only the slots in which something changes are worked out, so a long silence costs nothing.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma.arrays import Indices
from mcnoma_client.files.channels.reading import Choice, Reading, Report, check_size, listed
from mcnoma_client.files.channels.table import steps

# Without --stale-s a report holds for this long, or for this many of the log's usual intervals.
_LEAST_STALE_S, _STALE_INTERVALS = 1.0, 10


class Reports(NamedTuple):
    """A log's rows, in the order of time."""

    values: NDArray[Any]  # rows x the channel's columns
    slot: Indices
    link: Indices  # among the users x subcarriers
    shape: Sequence[int]  # slots, users and subcarriers
    users: Sequence[str]  # none if the log has no column of users, and is held as if it had one


class Sightings(NamedTuple):
    """What other cells report of these users."""

    slot: Indices
    user: Indices
    if_others: list[Choice]  # for ids that each cell gives out for itself


def held(
    reports: Reports, elsewhere: Sightings, one_user: list[Choice], reading: Reading, report: Report
) -> tuple[NDArray[Any], Indices]:
    """Changes x users x each user's values, or NaN; and for how many slots each change holds."""
    assert reading.slot_s is not None
    (slots, users, links), width = reports.shape, reports.values.shape[1]
    rows, columns = np.nonzero(~np.isnan(reports.values) | reading.missing_as_blocked)
    if not len(rows):
        raise InvalidInputError("its channel is empty in every row.")
    slot, entry = reports.slot[rows], reports.link[rows] * width + columns
    intervals = (gaps := steps(slot, entry))[gaps > 0]
    stale_s = reading.stale_s or math.inf  # without an interval, nothing shows how often to report
    if reading.stale_s is None and len(intervals):
        stale_s = max(
            _LEAST_STALE_S, _STALE_INTERVALS * float(np.median(intervals)) * reading.slot_s
        )
    end = min(slots, reading.playback.slots) if reading.playback else slots
    lasts = math.ceil(min(Decimal(repr(stale_s)) / Decimal(repr(reading.slot_s)), Decimal(slots)))
    last_heard = np.full(users * links * width, -1)
    np.maximum.at(last_heard, entry, slot)
    expiries = _expiries(slot, entry, lasts)
    starts = np.unique(np.concatenate([[0], slot, expiries, elsewhere.slot]))
    starts = starts[starts < end]
    check_size((len(starts), users, links * width))

    def latest(marks: Indices, when: Indices, where: Indices, count: int) -> Indices:
        found, is_read = np.full((len(starts), count), -1), when < end
        np.maximum.at(
            found, (np.searchsorted(starts, when[is_read]), where[is_read]), marks[is_read]
        )
        return np.maximum.accumulate(found).reshape(len(starts), users, -1)

    row = latest(rows, slot, entry, users * links * width)
    heard = reports.slot[row]
    has_left = (row >= 0) & (latest(elsewhere.slot, elsewhere.slot, elsewhere.user, users) > heard)
    is_stale = (row >= 0) & ~has_left & (starts[:, None, None] - heard >= lasts)
    is_held, held_slots = (row >= 0) & ~has_left & ~is_stale, np.diff(starts, append=end)

    until = "" if math.isinf(stale_s) else f" for up to {stale_s:g} s"
    report.notes.append(f"in slots of {reading.slot_s:g} s that hold each last report{until}")
    if end < slots:
        report.notes.append(f"the first {end:,} of {slots:,} slots")
    if waiting := int(held_slots[(row < 0).any(axis=(1, 2))].sum()):
        report.notes.append(f"blocked until they first report: links in the first {waiting} slots")
    if has_left.any():
        report.notes.append(f"blocked while in another cell: {_named(reports.users, has_left)}")
    if (comes_back := has_left[:-1] & ~has_left[1:]).any():
        cause = f"The log shows {_named(reports.users, comes_back)} in another cell and then here."
        report.warn(cause, *elsewhere.if_others)
    if reading.stale_s is None and len(intervals):
        silent_slots = end - 1 - last_heard.reshape(users, -1).max(axis=1, keepdims=True)
        if is_stale.any():
            cause = f"Reports of {_named(reports.users, is_stale)} go stale, and are then blocked."
            report.warn(cause, Choice("they hold for ever", stale_s=math.inf), *one_user)
        if (ends_silent := is_held[-1] & (silent_slots > 2 * intervals.max())).any():
            soon_s = float(f"{2 * intervals.max() * reading.slot_s:.3g}")
            report.warn(
                f"Reports of {_named(reports.users, ends_silent)} stop before the log ends, and "
                "the last is held.",
                Choice("that user has left", stale_s=soon_s),
                *one_user,
            )
    elif is_stale.any():
        report.notes.append(f"blocked while stale: {_named(reports.users, is_stale)}")
    values = reports.values[row, np.tile(np.arange(width), links)]
    return np.where(is_held, values, np.nan), held_slots


def _expiries(slot: Indices, entry: Indices, lasts: int) -> Indices:
    """The slots in which a report goes stale before the next one comes."""
    order = np.argsort(entry, kind="stable")
    is_renewed = (np.diff(entry[order]) == 0) & (np.diff(slot[order]) <= lasts)
    last: Indices = slot[order][~np.append(is_renewed, False)]
    return last + lasts


def _named(users: Sequence[str], marked: NDArray[np.bool_]) -> str:
    """Those with a mark, among [changes x] users x values."""
    if not users:
        return "some links"
    which = np.flatnonzero(marked.any(axis=-1).reshape(-1, len(users)).any(axis=0))
    return "user " + listed(f"{users[k]!r:.40}" for k in which.tolist())
