"""From a file's axes to slots x users x receive antennas x subcarriers x transmit antennas."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma.validate import MAX_SUBCARRIERS, MAX_USERS
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.reading import Choice, Doubt, Numbers, Reading, Report

_ORDER = "slot", "user", "rx", "subcarrier", "tx"
_KNOWN = *_ORDER, "re-im"
_USUAL_AXES = {
    1: ("subcarrier", "user", "slot"),
    4: ("slot,user,rx,subcarrier", "user,rx,tx,subcarrier", "slot,user,subcarrier,re-im"),
    5: ("slot,user,rx,tx,subcarrier", "slot,user,rx,tx=0,subcarrier"),
}
_SYNONYMS = {"counter": "slot", "time": "slot"}
# With this many times more rows than columns, a file is more likely transposed than not.
_SUSPICIOUS_RATIO, _SUSPICIOUS_ROWS = 4, 32


class Arranged(NamedTuple):
    values: NDArray[Any]
    many: bool  # the file has a slot axis
    users: Sequence[str]


def in_order(values: NDArray[Any], axes: Sequence[str], order: Sequence[str]) -> NDArray[Any]:
    """``values``, with axes named ``axes``, with those of ``order``. New ones have length 1."""
    held = [*axes, *(name for name in order if name not in axes)]
    values = values.reshape(values.shape + (1,) * (len(held) - values.ndim))
    return values.transpose([held.index(name) for name in order])


def arrange(numbers: Numbers, reading: Reading, report: Report) -> Arranged:
    values = numbers.values
    if not values.size:
        raise InvalidInputError(f"expected users x subcarriers, got shape {values.shape}.")
    if numbers.is_log:
        if reading.axes or reading.slots_last or reading.layout == "subcarriers-by-users":
            plain = Choice("they do", layout=None, slots_last=False, axes=None)
            raise Doubt("is a log, whose columns name its axes.", plain)
        axes = ["user", "subcarrier"] if values.ndim == 2 else ["slot", "user", "subcarrier"]
    elif reading.axes is not None:
        if reading.layout or reading.slots_last:
            plain = Choice("it is right", layout=None, slots_last=False)
            raise Doubt("--axes: replaces the other flags that name axes.", plain)
        values, axes = _as_stated(values, reading.axes, report)
    else:
        values, axes = _as_usual(numbers, reading, report)
    rows_are_users = numbers.is_log or axes[0] == "user"
    users = numbers.row_labels if rows_are_users else numbers.column_labels
    values = in_order(values, axes, _ORDER)
    return Arranged(values, "slot" in axes, users if len(users) == np.size(values, 1) else ())


def _as_usual(numbers: Numbers, reading: Reading, report: Report) -> tuple[NDArray[Any], list[str]]:
    values, shape = numbers.values, numbers.values.shape
    if len(shape) > 3:
        values = values.squeeze()
        report.notes.append(f"without the axes of length 1 in {shape}")
    if values.ndim not in (2, 3):
        raise Doubt(
            f"expected users x subcarriers, or slots x users x subcarriers, got shape {shape}. The "
            f"axes can be {', '.join(_KNOWN)}, in any order.",
            *map(_along, _USUAL_AXES.get(values.ndim, ())),
        )
    axes = ["user", "subcarrier"][:: -1 if reading.layout == "subcarriers-by-users" else 1]
    if values.ndim == 3:
        axes.insert(2 if reading.slots_last else 0, "slot")
    size = dict(zip(axes, values.shape, strict=True))
    if reading.layout is None:
        _check_orientation(size, axes[0] == "slot", numbers.rows_are)
    if size.get("slot", 1) > 1 and (len(shape) > 3 or 1 in values.shape):
        other = "user,rx,subcarrier" if size["subcarrier"] > 1 else "user,subcarrier"
        users = "one user" if size["user"] == 1 else f"{size['user']} users"
        cause = f"Shape {shape} was read as {size['slot']} slots, with {users} a slot."
        report.warn(cause, _along(other))
    return values, axes


def _along(axes: str) -> Choice:
    return Choice(
        f"its axes are {axes.replace(',', ' x ')}", axes=axes, layout=None, slots_last=False
    )


def _check_orientation(size: dict[str, int], slots_first: bool, rows_are: str | None) -> None:
    rows, columns = size["user"], size["subcarrier"]
    others = [Choice("slots are the last axis", slots_last=True)] if slots_first else []
    if rows_are == "user":
        return
    if rows_are == "subcarrier":
        reason = "its labels say that the users are the columns"
        others += [] if "slot" in size else [_along("slot,user")]
    elif rows > MAX_USERS or (rows >= _SUSPICIOUS_ROWS and rows >= _SUSPICIOUS_RATIO * columns):
        reason = f"it would be {rows} users on {columns} subcarriers"
        others += [] if "slot" in size else [_along("slot,user"), _along("slot,subcarrier")]
    elif slots_first and columns > MAX_SUBCARRIERS:
        reason = f"it would be {size['slot']} slots of {columns} subcarriers"
    else:
        return
    raise Doubt(
        f"looks transposed: {reason}.",
        Choice("its rows are subcarriers", layout="subcarriers-by-users"),
        Choice("its rows are users", layout="users-by-subcarriers"),
        *others,
    )


def _axis_name(given: str) -> str:
    role = names.role(given)
    return _SYNONYMS.get(role[0], role[0]) if role else given


def _as_stated(values: NDArray[Any], stated: str, report: Report) -> tuple[NDArray[Any], list[str]]:
    """NAME keeps an axis, and NAME=INDEX picks one of its entries."""
    entries = [each.strip().lower().partition("=")[::2] for each in stated.split(",")]
    if len(entries) != values.ndim:
        if len(entries) != values.squeeze().ndim:
            raise InvalidInputError(
                f"--axes: expected a name for each axis of shape {values.shape}, or for each that "
                f"is longer than 1, got {len(entries)}."
            )
        values = values.squeeze()
    axes: list[str] = []
    for (spelt, pick), length in zip(entries, values.shape, strict=True):
        name, at = _axis_name(spelt), len(axes)
        if pick:
            if not (pick.isdecimal() and int(pick) < length):
                raise InvalidInputError(
                    f"--axes: expected {spelt}=0 to {length - 1}, got {pick!r}."
                )
            values = values[(slice(None),) * at + (int(pick),)]
            report.notes.append(f"{spelt} {pick} of {length}")
        elif name not in _KNOWN or name in axes:
            raise InvalidInputError(
                f"--axes: expected each of {', '.join(_KNOWN)} at most once, got {spelt!r}. Of any "
                f"other axis pick one entry, as in {spelt or 'beam'}=0."
            )
        elif name == "re-im":
            if length != 2 or values.dtype.kind == "c":
                raise InvalidInputError(f"--axes: re-im needs 2 real values, got {length}.")
            values = values.take(0, at) + 1j * values.take(1, at)
        else:
            axes.append(name)
    if not axes:
        raise InvalidInputError("--axes: expected a user or a subcarrier axis to be left.")
    return np.asarray(values), axes
