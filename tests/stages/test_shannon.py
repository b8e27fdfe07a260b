"""Shannon rates on a real link, and their engine's stages."""

import numpy as np
import pytest

from mcnoma import Options
from mcnoma_service import allocate
from mcnoma_service.solvers.core.slot import normalise, posed
from mcnoma_service.solvers.links.impairments import Impairments, Receiver, best_split, impairments
from mcnoma_service.solvers.links.shannon.choices import shannon_choices
from mcnoma_service.solvers.links.shannon.curves import first_curves, lagrangian, refine
from mcnoma_service.solvers.links.shannon.pairs import BATCH, contenders
from mcnoma_service.solvers.searches.shannon.search import Shared, find_price, search_box
from mcnoma_service.solvers.searches.shannon.solve import _try_greedy, whole_box
from tests.support.link_oracles import shannon_grid_optimum
from tests.support.oracles import verified
from tests.support.slots import on_real_link, urban
from tests.support.stages import ENDLESS, LATE, floats, slot_of

PERFECT = Impairments(np.zeros(3), 0.0)


@pytest.mark.parametrize("residual", [0, 0.001, 0.01])
def test_the_best_split_against_a_grid(residual):
    x = np.linspace(0, 1, 100_001)
    rate = 0.5 * np.log1p(x / (0.025 + residual * (1 - x))) + np.log1p((1 - x) / (0.25 + x))
    split = best_split(Receiver(0.5, 0.025), Receiver(1, 0.25), residual, 1.0)
    assert split == pytest.approx(x[rate.argmax()], abs=1e-5)


def test_a_beaten_user_contends_only_with_a_better_receiver():
    slot = slot_of([[1], [100], [90]], weights=[1, 0.5, 0.4])
    assert contenders(slot, PERFECT).size[0] == 2
    found = contenders(slot, Impairments(floats([0, 0.1, 0.01]), 0.0))
    assert found.user[0].tolist() == [0, 1, 2] and found.on_front[0].tolist() == [1, 1, 0]


def test_samples_bound_the_profit_between_them_ever_more_tightly():
    slot = slot_of([[20]])
    curves = first_curves(slot, PERFECT, whole_box(slot), 4, np.inf)
    assert curves.value[:BATCH] == pytest.approx(np.log1p(20 * curves.power[:BATCH]))
    exact, excess = 3 + np.log(20 / 3) - 3 * (1 / 3 - 1 / 20), []  # at a price of 3
    for rounds in 1, 2, 3:
        excess.append(lagrangian(curves, rounds * BATCH, 3.0) - exact)
        refine(slot, PERFECT, curves, rounds * BATCH, np.inf)
    assert 0 <= excess[2] < excess[1] / 4 < excess[0] / 16


@pytest.mark.parametrize("guess", [1e-9, 1.0, 1e9])
def test_the_price_makes_two_responses_best_on_either_side_of_the_budget(guess):
    slot = slot_of([[20, 7, 3]])
    curves = first_curves(slot, PERFECT, whole_box(slot), 1, np.inf)
    price, under, over = find_price(curves, BATCH, guess)
    most = (curves.value - price * curves.power).max(axis=0).sum() + price
    assert under.line.spare >= 0 > over.line.spare
    for line in under.line, over.line:
        assert line.value + price * line.spare == pytest.approx(most)


def test_caps_that_cannot_spend_the_budget_make_power_free():
    slot = slot_of([[20, 7]], subcarrier_power_cap_w=0.25)
    found = search_box(slot, PERFECT, whole_box(slot), ENDLESS)
    assert found.best.value == pytest.approx(np.log(6 * 2.75)) == found.bound


def test_choices_at_a_price_by_hand():
    bound, members = shannon_choices(
        slot_of([[40], [4]], weights=[1, 2]), PERFECT, 0.8, 0.0, np.inf
    )
    assert members[0, 0].tolist() == [0, 1]
    assert bound == pytest.approx(0.5 * np.log(9) + np.log(5 / 1.8), rel=1e-5)


def test_greedy_replaces_only_a_worse_answer():
    slot = slot_of([[6, 1], [1, 14]])
    found = search_box(slot, PERFECT, whole_box(slot), ENDLESS._replace(max_iterations=1))
    poor = found._replace(best=Shared(0.0, found.best.user, 0 * found.best.share))
    mended = _try_greedy(poor, slot, PERFECT, ENDLESS).best
    assert mended.value == pytest.approx(np.log(4 * 8)) and mended.user[0].tolist() == [0, 1]
    assert _try_greedy(poor, slot, PERFECT, LATE) is poor


def test_whole_slots_against_a_grid_search(rng):
    for turn in range(6):
        problem = on_real_link(rng, urban(rng, 3, 2, selective=turn % 2)).replace(evm=0.03)
        found, result = shannon_grid_optimum(problem, 60), verified(problem, allocate(problem))
        assert 0.99 * found <= result.weighted_sum_rate and found <= result.upper_bound
        slot = normalise(posed(problem))
        cut = search_box(slot, impairments(problem), whole_box(slot), LATE)
        assert cut.bound * slot.units.rate * slot.units.weight >= found
        assert allocate(problem, Options("oma")).upper_bound >= found
