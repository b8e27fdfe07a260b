"""The plain scheduler that ours must beat: equal power, and the best user on each subcarrier."""

import numpy as np


def greedy_rates(problem):
    """Each subcarrier in turn goes to whoever has the most weighted bits to send on it."""
    snr = problem.gain / problem.noise_power_w * problem.power_budget_w / problem.num_subcarriers
    rate, sent = problem.subcarrier_bandwidth_hz * np.log2(1 + snr), np.zeros(problem.num_users)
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
