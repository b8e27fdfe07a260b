"""Channels from an array, and two rivals that schedule them."""

import numpy as np

from mcnoma import Allocation, Problem, check
from mcnoma_service.solvers.searches.beams.choice import Wants, choose_beams

_RAYS, _CLUSTERS = 48, 4
_TURN_A_SLOT = 0.071  # radians at most, so that the correlation is 0.98 after four slots


def array_channels(rng, users, subcarriers, antennas, correlated, slots=1):
    """Slots x users x subcarriers x antennas, with mean SNRs from -3 to 30 dB at 1 W.

    Correlated rays reach a line of antennas in four clusters. Other rays have a gain of their own
    at each antenna.
    """
    cluster = np.arange(_RAYS) % _CLUSTERS
    delay_s = rng.exponential(3e-7, (users, _RAYS))
    if correlated:
        spread = rng.normal(size=(users, _CLUSTERS))[:, cluster] + rng.normal(0, 0.3, delay_s.shape)
        angle = rng.uniform(-1, 1, (users, 1)) + rng.uniform(0.09, 0.35, (users, 1)) * spread
        response = np.exp(1j * np.pi * np.multiply.outer(np.sin(angle), np.arange(antennas)))
        delay_s = delay_s[:, cluster] + delay_s / 15
    else:
        response = rng.normal(0, 0.5**0.5, (users, _RAYS, 2 * antennas)).view(complex)
    mean = 10 ** rng.permutation(np.linspace(-0.3, 3, users))[:, None, None] / _RAYS
    tones = np.sqrt(mean) * np.exp(
        -2j * np.pi * 1.44e6 * np.arange(subcarriers)[:, None] * delay_s[:, None]
    )
    start, heading = 2 * np.pi * rng.random((2, users, 1, _RAYS))
    turns = (np.exp(1j * (start + _TURN_A_SLOT * t * np.cos(heading))) for t in range(slots))
    return np.array([(tones * turn) @ response for turn in turns])


def array_slot(h, **fields):
    """1 W of noise, and of budget for each subcarrier."""
    units = {"noise_power_w": 1, "power_budget_w": h.shape[1], "num_antennas": h.shape[2]}
    return Problem(h, **units | fields)


def fair_slot(rng, users, subcarriers, antennas, correlated=False, **fields):
    (h,) = array_channels(rng, users, subcarriers, antennas, correlated)
    weights = 1 / np.log2(1 + (abs(h) ** 2).sum(axis=2)).mean(axis=1)
    return array_slot(h, **{"weights": weights} | fields)


def greedy_rzf(problem, csi_error=0.0):
    """Equal power on an ``array_slot``. With a table, each user's best blocks and MCS by EESM.

    Its users and beams are those of the service's first stage, so the rest is what is compared.
    ``csi_error`` is the share of a user's gain that it expects to leak.
    """
    h, table, users = problem.coefficients, problem.mcs_table, problem.num_users
    doubt, gap, top = csi_error * (abs(h) ** 2).mean(axis=(1, 2)), np.ones(users), np.inf
    if table is not None:
        needed = 10 ** ((table.required_sinr_db + problem.sinr_margin_db[:, None]) / 10)
        gap = (needed / (2**table.spectral_efficiency - 1)).min(axis=1)
        top = table.spectral_efficiency.max()
    wants = Wants(
        problem.weights.copy(),
        gap,
        top,
        np.zeros(users),
        np.zeros(h.shape[1::-1], bool),
        np.full(users, 1e300),
        problem.evm**2,
    )
    doubted = (h / np.sqrt(1 + doubt)[:, None, None]).transpose(1, 0, 2).copy()
    ones, most = np.ones(problem.num_subcarriers), min(users, problem.num_antennas, 16)
    owners, _, beams, *_ = choose_beams(doubted, ones, ones, wants, most, np.inf)
    power_w = (owners >= 0) / np.maximum((owners >= 0).sum(axis=1, keepdims=True), 1)
    found = Allocation(owners[None], power_w[None], precoders=beams)
    if table is None:
        return found

    sinr = by_user(h.shape[:2], found, check(problem.replace(noise_power_w=1 + doubt), found).sinr)
    order, beta = np.argsort(-sinr, axis=1), table.eesm_beta
    best = np.take_along_axis(sinr, order, 1)[..., None] / 10 ** (
        problem.sinr_margin_db[:, None, None] / 10
    )
    count = np.arange(1, sinr.shape[1] + 1)[:, None]
    effective = -beta * (np.logaddexp.accumulate(-best / beta, axis=1) - np.log(count))
    decodes = (best > 0) & (effective >= 10 ** (table.required_sinr_db / 10))
    rate = (count * table.spectral_efficiency * decodes).reshape(users, -1)
    last, user_mcs = np.divmod(rate.argmax(axis=1), len(beta))
    kept = (np.argsort(order, axis=1) <= last[:, None]) & rate.any(axis=1)[:, None]
    power_w = power_w * kept[owners, np.arange(len(owners))[:, None]]
    power_w *= problem.power_budget_w / (power_w.sum() or 1)
    user_mcs = np.where(rate.any(axis=1), user_mcs, -1)
    return Allocation(np.where(power_w > 0, owners, -1)[None], power_w[None], None, user_mcs, beams)


def wmmse(problem, rounds=40):
    """Weighted MMSE (Shi et al., 2011) on an ``array_slot``, with a beam for every user.

    It starts from greedy RZF, with a little power for the others. It knows the EVM.
    """
    h, start = problem.coefficients.transpose(1, 0, 2), greedy_rzf(problem)
    _, users, antennas = h.shape
    beams = h.conj() / np.linalg.norm(h, axis=2, keepdims=True) * np.sqrt(0.01 / users)
    i, s = np.nonzero(start.users[0] >= 0)
    beams[i, start.users[0, i, s]] = start.precoders[i, s] * np.sqrt(start.power_w[0, i, s, None])
    for _ in range(rounds):
        beams *= np.sqrt(problem.power_budget_w) / np.linalg.norm(beams)
        heard = h @ beams.transpose(0, 2, 1)
        own = np.einsum("nkk->nk", heard)
        total = 1 + (1 + problem.evm**2) * (abs(heard) ** 2).sum(axis=2)
        receiver, weight = own / total, problem.weights * total / (total - abs(own) ** 2)
        cost = weight * abs(receiver) ** 2
        system = (1 + problem.evm**2) * np.einsum(
            "nk,nks,nkt->nst", cost, h.conj(), h, optimize=True
        )
        system += cost.sum() / problem.power_budget_w * np.eye(antennas)
        wanted = h.conj() * (weight * receiver)[..., None]
        beams = np.linalg.solve(system, wanted.transpose(0, 2, 1)).transpose(0, 2, 1)
    norm = np.linalg.norm(beams, axis=2)
    power_w = norm**2 * (norm > 1e-6 * norm.max())
    owners = np.where(power_w > 0, np.arange(users), -1)
    unit = beams * ((power_w > 0) / np.maximum(norm, 1e-300))[..., None]
    power_w *= problem.power_budget_w / power_w.sum()
    return Allocation(owners[None], power_w[None], precoders=unit)


def by_user(shape, allocation, values):
    """From places to users x subcarriers."""
    found, held = np.zeros(shape), allocation.users >= 0
    found[allocation.users[held], np.nonzero(held)[1]] = values[held]
    return found
