"""A log's rows, in any order, sorted into slots x users x subcarriers."""

import itertools
import math
import shlex
from array import array
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.axes import in_order
from mcnoma_client.files.channels.cells import Row, is_integer
from mcnoma_client.files.channels.columns import Columns
from mcnoma_client.files.channels.holding import Users, held
from mcnoma_client.files.channels.keys import Axis, OtherCells
from mcnoma_client.files.channels.layout import Table
from mcnoma_client.files.channels.reading import AXES, MOST_VALUES, Numbers, Reading, Report
from mcnoma_client.files.channels.slots import Slots, find_slots


def pivot(
    table: Table,
    columns: Columns,
    keys: dict[str, list[int]],
    across: str | None,
    values_of: Callable[[Row], list[Any]],
    reading: Reading,
    report: Report,
) -> Numbers:
    """``across`` is the axis that a row's several values lie along."""
    if len(columns.channel) > 1 and across is None:
        across = "subcarrier"
    if across in keys:
        raise InvalidInputError(
            "--columns: with a user and a subcarrier, expected one value a row."
        )
    axes = [Axis(name, keys[name]) for name in AXES if name in keys]
    lines, real, imaginary = array("q"), array("d"), array("d")
    other_cells = OtherCells(table, keys)
    for row in itertools.chain(table.body, table.rest):
        if table.elsewhere:
            other_cells.gather()
        for value in values_of(row):
            real.append(value.real)
            imaginary.append(value.imag)
        for axis in axes:
            axis.add(row)
        lines.append(row.line)
    places, is_timed = [axis.places() for axis in axes if axis.name != "slot"], False
    if "slot" in keys:
        by_user = places[0] if "user" in keys else np.zeros(len(lines), np.intp)
        slots = find_slots(axes[0].keys(table), by_user, reading, report)
        axes[0].labels, places = slots.labels, [slots.by_row, *places]
        is_timed = (names.role(table.title(keys["slot"][-1])) or ("",))[0] == "time"
    shape, width = [len(axis.labels) for axis in axes], len(columns.channel)
    if math.prod(shape) * width > MOST_VALUES:
        sizes = " x ".join(f"{len(axis.labels)} {axis.name}s" for axis in axes)
        raise InvalidInputError(
            f"{len(lines)} rows would make {sizes}, which is over {MOST_VALUES} values. If each "
            "row has a time of its own, group them with --slot-s, or lengthen that."
        )
    flat = np.ravel_multi_index(places, shape)
    found = (
        np.asarray(real) + 1j * np.asarray(imaginary)
        if any(imaginary) or columns.imaginary
        else np.asarray(real)
    ).reshape(-1, width)
    if reading.slot_s is None:
        _check_links(axes, flat, lines, reading.missing_as_blocked, is_timed, report)
        values = np.full((math.prod(shape), width), np.nan, found.dtype)
        values[flat] = found
    else:
        order = np.argsort(slots.moment, kind="stable")
        users = _users(axes, lines, slots, other_cells, reading)
        links = math.prod(shape) // users.last_elsewhere.size
        values = held(found[order], flat[order], users, links, reading, report)
    sizes_by_axis = {axis.name: len(axis.labels) for axis in axes}
    if across is not None:
        sizes_by_axis[across] = width
    values = in_order(values.reshape(*sizes_by_axis.values()), list(sizes_by_axis), AXES)
    values = values if len(values) > 1 else values[0]

    _describe(table, columns, keys, axes, report)
    heads = [table.title(i) for i in columns.channel]
    labels = next((a.labels for a in axes if a.name == "user"), heads if across == "user" else [])
    return Numbers(values, is_log=True, row_labels=labels, name=heads[0])


def _users(
    axes: list[Axis],
    lines: Sequence[int],
    slots: Slots,
    other_cells: OtherCells,
    reading: Reading,
) -> Users:
    user = next((axis for axis in axes if axis.name == "user"), None)
    if user is None:
        return Users([], np.full((len(slots.labels), 1), -1))
    last_elsewhere = np.full((len(slots.labels), len(user.labels)), -1)
    slot, k = other_cells.sightings(axes[0], user, lines, slots, reading)
    inside = (slot >= 0) & (slot < len(slots.labels))
    last_elsewhere[slot[inside], k[inside]] = slot[inside]
    return Users(user.labels, np.maximum.accumulate(last_elsewhere))


def _check_links(
    axes: list[Axis],
    flat: NDArray[Any],
    lines: "array[int]",
    may_miss: bool,
    is_timed: bool,
    report: Report,
) -> None:
    shape = [len(axis.labels) for axis in axes]

    def link(place: int) -> str:
        indices = zip(axes, np.unravel_index(place, shape), strict=True)
        return " ".join(f"{axis.name} {axis.labels[int(i)]:.40}" for axis, i in indices)

    rows_for = np.bincount(flat, minlength=math.prod(shape))
    if len(repeated := np.flatnonzero(rows_for > 1)):
        first, second = (lines[i] for i in np.flatnonzero(flat == repeated[0])[:2])
        raise InvalidInputError(
            f"{link(repeated[0])} is on lines {first} and {second} (repeated links: "
            f"{len(repeated)}). Name the column that tells them apart, as in --columns slot=NAME, "
            "subcarrier=NAME or user=cell+rnti, or keep some rows with --where COLUMN=VALUE."
            + " To take the last report of each slot, pass --slot-s."
            * is_timed
        )
    if len(missing := np.flatnonzero(rows_for == 0)):
        some = "; ".join(map(link, missing[:3])) + f" and {len(missing) - 3} more" * (
            len(missing) > 3
        )
        hold = "Give the slot's length with --slot-s, which holds each user's last report."
        # So many gaps mean that each row has its own time, and not that links are blocked.
        is_staggered = is_timed and len(missing) >= 0.4 * len(rows_for)
        if is_staggered and may_miss:
            report.warnings.append(f"Most links are blocked, as their times differ. {hold}")
        elif is_staggered:
            raise InvalidInputError(
                f"its users report at different times: no row for {some}. {hold}"
            )
        elif not may_miss:
            raise InvalidInputError(
                f"no row for {some}. If those are blocked links, pass --missing-as-blocked."
                + " If they only lack a new report, pass --slot-s." * is_timed
            )
        report.notes.append(f"blocked for want of a row: {some}")


def _describe(
    table: Table, columns: Columns, keys: dict[str, list[int]], axes: list[Axis], report: Report
) -> None:
    roles = [f"{a.name} {'+'.join(map(table.title, keys[a.name]))!r}" for a in axes]
    ends = dict.fromkeys(repr(table.title(columns.channel[i])) for i in (0, -1))
    report.notes.append(f"a log of {' to '.join(ends)} by {' and '.join(roles)}")
    for axis in axes:
        if axis.name == "subcarrier" and all(map(is_integer, axis.labels)):
            numbers = [int(label.replace("−", "-")) for label in axis.labels]
            steps = np.diff(np.array(numbers, float))
            if len(set(steps)) > 1:
                report.warnings.append(
                    f"No row at all has a subcarrier between {numbers[(at := steps.argmax())]} and "
                    f"{numbers[at + 1]}. The answer numbers those that are there from 0."
                )
    for i in columns.labels:
        if names.is_cell(table.title(i)) and len(set(table.column(i))) > 1:
            one = shlex.quote(f"{table.title(i)}={table.column(i)[0]}")
            report.warnings.append(
                f"{table.title(i)!r} names several cells, but all their users are scheduled as one "
                f"cell's. Keep one, as in --where {one}."
            )
