"""The checker's receiver: what each place carries, given its SINR."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Ints
from mcnoma.errors import InvalidInputError
from mcnoma.problem import Problem
from mcnoma.result import FEASIBILITY_TOLERANCE


class Decoded(NamedTuple):
    spectral_efficiency: Floats  # layers x N, in bit/s/Hz
    user_mcs: Ints | None
    faults: dict[str, Bools]  # each kind of fault, and the places that have it


def decode_places(problem: Problem, users: Ints, sinr: Floats, stated: Ints | None) -> Decoded:
    """``users`` has -1 in the places that carry no signal. ``stated`` is their MCS, if known."""
    check_user_mcs(problem, stated)
    if (table := problem.mcs_table) is None:
        return Decoded(np.log1p(sinr) / np.log(2), None, {})
    margin_db = (
        np.zeros(problem.num_users) if problem.sinr_margin_db is None else problem.sinr_margin_db
    )
    needed = 10 ** ((table.required_sinr_db + margin_db[:, None]) / 10)  # users x rows
    needed *= 1 - FEASIBILITY_TOLERANCE

    served, user_mcs = users >= 0, stated
    if user_mcs is None:
        worst = np.full(problem.num_users, np.inf)
        np.minimum.at(worst, users[served], sinr[served])
        carried = table.spectral_efficiency * (needed <= worst[:, None]) * (worst < np.inf)[:, None]
        user_mcs = np.where(carried.any(axis=1), carried.argmax(axis=1), -1).astype(np.int32)
        for block in problem.retransmissions:
            user_mcs[block.user] = block.mcs if worst[block.user] < np.inf else -1

    mcs = user_mcs[users]
    sent = served & (mcs >= 0)
    below = sent & (sinr < needed[users, mcs])
    faults = {
        "the SINR is below the threshold of the user's MCS (user_mcs)": below,
        "user_mcs is -1 for a user who holds a place": served & ~sent & (stated is not None),
    }
    return Decoded(table.spectral_efficiency[mcs] * (sent & ~below), user_mcs, faults)


def check_user_mcs(problem: Problem, user_mcs: Ints | None) -> None:
    """Refuse indices that do not fit the problem's users and table."""
    if user_mcs is None:
        return
    if problem.mcs_table is None:
        raise InvalidInputError(
            "allocation.user_mcs: needs an mcs_table in the problem, and got none. Leave it out "
            "to judge by Shannon rates."
        )
    if len(user_mcs) != problem.num_users:
        raise InvalidInputError(
            f"allocation.user_mcs: expected {problem.num_users} values, one a user, got "
            f"{len(user_mcs)}. A user has one MCS for the whole slot, or -1 if it is not scheduled."
        )
    rows = len(problem.mcs_table.spectral_efficiency)
    if (wrong := (user_mcs < -1) | (user_mcs >= rows)).any():
        raise InvalidInputError(
            f"allocation.user_mcs: expected -1 or 0 to {rows - 1}, got {user_mcs[wrong][0]} at "
            f"user {wrong.argmax()}. Is it from another table, counted from 1, or one of NR's "
            "reserved indices for a retransmission?"
        )
