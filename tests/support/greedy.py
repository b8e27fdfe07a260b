"""The plain scheduler that ours must beat: equal power, and the best user on each subcarrier."""

import numpy as np


def _sinr_at_equal_power(problem):
    equal_w = problem.power_budget_w / problem.num_subcarriers
    snr = problem.gain / problem.noise_power_w * np.minimum(equal_w, problem.subcarrier_power_cap_w)
    return snr / (1 + problem.evm**2 * snr)


def greedy_rates(problem):
    """Each subcarrier in turn goes to whoever has the most weighted bits to send on it."""
    rate = problem.subcarrier_bandwidth_hz * np.log2(1 + _sinr_at_equal_power(problem))
    sent = np.zeros(problem.num_users)
    ceiling = np.inf if problem.max_rate is None else problem.max_rate
    for column in rate.T:
        useful = np.minimum(column, ceiling - sent)
        k = np.argmax(problem.weights * useful)
        sent[k] += useful[k]
    return sent


def with_mild_floors(rng, problem):
    """Floors on a quarter of the users, at half of what greedy gives if it serves only them."""
    chosen = rng.permutation(problem.num_users) < problem.num_users // 4
    return problem.replace(
        min_rate=greedy_rates(problem.replace(weights=problem.weights * chosen)) * chosen / 2
    )


def greedy_table_value(problem):
    """The same with a table and grants. Each user then takes its one best MCS."""
    table, users = problem.mcs_table, problem.num_users
    margin_db = 0 if problem.sinr_margin_db is None else problem.sinr_margin_db[:, None, None]
    needed = 10 ** ((table.required_sinr_db + margin_db) / 10)
    decodes = _sinr_at_equal_power(problem)[:, :, None] >= needed
    carried = decodes * table.spectral_efficiency * problem.subcarrier_bandwidth_hz[:, None]
    ceiling = np.full(users, np.inf) if problem.max_rate is None else problem.max_rate
    sent, held = np.zeros(users), np.zeros(problem.gain.shape, bool)
    for i, rate in enumerate(carried.max(axis=2).T):
        may = (sent > 0) | (np.count_nonzero(sent) < (problem.max_scheduled_users or users))
        useful = np.minimum(rate, ceiling - sent) * may
        k = np.argmax(problem.weights * useful)
        sent[k], held[k, i] = sent[k] + useful[k], useful[k] > 0
    rate = (carried * held[:, :, None]).sum(axis=1).max(axis=1)
    return problem.weights @ np.minimum(rate, ceiling)
