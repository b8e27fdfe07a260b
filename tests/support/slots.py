"""Seeded problems of the kinds that tests and benchmarks use."""

import functools

import numpy as np

from mcnoma import Allocation, McsTable, Problem, Retransmission, check
from mcnoma_client.radio.paper_cell import paper_slot, path_gain, ring_distances_m
from mcnoma_service import allocate


def cell(rng, users, subcarriers, layers=2):
    """The paper's cell at a random power."""
    slot = paper_slot(rng, users, subcarriers, power_budget_dbm=rng.uniform(10, 46))
    return slot.replace(max_users_per_subcarrier=layers)


def masked(rng, users, subcarriers, layers=2):
    """Caps, blanked subcarriers, mixed bandwidths and noise that varies by link."""
    slot = cell(rng, users, subcarriers, layers)
    cap_w = slot.power_budget_w / subcarriers * rng.uniform(0.2, 3, subcarriers)
    return slot.replace(
        noise_power_w=slot.noise_power_w * rng.uniform(1, 20, (users, subcarriers)),
        subcarrier_power_cap_w=cap_w * (rng.random(subcarriers) > 0.15),
        subcarrier_bandwidth_hz=rng.choice([180e3, 360e3], subcarriers),
    )


def flat(rng, users, subcarriers, layers=2, ripple=0.0, power_dbm=None, faded=False):
    """Flat to within ``ripple``, with proportional-fair weights. ``faded``: Rayleigh by user."""
    budget_w = 10 ** ((power_dbm or rng.uniform(10, 46)) / 10 - 3)
    strength = path_gain(ring_distances_m(rng, users)) / 10**-15.8
    if faded:
        strength *= rng.exponential(size=users)
    return Problem(
        strength[:, None] * rng.uniform(1 - ripple, 1 + ripple, (users, subcarriers)),
        noise_power_w=1,
        power_budget_w=budget_w,
        weights=1 / np.log2(1 + strength * budget_w / subcarriers),
        max_users_per_subcarrier=layers,
    )


def with_duality_gap(rng, make, least_gap=1e-5):
    """Draw from ``make(rng)``, at random powers, until the online bound stays open."""
    while True:
        slot = make(rng)
        for factor in 10 ** rng.uniform(-1, 1, 30):
            problem = slot.replace(power_budget_w=slot.power_budget_w * factor)
            if allocate(problem).relative_gap > least_gap:
                return problem


def with_known_limited_optimum(rng, problem, floors=True, ceilings=True, share=1 / 3):
    """Limits on a share of the users, and the optimum under them.

    The rates that are optimal at shifted weights are optimal at the true ones too, once they are
    the floors of the users shifted up and the ceilings of those shifted down.
    """
    users = problem.num_users
    while True:
        chosen = rng.permutation(users) < max(1, round(share * users))
        up = chosen & (rng.random(users) < 0.5 if floors and ceilings else floors)
        down = chosen & ~up
        shift = np.where(
            up, rng.uniform(1.1, 3, users), np.where(down, rng.uniform(0.3, 0.9, users), 1)
        )
        best = allocate(problem.replace(weights=problem.weights * shift))
        if best.relative_gap <= 1e-6:
            rate = best.user_rate
            limits = {"min_rate": np.where(up, rate, 0), "max_rate": np.where(down, rate, np.inf)}
            return problem.replace(**limits), float(problem.weights @ rate)


def with_limits(rng, problem, share=1 / 3):
    """Floors, or else ceilings that bind, on a share of the users: nothing is known in advance."""
    users, rate = problem.num_users, allocate(problem).user_rate
    fair = rate.sum() / users
    chosen = rng.permutation(users) < round(share * users)
    capped = chosen & (rate > 0.5 * fair)
    return problem.replace(
        min_rate=np.where(chosen & ~capped, fair * rng.uniform(0.2, 0.8, users), 0),
        max_rate=np.where(capped, rate * rng.uniform(0.3, 0.8, users), np.inf),
    )


def with_buffers(rng, problem, load):
    """A ceiling on every user. The buffers add up to about ``load`` times the cell's rate."""
    fair = allocate(problem).user_rate.sum() / problem.num_users
    return problem.replace(max_rate=rng.exponential(load * fair, problem.num_users))


def small(rng, users, subcarriers, layers=2):
    """Moderate SNRs and weights that favour the weak, where the pairing matters most."""
    mean = 10 ** rng.uniform(0, 2.5, users)
    return Problem(
        mean[:, None] * rng.exponential(size=(users, subcarriers)),
        noise_power_w=1,
        power_budget_w=subcarriers * rng.uniform(0.3, 3),
        weights=rng.uniform(0.7, 1.3, users) / np.log2(2 + mean),
        max_users_per_subcarrier=layers,
    )


@functools.cache
def endless():
    """An online solve that goes on far longer than any test waits."""
    slot = flat(np.random.default_rng(0), 1024, 96, ripple=0.01, power_dbm=46)
    return slot.replace(evm=0.03, max_rate=np.full(1024, 0.5), min_rate=np.full(1024, 0.1))


def slow_for_polyblock():
    """It runs until it is stopped, which is what tests of the offline lane need."""
    return cell(np.random.default_rng(0), 4, 3)


def urban(rng, users, subcarriers, snr_db=(-3, 30), selective=True):
    """Users' mean SNRs are spread over ``snr_db``, and their weights roughly proportional-fair."""
    mean = 10 ** (rng.uniform(*snr_db, users) / 10)
    return Problem(
        mean[:, None]
        * np.broadcast_to(
            rng.exponential(size=(users, subcarriers if selective else 1)), (users, subcarriers)
        ),
        noise_power_w=1,
        power_budget_w=subcarriers,
        weights=rng.uniform(0.7, 1.3, users) / np.log2(2 + mean),
    )


def on_real_link(rng, problem, table=None):
    """One residual, or receivers that differ, and perhaps EVM and margins."""
    users, alike = problem.num_users, rng.random() < 0.5
    return problem.replace(
        residual_interference=rng.choice([1e-4, 1e-3, 1e-2])
        if alike
        else rng.choice([0, 1e-3, 1e-2, 0.1, 1], users),
        evm=rng.choice([0, 0.03]),
        mcs_table=table,
        sinr_margin_db=None if table is None or alike else rng.uniform(-1, 2, users),
    )


def coarse_table(step):
    """Every so many rows of the 256QAM table, which keeps exact methods quick."""
    table = McsTable("nr-256qam")
    return McsTable(
        spectral_efficiency=table.spectral_efficiency[::-step],
        required_sinr_db=table.required_sinr_db[::-step],
    )


def in_subbands(rng, users, subcarriers, width):
    """The paper's cell, with one report for each ``width`` subcarriers."""
    slot = paper_slot(rng, users, subcarriers)
    return slot.replace(gain=slot.gain[:, np.arange(subcarriers) // width * width])


def with_fair_weights(problem):
    """1 / each user's own rate at equal power, as proportional fairness gives with wideband CQI."""
    snr = problem.gain / problem.noise_power_w * problem.power_budget_w / problem.num_subcarriers
    return problem.replace(weights=1 / np.log2(1 + snr).mean(axis=1))


def with_tight_floors(rng, problem):
    """Floors a little under the rates of a random allocation, so that they can be met."""
    layers = min(problem.max_users_per_subcarrier, problem.num_users)
    users = rng.random(problem.gain.shape).argsort(axis=0)[:layers]
    share = rng.dirichlet(np.ones(users.size)).reshape(users.shape) * problem.power_budget_w
    power_w = share * np.minimum(1, problem.subcarrier_power_cap_w / share.sum(axis=0))
    rate = check(problem, Allocation(users, power_w)).user_rate
    return problem.replace(min_rate=rate * rng.uniform(0.9, 0.999, problem.num_users))


def tiny_table(rng, layers=2):
    """Every field at once, each half of the time. Whole decibels make users tie."""
    users, subcarriers = 3, rng.integers(1, 4)
    slot = urban(rng, users, subcarriers, (0, 35), selective=rng.random() < 0.7)
    floor = rng.uniform(0, 4, users) * (rng.random(users) < 0.4)
    fields = {
        "gain": 10 ** (np.log10(slot.gain).round()),
        "subcarrier_power_cap_w": rng.uniform(0, 2, subcarriers),
        "subcarrier_bandwidth_hz": rng.choice([1, 2], subcarriers),
        "min_rate": floor,
        "max_rate": floor + rng.exponential(6, users),
        "max_scheduled_users": 2,
    }
    chosen = {name: value for name, value in fields.items() if rng.random() < 0.5}
    return on_real_link(rng, slot, coarse_table(8)).replace(
        **chosen, max_users_per_subcarrier=layers
    )


def nr_slot(rng, users, subcarriers, selective=True, **fields):
    """The 256QAM table, 0.1% residual, 3% EVM, and margins that differ by user."""
    link = {"mcs_table": "nr-256qam", "residual_interference": 0.001, "evm": 0.03}
    slot = urban(rng, users, subcarriers, selective=selective)
    return slot.replace(**link, sinr_margin_db=rng.uniform(-1, 2, users), **fields)


def at_equal_power(problem):
    width_hz = problem.subcarrier_bandwidth_hz
    return problem.replace(
        subcarrier_power_cap_w=problem.power_budget_w * width_hz / width_hz.sum()
    )


def flat_slot(rng, users, subcarriers, selective=True):
    """That link at flat power, with blocks judged by their effective SINR."""
    return at_equal_power(nr_slot(rng, users, subcarriers, selective, sinr_mapping="eesm"))


def with_retransmissions(rng, problem, count):
    """Blocks on random subcarriers, at rows that their users can often reach."""
    table, room = (
        problem.mcs_table,
        (problem.subcarrier_power_cap_w > 0) * problem.max_users_per_subcarrier,
    )
    blocks, snr = [], problem.gain / problem.noise_power_w * problem.power_budget_w / len(room)
    for user in rng.permutation(problem.num_users)[:count]:
        held = rng.permutation(np.flatnonzero(room))[: rng.integers(1, 2 + len(room) // 4)]
        if len(held):
            room[held] -= 1
            aim_db = 10 * np.log10(snr[user, held].mean()) - rng.uniform(0, 10)
            mcs = np.abs(table.required_sinr_db - aim_db).argmin()
            blocks.append(Retransmission(user, mcs, held, rng.choice([0, 3, 10])))
    return problem.replace(retransmissions=blocks)
