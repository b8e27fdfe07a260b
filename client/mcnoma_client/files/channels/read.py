"""One reader for every channel file, shared by ``allocate`` and the emulator's replay."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma.validate import MAX_SUBCARRIERS, MAX_USERS, check_shape
from mcnoma_client.files.channels import arrays, tables

Layout = Literal["users-by-subcarriers", "subcarriers-by-users"]

_BINARY_SUFFIXES = {".npy", ".npz", ".mat"}
# With this many times more rows than columns, a file is more likely transposed than not.
_SUSPICIOUS_RATIO, _SUSPICIOUS_ROWS = 4, 32


@dataclass(frozen=True)
class Reading:
    """What settles an ambiguous file. Each field is also a flag."""

    key: str | None = None
    layout: Layout | None = None
    slots_last: bool = False
    decimal: Literal["point", "comma"] | None = None
    header: bool | None = None
    row_labels: bool | None = None
    missing: float | None = None  # stands in for empty cells


@dataclass(frozen=True)
class Channels:
    values: NDArray[Any]  # slots x users x subcarriers, real or complex
    many: bool  # the file has a slot axis
    description: str


def read_channels(path: Path, reading: Reading) -> Channels:
    try:
        return _read(path, reading)
    except OSError as error:
        raise InvalidInputError(f"{path}: cannot be read: {error.strerror or error}.") from None
    except InvalidInputError as error:
        raise InvalidInputError(f"{path}: {error}") from None


def _read(path: Path, reading: Reading) -> Channels:
    with path.open("rb") as file:
        start = file.read(128)
    if (load := arrays.loader(start)) is not None:
        values, notes, rows = *load(path, reading.key), None
    elif path.suffix.lower() in _BINARY_SUFFIXES:
        raise InvalidInputError(
            f"is not a {path.suffix.lower()} file that can be read. Save it with numpy.save, or "
            "with MATLAB's save -v7 or -v7.3."
        )
    else:
        values, notes, rows = tables.read_table(
            path, reading.decimal, reading.header, reading.row_labels, reading.missing
        )
    if reading.missing is not None:
        values = np.where(np.isnan(values), reading.missing, values)

    many = values.ndim == 3
    values = np.moveaxis(values, 2, 0) if many and reading.slots_last else values
    values = values if many else values[None]
    if reading.layout == "subcarriers-by-users":
        values = values.swapaxes(1, 2)
    elif reading.layout is None:
        _check_orientation(values.shape, many and not reading.slots_last, rows)
    slots, users, subcarriers = values.shape
    check_shape(users, subcarriers)
    counts = [(slots, "slot")] * many + [(users, "user"), (subcarriers, "subcarrier")]
    size = " x ".join(f"{count} {noun}{'s' * (count > 1)}" for count, noun in counts)
    kind = "complex" if values.dtype.kind == "c" else "real"
    return Channels(values, many, ", ".join([size, kind, *notes]))


def _check_orientation(shape: tuple[int, ...], slots_first: bool, rows_are: str | None) -> None:
    slots, rows, columns = shape
    hint = " If slots are the last axis, pass --slots-last." if slots_first else ""
    if rows_are == "users":
        return
    if rows_are == "subcarriers":
        reason = "its labels say that the users are the columns"
    elif rows > MAX_USERS or (rows >= _SUSPICIOUS_ROWS and rows >= _SUSPICIOUS_RATIO * columns):
        reason = f"it would be {rows} users on {columns} subcarriers"
    elif slots_first and columns > MAX_SUBCARRIERS:
        reason = f"it would be {slots} slots of {columns} subcarriers"
    else:
        return
    raise InvalidInputError(
        f"looks transposed: {reason}. Pass --layout subcarriers-by-users if it is, or --layout "
        f"users-by-subcarriers if it is not.{hint}"
    )
