"""Hexagonal networks: the layout, the sectors, and TR 38.901's urban macro model."""

import numpy as np
import pytest

from mcnoma import InvalidInputError
from mcnoma_client import emulate
from mcnoma_client.emulator.channel.drop import Drop
from mcnoma_client.emulator.channel.hexagons import offsets, spread_evenly
from mcnoma_client.emulator.channel.network import make_network
from mcnoma_client.emulator.channel.sectors import sector_gain
from mcnoma_client.emulator.scenario.loading import changed
from mcnoma_client.emulator.scenario.presets import PRESETS
from tests.support.calibration import PERCENTILES, REFERENCE_DB, calibration_users

SMALL = {"cell": {"users": 4, "subcarriers": 13}}
MACRO, UMA = (changed(PRESETS[name], SMALL) for name in ("nr-macro", "nr-uma"))


@pytest.mark.parametrize(("sites", "rings"), [(7, [1]), (19, [1, 3**0.5, 2])])
def test_wrap_around_gives_every_site_full_rings_of_neighbours(rng, sites, rings):
    at_sites = -offsets(np.zeros(1, complex), sites)[0]
    assert np.sort(abs(offsets(at_sites, sites))) == pytest.approx(
        np.tile([0, *np.repeat(rings, 6)], (sites, 1))
    )
    distance = abs(offsets(spread_evenly(rng, 200 * sites, sites), sites))
    assert distance.min(axis=1).max() <= 3**-0.5
    assert np.bincount(distance.argmin(axis=1)) == pytest.approx(200, abs=80)


def test_users_join_the_cell_that_they_hear_best(rng):
    drop = Drop(rng, changed(MACRO, {"channel": {"shadowing_db": 0}}))
    assert (drop.gain.argmax(axis=2) == np.arange(7)[:, None]).all()
    assert drop.distance_m.min() >= 30 and drop.distance_m.max() <= 500 / 3**0.5
    assert (Drop(rng, UMA).gain.argmax(axis=2) == np.arange(21)[:, None]).all()


def test_a_sectors_gain_worked_by_hand():
    """At the tilt, ten elements add 10 dB. An element is 3 dB down at half its 65 degrees."""
    offset_m = 100 * np.exp(1j * np.radians([[30.0], [62.5], [210.0]]))
    gain_db = 10 * np.log10(sector_gain(offset_m, 100 * np.tan(np.radians(12)), 12))
    tilted_db = 18 - 12 * (12 / 65) ** 2
    assert gain_db[:, 0, 0] == pytest.approx([tilted_db, tilted_db - 3, 18 - 30])


@pytest.mark.parametrize("scenario", [MACRO, UMA], ids=["nr-macro", "nr-uma"])
def test_a_cell_hears_what_the_others_really_send(scenario):
    cells = scenario.cells
    network, power_w = make_network(scenario, None), np.zeros((cells, 13))
    network.advance()
    power_w[2, 5] = 1
    heard_w = np.array(network.interference_w(list(power_w)))
    assert (heard_w.any(axis=1) == np.outer(np.arange(cells) != 2, np.arange(13) == 5)).all()
    assert np.array(network.interference_w(list(3 * power_w))) == pytest.approx(
        3 * heard_w, rel=1e-12, abs=0
    )


def test_the_mean_interference_is_that_of_every_other_cell():
    network = make_network(changed(UMA, {"channel": {"model": "rayleigh"}}), None)
    heard_w = []
    for _ in range(200):
        network.advance()
        heard_w.append(network.interference_w(list(np.ones((21, 13)))))
    gain = np.array(network.mean_gain)
    assert np.mean(heard_w, axis=(0, 3)) / (gain.sum(2) - gain.max(2)) == pytest.approx(1, abs=0.12)


def test_the_urban_macro_network_meets_3gpps_calibration(rng):
    users = calibration_users(int(rng.integers(2**31)))
    for column, tolerance_db in ("coupling_loss_db", 2), ("geometry_db", 1.5):
        found_db = np.percentile(users[column], PERCENTILES[column])
        assert found_db == pytest.approx(REFERENCE_DB[column], abs=tolerance_db)


def test_users_out_of_coverage_are_counted_and_drawn_again():
    def run(least_db):
        cell = {"users": 100, "least_geometry_db": least_db}
        return emulate("nr-uma", only="classic", records=True, slots=1, cell=cell)

    everyone, covered = run(None), run(0)
    below = (everyone.records("users").geometry_db < 0).mean()
    assert covered["classic"]["outage_share"] == pytest.approx(below, abs=0.04)
    assert everyone["classic"]["outage_share"] == 0 <= covered.records("users").geometry_db.min()


@pytest.mark.parametrize(
    ("preset", "changes", "message"),
    [
        ("nr-uma", {"cell.sites": 8}, "cell.sites: expected 7 or 19, got 8"),
        ("nr-uma", {"cells": 22}, "up to 21 cells"),
        ("nr-uma", {"cell.least_geometry_db": 60}, "cell.least_geometry_db: only 0 of"),
        ("nr-uma", {"cell.least_geometry_db": "low"}, "expected a number"),
        ("paper", {"channel.propagation": "uma"}, "channel.propagation: needs cell.layout"),
    ],
)
def test_a_network_that_cannot_be_is_refused(preset, changes, message):
    with pytest.raises(InvalidInputError, match=message):
        emulate(preset, only="oma", slots=1, cell={"users": 1}, **changes)
