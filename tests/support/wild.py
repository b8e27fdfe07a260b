"""Slots that mix every field, at any size and scale."""

import numpy as np

from mcnoma import McsTable
from tests.support import slots
from tests.support.antennas import fair_slot
from tests.support.greedy import greedy_rates

SMALL = (1, 2, 3, 5)
# On both sides of the 16 users that a vector holds, with one place kept for nobody.
ACROSS_VECTORS = (1, 2, 3, 5, 8, 15, 16, 17, 31, 32, 33)


def _table(rng):
    """A standard one, a coarse one, or one with about as many rows as a vector holds."""
    if (turn := rng.integers(4)) < 2:
        return rng.choice(["nr-256qam", "nr-64qam", "nr-64qam-low-se", "nr-1024qam"]).item()
    if turn == 2:
        return slots.coarse_table(rng.integers(3, 30))
    efficiency = np.linspace(0.1, 9, rng.choice([15, 16, 31, 32, 33, 64]))
    needed_db = 10 * np.log10(2**efficiency - 1) + rng.uniform(-1, 3)
    return McsTable(spectral_efficiency=efficiency, required_sinr_db=needed_db)


def _some(rng, fields, chance=0.35):
    return {name: value for name, value in fields.items() if rng.random() < chance}


def _magnitudes(rng, *shape):
    return np.where(
        rng.random(shape) < 0.5, 10 ** rng.uniform(-30, 30, shape), rng.choice(2, shape)
    )


def _channel(rng, users, subcarriers):
    if rng.random() < 0.2:
        slot = fair_slot(rng, users, subcarriers, rng.choice([1, 2, 3, 8]), rng.random() < 0.5)
        twins = slot.coefficients[rng.integers(users, size=users)]
        fields = {
            "gain": twins * (rng.random((users, 1, 1)) < 0.8),
            "path_gain": 10 ** rng.uniform(-4, 7, users),
            "subcarrier_power_cap_w": np.where(rng.random(subcarriers) < 0.3, 0, np.inf),
            "max_beams": 2,
        }
        return slot.replace(**_some(rng, fields))
    slot = slots.urban(rng, users, subcarriers, (-10, rng.uniform(0, 60)), rng.random() < 0.6)
    if rng.random() < 0.15:
        return slot.replace(
            gain=_magnitudes(rng, users, subcarriers),
            power_budget_w=_magnitudes(rng, 1)[0],
            weights=_magnitudes(rng, users),
            **_some(rng, {"subcarrier_power_cap_w": _magnitudes(rng, subcarriers)}),
        )
    whole_db = 10 ** (np.round(10 * np.log10(slot.gain)) / 10)
    caps_w = rng.uniform(-0.5, 3, subcarriers).clip(0), 1.0
    fields = {
        "gain": whole_db * (rng.random(slot.gain.shape) < 0.85),
        "subcarrier_power_cap_w": caps_w[rng.integers(2)],
    }
    return slot.replace(**_some(rng, fields))


def _mapped(rng, slot):
    """Judged by effective SINR, often at flat power, and sometimes with any beta at all."""
    table = slot.mcs_table
    own = McsTable(
        spectral_efficiency=table.spectral_efficiency,
        required_sinr_db=table.required_sinr_db,
        eesm_beta=10 ** rng.uniform(-3, rng.choice([3, 20]), len(table.eesm_beta)),
    )
    slot = slots.at_equal_power(slot) if rng.random() < 0.5 else slot
    return slot.replace(sinr_mapping="eesm", **_some(rng, {"mcs_table": own}, 0.2))


def wild_slot(rng, users=SMALL, subcarriers=SMALL):
    """``users`` and ``subcarriers`` list the sizes to draw from."""
    users, subcarriers = rng.choice(users), rng.choice(subcarriers)
    slot = _channel(rng, users, subcarriers)
    fields = {
        "noise_power_w": rng.uniform(0.5, 2, (users, subcarriers)),
        "weights": 10 ** rng.uniform(-4, 0, users) * (rng.random(users) < 0.85),
        "subcarrier_bandwidth_hz": rng.choice([1, 2, 15e3], subcarriers),
        "max_users_per_subcarrier": 1,
    }
    slot = slot.replace(**_some(rng, fields, 0.25))

    fair = greedy_rates(slot).sum() / users * 10 ** rng.uniform(-2, 0.7)
    floor = fair * rng.random(users) * (rng.random(users) < 0.5)
    ceiling = floor + rng.exponential(2 * fair, users) * rng.choice([0, 1, 1, 1, 1e9], users)
    limits = (
        {"max_rate": ceiling} if slot.num_antennas else {"min_rate": floor, "max_rate": ceiling}
    )
    slot = slot.replace(**_some(rng, limits, 0.45))

    if (link := rng.integers(4)) == 0:
        most = 2 if slot.num_antennas else 8
        return slot.replace(**_some(rng, {"max_users_per_subcarrier": rng.integers(1, most + 1)}))
    residual = rng.choice([0, 1e-4, 1e-3, 1e-2, 0.1, 1], rng.choice([1, users]))
    impairments = {"residual_interference": residual, "evm": rng.choice([1e-9, 0.03, 0.175])}
    slot = slot.replace(**_some(rng, impairments, 0.7))
    if link == 1:
        return slot
    slot = slot.replace(
        mcs_table=_table(rng), **_some(rng, {"sinr_margin_db": rng.uniform(-9, 5, users)})
    )
    if slot.num_antennas:
        return slot
    slot = slot.replace(**_some(rng, {"max_scheduled_users": rng.integers(users + 1)}))
    if rng.random() < 0.4:
        slot = _mapped(rng, slot)
    if rng.random() < 0.3 and slot.gain.all() and slot.power_budget_w:
        return slots.with_retransmissions(rng, slot, rng.integers(1, 4))
    return slot
