"""Blocks that must be sent again, and the checks on them."""

import collections
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcnoma.arrays import Floats
from mcnoma.errors import InvalidInputError
from mcnoma.mcs import McsTable
from mcnoma.validate import MAX_SUBCARRIERS, Rule, check_value, number, whole_number

_GAIN = Rule(
    "retransmissions.combining_gain_db", 0, 30, "0 to 30 dB",
    "It is what the earlier copies add, so it is not negative. Without combining, send 0.",
    "If this is a linear factor, convert it to dB.",
)  # fmt: skip
_LARGEST_INDEX = 2**32 - 1


@dataclass(frozen=True, slots=True, init=False)
class Retransmission:
    """A block that must be sent again, as HARQ asks. It carries no new bits, so it earns no rate.

    Args:
        user: It gets this block and nothing else. Its weight, floor and ceiling are ignored.
        mcs: The block's MCS index.
        subcarriers: The indices of those that it must hold.
        combining_gain_db: What the earlier copies are worth, from 0 to 30. In the user's own SINR,
            its noise counts as so much less.

    Example:
        >>> block = Retransmission(user=0, mcs=4, subcarriers=[1], combining_gain_db=3)
        >>> link = {"mcs_table": "nr-256qam", "retransmissions": [block]}
        >>> result = allocate(Problem([[9, 9]], noise_power_w=1, power_budget_w=1, **link))
        >>> result.allocation.users[0].tolist(), result.allocation.user_mcs.tolist()
        ([-1, 0], [4])
    """

    user: int
    mcs: int
    subcarriers: tuple[int, ...]
    combining_gain_db: float

    def __init__(
        self, user: int, mcs: int, subcarriers: ArrayLike, combining_gain_db: float = 0.0
    ) -> None:
        put = object.__setattr__
        put(self, "user", whole_number("retransmissions.user", user, 0, _LARGEST_INDEX))
        put(self, "mcs", whole_number("retransmissions.mcs", mcs, 0, _LARGEST_INDEX))
        put(self, "subcarriers", _indices(subcarriers, self.user))
        put(self, "combining_gain_db", check_value(_GAIN, number(_GAIN.field, combining_gain_db)))


def _indices(given: Any, user: int) -> tuple[int, ...]:
    field = "retransmissions.subcarriers"
    try:
        listed = given.ravel().tolist() if isinstance(given, np.ndarray) else list(given)
    except TypeError:
        listed = [given]
    if not 1 <= len(listed) <= MAX_SUBCARRIERS:
        raise InvalidInputError(
            f"{field}: expected 1 to {MAX_SUBCARRIERS} indices, got {len(listed)} for user {user}. "
            "Leave out a user who has nothing to resend."
        )
    indices = tuple([whole_number(field, index, 0, _LARGEST_INDEX) for index in listed])
    if len(set(indices)) < len(indices) or isinstance(listed[0], (bool, np.bool_)):
        raise InvalidInputError(
            f"{field}: expected each index once, got {listed!r:.60} for user {user}. If this is a "
            "mask, send its indices: np.flatnonzero(mask)."
        )
    return indices


def _block(given: Any) -> Retransmission:
    if isinstance(given, Retransmission):
        return given
    names = set(Retransmission.__annotations__)
    if isinstance(given, Mapping) and names - {"combining_gain_db"} <= given.keys() <= names:
        return Retransmission(**given)
    raise InvalidInputError(
        "retransmissions: expected a list of Retransmission(user, mcs, subcarriers, "
        f"combining_gain_db), got {given!r:.60} in it."
    )


def read_retransmissions(
    given: Any, table: McsTable | None, users: int, cap_w: Floats, layers: int
) -> tuple[Retransmission, ...]:
    """The blocks, once each is known to fit the slot."""
    is_list = isinstance(given, Iterable) and not isinstance(given, (Mapping, str))
    if not (blocks := tuple(map(_block, given if is_list else [given]))):
        return ()
    if table is None:
        raise InvalidInputError(
            "retransmissions: needs an mcs_table, such as 'nr-256qam', and got none. Shannon rates "
            "have no blocks to resend."
        )
    seen: set[int] = set()
    sharing: dict[int, int] = collections.defaultdict(int)
    for at, block in enumerate(blocks):
        if fault := _fault(block, seen, (users, len(cap_w)), len(table.spectral_efficiency)):
            raise InvalidInputError(f"retransmissions[{at}].{fault}")
        seen.add(block.user)
        for i in block.subcarriers:
            sharing[i] += 1
            if cap_w.item(i) == 0:
                raise InvalidInputError(
                    f"retransmissions[{at}].subcarriers: subcarrier {i} is blanked, as its "
                    "subcarrier_power_cap_w is 0. Was the block first sent under another mask? "
                    "Move it, or hold it back for a slot."
                )
            if sharing[i] > layers:
                raise InvalidInputError(
                    f"retransmissions[{at}].subcarriers: expected at most {layers} on a subcarrier "
                    f"(max_users_per_subcarrier), got {sharing[i]} on subcarrier {i}. Did they "
                    "fail in different slots? Move one, or hold it back for a slot."
                )
    return blocks


def _fault(block: Retransmission, seen: set[int], shape: tuple[int, int], rows: int) -> str | None:
    users, subcarriers = shape
    if block.user >= users:
        return (
            f"user: expected 0 to {users - 1}, got {block.user}. It is a row of the channel "
            "matrix, counted from 0, and not an RNTI."
        )
    if block.user in seen:
        return (
            f"user: user {block.user} is listed twice. A user gets one block a slot: hold its "
            "other HARQ processes back."
        )
    if block.mcs >= rows:
        return (
            f"mcs: expected 0 to {rows - 1}, got {block.mcs}. Send the MCS of the block's first "
            "transmission, and not one of NR's reserved indices."
        )
    if (last := max(block.subcarriers)) >= subcarriers:
        return (
            f"subcarriers: expected 0 to {subcarriers - 1}, got {last}. Are they counted from 1, "
            "or PRBs where the channel matrix has groups?"
        )
    return None
