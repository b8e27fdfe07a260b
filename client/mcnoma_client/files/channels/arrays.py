"""NumPy and MATLAB files. Shapes are read and checked before any data, and nothing is unpickled."""

import contextlib
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mcnoma import InvalidInputError

Loaded = tuple[NDArray[Any], list[str]]
Shape = tuple[int, ...]

MOST_VALUES = 2**26
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


def loader(start: bytes) -> Callable[[Path, str | None], Loaded] | None:
    """The loader for a file that begins with ``start``, or None if it may be text."""
    if start.startswith(npy.MAGIC_PREFIX):
        return _load_npy
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _load_npz
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return _load_hdf5
    return _load_mat if start.startswith(b"MATLAB 5") else None


@contextlib.contextmanager
def _damage_as_bad_input(kind: str) -> Iterator[None]:
    try:
        yield
    except InvalidInputError:
        raise
    except Exception as error:  # each library has its own many ways to fail on a damaged file
        raise InvalidInputError(f"is a damaged or cut-short {kind} file ({error}).") from None


def _choose(shapes: Mapping[str, Shape], key: str | None) -> str:
    """The named numeric array, or else the only matrix. Checks its size."""
    listing = ", ".join(f"{name!r} {shape}" for name, shape in list(shapes.items())[:20]) or "none"
    if key is None:
        matrices = [name for name, shape in shapes.items() if sum(n > 1 for n in shape) >= 2]
        matrices = matrices or [name for name, shape in shapes.items() if math.prod(shape) > 1]
        matrices = matrices or list(shapes)
        if not matrices:
            raise InvalidInputError(
                "holds no array of numbers. Pickled objects, structs and cells are never loaded; "
                "save a spreadsheet as CSV."
            )
        if len(matrices) > 1:
            raise InvalidInputError(f"holds several arrays: {listing}. Choose one with --key NAME.")
        key = matrices[0]
    elif key not in shapes:
        raise InvalidInputError(f"has no numeric array {key!r} for --key. It has: {listing}.")
    shape = shapes[key]
    if len(shape) not in (2, 3) or 0 in shape:
        raise InvalidInputError(
            f"expected users x subcarriers, or slots x users x subcarriers, got shape {shape}. "
            "One user is shape (1, N)."
        )
    if math.prod(shape) > MOST_VALUES:
        raise InvalidInputError(
            f"expected at most {MOST_VALUES} values, got shape {shape}. Split it."
        )
    return key


def _npy_shape(file: IO[bytes]) -> Shape | None:
    """The shape of an array of numbers; None for any other."""
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return tuple(shape) if dtype.kind in "fiuc" else None


def _load_npy(path: Path, key: str | None) -> Loaded:
    with _damage_as_bad_input(".npy"), path.open("rb") as file:
        shape = _npy_shape(file)
        _choose({} if shape is None else {"": shape}, None)
        return np.load(path, mmap_mode="r", allow_pickle=False), []


def _load_npz(path: Path, key: str | None) -> Loaded:
    with _damage_as_bad_input(".npz"), zipfile.ZipFile(path) as archive:
        shapes = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    if (shape := _npy_shape(file)) is not None:
                        shapes[member.removesuffix(".npy")] = shape
        key = _choose(shapes, key)
        with archive.open(f"{key}.npy") as file:
            return npy.read_array(file, allow_pickle=False), [f"array {key!r}"]


def _load_mat(path: Path, key: str | None) -> Loaded:
    from scipy import io

    with _damage_as_bad_input("MATLAB"), path.open("rb") as file:
        listed = io.whosmat(file)
        key = _choose({name: shape for name, shape, kind in listed if kind in _MATLAB_NUMBERS}, key)
        file.seek(0)
        return io.loadmat(file, variable_names=[key])[key], [f"variable {key!r}"]


def _load_hdf5(path: Path, key: str | None) -> Loaded:
    import h5py

    with path.open("rb") as raw:
        order = -1 if raw.read(6) == b"MATLAB" else 1  # MATLAB stores the axes in reverse
    with _damage_as_bad_input("MATLAB v7.3"), h5py.File(path, "r") as file:
        shapes = {
            name: file[name].shape[::order]
            for name in file
            if isinstance(file.get(name, getlink=True), h5py.HardLink)
            and isinstance(file[name], h5py.Dataset)
            and _holds_numbers(file[name])
        }
        key = _choose(shapes, key)
        values = file[key][()]
    if values.dtype.names:
        values = values["real"] + 1j * values["imag"]
    return values.T if order < 0 else values, [f"variable {key!r}"]


def _holds_numbers(dataset: Any) -> bool:
    kind = dataset.attrs.get("MATLAB_class", "double")
    return bool(
        (kind.decode() if isinstance(kind, bytes) else kind) in _MATLAB_NUMBERS
        and (dataset.dtype.kind in "fiuc" or dataset.dtype.names == ("real", "imag"))
        and not (dataset.external or dataset.is_virtual)  # these would read other files
    )
