"""Checks on shapes and values. A failure names the field, the place and the likely cause."""

import functools
import math
import operator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcnoma.arrays import Floats
from mcnoma.errors import InvalidInputError

# A floor counts as met, and a power limit as kept, within this share of itself.
FEASIBILITY_TOLERANCE = 1e-6
MAX_USERS = 1024
MAX_SUBCARRIERS = 4096
MAX_LINKS = 2**20
MAX_USERS_PER_SUBCARRIER = 8
MAX_AUDITED_LAYERS = 64
MAX_BATCH_SLOTS = 1024
MAX_MESSAGE_BYTES = 32 * 2**20
MAX_CELL_ID_CHARACTERS = 256
CAPS_ROUNDING = 1 + 1e-9  # the caps of a flat slot may add up to this multiple of its budget

# Far beyond any radio, and narrow enough that no product in a solver overflows.
HUGE = 1e100
TINY = 1e-100

_FEW = 32
_FLOAT = np.dtype(np.float64)


class Rule(NamedTuple):
    """The legal values of a field, with what to suggest when one is not."""

    field: str
    low: float
    high: float
    expected: str
    if_low: str = ""
    if_high: str = ""
    if_nan: str = "NaN usually comes from 0/0 or a missing measurement."
    one_for_all: bool = False  # whether a single value may stand for a whole vector


def check_shape(num_users: int, num_subcarriers: int) -> None:
    """Refuse a slot that is empty or past the size limits."""
    if not 1 <= num_users <= MAX_USERS:
        swapped = 1 <= num_subcarriers <= MAX_USERS < num_users <= MAX_SUBCARRIERS
        hint = " Is the matrix transposed? It must be users x subcarriers." if swapped else ""
        raise InvalidInputError(f"csi.num_users: expected 1 to {MAX_USERS}, got {num_users}.{hint}")
    if not 1 <= num_subcarriers <= MAX_SUBCARRIERS:
        raise InvalidInputError(
            f"csi.num_subcarriers: expected 1 to {MAX_SUBCARRIERS}, got {num_subcarriers}."
        )
    if num_users * num_subcarriers > MAX_LINKS:
        raise InvalidInputError(
            f"csi.num_users x csi.num_subcarriers: expected at most {MAX_LINKS}, got "
            f"{num_users} x {num_subcarriers}. Group subcarriers into resource blocks."
        )


def numbers(field: str, value: ArrayLike, kinds: str = "fiub") -> NDArray[Any]:
    """``value`` as an array of one of NumPy's ``kinds``, without a copy."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and "f" in kinds:
        return value
    if np.ma.is_masked(value):
        raise InvalidInputError(f"{field}: has masked entries. Fill them in first.")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InvalidInputError(
            f"{field}: expected a rectangular array of numbers ({error})"
        ) from None
    if array.dtype.kind not in kinds:
        expected = {"c": "complex numbers", "fiubc": "numbers"}.get(kinds, "real numbers")
        raise InvalidInputError(f"{field}: expected {expected}, got {array.dtype} values.")
    return array


def frozen(array: NDArray[Any]) -> Floats:
    """Doubles in row order that nobody can change: a copy, unless they view ``bytes`` already."""
    if isinstance(array.base, bytes) and array.dtype is _FLOAT:
        flags = array.flags
        if flags.c_contiguous and flags.aligned and not flags.writeable:
            return array
    copy = array.astype(np.float64, order="C")
    copy.setflags(write=False)
    return copy


def number(field: str, value: Any) -> float:
    """``value`` as one real number."""
    if type(value) is float:
        return value
    array = numbers(field, value)
    if array.size != 1:
        raise InvalidInputError(f"{field}: expected one number, got {array.size}.")
    return float(array.item())


def whole_number(field: str, value: Any, low: int, high: int) -> int:
    """``value`` as an integer from ``low`` to ``high``."""
    try:
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        if low <= (index := operator.index(whole)) <= high:
            return index
    except TypeError:
        pass
    raise InvalidInputError(
        f"{field}: expected a whole number from {low} to {high}, got {value!r:.40}."
    )


def check_slot_label(cell_id: str, slot: int) -> None:
    """Refuse a ``cell_id`` or ``slot`` that the schema cannot carry."""
    if not isinstance(cell_id, str) or len(cell_id) > MAX_CELL_ID_CHARACTERS:
        got = f"{len(cell_id)} characters" if isinstance(cell_id, str) else type(cell_id).__name__
        raise InvalidInputError(
            f"cell_id: expected text of at most {MAX_CELL_ID_CHARACTERS} characters, got {got}."
        )
    if type(slot) is not int or not 0 <= slot < 2**64:
        whole_number("slot", slot, 0, 2**64 - 1)


def extremes(values: Floats) -> tuple[float, float]:
    """The least and the largest value, or NaN if there is one.

    NumPy's ``min`` and ``max`` take microseconds to start, which a slot would pay for each field.
    """
    if values.size > _FEW:
        return values.item(values.argmin()), values.item(values.argmax())
    listed = values.tolist() if values.ndim == 1 else values.ravel().tolist()
    if math.isnan(sum(listed)) and any(map(math.isnan, listed)):
        return math.nan, math.nan
    listed.sort()
    return listed[0], listed[-1]


def check_values(rule: Rule, values: Floats, axes: tuple[str, ...]) -> float:
    """Refuse any value outside ``rule``, and return the largest. ``axes`` names the dimensions."""
    least, largest = extremes(values)
    if rule.low <= least and largest <= rule.high:
        return largest
    bad = np.argwhere(~((values >= rule.low) & (values <= rule.high)))
    value = float(values[tuple(bad[0])])
    place = ", ".join(
        f"{axis} {index}"
        for axis, index, size in zip(axes, bad[0], values.shape, strict=True)
        if size > 1 or (values.size == 1 and rule.field.startswith("csi."))
    )
    where = f" at {place}" if place else ""
    others = f" (and {len(bad) - 1} more)" if len(bad) > 1 else ""
    raise _refusal(rule, value, where + others)


def check_value(rule: Rule, value: float) -> float:
    """Refuse one number outside ``rule``."""
    if not rule.low <= value <= rule.high:
        raise _refusal(rule, value, "")
    return value


def _refusal(rule: Rule, value: float, where: str) -> InvalidInputError:
    hint = rule.if_nan if math.isnan(value) else rule.if_low if value < rule.low else rule.if_high
    return InvalidInputError(
        f"{rule.field}: expected {rule.expected}, got {value:g}{where}. {hint}".rstrip()
    )


@functools.lru_cache(maxsize=256)
def constant(length: int, value: float) -> Floats:
    """A shared, read-only vector, for a field that is left at its default or given one value."""
    return frozen(np.full(length, value))


def vector(rule: Rule, value: ArrayLike, axis: str, shape: tuple[int, int]) -> Floats:
    """One checked value a user, or one a subcarrier."""
    array = numbers(rule.field, value)
    length, other = shape if axis == "user" else shape[::-1]
    if rule.one_for_all and array.size == 1:
        return constant(length, check_value(rule, float(array.item())))
    if array.size != length or (array.ndim > 1 and length not in array.shape):
        expected = f"1 or {length}" if rule.one_for_all else f"{length}"
        got = array.size if array.ndim < 2 else f"shape {array.shape}"
        hint = " Is the channel matrix transposed? It must be users x subcarriers."
        raise InvalidInputError(
            f"{rule.field}: expected {expected} values, one a {axis}, got {got}."
            + (hint if array.size == other else "")
        )
    values = frozen(array if array.ndim == 1 else array.ravel())
    check_values(rule, values, (axis,))
    return values
