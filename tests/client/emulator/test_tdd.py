"""TDD, on one user whose channel is known slot by slot."""

import numpy as np
import pytest

from mcnoma import InvalidInputError
from mcnoma_client import emulate, transport_block_size
from mcnoma_service import allocate

CELL = {"noise_power_dbm": 30, "power_budget_dbm": 30, "subcarrier_bandwidth_hz": 180e3}

pytestmark = pytest.mark.filterwarnings("ignore:.*with one user a slot")


@pytest.fixture
def play(tmp_path):
    """The report of a run over these SNRs, and the problems that were posed."""

    def run(snrs, pattern="DDDSU", **changes):
        np.save(tmp_path / "h.npy", np.reshape(snrs, (-1, 1, 1)).astype(float))
        posed, channel = [], {"model": "replay", "file": tmp_path / "h.npy"}
        scenario = {"slots": len(snrs), "channel": channel, "cell": CELL | {"tdd_pattern": pattern}}
        spy = {"spy": lambda problem: posed.append(problem) or allocate(problem)}
        return emulate(scenario, spy, only=(), **changes)["spy"], posed

    return run


def test_only_downlink_slots_carry_and_a_special_one_less(play):
    report, posed = play([3] * 10)
    assert len(posed) == 8 and report["mean_power_w"] == pytest.approx(0.8)
    assert report["cell_throughput"] == pytest.approx(2 * 180e3 * (3 + 10 / 14) / 5)

    report, _ = play([1e9] * 5, link={"mcs_table": "nr-256qam"}, traffic={"model": "full-buffer"})
    whole, special = (transport_block_size(27, 1, "nr-256qam", data_elements=n) for n in (132, 84))
    assert report["offered_bits"] == 3 * whole + special


def test_csi_waits_for_an_uplink_slot(play):
    seen = [problem.gain.item() for problem in play(range(1, 16))[1]]
    assert seen == [1] * 4 + [6] * 4 + [11] * 4
    assert [problem.gain.item() for problem in play(range(1, 6), "")[1]] == [1, 2, 3, 4, 5]


def test_feedback_waits_for_an_uplink_slot_and_a_block_for_a_slot_like_its_first(play):
    """The blocks of slots 1, 2 and 3 fail. They are heard of in slot 4, and can go from slot 5."""
    link = {"mcs_table": "nr-256qam", "harq_delay_slots": 2}
    _, posed = play([1e6, 1e-3, 1e-3, 1e-3] + [1e6] * 6, link=link)
    assert [bool(problem.retransmissions) for problem in posed] == [0, 0, 0, 0, 1, 1, 0, 1]
    doubted = [problem.gain.item() for problem in posed]
    assert doubted[0] == doubted[3] > doubted[4] == doubted[7]


def test_a_guarantee_holds_over_all_slots(play):
    report, posed = play([1e3] * 10, traffic={"guaranteed_rate": 8e4, "guaranteed_users": 1})
    assert {problem.min_rate.item() for problem in posed} == {1e5} and report["floors_unmet"] == 0


@pytest.mark.parametrize("lead_slots", [0, 3])
def test_bits_are_conserved_in_a_network_with_prices(client, lead_slots):
    cell = {"users": 3, "subcarriers": 8, "tdd_pattern": "UDDSUDDSU"}
    scheduler = {"coordination": "prices", "lead_slots": lead_slots}
    traffic = {"model": "poisson-file", "file_bits": 2e4}
    changes = {"cells": 2, "slots": 90, "cell": cell, "scheduler": scheduler, "traffic": traffic}
    for report in emulate("nr-macro", client=client, **changes).values():
        fates = [report[f"{fate}_bits"] for fate in ("delivered", "queued", "harq", "dropped")]
        assert sum(fates) == pytest.approx(report["offered_bits"]) and fates[0] > 0


@pytest.mark.parametrize("pattern", ["DDD", "UU", "dddsu", "DDFU", "D" * 20 + "U"])
def test_mistakes(pattern):
    with pytest.raises(InvalidInputError, match=r"cell\.tdd_pattern"):
        emulate(slots=10, cell={"tdd_pattern": pattern})
