"""What the reader is told, and what its steps hand on."""

import math
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from mcnoma import InvalidInputError

MOST_VALUES = 2**26
AXES = "slot", "user", "subcarrier"  # of a log

Layout = Literal["users-by-subcarriers", "subcarriers-by-users"]
Decimal = Literal["point", "comma"]
Dates = Literal["day-first", "month-first"]
Values = Literal[
    "gain", "amplitude", "path-loss", "re-im", "coefficient",
    "cqi-64qam", "cqi-256qam", "cqi-64qam-low-se",
]  # fmt: skip
TimeUnit = Literal["s", "ms", "us", "ns"]


@dataclass(frozen=True)
class Reading:
    """What settles an ambiguous file. Each field is also a flag."""

    db: bool = False
    values: Values | None = None
    sinr_at_dbm: float | None = None
    key: str | None = None
    axes: str | Sequence[str] | None = None
    layout: Layout | None = None
    slots_last: bool = False
    columns: str | Mapping[str, str] | None = None
    decimal: Decimal | None = None
    header: bool | None = None
    row_labels: bool | None = None
    missing_as_blocked: bool = False
    subcarriers: int | None = None
    where: str | Sequence[str] | Mapping[str, object] | None = None
    slot_s: float | None = None
    dates: Dates | None = None
    encoding: str | None = None
    time_unit: TimeUnit | None = None
    stale_s: float | None = None


@dataclass
class Report:
    """What the reader tells of a file, gathered as it goes."""

    notes: list[str] = field(default_factory=list)  # what was passed over, or applied
    warnings: list[str] = field(default_factory=list)  # what may well be a misreading


@dataclass(frozen=True)
class Numbers:
    """A file's numbers, in its own order and units. A gap is NaN."""

    values: NDArray[Any]
    is_log: bool = False  # and so already [slots x] users x subcarriers
    rows_are: str | None = None  # "user" or "subcarrier", if the labels say
    row_labels: Sequence[str] = ()  # in a log, the users'
    column_labels: Sequence[str] = ()
    name: str = ""  # of the array, or of its first column


def check_size(shape: Sequence[int]) -> None:
    if math.prod(shape) > MOST_VALUES:
        raise InvalidInputError(
            f"expected at most {MOST_VALUES} values, got shape {tuple(shape)}. Split it."
        )


def listed(items: Iterable[str], most: int = 6) -> str:
    items = list(items)
    most += len(items) == most + 1
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if items[most:] else "")


def flag(**roles: str) -> str:
    return "--columns " + shlex.quote(",".join(f"{role}={name}" for role, name in roles.items()))
