"""From anyone's powers to an allocation in the form of a result's."""

import numpy as np
from numpy.typing import ArrayLike

from mcnoma import link
from mcnoma.arrays import Floats, Ints
from mcnoma.errors import InvalidInputError
from mcnoma.judging import Places, judge_places
from mcnoma.problem import Problem, require_problem
from mcnoma.validate import HUGE, MAX_AUDITED_LAYERS, Rule, check_values, numbers

_POWER = Rule("power_w", 0, HUGE, "watts, at least 0", "If this is dBm, convert it.")


def from_power(problem: Problem, power_w: ArrayLike) -> Places:
    require_problem(problem)
    if problem.num_antennas:
        raise InvalidInputError("problem: has num_antennas, so its allocation needs precoders too.")
    sent_w, shape = numbers(_POWER.field, power_w).astype(np.float64), problem.gain.shape
    if sent_w.shape != shape:
        hint = " Is it transposed?" if sent_w.shape == shape[::-1] else ""
        raise InvalidInputError(
            f"power_w: expected {shape[0]} users x {shape[1]} subcarriers, got shape "
            f"{sent_w.shape}.{hint}"
        )
    check_values(_POWER, sent_w, ("user", "subcarrier"))
    if (sharing := np.count_nonzero(sent_w, axis=0)).max() > MAX_AUDITED_LAYERS:
        raise InvalidInputError(
            f"power_w: subcarrier {sharing.argmax()} has {sharing.max()} users, and "
            f"max_users_per_subcarrier is {problem.max_users_per_subcarrier}. Set the others to 0."
        )
    for block in problem.retransmissions:
        if np.flatnonzero(sent_w[block.user]).tolist() != sorted(block.subcarriers):
            sent_w[block.user] = 0.0
    tie_break = np.zeros(shape)
    if problem.grant_format is not None:  # of equal shares, the one with more gain is strong
        tie_break -= (problem.gain / problem.noise_power_w * (sent_w > 0)).sum(axis=1)[:, None]
    users = np.lexsort((tie_break, sent_w), axis=0)  # which is the order of those who tie
    return completed(problem, users.astype(np.int32), np.take_along_axis(sent_w, users, 0), None)


def completed(problem: Problem, users: Ints, power_w: Floats, user_mcs: Ints | None) -> Places:
    """Layers x subcarriers in any order, put in order, with their SINRs and MCS.

    A user who has no MCS is sent nothing, and nor is a retransmission that cannot go as it is.
    """
    while True:
        sent = _in_order(problem, users, power_w, user_mcs)
        judged = judge_places(problem, sent)
        sent = sent._replace(sinr=judged.report.sinr, user_mcs=judged.report.user_mcs)
        if sent.user_mcs is None:
            return sent
        is_silenced = sent.user_mcs < 0
        for block in problem.retransmissions:
            is_silenced[block.user] |= judged.is_faulty[:, block.subcarriers].any()
        silenced = (sent.users >= 0) & is_silenced[sent.users]
        if not silenced.any():
            return sent._replace(user_mcs=np.where(is_silenced, -1, sent.user_mcs).astype(np.int32))
        users, power_w = sent.users, np.where(silenced, 0.0, sent.power_w)


def _in_order(problem: Problem, users: Ints, power_w: Floats, user_mcs: Ints | None) -> Places:
    """There are M layers, or more if a subcarrier has more users than that."""
    used = (users >= 0) & (power_w > 0)
    strength = np.take_along_axis(problem.gain / problem.noise_power_w, users, axis=0)
    if problem.grant_format is not None:
        strength = np.ones(users.shape)  # so they keep the order that they have
    order = link.cancellation_order(np.where(used, strength, -1.0))[: used.sum(axis=0).max()]
    shape = max(len(order), problem.max_users_per_subcarrier), problem.num_subcarriers
    sent = Places(np.full(shape, -1, np.int32), np.zeros(shape), user_mcs=user_mcs)
    sent.users[: len(order)] = np.take_along_axis(np.where(used, users, -1), order, axis=0)
    sent.power_w[: len(order)] = np.take_along_axis(power_w * used, order, axis=0)
    return sent
