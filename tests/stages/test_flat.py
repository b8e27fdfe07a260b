"""The engine for flat power, step by step."""

import itertools

import numpy as np
import pytest

from mcnoma import Allocation, McsTable, Options, Retransmission, Termination, check
from mcnoma_service import allocate
from mcnoma_service.solvers.links.table.posing import packed, unpacked
from mcnoma_service.solvers.searches.flat import prices
from mcnoma_service.solvers.searches.flat.grants import keep_to_grants
from mcnoma_service.solvers.searches.flat.solve import flat_cell
from mcnoma_service.solvers.searches.flat.splits import all_spans, make_splits
from mcnoma_service.solvers.searches.flat.sweep import best_choice, new_weighing, sweep
from mcnoma_service.solvers.searches.table.eesm import resend
from mcnoma_service.solvers.searches.table.eesm.blocks import HARD, make_rows
from mcnoma_service.solvers.searches.table.eesm.bound import highest_sinrs, most_with_top_rows
from mcnoma_service.solvers.searches.table.eesm.plan import flat_powers, set_powers
from mcnoma_service.solvers.searches.table.eesm.tally import gain_of_place, new_tally, set_weights
from mcnoma_service.solvers.searches.table.eesm.visit import (
    SPLITS,
    SweepRule,
    begin_sweep,
    grid_split,
    vacate,
)
from mcnoma_service.solvers.searches.table.proof import reach_within
from tests.support.link_oracles import enumerated_flat_optimum
from tests.support.oracles import verified
from tests.support.slots import at_equal_power, coarse_table, flat_slot, with_retransmissions
from tests.support.stages import LN2, problem_of

TABLE = McsTable(spectral_efficiency=[1, 3, 6], required_sinr_db=[0, 10, 20], eesm_beta=[2, 10, 90])


def by_hand(snr, **fields):
    """``snr`` is at the caps."""
    gain = np.multiply(snr, len(snr[0]))
    return at_equal_power(problem_of(gain, mcs_table=TABLE, sinr_mapping="eesm", **fields))


class Case:
    """A slot, with a plan that has only its retransmissions."""

    def __init__(self, problem):
        self.slot, self.link, _, table = request = unpacked(packed(problem, 2))
        self.cell, self.rows = (
            flat_cell(request, np.inf),
            make_rows(table, problem.mcs_table.eesm_beta),
        )
        self.blocks = resend.list_blocks(self.cell, self.rows, table.resent)
        self.plan = resend.admit_blocks(self.cell, self.link, self.blocks, 2)
        set_powers(self.cell, self.link, self.plan, flat_powers(self.cell))
        self.tally, self.work = new_tally(self.cell, self.rows.rough), new_weighing(self.cell)
        set_weights(self.cell, self.tally, 0)

    def sweep(self, stiffness, grants=99):
        rule = SweepRule(2, grants, stiffness)
        sweep(self.cell, self.link, self.plan, self.tally, self.work, rule, np.inf)

    def bound(self, rounds):
        """In the caller's units."""
        highest = highest_sinrs(self.slot, self.link)
        reach = reach_within(self.cell, 2, most_with_top_rows(self.cell, self.rows, highest))
        most = reach.demand.ceiling
        splits = make_splits(
            self.cell, self.link, self.rows, self.blocks, highest, most, 2, all_spans()
        )
        pricing = prices.lower_the_bound(prices.first_prices(splits, reach), splits, rounds, np.inf)
        return pricing.bound * self.slot.units.rate * self.slot.units.weight


def scalar_choice(case, visit):
    """The most that any user, or any pair at a split of the grid, would gain."""
    noise = case.cell.noise[visit.i] / visit.power + case.link.distortion

    def gain(k, own, heard):
        return gain_of_place(case.tally, k, own / (noise[k] + heard), visit.bandwidth, HARD)

    users = [k for k in range(case.cell.nobody) if case.tally.places[k] or visit.spare_grants]
    gains = [0.0, *(gain(k, 1.0, 0.0) for k in users)]
    for x in map(grid_split, range(SPLITS)):
        strong = {k: gain(k, x, (1 - x) * case.link.residual[k]) for k in users}
        weak = {k: gain(k, 1 - x, x) for k in users}
        for b, a in itertools.permutations(users, 2):
            has_grants = (case.tally.places[[b, a]] == 0).sum() <= visit.spare_grants
            if noise[b] <= noise[a] and has_grants and min(strong[b], weak[a]) > 0:
                gains.append(strong[b] + weak[a])
    return max(gains)


@pytest.mark.parametrize("spare_grants", [0, 1, 9])
def test_a_visit_finds_at_least_what_its_scalar_twin_does(rng, spare_grants):
    """The sweep itself checks that each choice gains what it predicted."""
    slot = flat_slot(rng, 6, 4).replace(max_rate=rng.uniform(2, 12, 6))
    case = Case(slot.replace(gain=10 ** np.log10(slot.gain).round()))  # with ties
    case.sweep(2.0, grants=3)
    case.plan.user[:, 0], case.plan.share[:, 0] = case.cell.nobody, 0.0
    begin_sweep(case.cell, case.link, case.plan, case.tally, SweepRule(2, 9, HARD))
    visit = vacate(case.cell, case.plan, case.tally, 0, HARD, spare_grants)
    choice = best_choice(case.cell, case.link, case.plan, case.tally, case.work, 2, visit)
    assert choice.gain >= scalar_choice(case, visit) * (1 - 1e-5)
    newcomers = sum(case.tally.places[k] == 0 for k in choice[1:3] if k != case.cell.nobody)
    assert newcomers <= spare_grants


def test_those_who_earn_least_lose_their_grants():
    case = Case(by_hand([[200, 0, 0], [0, 2, 0], [0, 0, 20]]))
    case.sweep(HARD)
    keep_to_grants(case.cell, case.link, case.plan, case.tally, 2)
    assert case.plan.user[0].tolist() == [0, 3, 2]


def test_no_allocation_passes_the_bound_at_any_prices(rng):
    slot = flat_slot(rng, 3, 3).replace(max_rate=rng.uniform(3, 20, 3))
    problem = slot.replace(sinr_margin_db=rng.uniform(-3, 3, 3))
    first, later = Case(problem).bound(1), Case(problem).bound(12)
    drawn = (
        rng.dirichlet([0.3] * 3, 3).T * (rng.random((3, 3)).argsort(axis=0) < 2) for _ in range(60)
    )
    best = max(check(problem, Allocation.from_power(problem, w)).weighted_sum_rate for w in drawn)
    assert best <= later <= first


def test_prices_bring_the_bound_down_to_what_the_buffers_allow():
    """Both places carry 6 bits, and user 0 has use for one: 6 + 6 / 2, and not 6 + 6."""
    problem = by_hand([[100, 100]] * 2, weights=[1, 0.5], max_rate=[6, 99], residual_interference=1)
    assert Case(problem).bound(1) >= 12 and 9 <= Case(problem).bound(30) <= 11


def test_a_retransmission_gets_the_sinrs_with_the_least_power():
    """Its noises are e-fold apart, so its SINRs are β = 10 apart, with an effective one of 10."""
    block = Retransmission(0, 1, [0, 1])
    target = Case(by_hand([[100 * np.e, 100]], retransmissions=[block])).plan.target
    lower = 10 + 10 * np.log((1 + 1 / np.e) / 2)
    assert target == pytest.approx([lower + 10, lower], rel=1e-5)


def test_two_retransmissions_share_their_subcarriers_unevenly():
    """User 1 needs an SINR of 1, and must take most of it where it has the gain."""
    blocks = [Retransmission(0, 1, [0, 1]), Retransmission(1, 0, [0, 1])]
    problem = by_hand([[30, 300], [0.4, 6]], retransmissions=blocks)
    assert verified(problem, allocate(problem)).termination <= Termination.FEASIBLE
    harder = by_hand([[12, 12], [1.2, 1.2]], retransmissions=blocks)
    assert verified(harder, allocate(harder)).allocation.user_mcs.tolist() == [1, -1]


def test_whole_solves_keep_their_invariants(rng, stage_runs):
    slot = flat_slot(rng, 3, 3).replace(mcs_table=coarse_table(7))
    for problem in with_retransmissions(rng, slot, 1), slot.replace(max_scheduled_users=1):
        verified(problem, allocate(problem, Options(max_iterations=3)))
    allocate(by_hand([[5, 45, 0.5]]))
    assert stage_runs()[-1].after.value / LN2 == pytest.approx(6)


def test_the_one_grant_goes_to_a_user_who_is_second_best_on_the_first_subcarrier(stage_runs):
    problem = by_hand([[200, 0, 0], [20, 20, 20]], max_scheduled_users=1)
    assert verified(problem, allocate(problem)).weighted_sum_rate == pytest.approx(9)
    assert stage_runs()[0].name == "flat: try each alone"


def test_the_exact_programme_against_enumeration(rng):
    slot = flat_slot(rng, 2, 3).replace(mcs_table=coarse_table(5), max_users_per_subcarrier=1)
    problem = slot.replace(max_rate=rng.uniform(3, 12, 2))
    result = verified(problem, allocate(problem, Options("milp", time_limit_us=10**9)))
    assert result.weighted_sum_rate == pytest.approx(enumerated_flat_optimum(problem))
