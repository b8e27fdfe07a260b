"""The stage for effective SINRs, step by step."""

import numpy as np
import pytest

from mcnoma import McsTable, Options, Retransmission
from mcnoma_service import allocate
from mcnoma_service.solvers.core.slot import normalise
from mcnoma_service.solvers.links.impairments import impairments
from mcnoma_service.solvers.links.table.cell import make_cell
from mcnoma_service.solvers.links.table.posing import posed_with_table
from mcnoma_service.solvers.links.table.resend import admit
from mcnoma_service.solvers.prices.demand import demand_of
from mcnoma_service.solvers.searches.table.eesm.blocks import HARD, make_rows
from mcnoma_service.solvers.searches.table.eesm.bound import highest_sinrs, staircase
from mcnoma_service.solvers.searches.table.eesm.plan import (
    even_powers,
    plan_of,
    set_powers,
    topped_up,
)
from mcnoma_service.solvers.searches.table.eesm.refit import refit
from mcnoma_service.solvers.searches.table.eesm.search import is_better
from mcnoma_service.solvers.searches.table.eesm.settle import settle, trim
from mcnoma_service.solvers.searches.table.eesm.solve import search_mapped
from mcnoma_service.solvers.searches.table.eesm.sweep import new_pairing, sweep
from mcnoma_service.solvers.searches.table.eesm.tally import (
    look_ahead,
    new_tally,
    set_weights,
)
from mcnoma_service.solvers.searches.table.eesm.visit import SweepRule
from tests.support.oracles import verified
from tests.support.slots import at_equal_power, tiny_table, with_retransmissions
from tests.support.stages import ENDLESS, LN2, floats, ints, problem_of

TABLE = McsTable(spectral_efficiency=[1, 3, 6], required_sinr_db=[0, 10, 20], eesm_beta=[2, 10, 90])


class Case:
    """A slot, and a plan that gives each subcarrier to one of ``holders`` at ``power``."""

    def __init__(self, gain, holders, power, **fields):
        problem = problem_of(gain, mcs_table=TABLE, **fields)
        posed, table = posed_with_table(problem, 2)
        self.slot, self.link = normalise(posed), impairments(problem)
        self.cell = make_cell(self.slot, self.link, demand_of(problem), table, np.inf)
        admit(self.cell, table.resent, 2)
        self.rows = make_rows(table, TABLE.eesm_beta)
        self.plan = plan_of(self.slot, self.cell, ints([holders]), floats([power]))
        self.plan.power[:] = power
        self.tally = new_tally(self.cell, self.rows.rough)
        set_weights(self.cell, self.tally, 0)

    def sweep(self, stiffness, layers=2, grants=9):
        rule = SweepRule(layers, grants, stiffness)
        return sweep(self.cell, self.link, self.plan, self.tally, new_pairing(), rule)

    def settle(self):
        return settle(self.cell, self.link, self.rows, self.plan)


@pytest.mark.parametrize(("stiffness", "bits"), [(HARD, 1), (1, 2.5041), (2, 2.0082)])
def test_a_block_under_a_threshold_pays_for_its_slack(stiffness, bits):
    """At an SINR of 7.5, row 1 lacks e^0.25 - 1 = 0.284, at 3 / (e - 1) bits for each 1."""
    case = Case([[7.5]], [0], [1])
    look_ahead(case.cell, case.link, case.plan, case.tally, stiffness)
    assert case.tally.blocks[0]["rate"] / LN2 == pytest.approx(bits, rel=1e-4)


def test_soft_sweeps_cross_a_threshold_that_hard_ones_cannot():
    """Dropping one poor place gains nothing, but without both the other two reach 3 bits."""
    gain = 4 * floats([[1.2, 1.2, 12, 12]])
    hard, soft = (Case(gain, [0] * 4, [0.25] * 4) for _ in range(2))
    assert not hard.sweep(HARD) and hard.settle().user_rate / LN2 == pytest.approx([4])
    for stiffness in 1, 2, HARD:
        soft.sweep(stiffness)
    assert soft.settle().user_rate / LN2 == pytest.approx([6])


@pytest.mark.parametrize(
    ("holders", "after", "bits"),
    [
        ([0, 0, 0, 0], [2, 2, 0, 0], 6),
        ([0, -1, -1, -1], [2, 2, 0, 0], 6),
        ([0, -1, 1, 1], [0, 0, 1, 1], 2),
    ],
)
def test_a_refit_takes_the_best_of_the_places_that_nobody_else_holds(holders, after, bits):
    """Two places carry 3 bits each, and with either of the others only 1. User 2 is nobody."""
    case = Case(4 * floats([[1.2, 1.2, 12, 12]] * 2), holders, [0.25] * 4)
    refit(case.cell, case.link, case.plan, case.tally, 0)
    assert case.plan.user[0].tolist() == after
    assert case.settle().user_rate[0] / LN2 == pytest.approx(bits)


@pytest.mark.parametrize(
    ("layers", "grants", "users"), [(2, 2, [0, 1]), (1, 2, [0, 2]), (2, 1, [0, 2])]
)
def test_a_pair_and_its_split(layers, grants, users):
    """6 bits take a tenth of the power at a gain of 1000, and leave the other an SINR of 2."""
    case = Case([[1000], [3]], [-1], [1])
    case.sweep(HARD, layers, grants)
    assert case.plan.user[:, 0].tolist() == users
    assert case.settle().row.tolist() == [2, 0 if users[1] == 1 else -1]


@pytest.mark.parametrize(("gain", "users", "kept"), [(1000, [0, 1], 0.625), (3, [1, 0], 0.25)])
def test_a_retransmission_keeps_just_what_it_needs(gain, users, kept):
    """It needs an SINR of 1 with a noise of 1/4, against its partner's signal if it is weak."""
    case = Case([[gain], [4]], [1], [1], retransmissions=[Retransmission(1, 0, [0])])
    case.sweep(HARD)
    assert case.plan.user[:, 0].tolist() == users
    assert case.plan.share[users.index(1), 0] == pytest.approx(kept)


def test_spare_power_goes_evenly_to_every_hertz_up_to_the_caps():
    fields = {"subcarrier_power_cap_w": [0.15, 1, 1], "subcarrier_bandwidth_hz": [1, 1, 3]}
    case = Case([[1, 1, 1]], [0, 0, -1], [0.1, 0.3, 0], **fields)
    assert topped_up(case.cell, case.plan.power) == pytest.approx([0.15, 0.4375, 0.4125])
    even = even_powers(case.cell, case.link, case.plan)
    set_powers(case.cell, case.link, case.plan, even)
    assert case.plan.share[0] == pytest.approx([0.15, 0.2125, 0]) and even[2] == pytest.approx(
        0.6375
    )


def test_settling_drops_a_block_that_reaches_no_row_and_a_place_that_is_spare():
    case = Case([[60, 120, 1, 120], [1, 1, 2, 1]], [0, 0, 1, 0], [0.25] * 4, max_rate=[5, 9])
    settled = case.settle()
    assert settled.row.tolist() == [1, -1] and settled.user_rate / LN2 == pytest.approx([5, 0])
    assert (case.plan.user[0] == 0).sum() == 2 and (case.plan.user != 1).all()


def test_trimming_leaves_a_block_on_its_threshold():
    case = Case([[10, 90]], [0, 0], [0.5, 0.5])
    trim(case.cell, case.link, case.rows, case.settle())
    sinr = case.plan.share[0] * [10, 90]
    assert 10 <= -10 * np.log(np.exp(-sinr / 10).mean()) <= 10.01 and sinr[1] == pytest.approx(
        9 * sinr[0]
    )


def test_no_floor_that_is_met_is_traded_for_another():
    cell = Case([[1], [1]], [-1], [1], min_rate=[1, 5]).cell
    assert not is_better(cell, floats([0, 5]) * LN2, floats([1, 0]) * LN2)
    assert is_better(cell, floats([1, 2]) * LN2, floats([9, 0]) * LN2)


def test_no_block_carries_more_than_its_places_steps(rng):
    case = Case([[1e3]], [0], [1], sinr_margin_db=1.0)
    (edge,), (rate,) = staircase(case.rows, highest_sinrs(case.slot, case.link), 20)
    sinr = 10 ** rng.uniform(-2, 3, (4000, 3))
    worth = rate[np.searchsorted(edge, sinr, "right") - 1].sum(axis=1) / LN2
    effective = -TABLE.eesm_beta * np.log(
        np.exp(-sinr[..., None] / TABLE.eesm_beta).mean(axis=1) + 1e-300
    )
    reached = effective >= 10 ** ((TABLE.required_sinr_db + 1) / 10)
    carried = 3 * (reached * TABLE.spectral_efficiency).max(axis=1)
    assert (carried <= worth).all() and (carried / np.maximum(worth, 1e-9)).max() > 0.8


def test_whole_solves_keep_their_invariants(rng, stage_runs):
    for turn in range(4):
        slot = at_equal_power(tiny_table(rng)) if turn % 2 else tiny_table(rng)
        problem = with_retransmissions(rng, slot, turn // 2).replace(sinr_mapping="eesm")
        verified(problem, allocate(problem, Options(max_iterations=8)))
    problem = problem_of([[15, 135, 1.5]], mcs_table=TABLE, sinr_mapping="eesm")
    search_mapped(at_equal_power(problem), 2, ENDLESS)
    run = [run for run in stage_runs() if run.name == "table: sweep blocks"][-1]
    assert (run.before.value / LN2, run.after.value / LN2) == pytest.approx((3, 6))
