"""Proportional-fair weights."""

import numpy as np
from numpy.typing import ArrayLike

from mcnoma import InvalidInputError
from mcnoma.arrays import Floats
from mcnoma.validate import HUGE, Rule, number, vector, whole_number
from mcnoma_client.radio.reindexing import Reindexing

_RATE = Rule("user_rate", 0, HUGE, "0 to 1e100 bit/s")
ACTIVE = Rule("active", 0, 1, "true or false")
# No average counts as less than this share of the largest, so no weight is ever infinite.
_LEAST_SHARE = 1e-6


class FairnessTracker:
    """Weights of 1 / (average rate), which maximise the sum of the logarithms of the averages.

    A user's average runs only over the slots in which it had something to send, so an idle user
    hoards no credit. A new user starts with the highest weight.

    Args:
        num_users: K.
        window_slots: The time constant of the exponential average.

    Example:
        >>> fairness = FairnessTracker(2)
        >>> fairness.update([4e6, 1e6])
        >>> fairness.weights.tolist()
        [0.25, 1.0]
        >>> fairness.reindex([1, 0, -1])  # the two change places, and a third arrives
        >>> fairness.average_rate.tolist()
        [1000000.0, 4000000.0, 0.0]
    """

    def __init__(self, num_users: int, *, window_slots: float = 100.0) -> None:
        users = whole_number("num_users", num_users, 1, 2**31)
        if not 1 <= number("window_slots", window_slots) < np.inf:
            raise InvalidInputError(f"window_slots: expected at least 1, got {window_slots}.")
        self._window_slots = float(window_slots)
        self._average, self._slots = np.zeros(users), np.zeros(users)

    @property
    def average_rate(self) -> Floats:
        """Each user's average rate, in the unit given to ``update``."""
        return self._average.copy()

    @property
    def weights(self) -> Floats:
        """The weights for the next slot: finite, positive, and at most 1."""
        average = np.maximum(self._average, _LEAST_SHARE * self._average.max(initial=0) or 1.0)
        weights: Floats = average.min(initial=np.inf) / average
        return weights

    def update(self, user_rate: ArrayLike, active: ArrayLike | None = None) -> None:
        """Account for one slot.

        Args:
            user_rate: The K rates delivered.
            active: Which users had something to send. Default: all.
        """
        shape = len(self._average), 0
        rate = vector(_RATE, user_rate, "user", shape)
        counted = 1.0 if active is None else vector(ACTIVE, active, "user", shape)
        self._slots += counted
        # A plain mean until the window has filled, so that the start at 0 leaves no bias.
        span = np.minimum(np.maximum(self._slots, 1.0), self._window_slots)
        self._average += counted * (rate - self._average) / span

    def reset(self, user: int) -> None:
        """Forget a user's history, as when a new one takes its index."""
        index = whole_number("user", user, 0, len(self._average) - 1)
        self._average[index] = self._slots[index] = 0

    def reindex(self, previous: ArrayLike) -> None:
        """Follow users who arrive, leave or change rows. The others keep their history.

        Args:
            previous: For each user from now on, the index that it had, or -1 if it is new.
        """
        order = Reindexing(previous, len(self._average))
        self._average, self._slots = order.of(self._average, 0.0), order.of(self._slots, 0.0)
