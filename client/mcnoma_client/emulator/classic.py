"""The rival: proportional fairness at equal power, one user a group, with EESM link adaptation."""

import numpy as np

from mcnoma import Allocation, Problem
from mcnoma.arrays import Floats, Indices
from mcnoma_client.radio.eesm import betas

_GUARANTEED = 1e9  # the factor on a user's weight while it is below its floor


def classic_allocation(problem: Problem) -> Allocation:
    """It is given what mcnoma is given, and allows for the margins, the EVM, queues and floors."""
    table, margin_db = problem.mcs_table, problem.sinr_margin_db
    assert table is not None and margin_db is not None
    bandwidth_hz = problem.subcarrier_bandwidth_hz * (problem.subcarrier_power_cap_w > 0)
    power_w = problem.power_budget_w * bandwidth_hz / (bandwidth_hz.sum() or 1)
    snr = problem.gain / problem.noise_power_w * power_w
    sinr = snr / (1 + problem.evm**2 * snr)
    needed = 10 ** ((table.required_sinr_db + margin_db[:, None]) / 10)  # users x rows

    rows = np.argsort(table.required_sinr_db)
    curve = (
        np.r_[0, 10 ** (table.required_sinr_db[rows] / 10)],
        np.r_[0, table.spectral_efficiency[rows]],
    )
    users = _assign(
        problem, bandwidth_hz * np.interp(sinr / 10 ** (margin_db[:, None] / 10), *curve)
    )

    user_mcs = np.full(problem.num_users, -1, np.int32)
    for k in np.unique(users[users >= 0]):
        # Of its best group, its best two and so on, take those that carry most at some MCS.
        held = np.flatnonzero(users == k)
        held = held[np.argsort(-sinr[k, held])]
        width_hz, beta = bandwidth_hz[held, None], betas(table)
        loss = np.logaddexp.accumulate(np.log(width_hz) - sinr[k, held, None] / beta)
        effective = -beta * (loss - np.log(width_hz.cumsum(axis=0)))  # groups kept x rows
        rate = width_hz.cumsum(axis=0) * table.spectral_efficiency * (effective >= needed[k])
        if problem.max_rate is not None:
            rate = np.minimum(rate, problem.max_rate[k])
        last, user_mcs[k] = divmod(int(rate.argmax()), len(beta))
        if rate.any():
            users[held[last + 1 :]] = -1
        else:  # the lowest MCS is still worth a try, with HARQ behind it
            user_mcs[k] = rows[0]
    return Allocation(users[None].astype(np.int32), (power_w * (users >= 0))[None], None, user_mcs)


def _assign(problem: Problem, rate: Floats) -> Indices:
    """Each group's user with the most weighted rate, among those with bits left; or -1."""
    metric = problem.weights[:, None] * rate
    if problem.min_rate is None and problem.max_rate is None:
        return np.where(metric.any(axis=0), metric.argmax(axis=0), -1)
    floor = 0 if problem.min_rate is None else problem.min_rate
    ceiling = np.inf if problem.max_rate is None else problem.max_rate
    users, given = np.full(problem.num_subcarriers, -1), np.zeros(problem.num_users)
    for i in np.argsort(-metric.max(axis=0)):
        useful = np.clip(ceiling - given, 0, rate[:, i])
        worth = problem.weights * useful * np.where(given < floor, _GUARANTEED, 1)
        if worth.any():
            users[i] = k = worth.argmax()
            given[k] += rate[k, i]
    return users
