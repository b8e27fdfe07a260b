"""Slots with a grant format, and an enumeration of them that shares no code with the product."""

import functools
import itertools

import numpy as np

from mcnoma import Retransmission
from tests.support import slots
from tests.support.wild import wild_slot

FORMATS = list(itertools.product(("bitmap", "contiguous"), (None, "lte-must")))
SHARES = 0.005 * 100 ** (np.arange(16) / 15)
LTE = {2: (0.8, 0.862, 0.915), 4: (0.762, 0.865, 0.928), 6: (0.753, 0.794, 0.873)}
BITS_256QAM = np.repeat([2, 4, 6, 8], [5, 6, 9, 8])


def with_blocks(rng, problem, count):
    """Retransmissions on runs of their own, of which some are shared by two."""
    table, cap_w = problem.mcs_table, problem.subcarrier_power_cap_w
    room, blocks, held = cap_w > 0, [], []
    for user in rng.permutation(problem.num_users)[:count]:
        may_pair = len(blocks) % 2 and problem.max_users_per_subcarrier == 2
        if not (may_pair and rng.random() < 0.5):
            run = range(
                start := rng.integers(len(room)), start + 1 + rng.integers(len(room) // 3 + 1)
            )
            held = list(itertools.takewhile(lambda i: i < len(room) and room[i], run))
        if held:
            room[held] = False
            snr = (problem.gain / problem.noise_power_w * cap_w)[user, held].mean()
            aim_db = 10 * np.log10(snr + 1e-30) - rng.uniform(0, 15)
            mcs = np.abs(table.required_sinr_db - aim_db).argmin()
            blocks.append(Retransmission(user, mcs, held, rng.choice([0, 3, 10])))
    return problem.replace(retransmissions=blocks)


def small_slot(rng, grant_format, superposition):
    """Up to 4 x 4, with any of the fields that a format goes with."""
    users, count = rng.integers(2, 5), rng.integers(1, 5)
    slot = slots.flat_slot(rng, users, count)
    usual = count * np.log2(1 + slot.gain.mean(axis=1)) / users
    floor = usual * rng.random(users) * (rng.random(users) < 0.5)
    fields = {
        "gain": slot.gain * (rng.random((users, count)) < 0.8),
        "subcarrier_power_cap_w": slot.subcarrier_power_cap_w * rng.choice([0, 0.5, 1, 1], count),
        "subcarrier_bandwidth_hz": rng.choice([0.5, 1, 1.5], count),
        "min_rate": floor,
        "max_rate": floor + usual * rng.exponential(size=users),
        "max_scheduled_users": rng.integers(1, users),
    }
    chosen = {name: value for name, value in fields.items() if rng.random() < 0.3}
    slot = slot.replace(grant_format=grant_format, superposition=superposition, **chosen)
    return with_blocks(rng, slot, rng.integers(1, 3)) if rng.random() < 0.3 else slot


def wild_format_slot(rng, *sizes):
    slot = wild_slot(rng, *sizes)
    while slot.mcs_table is None or slot.num_antennas:
        slot = wild_slot(rng, *sizes)
    grant_format, superposition = FORMATS[rng.integers(4)]
    cap_w = np.minimum(slot.subcarrier_power_cap_w, slot.power_budget_w / slot.num_subcarriers)
    slot = slot.replace(
        retransmissions=(),
        subcarrier_power_cap_w=cap_w,
        sinr_mapping="eesm",
        grant_format=grant_format,
        superposition=superposition if slot.mcs_table.standard else None,
    )
    return with_blocks(rng, slot, rng.integers(1, 5)) if rng.random() < 0.3 else slot


class Enumeration:
    def __init__(self, problem):
        self.problem, self.table, users = problem, problem.mcs_table, problem.num_users
        self.snr = problem.gain / problem.noise_power_w * problem.subcarrier_power_cap_w
        self.blocks = {block.user: block for block in problem.retransmissions}
        self.floor = np.zeros(users) if problem.min_rate is None else problem.min_rate
        self.ceiling = np.full(users, np.inf) if problem.max_rate is None else problem.max_rate
        self.needed = set(self.blocks) | set(np.flatnonzero(self.floor))
        self.best_from = functools.cache(self.best_from)
        self.team_value = functools.cache(self.team_value)

    def reached(self, k, held, own, unwanted, combines=True):
        """The rows that a signal with the share ``own`` reaches at user ``k``."""
        problem, beta, snr = self.problem, self.table.eesm_beta, self.snr[k, list(held)]
        if combines and k in self.blocks:
            snr = snr * 10 ** (self.blocks[k].combining_gain_db / 10)
        sinr = own * snr / (1 + snr * (unwanted + problem.evm**2))
        terms = np.exp(-(sinr - sinr.min())[:, None] / beta)
        mean = np.average(terms, axis=0, weights=problem.subcarrier_bandwidth_hz[list(held)])
        needed = 10 ** ((self.table.required_sinr_db + problem.sinr_margin_db[k]) / 10)
        return (sinr.min() - beta * np.log(mean) >= needed) & snr.all()

    def value(self, k, held, rows):
        if k in self.blocks:
            is_sent = rows[self.blocks[k].mcs] and sorted(self.blocks[k].subcarriers) == list(held)
            return 0.0 if is_sent else -np.inf
        hz = self.problem.subcarrier_bandwidth_hz[list(held)].sum()
        rate = (self.table.spectral_efficiency * rows).max() * hz
        if rate == 0 or rate < self.floor[k]:
            return -np.inf
        return self.problem.weights[k] * min(rate, self.ceiling[k])

    def pair_values(self, b, a, held):
        if self.problem.superposition is None:
            ways = [(x, True, self.reached(b, held, 1 - x, x, False)) for x in SHARES]
        else:
            is_qpsk = BITS_256QAM == 2
            ways = [(1 - far, bits == BITS_256QAM, is_qpsk) for bits in LTE for far in LTE[bits]]
        for x, strong_rows, weak_rows in ways:
            left = self.problem.residual_interference[b] * (1 - x)
            strong = self.value(b, held, strong_rows & self.reached(b, held, x, left))
            yield strong + self.value(a, held, weak_rows & self.reached(a, held, 1 - x, x))

    def team_value(self, team, held):
        if len(team) == 1:
            return self.value(team[0], held, self.reached(team[0], held, 1.0, 0.0))
        return max(self.pair_values(*team, held))

    def best_from(self, left, taken):
        """With the subcarriers ``left``, for the users who are not ``taken``."""
        problem = self.problem
        if not left:
            fits = problem.max_scheduled_users is None or len(taken) <= problem.max_scheduled_users
            return 0.0 if fits and self.needed <= taken else -np.inf
        free, best = set(range(problem.num_users)) - taken, self.best_from(left[1:], taken)
        sizes = range(1, 1 + problem.max_users_per_subcarrier)
        teams = [team for size in sizes for team in itertools.permutations(free, size)]
        for count in range(len(left)):
            for more in itertools.combinations(left[1:], count):
                held = (left[0], *more)
                if problem.grant_format == "bitmap" or held[-1] - held[0] == count:
                    rest = tuple(i for i in left if i not in held)
                    for team in teams:
                        value = self.team_value(team, held)
                        best = max(best, value + self.best_from(rest, taken | set(team)))
        return best


def enumerated_optimum(problem):
    """For a ``small_slot``. It is -inf if the floors and retransmissions cannot all be met."""
    return Enumeration(problem).best_from(tuple(range(problem.num_subcarriers)), frozenset())
