"""HDF5 files, as also MATLAB's v7.3 and Octave's -hdf5 are. No link to a file is followed."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import NDArray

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
from mcnoma_client.files.channels.reading import Numbers, Reading, Report, check_size

_PANDAS = unreadable("holds a pandas table. Save it with to_parquet or to_csv.")


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _check_filters(dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    for number, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise InvalidInputError(
                f"needs HDF5's filter {number} ({_text(name) or 'unnamed'}), which is not "
                "installed. Save it with gzip, or point HDF5_PLUGIN_PATH at the filter."
            )


def _opened(path: Path) -> Any:
    try:
        return h5py.File(path)
    except OSError as error:
        if isinstance(error, BlockingIOError) or "already open for write" in str(error):
            raise InvalidInputError(
                "is locked by a program that is writing it. Close it there first."
            ) from None
        raise


def _stored(dataset: Any, reverse: bool) -> Stored | None:
    pair = dataset.dtype.names in (("real", "imag"), ("re", "im"))

    def load() -> NDArray[Any]:
        check_size(dataset.chunks or ())
        _check_filters(dataset)
        values = dataset[...]
        values = (
            values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]] if pair else values
        )
        return values.T if reverse else values  # type: ignore[no-any-return]

    holds_numbers = (
        _text(dataset.attrs.get("MATLAB_class", "double")) in MATLAB_NUMBERS
        and "MATLAB_empty" not in dataset.attrs
        and (dataset.dtype.kind in "fiuc" or pair)
        and dataset.shape is not None
        and not (dataset.external or dataset.is_virtual)  # these would read other files
    )
    return Stored(dataset.shape[:: -1 if reverse else 1], load) if holds_numbers else None


def _members(group: Any) -> dict[str, Any]:
    own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in own if not name.startswith("#")}  # MATLAB's own


def _walk(name: str, node: Any, reverse: bool) -> Iterator[tuple[str, Stored | None]]:
    """Every node. ``reverse``: the axes are stored last first, as MATLAB and Octave do."""
    inner: dict[str, Any] = {}
    stored = None
    if "MATLAB_sparse" in node.attrs or "pandas_type" in node.attrs:
        stored = SPARSE if "MATLAB_sparse" in node.attrs else _PANDAS
    elif isinstance(node, h5py.Group):
        inner = _members(node)
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            is_text = "string" in _text(inner["type"][()])
            yield from () if is_text else _walk(name, inner["value"], True)
            return
    elif isinstance(node, h5py.Dataset):
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference and node.size <= MOST_ARRAYS:
            inner = {str(n): node.file[to] for n, to in enumerate(node[...].ravel(), 1) if to}
        else:
            stored = _stored(node, reverse)
    yield name, stored
    for part, child in inner.items() if name.count("/") < DEEPEST else ():
        yield from _walk(f"{name}/{part}".lstrip("/"), child, reverse)


def read_hdf5(path: Path, reading: Reading, report: Report) -> Numbers:
    with path.open("rb") as raw:
        is_matlab = raw.read(6) == b"MATLAB"
    with damage_as_bad_input("MATLAB v7.3" if is_matlab else "HDF5"), _opened(path) as file:
        nodes = list(itertools.islice(_walk("", file, is_matlab), MOST_ARRAYS + 1))
        if len(nodes) > MOST_ARRAYS:  # too many to list, so look only where the key points
            top = _members(file).get(name := (reading.key or "").strip("/").partition("/")[0])
            found = () if top is None else _walk(name, top, is_matlab)
            nodes = list(itertools.islice(found, MOST_ARRAYS))
            if not nodes:
                raise InvalidInputError(f"holds over {MOST_ARRAYS} arrays. Name one with --key.")
        return choose({name: each for name, each in nodes if each}, reading, report)
