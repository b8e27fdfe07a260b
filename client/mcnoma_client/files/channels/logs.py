"""A log's rows, in any order, sorted into slots x users x subcarriers."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma.arrays import Indices
from mcnoma_client.files.channels import mixtures, names
from mcnoma_client.files.channels.axes import in_order
from mcnoma_client.files.channels.cells import is_formula_error, is_gap, is_integer, sort_key
from mcnoma_client.files.channels.columns import Columns
from mcnoma_client.files.channels.holding import Reports, Sightings, held
from mcnoma_client.files.channels.keys import playing
from mcnoma_client.files.channels.mixtures import ONE_USER, Log
from mcnoma_client.files.channels.reading import (
    AXES,
    BLOCKED,
    MOST_VALUES,
    Choice,
    Doubt,
    Numbers,
    Reading,
    Report,
)
from mcnoma_client.files.channels.rows import Rows, is_direction, keep_one
from mcnoma_client.files.channels.slots import Slots, find_slots
from mcnoma_client.files.channels.table import (
    Keys,
    Table,
    are_distinct,
    groups,
    keys_of,
    steps,
    turns,
)

_BY_ROWS = Choice("each user's rows are successive slots", columns={"slot": "rows"})
_REPORTS_A_VISIT = 10  # to another cell, at the least, where no name says that it is a cell


class _Axis(NamedTuple):
    by_row: Indices
    labels: Sequence[Any]


def pivot(
    rows: Rows, columns: Columns, found: NDArray[Any], reading: Reading, report: Report
) -> Numbers:
    """``found`` is rows x the channel's columns, which lie along the axis that no key has."""
    table, keys, width = rows.kept, columns.keys, found.shape[1]
    across = names.numbers_axis(columns.channel[0].name)
    across = across or ("user" if "subcarrier" in keys and "user" not in keys else "subcarrier")
    if width > 1 and across in keys:
        raise InvalidInputError("with a user and a subcarrier, expected one value a row.")
    user, subcarrier = (_axis(table, columns, name) for name in ("user", "subcarrier"))
    link = user.by_row * len(subcarrier.labels) + subcarrier.by_row
    if "slot" in keys:
        slots = find_slots(_keys(table, columns, "slot"), user.by_row, reading, report)
    else:
        turn = turns(link) if "slot" in columns.stated else np.zeros_like(link)
        slots = Slots(turn, range(turn.max() + 1), turn)
    keyed = {each for some in keys.values() for each in some}
    log = Log(columns, [c for c in columns.labels if c not in keyed], link, slots, found[:, 0].real)
    axes = {"slot": _Axis(slots.by_row, slots.labels), "user": user, "subcarrier": subcarrier}
    shape, held_slots = [len(axis.labels) for axis in axes.values()], None
    _check_repeats(log, axes, table.lines, reading)
    mixtures.check_not_mixed(log, reading, report)
    if reading.slot_s is None:
        _check_missing(log, axes, reading, report)
        values = np.full((shape[0], shape[1] * shape[2], width), np.nan, found.dtype)
        values[slots.by_row, link] = found
    else:
        order = np.argsort(slots.moment, kind="stable")
        labels = user.labels if "user" in keys else []
        reports = Reports(found[order], slots.by_row[order], link[order], shape, labels)
        elsewhere = _sightings(rows, columns, user, slots, reading)
        values, held_slots = held(reports, elsewhere, _one_user(log, user), reading, report)
    sizes = dict(zip(AXES, (len(values), *shape[1:]), strict=True))
    if width > 1:
        sizes = {axis: size for axis, size in sizes.items() if axis != across} | {across: width}
    values = in_order(values.reshape(*sizes.values()), list(sizes), AXES)

    _describe(log, subcarrier, report)
    heads = [each.title for each in columns.channel]
    heads_are_users = across == "user" and (width > 1 or names.numbers_axis(heads[0]))
    labels = user.labels if "user" in keys else heads if heads_are_users else []
    values, held_slots = (values, held_slots) if shape[0] > 1 else (values[0], None)
    return Numbers(values, is_log=True, row_labels=labels, name=heads[0], held_slots=held_slots)


def _keys(table: Table, columns: Columns, axis: str) -> Keys:
    keys = keys_of(columns.keys[axis])
    for number, key in enumerate(keys.distinct):
        if any(map(is_gap, key)) or any(map(is_formula_error, key)):
            line = table.lines[(keys.by_row == number).argmax()]
            raise InvalidInputError(f"line {line}: its {axis} is missing.")
    return keys


def _axis(table: Table, columns: Columns, name: str) -> _Axis:
    if name not in columns.keys:
        return _Axis(np.zeros_like(table.lines), [""])
    keys = _keys(table, columns, name)
    order = sorted(range(len(keys.distinct)), key=lambda i: tuple(map(sort_key, keys.distinct[i])))
    return _Axis(np.argsort(order)[keys.by_row], ["/".join(keys.distinct[i]) for i in order])


def _place(axes: dict[str, _Axis], indices: Sequence[Any]) -> str:
    named = zip(axes.items(), indices, strict=True)
    shown = [
        (name, axis.labels[i]) for (name, axis), i in named if axis.labels not in ([""], range(1))
    ]
    return " ".join(f"{name} {label!s:.40}" for name, label in shown) or "its one link"


def _held_over_slots(log: Log, reading: Reading, condition: str) -> list[Choice]:
    """The choice of ``--slot-s``, if the log has times: the emulator's, or the usual interval."""
    if log.slots.seconds is None:
        return []
    gaps_s = abs(steps(log.slots.seconds, log.link))
    usual_s = np.median(gaps_s[gaps_s > 0]) if gaps_s.any() else 2 * log.slots.seconds.max() or 1
    slot_s = reading.playback.slot_s if reading.playback else float(f"{usual_s:.1g}")
    return [Choice(f"{condition}, in slots of {slot_s:g} s", slot_s=slot_s)]


def _one_user(log: Log, user: _Axis) -> list[Choice]:
    """A phone that takes a new RNTI looks like users who follow one another."""
    in_time = user.by_row[np.argsort(log.slots.moment, kind="stable")]
    in_turn = 0 < np.count_nonzero(np.diff(in_time)) < len(user.labels) < len(in_time)
    return [ONE_USER] if in_turn and "user" not in log.columns.stated else []


def _check_repeats(log: Log, axes: dict[str, _Axis], lines: Indices, reading: Reading) -> None:
    if are_distinct(log.link, log.slots.moment):
        return
    found = mixtures.splitters(log, reading)
    if reading.slot_s is not None and not found:
        return
    choices = list(mixtures.roles_for(found, log, reading))
    if "slot" not in log.columns.keys:
        choices += [_BY_ROWS, Choice("each row is another user or subcarrier", row_labels=True)]
    elif not found:
        choices += _held_over_slots(log, reading, "the last report counts") or [_BY_ROWS]
    place = groups(log.link, log.slots.moment)
    first, second = np.flatnonzero(place == place[turns(place).astype(bool).argmax()])[:2]
    raise Doubt(
        f"{_place(axes, [axis.by_row[first] for axis in axes.values()])} is on lines "
        f"{lines[first]} and {lines[second]}"
        + (f", which {' and '.join(map(str, found[0]))} can tell apart." if found else "."),
        *choices,
    )


def _check_missing(log: Log, axes: dict[str, _Axis], reading: Reading, report: Report) -> None:
    shape, rows = [len(axis.labels) for axis in axes.values()], len(log.link)
    hold = _held_over_slots(log, reading, "each report holds until the next")
    if math.prod(shape) * len(log.columns.channel) > MOST_VALUES:
        sizes = " x ".join(f"{len(axis.labels)} {name}s" for name, axis in axes.items())
        raise Doubt(f"{rows} rows would make {sizes}, which is over {MOST_VALUES} values.", *hold)
    is_missing = np.ones(shape, bool)
    is_missing[tuple(axis.by_row for axis in axes.values())] = False
    if count := math.prod(shape) - rows:
        firsts = zip(*np.unravel_index(np.flatnonzero(is_missing)[:3], shape), strict=True)
        some = "; ".join(_place(axes, each) for each in firsts)
        some += f" and {count - 3} more" if count > 3 else ""
        # So many gaps mean that each row has its own time, and not that links are blocked.
        is_staggered = bool(hold) and count >= 0.4 * math.prod(shape)
        one_user = _one_user(log, axes["user"])
        if is_staggered and reading.missing_as_blocked:
            report.warn("Most links are blocked, as their times differ.", *hold)
        elif is_staggered:
            raise Doubt(
                f"its users report at different times: no row for {some}.", *hold, *one_user
            )
        elif not reading.missing_as_blocked:
            raise Doubt(f"no row for {some}.", BLOCKED, *hold, *one_user)
        report.notes.append(f"blocked for want of a row: {some}")
    if reading.playback and log.slots.seconds is not None:
        step_s = log.slots.seconds.max() / max(1, shape[0] - 1)
        if step_s > 2 * reading.playback.slot_s and not log.columns.keys["slot"][0].is_whole:
            report.warn(f"Its stamps are {step_s:.2g} s apart, but each is a slot here.", *hold)


def _sightings(
    rows: Rows, columns: Columns, user: _Axis, slots: Slots, reading: Reading
) -> Sightings:
    """The slots and users of the rows that ``--where`` left out as being in another cell."""
    found, ids, if_others = [np.zeros((2, 0), np.intp)], columns.keys.get("user", []), []
    # Each cell gives out RNTIs for itself, so the same one elsewhere is somebody else.
    is_global = bool(ids) and all("rnti" not in names.role_word(each.name) for each in ids)
    for column, is_out in rows.left_out.items():
        if not is_global or is_direction(column):
            continue
        ours = {label: k for k, label in enumerate(user.labels)}
        named = keys_of(rows.whole.same(ids))
        users = np.array([ours.get("/".join(key), -1) for key in named.distinct])[named.by_row]
        times = keys_of(rows.whole.same(columns.keys["slot"]))
        has_time = np.array([not any(map(is_gap, key)) for key in times.distinct])[times.by_row]
        # Clocks may wrap, so this cell's rows and those are timed together, in the file's order.
        is_here = np.isin(rows.whole.lines, rows.kept.lines)
        both = is_here | (is_out & has_time & (users >= 0))
        used, by_row = np.unique(times.by_row[both], return_inverse=True)
        times = Keys(times.titles, [times.distinct[i] for i in used], by_row)
        users, is_away = users[both], ~is_here[both]
        try:
            timed = find_slots(times, users, reading, Report())
        except Doubt:  # of rows that were not asked for
            continue
        order = np.argsort(timed.moment, kind="stable")
        moves = np.count_nonzero(steps(is_away[order], users[order]))
        stays = moves <= max(len(set(users[is_away])), 2 * is_away.sum() / _REPORTS_A_VISIT)
        if names.is_cell(column.name) or (stays and names.says_nothing(column.name)):
            slot = timed.by_row - timed.by_row[~is_away][0] + slots.by_row[0]
            is_seen = is_away & (slot >= 0) & (slot < len(slots.labels))
            found.append(np.array([slot, users])[:, is_seen])
            if_others.append(playing(user=[column, *ids]))
    slot, k = np.hstack(found)
    return Sightings(slot, k, if_others)


def _describe(log: Log, subcarrier: _Axis, report: Report) -> None:
    keys, channel = log.columns.keys, log.columns.channel
    roles = [f"{a} {'+'.join(c.title for c in keys[a])!r}" for a in AXES if a in keys]
    ends = dict.fromkeys(repr(channel[i].title) for i in (0, -1))
    report.notes.append(f"a log of {' to '.join(ends)} by {' and '.join(roles) or 'row'}")
    if all(map(is_integer, subcarrier.labels)):
        numbers = [int(label.replace("−", "-")) for label in subcarrier.labels]
        if len(set(gaps := np.diff(np.array(numbers, float)))) > 1:
            report.warn(
                f"No row at all has a subcarrier between {numbers[(at := gaps.argmax())]} and "
                f"{numbers[at + 1]}. The answer numbers those that are there from 0."
            )
    for each in log.spare:
        if names.is_cell(each.name) and each.count > 1:
            cause = f"{each} names several cells, but all their users are scheduled as one cell's."
            report.warn(cause, *keep_one(each))
