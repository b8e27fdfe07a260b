"""The families of slots. Each draws its slots from a seed alone, without calling a solver.

The exception is a family's ``floors``, which are cut from a solver's answer. They are drawn once,
and then stored beside the best known values.
"""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcnoma_service import allocate
from tests.support import slots
from tests.support.antennas import array_slot, fair_slot
from tests.support.greedy import greedy_rates, with_mild_floors

SLOTS_EACH = 10
LINK = {"residual_interference": 0.001, "evm": 0.03}


class Family(NamedTuple):
    draw: Callable  # (rng, turn) -> Problem
    floors: Callable | None = None  # (rng, problem, turn) -> min_rate


def tiny(rng, most_users=4, most_subcarriers=4):
    shape = rng.integers(2, most_users + 1), rng.integers(1, most_subcarriers + 1)
    return slots.urban(rng, *shape, (0, 35), selective=rng.random() < 0.6)


def carrier(rng, turn):
    """16 x 18. One in five is flat, and one in five has its users at 20 to 50 dB."""
    return slots.urban(rng, 16, 18, (20, 50) if turn % 5 == 4 else (-3, 30), turn % 5 != 3)


def wide(rng, turn):
    """64 x 273 or 16 x 100, with a report for each subcarrier, each subband or the whole band."""
    shape = (64, 273) if turn % 2 else (16, 100)
    return slots.with_fair_weights(slots.in_subbands(rng, *shape, (1, 16, 273)[turn % 3]))


def buffered(rng, problem, load=2.0):
    """Buffers that add up to about ``load`` times what a greedy scheduler carries."""
    mean = load * greedy_rates(problem).sum() / problem.num_users
    return problem.replace(max_rate=rng.exponential(mean, problem.num_users))


def with_table(problem):
    return problem.replace(mcs_table="nr-256qam", **LINK)


def with_small_floors(rng, problem):
    users = problem.num_users
    return problem.replace(min_rate=10 ** rng.uniform(-3, 0.3, users) * (rng.random(users) < 0.6))


def mapped(problem, flat=True):
    return (slots.at_equal_power(problem) if flat else problem).replace(sinr_mapping="eesm")


def rivals_floors(rng, problem, turn):
    """80 or 95% of what the same slot delivers under other weights, so they can be met."""
    weights = problem.weights * 10 ** rng.uniform(-0.5, 0.5, problem.num_users)
    return allocate(problem.replace(weights=weights)).user_rate * (0.8, 0.95)[turn % 2]


def some_rivals_floors(rng, problem, turn):
    """Half of such floors, at 30 to 80%."""
    share = rng.uniform(0.3, 0.8) * (rng.random(problem.num_users) < 0.5)
    return rivals_floors(rng, problem, 1) * share


def resending(rng, turn):
    """Three blocks that would take less than a third of the budget if none were paired."""
    slot = slots.nr_slot(rng, 16, 18, max_scheduled_users=(None, 8)[turn % 2])
    while True:
        problem, power_w = slots.with_retransmissions(rng, slot, 3), 0.0
        for block in problem.retransmissions:
            needed_db = slot.mcs_table.required_sinr_db[block.mcs] - block.combining_gain_db
            power_w += (10 ** (needed_db / 10) / slot.gain[block.user, block.subcarriers]).sum()
        if power_w < slot.power_budget_w / 3:
            return problem


def beamed(rng, turn, **fields):
    users, subcarriers, antennas = ((16, 18, 8), (8, 6, 2), (12, 10, 4))[turn % 3]
    return fair_slot(rng, users, subcarriers, antennas, turn % 2, **LINK | fields)


def with_unreachable_users(rng, turn):
    """Up to three users barely reach the lowest MCS, or cannot, and fairness has raised them."""
    problem = beamed(rng, turn, mcs_table="nr-256qam")
    path_gain, weights = np.ones(problem.num_users), problem.weights.copy()
    far = rng.permutation(problem.num_users)[: 1 + turn % 3]
    path_gain[far] = 10 ** rng.uniform(-3.2, -1.2, len(far)) / problem.gain[far].mean(axis=1)
    weights[far] = 10 ** rng.uniform(1.5, 4, len(far))
    return problem.replace(path_gain=path_gain, weights=weights)


def in_one_direction(rng, turn):
    """With a table, or else with Shannon rates at 60 to 130 dB."""
    plain = slots.urban(rng, 8, 10, (0, 30) if turn % 2 else (60, 130))
    direction = rng.normal(size=8).view(complex)
    h = np.sqrt(plain.gain)[..., None] * direction / np.linalg.norm(direction)
    problem = array_slot(h, weights=plain.weights)
    return with_table(problem) if turn % 2 else problem


def lightly_loaded(rng, turn):
    problem = beamed(rng, turn, mcs_table="nr-256qam", evm=(0.03, 0.175)[turn % 2])
    return buffered(rng, problem, rng.uniform(0.05, 1))


def everyones_floors(rng, problem, turn):
    """80 or 90% of what the slot delivers with short buffers, when nearly every user is served."""
    rival = allocate(problem.replace(max_rate=rng.exponential(6, problem.num_users)))
    return rival.user_rate * (0.8, 0.9)[turn % 2]


def costly_floors(rng, problem, turn):
    """Most of what the slot delivers under weights that ignore its own."""
    rival = allocate(problem.replace(weights=10 ** rng.uniform(-1, 0, problem.num_users)))
    return rival.user_rate * rng.uniform(0.7, 0.95)


def in_format(rng, turn, grant_format):
    users, subcarriers = ((4, 18), (16, 18), (16, 18), (64, 18), (16, 52))[turn % 5]
    slot = slots.flat_slot(rng, users, subcarriers).replace(
        grant_format=grant_format, superposition="lte-must" if turn > 6 else None
    )
    return buffered(rng, slot) if turn % 5 > 1 else slot


def _real(rng, problem):
    return slots.on_real_link(rng, problem)


FAMILIES = {
    "ideal": Family(lambda rng, n: slots.cell(rng, *((6, 64), (64, 273))[n % 2], 1 + n % 3)),
    "ideal, masked": Family(lambda rng, n: slots.masked(rng, 12, 40, 1 + n % 3)),
    "ideal, flat": Family(lambda rng, n: slots.flat(rng, 10, 18, (1, 2, 8)[n % 3], n % 2 * 0.03)),
    "ideal, tiny": Family(lambda rng, n: tiny(rng).replace(max_users_per_subcarrier=1 + n % 2)),
    "ideal, buffers": Family(lambda rng, n: buffered(rng, carrier(rng, n))),
    "ideal, buffers, wide": Family(lambda rng, n: buffered(rng, wide(rng, n))),
    "ideal, buffers, tiny": Family(lambda rng, n: buffered(rng, tiny(rng, 5, 6), 1.5)),
    "ideal, mild floors, wide": Family(lambda rng, n: with_mild_floors(rng, wide(rng, n))),
    "ideal, tight floors": Family(carrier, rivals_floors),
    "ideal, tight floors, tiny": Family(lambda rng, n: slots.with_tight_floors(rng, tiny(rng, 6))),
    "Shannon": Family(lambda rng, n: _real(rng, carrier(rng, n))),
    "Shannon, wide": Family(lambda rng, n: _real(rng, wide(rng, n))),
    "Shannon, tiny": Family(lambda rng, n: _real(rng, tiny(rng))),
    "Shannon, buffers": Family(lambda rng, n: buffered(rng, _real(rng, carrier(rng, n)))),
    "Shannon, buffers, wide": Family(lambda rng, n: buffered(rng, _real(rng, wide(rng, n)))),
    "Shannon, small floors, tiny": Family(
        lambda rng, n: with_small_floors(rng, _real(rng, tiny(rng)))
    ),
    "Shannon, tight floors": Family(lambda rng, n: _real(rng, carrier(rng, n)), rivals_floors),
    "table": Family(lambda rng, n: slots.on_real_link(rng, carrier(rng, n), "nr-256qam")),
    "table, wide": Family(lambda rng, n: with_table(wide(rng, n))),
    "table, tiny": Family(lambda rng, n: slots.tiny_table(rng).replace(min_rate=None)),
    "table, buffers": Family(lambda rng, n: buffered(rng, with_table(carrier(rng, n)))),
    "table, grants": Family(
        lambda rng, n: buffered(
            rng, slots.nr_slot(rng, 32, 18, max_scheduled_users=8), (2, 1e3)[n % 2]
        )
    ),
    "table, equal power": Family(
        lambda rng, n: slots.at_equal_power(slots.nr_slot(rng, 1 + 2 * n, 18))
    ),
    "table, small floors, tiny": Family(
        lambda rng, n: with_small_floors(rng, with_table(tiny(rng)))
    ),
    "table, tight floors": Family(lambda rng, n: slots.nr_slot(rng, 16, 18), rivals_floors),
    "table, retransmissions": Family(resending),
    "table, retransmissions, floors": Family(resending, some_rivals_floors),
    "table, floors for everyone": Family(
        lambda rng, n: slots.nr_slot(rng, 16, 18), everyones_floors
    ),
    "table, retransmissions, costly floors": Family(resending, costly_floors),
    "table, mild floors, wide": Family(
        lambda rng, n: with_mild_floors(rng, with_table(wide(rng, n)))
    ),
    "EESM": Family(lambda rng, n: mapped(slots.nr_slot(rng, 1 + 2 * n, 18), flat=False)),
    "EESM, equal power": Family(lambda rng, n: mapped(slots.nr_slot(rng, 1 + 2 * n, 18))),
    "EESM, buffers": Family(lambda rng, n: mapped(buffered(rng, with_table(carrier(rng, n))))),
    "EESM, equal power, few users": Family(
        lambda rng, n: buffered(rng, slots.flat_slot(rng, 2 + n % 3, 18), (3, 1e3)[n % 2])
    ),
    "EESM, equal power, many users": Family(
        lambda rng, n: buffered(
            rng, slots.flat_slot(rng, 64, (18, 18, 100)[n % 3]), (2, 1e3)[n % 2]
        )
    ),
    "EESM, equal power, grants": Family(
        lambda rng, n: slots.flat_slot(rng, 16, 18).replace(max_scheduled_users=(1, 2, 4, 8)[n % 4])
    ),
    "EESM, tiny": Family(
        lambda rng, n: mapped(slots.tiny_table(rng).replace(min_rate=None), n % 2)
    ),
    "EESM, retransmissions, floors": Family(
        lambda rng, n: with_mild_floors(rng, mapped(resending(rng, n), flat=False))
    ),
    "bitmap grants": Family(lambda rng, n: in_format(rng, n, "bitmap")),
    "contiguous grants": Family(lambda rng, n: in_format(rng, n, "contiguous")),
    "antennas": Family(beamed),
    "antennas, unreachable users": Family(with_unreachable_users),
    "antennas, one direction": Family(in_one_direction),
    "antennas, light load": Family(lightly_loaded),
    "antennas, table": Family(lambda rng, n: beamed(rng, n, mcs_table="nr-256qam")),
    "antennas, buffers": Family(
        lambda rng, n: buffered(rng, beamed(rng, n, mcs_table="nr-256qam" if n < 5 else None))
    ),
}


def generator(family, turn, seed=0):
    return np.random.default_rng([seed, zlib.crc32(family.encode()), turn])
