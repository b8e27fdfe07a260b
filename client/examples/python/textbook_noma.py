"""NOMA as textbooks have it: a near user is paired with a far one, at a fixed split of equal power.

mcnoma emulate --preset nr-macro --scheduler textbook_noma.py:textbook
"""

import numpy as np

from mcnoma import Allocation, Problem

NEAR_SHARE = 0.2  # of a subcarrier's power


def textbook(problem: Problem) -> Allocation:
    """Each subcarrier goes to the near user and the far user with the most weighted rate on it."""
    width_hz, subcarriers = problem.subcarrier_bandwidth_hz, np.arange(problem.num_subcarriers)
    equal_w = problem.power_budget_w * width_hz / width_hz.sum()
    equal_w = np.minimum(equal_w, problem.subcarrier_power_cap_w)
    snr = problem.gain / problem.noise_power_w * equal_w

    is_near = (snr.mean(axis=1) > np.median(snr.mean(axis=1)))[:, None]
    sinr = np.where(is_near, NEAR_SHARE * snr, (1 - NEAR_SHARE) * snr / (1 + NEAR_SHARE * snr))
    worth = problem.weights[:, None] * np.log2(1 + sinr)
    if problem.mcs_table is not None:  # or a user who can decode nothing would take every group
        margin_db = 0 if problem.sinr_margin_db is None else problem.sinr_margin_db[:, None]
        worth[sinr < 10 ** ((problem.mcs_table.required_sinr_db.min() + margin_db) / 10)] = 0
    if problem.max_rate is not None:
        worth[problem.max_rate == 0] = 0
    worth[[block.user for block in problem.retransmissions]] = 0

    share = np.zeros(problem.gain.shape)
    for group, part in (is_near, NEAR_SHARE), (~is_near, 1 - NEAR_SHARE):
        best = (worth * group).argmax(axis=0)
        share[best, subcarriers] += part * ((worth * group)[best, subcarriers] > 0)
    for block in problem.retransmissions:  # each has its subcarriers to itself
        share[:, block.subcarriers] = 0
        share[block.user, block.subcarriers] = 1
    return Allocation.from_power(
        problem, share / np.maximum(share.sum(axis=0), NEAR_SHARE) * equal_w
    )
