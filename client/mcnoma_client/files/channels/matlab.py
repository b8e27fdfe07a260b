"""MATLAB's files up to v7. SciPy gets one variable at a time, as it cannot list past a string."""

import functools
import io
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

from mcnoma import InvalidInputError
from mcnoma_client.files.channels.arrays import (
    DEEPEST,
    MATLAB_NUMBERS,
    MOST_ARRAYS,
    SPARSE,
    Stored,
    choose,
    damage_as_bad_input,
    unreadable,
)
from mcnoma_client.files.channels.reading import MOST_VALUES, Numbers, Reading, Report

_HEADER_BYTES, _TAG_BYTES, _GLANCE_BYTES = 128, 8, 4096
_COMPRESSED = 15
_MOST_NESTED_BYTES = 4 * MOST_VALUES  # a struct or cell must be loaded to be listed


class _Variable(NamedTuple):
    """Where one is in the file."""

    start: int
    size: int
    compressed: bool


def _variables(file: BinaryIO, header: bytes) -> Iterator[_Variable]:
    order: Any = "little" if header.endswith(b"IM") else "big"
    start, end = _HEADER_BYTES, file.seek(0, io.SEEK_END)
    while start < end:
        file.seek(start)
        kind, size = (int.from_bytes(file.read(4), order) for _ in range(2))
        if not size or start + _TAG_BYTES + size > end:
            raise ValueError("a variable runs past the end")
        yield _Variable(start, _TAG_BYTES + size, kind == _COMPRESSED)
        start += _TAG_BYTES + size


class _Workspace:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._header = file, file.read(_HEADER_BYTES)
        self._room_bytes = _MOST_NESTED_BYTES
        self.objects = 0

    def arrays(self, key: str | None) -> Iterator[tuple[str, Stored]]:
        for variable in _variables(self._file, self._header):
            try:
                ((name, shape, kind),) = scipy.io.whosmat(self._alone(variable, _GLANCE_BYTES))
            except TypeError:  # how SciPy meets a string, a table or a datetime
                self.objects += 1
                continue
            if kind in MATLAB_NUMBERS and not name.startswith("__"):
                most_bytes = 16 * math.prod(shape) + _GLANCE_BYTES
                yield name, Stored(shape, functools.partial(self._load, variable, name, most_bytes))
            elif kind == "sparse":
                yield name, SPARSE
            elif kind in ("struct", "cell") and (key is None or name in re.split(r"\W", key)):
                yield from self._nested(variable, name, shape)

    def _nested(
        self, variable: _Variable, name: str, shape: tuple[int, ...]
    ) -> Iterator[tuple[str, Stored]]:
        size = self._unpacked_bytes(variable, self._room_bytes)
        if size > self._room_bytes or math.prod(shape) > MOST_ARRAYS:
            yield name, unreadable(f"{name!r} is too large to unpack. Save its channel alone.")
        else:
            self._room_bytes -= size
            yield from _inside(name, scipy.io.loadmat(self._alone(variable, variable.size))[name])

    def _load(self, variable: _Variable, name: str, most_bytes: int) -> Any:
        if self._unpacked_bytes(variable, most_bytes) > most_bytes:
            raise InvalidInputError(f"is damaged: {name!r} unpacks to more than its shape holds.")
        return scipy.io.loadmat(self._alone(variable, variable.size))[name]

    def _alone(self, variable: _Variable, most_bytes: int) -> BinaryIO:
        """A file that holds only the start of ``variable``."""
        self._file.seek(variable.start)
        return io.BytesIO(self._header + self._file.read(min(variable.size, most_bytes)))

    def _unpacked_bytes(self, variable: _Variable, most_bytes: int) -> int:
        """Counted until they pass ``most_bytes``, without being kept."""
        if not variable.compressed:
            return variable.size
        self._file.seek(variable.start + _TAG_BYTES)
        unpacker, count = zlib.decompressobj(), 0
        while count <= most_bytes and not unpacker.eof and (piece := self._file.read(2**14)):
            count += len(unpacker.decompress(piece))
        return count


def _inside(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
    """Fields by name, and the elements of a cell or struct array by number, from 1."""
    if scipy.sparse.issparse(value):
        yield name, SPARSE
    elif type(value) is not np.ndarray or name.count("/") > DEEPEST:
        return
    elif value.dtype.kind in "fiuc":
        yield name, Stored(value.shape, lambda: value)
    elif value.dtype.names or value.dtype.kind == "O":
        for number, element in enumerate(value.ravel("F"), 1):
            if not value.dtype.names:
                yield from _inside(f"{name}/{number}", element)
            for field in value.dtype.names or ():
                place = name if value.size == 1 else f"{name}/{number}"
                yield from _inside(f"{place}/{field}", element[field])


def read_mat(path: Path, reading: Reading, report: Report) -> Numbers:
    with damage_as_bad_input("MATLAB"), path.open("rb") as file:
        workspace = _Workspace(file)
        arrays = dict(workspace.arrays(reading.key))
        if reading.key is not None and reading.key not in arrays:  # list all, for the message
            file.seek(0)
            arrays = dict(_Workspace(file).arrays(None))
        if workspace.objects:
            if not arrays:
                raise InvalidInputError(
                    "holds only MATLAB strings, tables or other objects. Save table2array of a "
                    "table, or use writetable."
                )
            report.notes.append(f"strings, tables and objects not read: {workspace.objects}")
        return choose(arrays, reading, report)
