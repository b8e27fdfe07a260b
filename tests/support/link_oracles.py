"""Optima on a real link, from its definition and with none of the solvers' algebra."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp


def _link(problem):
    residual = problem.residual_interference
    noise = problem.noise_power_w / np.maximum(problem.gain, 1e-100)
    return noise, np.zeros(problem.num_users) if residual is None else residual, problem.evm**2


def _ordered_sets(problem, noise):
    """Who may be on a subcarrier with these noises: a user alone, or a strong and a weak one."""
    users = range(problem.num_users)
    pairs = itertools.permutations(users, 2) if problem.max_users_per_subcarrier > 1 else ()
    return [(k,) for k in users] + [(b, a) for b, a in pairs if noise[b] <= noise[a] * (1 + 1e-12)]


def _least_power(users, sinr, noise, residual, distortion):
    """Solve the linear equations that put each user exactly on its SINR."""
    heard = np.array([[0, residual[users[0]]], [1, 0]])[: len(users), : len(users)] + distortion
    power = np.linalg.solve(np.diag(1 / sinr) - heard, noise[list(users)])
    return power.sum() if (power > 0).all() else np.inf


def _allowed_sets(problem, noise, i):
    """With subcarrier ``i``'s retransmissions in each, and no others. () is nobody."""
    gain = {each.user: 10 ** (each.combining_gain_db / 10) for each in problem.retransmissions}
    due = {each.user for each in problem.retransmissions if i in each.subcarriers}
    for users in (), *_ordered_sets(problem, noise):
        over_a_block = len(users) == 2 and users[0] not in gain and users[1] in gain
        if over_a_block and noise[users[0]] > noise[users[1]] / gain[users[1]] * (1 + 1e-12):
            continue
        if set(users) & set(gain) == due:
            yield users, noise / [gain.get(k, 1) for k in range(len(noise))]


def enumerated_table_optimum(problem):
    """Try every MCS for every user, and every set on every subcarrier. None if none is feasible."""
    noise, residual, distortion = _link(problem)
    table, count = problem.mcs_table, problem.num_users
    margin_db = 0 if problem.sinr_margin_db is None else problem.sinr_margin_db
    most = count if problem.max_scheduled_users is None else problem.max_scheduled_users
    resent = {each.user: [each.mcs] for each in problem.retransmissions}
    is_new = ~np.isin(range(count), list(resent))
    floor = 0 if problem.min_rate is None else problem.min_rate * is_new
    ceiling = np.inf if problem.max_rate is None else problem.max_rate
    best, rows = None, range(len(table.spectral_efficiency))
    for mcs in itertools.product(*(resent.get(k, rows) for k in range(count))):
        sinr = 10 ** ((table.required_sinr_db[list(mcs)] + margin_db) / 10)
        totals = np.zeros((1, count + 1))  # of each combination so far: users' rates, and power
        for i, bandwidth_hz in enumerate(problem.subcarrier_bandwidth_hz):
            options = np.empty((0, count + 1))
            for users, heard in _allowed_sets(problem, noise[:, i], i):
                power = len(users) and _least_power(
                    users, sinr[[*users]], heard, residual, distortion
                )
                if power <= min(problem.subcarrier_power_cap_w[i], problem.power_budget_w):
                    rate = table.spectral_efficiency[list(mcs)] * np.isin(range(count), users)
                    options = np.vstack([options, np.r_[rate * bandwidth_hz, power]])
            totals = (totals[:, None] + options).reshape(-1, count + 1)
            totals = totals[totals[:, -1] <= problem.power_budget_w]
        rate = totals[:, :-1]
        rate = rate[(rate >= floor).all(axis=1) & ((rate > 0).sum(axis=1) <= most)]
        if len(rate):
            best = max(best or 0, (np.minimum(rate, ceiling) @ (problem.weights * is_new)).max())
    return best


def _grid_rates(problem, i, power, splits):
    """Powers x options x users: the rates of every set on subcarrier ``i``, at many splits."""
    noise, residual, distortion = _link(problem)
    share = np.r_[0, 1 / (1 + np.geomspace(1e-2, 1e6, splits)), 1]
    strong, whole, options = power[:, None] * share, power[:, None], []
    for b, *rest in _ordered_sets(problem, noise[:, i]):
        rate = np.zeros((*strong.shape, problem.num_users))
        weak = whole - strong if rest else 0
        spent = strong + weak
        rate[..., b] = np.log2(1 + strong / (noise[b, i] + residual[b] * weak + distortion * spent))
        for a in rest:
            rate[..., a] = np.log2(1 + weak / (noise[a, i] + strong + distortion * spent))
        options.append(rate * problem.subcarrier_bandwidth_hz[i])
    return np.concatenate(options, axis=1)


def shannon_grid_optimum(problem, steps=300):
    """The best with powers on a grid: feasible, and a little short of the optimum. No limits."""
    power, best = np.linspace(0, problem.power_budget_w, steps + 1), np.zeros(steps + 1)
    for i, cap_w in enumerate(problem.subcarrier_power_cap_w):
        value = (_grid_rates(problem, i, np.minimum(power, cap_w), 200) @ problem.weights).max(
            axis=1
        )
        best = np.array([(best[j::-1] + value[: j + 1]).max() for j in range(steps + 1)])
    return best[-1]


def limited_grid_optimum(problem, steps=16):
    """The same for two subcarriers with rate limits. None if no point meets the floors."""
    power, values = np.linspace(0, problem.power_budget_w, steps + 1), []
    first, second = (
        _grid_rates(problem, i, each, 24) for i, each in enumerate((power, power[::-1]))
    )
    for one, other in zip(first, second, strict=True):
        rate = (one[:, None] + other).reshape(-1, problem.num_users)
        if problem.min_rate is not None:
            rate = rate[(rate >= problem.min_rate).all(axis=1)]
        ceiling = np.inf if problem.max_rate is None else problem.max_rate
        values += [(np.minimum(rate, ceiling) @ problem.weights).max()] if len(rate) else []
    return max(values, default=None)


def _sinr_options(problem, i, power):
    """Options x users: the SINRs of every set that subcarrier ``i`` allows, at many splits."""
    noise, residual, distortion = _link(problem)
    options = []
    for users, heard in _allowed_sets(problem, noise[:, i], i):
        strong = power * (np.geomspace(1e-3, 0.9, 28) if len(users) == 2 else np.ones(1))
        sinr, weak = np.zeros((len(strong), problem.num_users)), power - strong
        for b in users[:1]:
            sinr[:, b] = strong / (heard[b] + residual[b] * weak + distortion * power)
        for a in users[1:]:
            sinr[:, a] = weak / (heard[a] + strong + distortion * power)
        options.append(sinr)
    return np.concatenate(options)


def enumerated_eesm_optimum(problem, powers):
    """Every set and MCS on two subcarriers, with splits on a grid, at each pair of ``powers``.

    It is feasible, and a little short of the optimum. None if nothing on the grid is feasible.
    """
    table, count, values = problem.mcs_table, problem.num_users, []
    margin_db = np.zeros(count) if problem.sinr_margin_db is None else problem.sinr_margin_db
    needed = 10 ** ((table.required_sinr_db + margin_db[:, None]) / 10)
    most = count if problem.max_scheduled_users is None else problem.max_scheduled_users
    is_new = ~np.isin(range(count), [each.user for each in problem.retransmissions])
    floor = 0 if problem.min_rate is None else problem.min_rate * is_new
    ceiling = np.inf if problem.max_rate is None else problem.max_rate
    for power in powers:
        first, second = (_sinr_options(problem, i, power[i]) for i in range(2))
        sinr = np.stack(np.broadcast_arrays(first[:, None], second), -1).reshape(-1, count, 2)
        held_hz = (sinr > 0) * problem.subcarrier_bandwidth_hz
        loss = np.einsum("okn,oknm->okm", held_hz, np.exp(-sinr[..., None] / table.eesm_beta))
        width_hz = held_hz.sum(axis=2)
        reached = loss <= width_hz[..., None] * np.exp(-needed / table.eesm_beta)
        rate = (reached * table.spectral_efficiency).max(axis=2) * width_hz * is_new
        allowed = (rate >= floor).all(axis=1) & ((width_hz > 0).sum(axis=1) <= most)
        for block in problem.retransmissions:
            is_whole = (sinr[:, block.user, list(block.subcarriers)] > 0).all(axis=1)
            allowed &= is_whole & reached[:, block.user, block.mcs]
        values += (np.minimum(rate[allowed], ceiling) @ problem.weights).tolist()
    return max(values, default=None)


def enumerated_flat_optimum(problem):
    """Without pairs: every way to give out the subcarriers at their caps. None if none is legal."""
    table, count, hz = problem.mcs_table, problem.num_users, problem.subcarrier_bandwidth_hz
    snr = problem.gain / problem.noise_power_w * problem.subcarrier_power_cap_w
    sinr = snr / (1 + problem.evm**2 * snr)
    for block in problem.retransmissions:
        combined = snr[block.user] * 10 ** (block.combining_gain_db / 10)
        sinr[block.user] = combined / (1 + problem.evm**2 * combined)
    margin_db = np.zeros(count) if problem.sinr_margin_db is None else problem.sinr_margin_db
    needed = 10 ** ((table.required_sinr_db + margin_db[:, None]) / 10)
    holders = np.array(list(itertools.product(range(-1, count), repeat=len(hz))))
    held_hz = (holders[:, None] == np.arange(count)[:, None]) * hz  # ways x users x subcarriers
    exponent = np.minimum((needed[:, None] - sinr[..., None]) / table.eesm_beta, 300)
    reached = np.einsum("wkn,knm->wkm", held_hz, np.expm1(exponent)) <= 0
    rate = (reached * table.spectral_efficiency).max(axis=2) * held_hz.sum(axis=2)
    most = count if problem.max_scheduled_users is None else problem.max_scheduled_users
    allowed, floor = held_hz.any(axis=2).sum(axis=1) <= most, np.zeros(count)
    if problem.min_rate is not None:
        floor += problem.min_rate
    for block in problem.retransmissions:
        own = np.isin(range(len(hz)), block.subcarriers)
        allowed &= ((holders == block.user) == own).all(axis=1) & reached[:, block.user, block.mcs]
        rate[:, block.user] = floor[block.user] = 0
    rate = rate[allowed & (rate >= floor).all(axis=1)]
    ceiling = np.inf if problem.max_rate is None else problem.max_rate
    return (np.minimum(rate, ceiling) @ problem.weights).max() if len(rate) else None


def equal_power_meets_the_floors(problem):
    """With one user a subcarrier and Shannon rates, as SciPy's integer programme finds."""
    (users, count), floor = problem.gain.shape, problem.min_rate
    if floor is None:
        return True
    power_w = np.minimum(problem.power_budget_w / count, problem.subcarrier_power_cap_w)
    rate = problem.subcarrier_bandwidth_hz * np.log2(
        1 + problem.gain / problem.noise_power_w * power_w
    )
    share = sparse.block_diag(list(rate[:, None] / np.where(floor > 0, floor, 1)[:, None, None]))
    one_user = LinearConstraint(np.tile(np.eye(count), users), ub=1)
    limits = [one_user, LinearConstraint(share, lb=1.01 * (floor > 0))]
    return milp(np.zeros(rate.size), integrality=1, bounds=(0, 1), constraints=limits).success
