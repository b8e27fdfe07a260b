"""Outer-loop link adaptation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcnoma import InvalidInputError
from mcnoma.arrays import Bools, Floats
from mcnoma.validate import Rule, check_value, number, numbers, vector, whole_number
from mcnoma_client.radio.fairness import ACTIVE
from mcnoma_client.radio.reindexing import Reindexing

_FAILED, _SENT = Rule("failed", 0, 1, "true or false"), Rule("sent", 0, 1, "true or false")
_TARGET = Rule(
    "target_error_rate", 1e-300, 1 - 1e-15, "a share between 0 and 1", "", "10% is 0.1.",
    one_for_all=True,
)  # fmt: skip
USUAL_ERROR_RATE = 0.1
_MOST_MARGIN_DB = 20.0
_FIRST_MARGIN_DB = 0.5
_PATIENCE_SLOTS, _RELIEF_DB_A_SLOT = 100, 0.1
_UNLIKELY = 1e-3  # a run of successes that would be this rare at the target


class OuterLoop:
    """Steers each user's ``sinr_margin_db`` so that its blocks fail at a target rate.

    A failure raises the margin by a step. A success lowers it by so much less that the two balance
    at the target. Margins start at 0.5 dB, and stay within ±20 dB.

    A high margin can keep a user from being scheduled, and so from the successes that would lower
    it. After 100 slots with no block, it therefore falls by 0.1 dB a slot, to the margin at which
    the user last had a success. An idle user keeps what it has learnt.

    A user at the top MCS never fails, so its margin sinks without limit. If two blocks in a row
    then fail, after a run of successes that is too long to be chance, the margin returns to where
    that run began.

    Args:
        num_users: K.
        target_error_rate: The share of first transmissions that should fail: one value or K.
        step_db: The rise after a failure.

    Example:
        >>> loop = OuterLoop(2)
        >>> loop.update(failed=[True, False], sent=[True, False])
        >>> loop.sinr_margin_db.tolist()
        [1.0, 0.5]
    """

    def __init__(
        self, num_users: int, *, target_error_rate: ArrayLike = 0.1, step_db: float = 0.5
    ) -> None:
        users = whole_number("num_users", num_users, 1, 2**31)
        if not 0 < number("step_db", step_db) <= _MOST_MARGIN_DB:
            raise InvalidInputError(f"step_db: expected above 0 and at most 20 dB, got {step_db}.")
        self._up_db = step_db
        self._margin_db = np.full(users, _FIRST_MARGIN_DB)
        self.target_error_rate = target_error_rate
        self._forget_history(users)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._forget_history(len(state["_margin_db"]))  # older pickles hold less of it
        self.__dict__.update(state)

    def _forget_history(self, users: int) -> None:
        self._worked_db, self._waited_slots = np.full(users, _FIRST_MARGIN_DB), np.zeros(users)
        self._successes, self._before_run_db = np.zeros(users), np.full(users, _FIRST_MARGIN_DB)
        self._fallback_db = np.full(users, -np.inf)  # for a failure of the next block

    @property
    def sinr_margin_db(self) -> Floats:
        """The margins for the next slot."""
        return self._margin_db.copy()

    @property
    def target_error_rate(self) -> Floats:
        """Each user's. It can be set, as when a user gets a bearer with a tight deadline."""
        return np.full(len(self._margin_db), self._down_db / (self._up_db + self._down_db))

    @target_error_rate.setter
    def target_error_rate(self, given: ArrayLike) -> None:
        target: Floats | float
        if np.ndim(numbers(_TARGET.field, given)):
            target = vector(_TARGET, given, "user", (len(self._margin_db), 0))
        else:
            target = check_value(_TARGET, number(_TARGET.field, given))
        self._down_db = self._up_db * target / (1 - target)  # one value holds for newcomers too

    def update(self, failed: ArrayLike, sent: ArrayLike, active: ArrayLike | None = None) -> None:
        """Account for one slot's feedback.

        Args:
            failed: Whose block was not decoded.
            sent: Who was sent a new block. Leave retransmissions out.
            active: Who had something to send, if you know. Only they count as waiting, and their
                margins may fall all the way to 0.5 dB.
        """
        shape = len(self._margin_db), 0
        has_failed = vector(_FAILED, failed, "user", shape) > 0
        has_block = vector(_SENT, sent, "user", shape) > 0
        waiting = ~has_block
        if active is not None:
            waiting &= vector(ACTIVE, active, "user", shape) > 0
        least_db = self._worked_db if active is None else _FIRST_MARGIN_DB

        self._worked_db = np.where(has_block & ~has_failed, self._margin_db, self._worked_db)
        self._step(has_block & has_failed, has_block & ~has_failed)
        self._waited_slots = (self._waited_slots + waiting) * ~has_block
        starved = waiting & (self._waited_slots > _PATIENCE_SLOTS)
        self._margin_db -= starved * np.clip(self._margin_db - least_db, 0, _RELIEF_DB_A_SLOT)
        np.clip(self._margin_db, -_MOST_MARGIN_DB, _MOST_MARGIN_DB, out=self._margin_db)

    def _step(self, failure: Bools, success: Bools) -> None:
        margin_db, target = self._margin_db, self.target_error_rate
        np.copyto(self._before_run_db, margin_db, where=self._successes == 0)
        np.subtract(margin_db, self._down_db, out=margin_db, where=success)
        self._successes[success] += 1
        self._fallback_db[success] = -np.inf
        for k in np.flatnonzero(failure):
            margin_db[k] = max(margin_db[k] + self._up_db, self._fallback_db[k])
            was_unlikely = (1 - target[k]) ** self._successes[k] < _UNLIKELY
            self._fallback_db[k] = self._before_run_db[k] if was_unlikely else -np.inf
            self._successes[k] = 0

    def reindex(self, previous: ArrayLike) -> None:
        """Follow users who arrive, leave or change rows. The others keep their margins.

        Where each user has a target of its own, a new one's is 10%.

        Args:
            previous: For each user from now on, the index that it had, or -1 if it is new.
        """
        order = Reindexing(previous, len(self._margin_db))
        targets = order.of(self.target_error_rate, USUAL_ERROR_RATE)
        self._margin_db = order.of(self._margin_db, _FIRST_MARGIN_DB)
        if np.ndim(self._down_db):
            self.target_error_rate = targets
        self._worked_db = order.of(self._worked_db, _FIRST_MARGIN_DB)
        self._waited_slots = order.of(self._waited_slots, 0.0)
        self._successes = order.of(self._successes, 0.0)
        self._before_run_db = order.of(self._before_run_db, _FIRST_MARGIN_DB)
        self._fallback_db = order.of(self._fallback_db, -np.inf)
