"""Choosing among a file's named arrays. Shapes are checked before any array is loaded."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.reading import (
    Choice,
    Doubt,
    Numbers,
    Reading,
    Report,
    check_size,
    listed,
)

MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
MOST_ARRAYS, DEEPEST = 20_000, 16


class Stored(NamedTuple):
    shape: tuple[int, ...] | None  # None if it may hold a matrix, but cannot be read
    load: Callable[[], NDArray[Any]]


def unreadable(why: str) -> Stored:
    def refuse() -> NoReturn:
        raise InvalidInputError(why)

    return Stored(None, refuse)


SPARSE = unreadable("holds a sparse or diagonal matrix. Save full() of it.")


@contextlib.contextmanager
def damage_as_bad_input(kind: str) -> Iterator[None]:
    try:
        yield
    except InvalidInputError:
        raise
    except Exception as error:  # each library has its own many ways to fail on a damaged file
        raise InvalidInputError(f"is a damaged or cut-short {kind} file ({error}).") from None


def choose(
    arrays: Mapping[str, Stored], reading: Reading, report: Report, vectors_count: bool = False
) -> Numbers:
    """Load the array that ``--key`` names, or else the only matrix."""
    if reading.columns or reading.where or reading.slot_s is not None or reading.missing_mark:
        raise InvalidInputError(
            "holds arrays. --columns is for tables, as are --where, --slot-s and --missing-mark."
        )
    key = reading.key
    stacks = _stacks(arrays)
    # Unasked, only a plain cell of vectors is taken for a matrix.
    plain = {name: each for name, each in stacks.items() if _is_plain(name, each)}
    candidates, arrays = {**arrays, **plain}, {**stacks, **arrays}
    if key is None:
        keys = [_only_matrix(candidates, stacks, vectors_count)]
    else:  # a/b, or as MATLAB writes it; or a real and an imaginary part
        given = [key] if key in arrays else key.split("+", 1)
        keys = [k if k in arrays else re.sub(r"[/.{}()]+", "/", k).strip("/") for k in given]
        if not all(each in arrays for each in keys):
            raise InvalidInputError(
                f"has no numeric array {key!r} for --key. It has: {_listing(arrays) or 'none'}."
            )
    for each in keys:
        check_size(arrays[each].shape or ())
    values, *imaginary = (arrays[each].load() for each in keys)
    if imaginary:
        if values.shape != imaginary[0].shape or "c" in values.dtype.kind + imaginary[0].dtype.kind:
            raise InvalidInputError(f"--key {key}: expected two real arrays of one shape.")
        values = values + 1j * imaginary[0]
    if keys[0]:
        report.notes.append(f"array {'+'.join(keys)!r}")
    return Numbers(values, name="" if imaginary else keys[0].rpartition("/")[2])


def _listing(arrays: Mapping[str, Stored]) -> str:
    return listed((f"{name!r} {each.shape or ''}".strip() for name, each in arrays.items()), 20)


def _long_axes(stored: Stored) -> int:
    return 2 if stored.shape is None else sum(length > 1 for length in stored.shape)


def _only_matrix(
    arrays: Mapping[str, Stored], stacks: Mapping[str, Stored], vectors_count: bool
) -> str:
    arrays = {name: each for name, each in arrays.items() if 0 not in (each.shape or ())}
    if not arrays:
        raise InvalidInputError("holds no array of numbers. Pickled objects are never loaded.")
    least = min(max(map(_long_axes, arrays.values())), 1 if vectors_count else 2)
    matrices = {name: each for name, each in arrays.items() if _long_axes(each) >= least}
    first, *others = matrices
    if others:
        parts = sorted((names.part(name) or (2, ""), name) for name in matrices)
        paired = [found for (found, _), _ in parts] == [0, 1]
        both = [f"{parts[0][1]}+{parts[1][1]}"] if paired else []
        raise _which("holds several arrays:", {**stacks, **matrices}, both)
    if len(arrays) > 1 and len(first) > 1 and names.is_label(first.rpartition("/")[2]):
        raise _which(
            f"its only matrix, {first!r}, is not named like a channel. It has:", arrays, []
        )
    return first


def _which(cause: str, arrays: Mapping[str, Stored], joined: list[str]) -> Doubt:
    keys = [*joined, *sorted(arrays, key=lambda name: not names.quantity(name))][:8]
    choices = (Choice(f"the channel is {key!r:.60}", key=key) for key in keys)
    return Doubt(f"{cause} {_listing(arrays)}.", *choices)


def _is_plain(name: str, stack: Stored) -> bool:
    return len(stack.shape or ()) == 2 and not re.search(r"/\d+/.*:", name)


def _stacks(arrays: Mapping[str, Stored]) -> dict[str, Stored]:
    """Like arrays in a cell or struct array, such as ``ue/1/h``, along a first axis: ``ue/:/h``."""
    groups: dict[str, list[str]] = {}
    for name in arrays:
        for number in re.finditer(r"(?<=/)\d+(?=/|$)", name):
            groups.setdefault(f"{name[: number.start()]}:{name[number.end() :]}", []).append(name)

    def stack(rows: list[Stored]) -> Stored:
        own = rows[0].shape or ()
        shape = len(rows), *((math.prod(own),) if _long_axes(rows[0]) == 1 else own)
        return Stored(shape, lambda: np.array([row.load() for row in rows]).reshape(shape))

    stacks = {}
    for name, members in groups.items():
        rows = [arrays[member] for member in sorted(members, key=names.natural)]
        is_alike = len({row.shape for row in rows}) == 1 and rows[0].shape is not None
        if len(rows) > 1 and is_alike and _long_axes(rows[0]):
            stacks[name] = stack(rows)
    return stacks
