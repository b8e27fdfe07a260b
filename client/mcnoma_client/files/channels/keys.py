"""A log's keys: the slot, user or subcarrier that each row is for."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma.arrays import Indices
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.cells import Row, is_gap, sort_key
from mcnoma_client.files.channels.layout import Table
from mcnoma_client.files.channels.reading import Reading, Report
from mcnoma_client.files.channels.slots import Keys, Slots, find_slots


class Axis:
    """The keys of one axis, and which of them each row has."""

    def __init__(self, name: str, columns: list[int]) -> None:
        self.name, self.columns = name, columns
        self._numbers: dict[tuple[str, ...], int] = {}
        self._by_row = array("i")
        self.labels: Sequence[Any] = []

    def add(self, row: Row) -> None:
        key = tuple([row.cells[i] for i in self.columns])
        if (number := self._numbers.get(key)) is None:
            if any(map(is_gap, key)):
                raise InvalidInputError(f"line {row.line}: its {self.name} is missing.")
            number = self._numbers[key] = len(self._numbers)
        self._by_row.append(number)

    def keys(self, table: Table) -> Keys:
        titles = [table.title(i) for i in self.columns]
        return Keys(titles, list(self._numbers), np.array(self._by_row, np.intp))

    def places(self) -> NDArray[np.int64]:
        """Each row's place along the axis, once ``labels`` are sorted."""
        keys = sorted(self._numbers, key=lambda key: tuple(map(sort_key, key)))
        self.labels = ["/".join(key) for key in keys]
        return np.argsort([self._numbers[key] for key in keys]).take(np.asarray(self._by_row))


class OtherCells:
    """When the rows that ``--where`` left out show this cell's users in another."""

    def __init__(self, table: Table, keys: dict[str, list[int]]) -> None:
        self._table, self._lines = table, array("q")
        self._slot, self._user = (Axis(name, keys.get(name, [])) for name in ("slot", "user"))
        # Each cell gives out RNTIs for itself, so the same one elsewhere is somebody else.
        words = [names.role_word(table.title(i)) for i in self._user.columns]
        self._knows_users = bool(words) and not {"rnti", "crnti"}.intersection(words)

    def gather(self) -> None:
        """Keeps the keys of the rows that the table has passed over so far."""
        for row in self._table.elsewhere if self._knows_users else ():
            if not any(is_gap(row.cell(i)) for i in self._slot.columns + self._user.columns):
                self._slot.add(row)
                self._user.add(row)
                self._lines.append(row.line)
        self._table.elsewhere.clear()

    def sightings(
        self, time: Axis, user: Axis, lines: Sequence[int], slots: Slots, reading: Reading
    ) -> tuple[Indices, Indices]:
        """Their slots and users, numbered as those of the cell's own rows, which are given."""
        self.gather()
        ours = {label: k for k, label in enumerate(user.labels)}
        names_seen, times_seen = self._user.keys(self._table), self._slot.keys(self._table)
        numbers = [ours.get("/".join(key), -1) for key in names_seen.distinct]
        users = np.array(numbers, np.intp)[names_seen.by_row]
        if not (is_ours := users >= 0).any():
            return users[is_ours], users[is_ours]
        # Clocks may wrap, so all these rows are timed together, in the file's order.
        times = time.keys(self._table)
        order = np.argsort([*lines, *np.asarray(self._lines)[is_ours]])
        by_row = np.concatenate([times.by_row, len(times.distinct) + times_seen.by_row[is_ours]])
        every = Keys(times.titles, times.distinct + times_seen.distinct, by_row[order])
        by_user = np.concatenate([user.places(), users[is_ours]])[order]
        slot = find_slots(every, by_user, reading, Report()).by_row[np.argsort(order)]
        return slot[len(lines) :] - slot[0] + slots.by_row[0], users[is_ours]
