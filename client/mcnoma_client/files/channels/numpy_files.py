"""NumPy's files. Nothing is unpickled."""

import functools
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mcnoma_client.files.channels.arrays import Stored, choose, damage_as_bad_input
from mcnoma_client.files.channels.reading import Numbers, Reading, Report


def _shape(file: IO[bytes]) -> tuple[int, ...] | None:
    """The shape of an array of numbers; None for any other."""
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return tuple(shape) if dtype.kind in "fiuc" else None


def read_npy(path: Path, reading: Reading, report: Report) -> Numbers:
    with damage_as_bad_input(".npy"), path.open("rb") as file:
        stored = Stored(_shape(file), lambda: np.load(path, mmap_mode="r", allow_pickle=False))
        return choose(
            {} if stored.shape is None else {"": stored}, replace(reading, key=None), report
        )


def read_npz(path: Path, reading: Reading, report: Report) -> Numbers:
    def load(member: str) -> NDArray[Any]:
        with archive.open(member) as file:
            return npy.read_array(file, allow_pickle=False)

    with damage_as_bad_input(".npz"), zipfile.ZipFile(path) as archive:
        arrays = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    if (shape := _shape(file)) is not None:
                        arrays[member[:-4]] = Stored(shape, functools.partial(load, member))
        return choose(arrays, reading, report)
