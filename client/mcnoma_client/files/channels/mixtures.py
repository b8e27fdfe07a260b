"""Whether a log's rows are of more users, carriers or runs than its keys tell apart."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Indices
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.columns import Columns
from mcnoma_client.files.channels.keys import playing
from mcnoma_client.files.channels.reading import Choice, Doubt, Reading, Report
from mcnoma_client.files.channels.rows import keep_one
from mcnoma_client.files.channels.slots import Slots
from mcnoma_client.files.channels.table import Column, are_distinct, groups, steps, turns

_MOST_COLUMNS_TRIED, _MOST_OFFERED, _LEAST_STEPS = 8, 2, 4
ONE_USER = Choice("all rows are one user's", columns={"user": "none"})


class Log(NamedTuple):
    columns: Columns
    spare: list[Column]  # neither channel nor keys
    link: Indices  # each row's user and subcarrier, as one number
    slots: Slots
    first_value: Floats


def splitters(log: Log, reading: Reading) -> list[tuple[Column, ...]]:
    """The columns, or else the pairs of them, that tell apart the rows of one link and stamp.

    With ``--slot-s`` such rows may just be reports in a row, which many columns tell apart by
    chance. One that numbers carriers or antennas has hardly more values than a stamp has rows.
    """
    place = groups(log.link, log.slots.moment)
    sizes = np.bincount(place)
    tried = [c for c in log.spare if c.may_be_ids or c.rises or c.repeats]
    most = np.inf
    if reading.slot_s is not None:
        most, is_usual = 2 * sizes.max(), 2 * len(sizes) <= len(place)
        tried = [c for c in tried if is_usual or names.may_tell_apart(c.name)]
        tried = [c for c in tried if not names.is_counter(c.name)]
        is_many = len(sizes) >= _LEAST_STEPS  # a measure does not keep to the same few values
        tried = [
            c for c in tried if not names.quantity(c.name) or (is_many and c.count == sizes.min())
        ]
    tried = sorted((c for c in tried if 1 < c.count <= most), key=lambda each: each.count)
    for combinations in zip(tried), itertools.combinations(tried[:_MOST_COLUMNS_TRIED], 2):
        few = (each for each in combinations if np.prod([c.count for c in each]) <= most)
        if found := [each for each in few if are_distinct(place, *(c.codes for c in each))]:
            return sorted(found, key=lambda each: not names.may_tell_apart(each[0].name))
    return []


def roles_for(found: Sequence[tuple[Column, ...]], log: Log, reading: Reading) -> Iterator[Choice]:
    """What such a column may be. Of a pair, the second is the next question."""
    keys, taken = log.columns.keys, {*log.columns.keys, *log.columns.stated}
    for column in list(dict.fromkeys(each[0] for each in found))[:_MOST_OFFERED]:
        if "slot" not in taken:
            yield playing(slot=[column])
        if "user" not in taken and column.may_be_ids:
            yield playing(user=[column])
        if "subcarrier" not in taken and len(log.columns.channel) == 1 and not reading.subcarriers:
            yield playing(subcarrier=[column])
        if column.may_be_ids and ("slot" in taken or not column.rises):
            yield from keep_one(column)
        if "user" in keys and "slot" in taken and column.may_be_ids:
            yield playing(user=[column, *keys["user"]])
        if "slot" in keys:
            is_coarser = reading.slot_s is None and column.rises
            yield playing(slot=[column, *keys["slot"]] if is_coarser else [*keys["slot"], column])


def check_not_mixed(log: Log, reading: Reading, report: Report) -> None:
    """For rows that never share a stamp, and yet may be several users' or carriers'."""
    columns = log.columns
    if "user" in columns.stated:
        return
    suspects = [c for c in log.spare if names.may_tell_apart(c.name) and c.may_be_ids and c.repeats]
    has_users = "user" in columns.keys or bool(names.numbers_axis(columns.channel[0].name))
    is_full = len(log.link) == (log.link.max() + 1) * (log.slots.moment.max() + 1)
    if is_full and not has_users:  # every stamp has each subcarrier once, so it has one user
        suspects = [c for c in suspects if not steps(c.codes, log.slots.moment).any()]
    plain = [(each,) for each in suspects if _is_hidden_key(each, log, has_users)]
    if plain or (suspects and not has_users):
        found = plain or [(each,) for each in suspects]
        choices = list(roles_for(found, log, reading)) if plain else [playing(user=found[0])]
        users = "+".join(each.spec for each in columns.keys.get("user", ())) or "none"
        own = Choice(f"{found[0][0]} is only a label", columns={"user": users})
        cause = f"{found[0][0]} may tell apart {'carriers or runs' if has_users else 'users'}."
        if not plain:
            report.warn(f"All rows were taken as one user's, but {cause}", *choices)
        elif "slot" in columns.stated:
            report.guess(cause, *choices, own)
        else:
            raise Doubt(cause, *choices, own)


def _is_hidden_key(column: Column, log: Log, has_users: bool) -> bool:
    changes = steps(column.codes, log.link) != 0
    own = groups(log.link, column.codes)
    if not changes.any() or are_distinct(own):
        return False
    is_in_blocks = np.count_nonzero(np.diff(column.codes)) == column.count - 1
    goes_back = (steps(log.slots.moment, log.link) < 0).any()
    if is_in_blocks and goes_back and (steps(log.slots.moment, own) >= 0).all():
        return True  # the clock starts again with each of its values
    apart, together = (np.nansum(abs(steps(log.first_value, by))) for by in (own, log.link))
    explains, is_alone = 2 * apart < together, len(log.spare) == 1
    waits = steps(turns(log.link), own)
    is_cyclic = np.median(waits) > 1 and np.mean(waits == np.median(waits)) >= 0.8
    if has_users:
        is_no_chance = len(waits) >= max(_LEAST_STEPS, len(own) / 2)
        return bool(is_no_chance and is_cyclic and (explains or is_alone))
    # One phone's reports come at an even pace, whatever else changes from row to row.
    gaps = np.zeros(1) if log.slots.seconds is None else steps(log.slots.seconds, log.link)
    is_paced = np.mean(abs(gaps - np.median(gaps)) < np.median(gaps) / 4) >= 0.9
    takes_turns = changes.mean() >= 0.3 and np.mean(np.bincount(own) == 1) <= 0.34
    return bool(
        (explains and is_alone) or (takes_turns and (is_cyclic or explains or not is_paced))
    )
