"""What a queue and a slice are promised."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from mcnoma import InvalidInputError
from mcnoma.arrays import Floats, Indices
from mcnoma.validate import MAX_USERS, Rule, check_value, number, whole_number

_BUDGET = Rule("delay_budget_s", 1e-9, math.inf, "above 0 seconds", "For no deadline, use None.")
_GUARANTEE = Rule("guaranteed_rate", 0, 1e15, "0 to 1e15 bit/s")
_WEIGHT = Rule("weight", 1e-6, 1e6, "1e-6 to 1e6")
_LONG_BUDGET_S = 1.0  # 3GPP's, on the ground, are at most half of this


@dataclass(frozen=True)
class Bearer:
    """One queue of a user. A user may have several, which share its one block in a slot.

    Args:
        user: Its row in the problem.
        delay_budget_s: The time from a packet's arrival by which its last bit must be received.
        guaranteed_rate: In bit/s, on average, for as long as it has bits to send.
        weight: A factor on what it bids.
        slice_name: One of the tracker's ``slices``.

    Example:
        >>> Bearer(0, delay_budget_s=0.05).guaranteed_rate
        0.0
    """

    user: int
    _: KW_ONLY
    delay_budget_s: float | None = None
    guaranteed_rate: float = 0.0
    weight: float = 1.0
    slice_name: str | None = None

    def __post_init__(self) -> None:
        checked = vars(self)
        checked["user"] = whole_number("user", self.user, 0, MAX_USERS - 1)
        for rule in _GUARANTEE, _WEIGHT, *([] if self.delay_budget_s is None else [_BUDGET]):
            checked[rule.field] = check_value(rule, number(rule.field, checked[rule.field]))
        if self.delay_budget_s == math.inf:
            checked["delay_budget_s"] = None
        if not isinstance(self.slice_name, str | None):
            raise InvalidInputError(f"slice_name: expected text, got {self.slice_name!r:.60}.")


@dataclass(frozen=True, kw_only=True)
class Slice:
    """Some bearers' share of the band, on average. A paired subcarrier counts half for each user.

    Args:
        min_share: What they get while they have bits to send. What they leave goes to the others.
        max_share: What they never exceed, even if the rest of the band is idle.

    Example:
        >>> Slice(min_share=0.3)
        Slice(min_share=0.3, max_share=1.0)
    """

    min_share: float = 0.0
    max_share: float = 1.0

    def __post_init__(self) -> None:
        for name in "min_share", "max_share":
            rule = Rule(name, 0, 1, "a share from 0 to 1", if_high="30% is 0.3.")
            vars(self)[name] = check_value(rule, number(name, getattr(self, name)))
        if self.min_share > self.max_share:
            raise InvalidInputError(
                f"min_share: expected at most max_share ({self.max_share:g}), got "
                f"{self.min_share:g}. Are they swapped?"
            )


class Columns(NamedTuple):
    """Some bearers, with an array for each field."""

    user: Indices
    delay_budget_s: Floats  # infinite for none
    guaranteed_rate: Floats
    weight: Floats
    slice_index: Indices  # the count of slices, for none


def columns(bearers: Sequence[Bearer], slice_names: Sequence[str]) -> Columns:
    index = {name: i for i, name in enumerate([*slice_names, None])}
    return Columns(
        np.array([each.user for each in bearers], np.intp),
        np.array([each.delay_budget_s or math.inf for each in bearers], float),
        np.array([each.guaranteed_rate for each in bearers], float),
        np.array([each.weight for each in bearers], float),
        np.array([index[each.slice_name] for each in bearers], np.intp),
    )


def check_slices(slices: Mapping[str, Slice]) -> None:
    if not isinstance(slices, Mapping) or not all(
        isinstance(name, str) and isinstance(each, Slice) for name, each in slices.items()
    ):
        raise InvalidInputError(f"slices: expected a dict of Slice by name, got {slices!r:.60}.")
    if (total := sum(each.min_share for each in slices.values())) > 1 + 1e-9:
        keys = " + ".join(f"slices.{name}.min_share" for name in slices if slices[name].min_share)
        raise InvalidInputError(f"{keys}: expected at most 1, the whole band, got {total:g}.")


def check_bearer(where: str, bearer: Bearer, slot_s: float, slices: Mapping[str, Slice]) -> None:
    """``where`` is the name by which the caller knows it."""
    if not isinstance(bearer, Bearer):
        raise InvalidInputError(f"{where}: expected a Bearer, got {bearer!r:.60}.")
    if bearer.slice_name is not None and bearer.slice_name not in slices:
        known = f"Known: {', '.join(slices)}." if slices else "No slices were given."
        raise InvalidInputError(f"{where}.slice_name: unknown, {bearer.slice_name!r:.60}. {known}")
    if bearer.delay_budget_s is not None and bearer.delay_budget_s < slot_s:
        raise InvalidInputError(
            f"{where}.delay_budget_s: expected at least a slot, {slot_s:g} s, got "
            f"{bearer.delay_budget_s:g}. No packet could be in time. Are both in seconds?"
        )


def budget_warnings(where: str, budget_s: float | None) -> list[str]:
    if budget_s is None or budget_s < _LONG_BUDGET_S:
        return []
    return [
        f"{where}.delay_budget_s: {budget_s:g} seconds is a very long budget. If it is in ms, "
        f"write {budget_s:g}e-3."
    ]
