"""The checker's receiver: what each place carries, given its SINR."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Ints
from mcnoma.errors import InvalidInputError
from mcnoma.problem import Problem
from mcnoma.validate import FEASIBILITY_TOLERANCE

BELOW_THRESHOLD = "is below the threshold of the user's MCS (user_mcs)"


class Decoded(NamedTuple):
    spectral_efficiency: Floats  # layers x N, in bit/s/Hz
    user_mcs: Ints | None
    faults: dict[str, Bools]  # each kind of fault, and the places that have it
    short_db: Floats | None = (
        None  # with a table, by user: how far its block is under its threshold
    )


def accepted_sinr(problem: Problem) -> Floats:
    """Users x rows of the table: the least that counts as reaching a threshold and its margin."""
    assert problem.mcs_table is not None
    margin_db = (
        np.zeros(problem.num_users) if problem.sinr_margin_db is None else problem.sinr_margin_db
    )
    needed: Floats = 10 ** ((problem.mcs_table.required_sinr_db + margin_db[:, None]) / 10)
    return needed * (1 - FEASIBILITY_TOLERANCE)


def decode_places(
    problem: Problem, users: Ints, sinr: Floats, stated: Ints | None, usable_rows: Bools | bool
) -> Decoded:
    """``users`` has -1 in the places that carry no signal.

    ``stated`` is their MCS. If it is not known, each is credited the best of its ``usable_rows``.
    """
    check_user_mcs(problem, stated)
    if (table := problem.mcs_table) is None:
        return Decoded(np.log1p(sinr) / np.log(2), None, {})
    accepted = accepted_sinr(problem)
    needed = accepted / (1 - FEASIBILITY_TOLERANCE)

    served, user_mcs = users >= 0, stated
    is_mapped = problem.sinr_mapping is not None
    judged = np.full(needed.shape, np.inf)  # the SINR that each row would be judged by
    np.minimum.at(judged[:, 0], users[served], sinr[served])
    judged[:], has_block = judged[:, :1], judged[:, 0] < np.inf
    for k in np.flatnonzero(has_block) if is_mapped else ():
        held = users == k
        bandwidth_hz = problem.subcarrier_bandwidth_hz[held.nonzero()[1]]
        judged[k] = effective_sinr(sinr[held], bandwidth_hz, table.eesm_beta)

    if user_mcs is None:
        is_reached = (accepted <= judged) & has_block[:, None] & usable_rows
        carried = table.spectral_efficiency * is_reached
        user_mcs = np.where(carried.any(axis=1), carried.argmax(axis=1), -1).astype(np.int32)
        for block in problem.retransmissions:
            user_mcs[block.user] = block.mcs if has_block[block.user] else -1

    mcs = user_mcs[users]
    sent = served & (mcs >= 0)
    below = sent & ((judged[users, mcs] if is_mapped else sinr) < accepted[users, mcs])
    measure = "effective SINR" if is_mapped else "SINR"
    faults = {
        f"the {measure} {BELOW_THRESHOLD}": below,
        "user_mcs is -1 for a user who holds a place": served & ~sent & (stated is not None),
    }
    own = np.arange(problem.num_users), user_mcs
    with np.errstate(divide="ignore", over="ignore"):
        short_db = 10 * np.log10(needed[own] / judged[own])
    return Decoded(table.spectral_efficiency[mcs] * (sent & ~below), user_mcs, faults, short_db)


def effective_sinr(sinr: Floats, bandwidth_hz: Floats, beta: Floats) -> Floats:
    """One block's, for each ``beta``. Measured from its least SINR, no term can underflow."""
    least, share = sinr.min(), bandwidth_hz / bandwidth_hz.sum()
    exponent = (least - sinr[:, None]) / beta
    mean = share @ np.exp(exponent)
    # Near 1, the mean's own logarithm would lose the digits that a large beta multiplies.
    near_one = np.log1p(np.maximum(share @ np.expm1(exponent), -0.5))
    effective: Floats = least - beta * np.where(mean > 0.5, near_one, np.log(mean))
    return effective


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
