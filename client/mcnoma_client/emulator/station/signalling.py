"""Keeping what goes on the air to the grants that can be signalled.

A scheduler's answer does so by itself. This is for the places that the station chooses: those of
the retransmissions, and what they leave of an answer that had no room for them.
"""

from collections.abc import Collection

import numpy as np

from mcnoma.arrays import Bools, Floats, Ints


def _take_out(users: Ints, power_w: Floats, places: Bools) -> None:
    users[places], power_w[places] = -1, 0.0


def keep_to_format(users: Ints, power_w: Floats, grant_format: str) -> None:
    """Changes these layers x groups, so that a pair holds one set, and a run has no gap.

    A user with groups of its own gives up those that it shares.
    """
    for k in np.unique(users[users >= 0]).tolist():
        own, is_shared = users == k, (users >= 0).all(axis=0)
        if (own & ~is_shared).any():
            _take_out(users, power_w, own & is_shared)
    for k in np.unique(users[users >= 0]).tolist() if grant_format == "contiguous" else ():
        held = np.flatnonzero((users == k).any(axis=0))
        longest = max(np.split(held, 1 + np.flatnonzero(np.diff(held) > 1)), key=len)
        is_spare = users == k
        is_spare[:, longest] = False
        _take_out(users, power_w, is_spare)


def keep_to_limit(users: Ints, power_w: Floats, most_users: int, resent: Collection[int]) -> None:
    """The new users with the fewest groups give way."""
    scheduled, counts = np.unique(users[users >= 0], return_counts=True)
    new = [k for k in scheduled[np.argsort(counts, kind="stable")].tolist() if k not in resent]
    for k in new[: max(len(scheduled) - most_users, 0)]:
        _take_out(users, power_w, users == k)
