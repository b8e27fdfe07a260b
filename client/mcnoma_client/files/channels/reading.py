"""What the reader is told, and what its steps hand on."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma.arrays import Indices

MOST_VALUES = 2**26
AXES = "slot", "user", "subcarrier"  # of a log

Layout = Literal["users-by-subcarriers", "subcarriers-by-users"]
Decimal = Literal["point", "comma"]
Dates = Literal["day-first", "month-first"]
Values = Literal[
    "gain", "amplitude", "path-loss", "re-im", "coefficient",
    "cqi-64qam", "cqi-256qam", "cqi-64qam-low-se",
]  # fmt: skip
TimeUnit = Literal["s", "ms", "us", "ns", "days"]
Pairs = tuple[tuple[str, str], ...]


class Playback(NamedTuple):
    """What an emulation needs of a file."""

    slot_s: float
    slots: int


@dataclass(frozen=True)
class Reading:
    """What settles an ambiguous file. Each field but the last is also a flag."""

    db: bool = False
    values: Values | None = None
    sinr_at_dbm: float | None = None
    key: str | None = None
    axes: str | None = None
    layout: Layout | None = None
    slots_last: bool = False
    columns: Pairs = ()  # of a role and its columns
    decimal: Decimal | None = None
    header: bool | None = None
    row_labels: bool | None = None
    missing_as_blocked: bool = False
    subcarriers: int | None = None
    where: Pairs = ()  # of a column and its value
    slot_s: float | None = None
    dates: Dates | None = None
    encoding: str | None = None
    time_unit: TimeUnit | None = None
    stale_s: float | None = None
    missing_mark: tuple[str, ...] = ()
    playback: Playback | None = None

    @property
    def is_cqi(self) -> bool:
        return (self.values or "").startswith("cqi")


def as_given(*arguments: Any) -> Reading:
    """From the flags or arguments in the fields' order, in any of the forms that users may give."""
    given = dict(zip((spec.name for spec in fields(Reading)), arguments, strict=False))
    axes, marks = given["axes"], given["missing_mark"]
    marks = [] if marks is None else marks if isinstance(marks, list | tuple) else [marks]
    given["axes"] = axes if axes is None or isinstance(axes, str) else ",".join(axes)
    given["missing_mark"] = tuple(map(str, marks))
    for name, split in ("columns", str.partition), ("where", str.rpartition):
        if isinstance(value := given[name] or (), Mapping):
            pairs = list(value.items())
        else:
            texts = [value] if isinstance(value, str) else value
            parts = (part for text in texts for part in re.split(r",(?=[^,]*=)", text))
            pairs = [split(part, "=")[::2] for part in parts]
        given[name] = tuple((str(left).strip(), str(right).strip()) for left, right in pairs)
    return Reading(**given)


class Choice:
    """Changes to a reading that are right if ``condition`` holds. Tuples add to those there."""

    def __init__(self, condition: str, **changes: Any) -> None:
        self.condition, self._changes = condition, changes

    def applied_to(self, reading: Reading) -> Reading:
        changes = dict(self._changes)
        if roles := changes.get("columns"):
            changes["columns"] = tuple((dict(reading.columns) | roles).items())
        for name in "where", "missing_mark":
            if changes.get(name):
                changes[name] = getattr(reading, name) + changes[name]
        return replace(reading, **changes)

    def undoes(self, reading: Reading, start: Reading) -> bool:
        """Whether it replaces a value that ``reading`` has gained since ``start``."""
        return any(
            getattr(reading, name) not in (value, getattr(start, name))
            for name, value in self._changes.items()
            if not isinstance(value, tuple | dict)
        )


BLOCKED = Choice("a gap is a blocked link", missing_as_blocked=True)


class Doubt(InvalidInputError):
    """A question. Its cause gives no advice: that comes from the choices, once they are tried."""

    def __init__(self, cause: str, *choices: Choice) -> None:
        super().__init__(cause)
        self.cause, self.choices = cause, choices


@dataclass
class Report:
    """What the reader tells of a file, gathered as it goes."""

    notes: list[str] = field(default_factory=list)  # what was passed over, or applied
    doubts: list[Doubt] = field(default_factory=list)  # what may well be a misreading
    is_trial: bool = False

    def warn(self, cause: str, *choices: Choice) -> None:
        self.doubts.append(Doubt(cause, *choices))

    def guess(self, cause: str, *choices: Choice) -> None:
        """Warn of what is taken for granted. Advice must not rest on that, so a trial asks."""
        if self.is_trial:
            raise Doubt(cause, *choices)
        self.warn(cause, *choices)


@dataclass(frozen=True)
class Numbers:
    """A file's numbers, in its own order and units. A gap is NaN."""

    values: NDArray[Any]
    is_log: bool = False  # and so already [slots x] users x subcarriers
    rows_are: str | None = None  # "user" or "subcarrier", if the labels say
    row_labels: Sequence[str] = ()  # in a log, the users'
    column_labels: Sequence[str] = ()
    name: str = ""  # of the array, or of its first column
    held_slots: Indices | None = None  # for how many slots each entry of the first axis holds


def check_size(shape: Sequence[int]) -> None:
    if math.prod(shape) > MOST_VALUES:
        raise InvalidInputError(
            f"expected at most {MOST_VALUES} values, got shape {tuple(shape)}. Split it."
        )


def listed(items: Iterable[str], most: int = 6) -> str:
    items = list(items)
    if len(items) <= most + 1:
        return ", ".join(items)
    return f"{', '.join(items[:most])} and {len(items) - most} more"
