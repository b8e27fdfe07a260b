"""Which report holds in each slot: the last, unless it is stale or its user has left."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma.arrays import Indices
from mcnoma_client.files.channels.reading import Reading, Report, listed

# Without --stale-s a report holds for this long, or for this many of the log's usual intervals.
_LEAST_STALE_S, _STALE_INTERVALS = 1.0, 10


class Users(NamedTuple):
    labels: Sequence[str]  # none if the log has no column of users, and is held as if it had one
    last_elsewhere: Indices  # slots x users: the last slot in which another cell had it, or -1


def held(
    found: NDArray[Any], flat: Indices, users: Users, links: int, reading: Reading, report: Report
) -> NDArray[Any]:
    """Slots x users x each user's values, or NaN. Rows come in the order of time.

    ``flat`` is each row's place among the slots, the users and each user's ``links``.
    """
    slots, count = users.last_elsewhere.shape
    is_report = ~np.isnan(found) | reading.missing_as_blocked
    if not is_report.any():
        raise InvalidInputError(
            "its channel is empty in every row. Name another with --columns value=."
        )
    row = np.full((slots * count * links, found.shape[1]), -1)
    np.maximum.at(row, flat, np.where(is_report, np.arange(len(found))[:, None], -1))
    row = row.reshape(slots, count, -1)
    now = np.arange(slots, dtype=np.int32)[:, None, None]
    heard = np.maximum.accumulate(np.where(row >= 0, now, -1))
    intervals = (now[1:] - heard[:-1])[(row[1:] >= 0) & (heard[:-1] >= 0)]
    row = np.maximum.accumulate(row)

    stale_s, age = _stale_s(intervals, reading), now - heard
    has_left = (row >= 0) & (users.last_elsewhere[..., None] > heard)
    is_stale = (row >= 0) & ~has_left & (age >= _in_slots(stale_s, reading))
    is_held = (row >= 0) & ~has_left & ~is_stale

    until = "" if math.isinf(stale_s) else f" for up to {stale_s:g} s"
    report.notes.append(f"in slots of {reading.slot_s:g} s that hold each last report{until}")
    if waiting := int((row < 0).any(axis=(1, 2)).sum()):
        report.notes.append(f"blocked until they first report: links in the first {waiting} slots")
    _tell_of_leavers(has_left, users, report)
    if reading.stale_s is None and len(intervals):
        is_silent = (age[-1] > 2 * intervals.max()).all(axis=1, keepdims=True)
        _warn_of_silence(is_stale, is_held[-1] & is_silent, users, report)
    elif is_stale.any():
        report.notes.append(f"blocked while stale: {_named(users, is_stale)}")
    columns = np.tile(np.arange(found.shape[1]), links)
    return np.where(is_held, found[row, columns], np.nan)


def _stale_s(intervals: NDArray[Any], reading: Reading) -> float:
    assert reading.slot_s is not None
    if reading.stale_s is not None:
        return reading.stale_s
    if not len(intervals):  # nothing shows how often a user should report
        return math.inf
    return max(_LEAST_STALE_S, _STALE_INTERVALS * float(np.median(intervals)) * reading.slot_s)


def _in_slots(time_s: float, reading: Reading) -> float:
    return float(Decimal(repr(time_s)) / Decimal(repr(reading.slot_s)))


def _named(users: Users, marked: NDArray[np.bool_]) -> str:
    """Those with a mark, among [slots x] users x values."""
    if not users.labels:
        return "some links"
    which = np.flatnonzero(marked.any(axis=-1).reshape(-1, len(users.labels)).any(axis=0))
    return "user " + listed(f"{users.labels[k]!r:.40}" for k in which.tolist())


def _tell_of_leavers(has_left: NDArray[np.bool_], users: Users, report: Report) -> None:
    if not has_left.any():
        return
    report.notes.append(f"blocked while in another cell: {_named(users, has_left)}")
    if (comes_back := has_left[:-1] & ~has_left[1:]).any():
        report.warnings.append(
            f"The log shows {_named(users, comes_back)} in another cell and then here again. If "
            "each cell numbers its own users, name them by both, as in --columns user=cell+ue."
        )


def _warn_of_silence(
    is_stale: NDArray[np.bool_], ends_silent: NDArray[np.bool_], users: Users, report: Report
) -> None:
    if is_stale.any():
        report.warnings.append(
            f"Reports of {_named(users, is_stale)} go stale, and are then blocked. To hold them "
            "for another time, pass --stale-s; inf holds them for ever."
        )
    if ends_silent.any():
        report.warnings.append(
            f"Reports of {_named(users, ends_silent)} stop before the log ends, and the last is "
            "held. If it fell silent because it left, or took a new RNTI, say how long a report "
            "holds with --stale-s."
        )
