"""Carrying each user's state across a change in who is in the cell."""

import numpy as np
from numpy.typing import ArrayLike

from mcnoma import InvalidInputError
from mcnoma.arrays import Floats
from mcnoma.validate import numbers


class Reindexing:
    """``previous`` has, for each user from now on, its index among the ``count`` before, or -1."""

    def __init__(self, previous: ArrayLike, count: int) -> None:
        given = numbers("previous", previous)
        is_listed = given.ndim == 1 and given.dtype.kind != "b"
        if not (is_listed and np.isin(given, np.arange(-1, count)).all()):
            raise InvalidInputError(
                f"previous: expected a list of -1 or 0 to {count - 1}, got {previous!r:.60}. It "
                "has each user's last row, and not its RNTI or a mask."
            )
        self._index = given.astype(np.intp)
        if np.bincount(self._index[self._index >= 0]).max(initial=0) > 1:
            raise InvalidInputError(
                f"previous: expected each index once, got {previous!r:.60}. A new user is -1."
            )

    def __len__(self) -> int:
        return len(self._index)

    def of(self, values: Floats, new: float) -> Floats:
        return np.append(values, new)[self._index]
