"""The table engine's vector moves, against twins that take one level and one partner at a time."""

import numpy as np
import pytest

from mcnoma_service.solvers.links.table.cell import RATE, Option, best_order
from mcnoma_service.solvers.searches.table import moves, pairing
from mcnoma_service.solvers.searches.table.schedule import at_level, profit_of
from mcnoma_service.solvers.searches.table.search import begin
from tests.support.slots import at_equal_power, coarse_table, nr_slot
from tests.support.stages import cell_for

PRICE = 0.7


@pytest.fixture
def every_partner(monkeypatch):
    """Turns off the rule of thumb that passes over unlikely partners."""
    monkeypatch.setattr(moves, "TUNING", moves.TUNING._replace(added_share=1.0))


def without_user_0(rng, users, **fields):
    """A cell, and its first schedule with user 0 silent. Some gains tie."""
    slot = nr_slot(rng, users, 5, **fields).replace(mcs_table=coarse_table(3))
    slot = slot.replace(gain=np.where(rng.random((users, 5)) < 0.3, 30.0, slot.gain))
    cell, _ = cell_for(at_equal_power(slot) if rng.random() < 0.5 else slot)
    schedule, work = begin(cell, 2).trial, moves.new_workspace(cell)
    moves.silence(cell, schedule, 0, PRICE, work)
    return cell, schedule, work


def value_of(cell, option, i):
    return (
        cell.demand.weight[option.user]
        * cell.needs[option.user, RATE, option.level]
        * cell.bandwidth[i]
    )


def change_of_profit(cell, schedule, level, i):
    """If user 0 takes subcarrier ``i`` with its best partner, its own worth aside."""
    profits = [-np.inf]
    for partner in range(1, cell.nobody + 1):
        other = at_level(schedule, partner)
        if (power := best_order(cell, Option(0, level), other, i).power) <= cell.cap[i]:
            profits.append(value_of(cell, other, i) - PRICE * power)
    present = sum(value_of(cell, at_level(schedule, k), i) for k in schedule.user[:, i])
    return max(profits) - (present - PRICE * schedule.power[i])


def scalar_move(cell, schedule):
    """The most that user 0 can gain. At each level it takes the places that pay, cheapest first."""
    gains, weight = [0.0], cell.demand.weight[0]
    for level in range(1, len(cell.mcs)):
        changes = [change_of_profit(cell, schedule, level, i) for i in range(len(cell.cap))]
        gained, left = 0.0, cell.demand.ceiling[0]
        for i in np.argsort(-np.divide(changes, cell.bandwidth)):
            rate = min(cell.needs[0, RATE, level] * cell.bandwidth[i], left)
            if changes[i] + weight * rate > 0 and rate > 0:
                gained, left = gained + changes[i] + weight * rate, left - rate
        gains.append(gained)
    return max(gains)


@pytest.mark.parametrize("users", [3, 18])
@pytest.mark.parametrize("has_buffer", [False, True])
def test_a_move_predicts_its_twins_gain_and_then_makes_it(rng, every_partner, users, has_buffer):
    for _ in range(3):
        ceiling = np.r_[rng.uniform(2, 9) if has_buffer else np.inf, np.full(users - 1, np.inf)]
        cell, schedule, work = without_user_0(rng, users, max_rate=ceiling)
        twins, before = scalar_move(cell, schedule), profit_of(cell, schedule, PRICE)
        predicted = moves.best_move(cell, schedule, 0, PRICE, work, np.inf).gain
        assert predicted == pytest.approx(twins, abs=1e-4)
        moves.move(cell, schedule, 0, moves.MoveRule(PRICE, 0.0, True), work)
        assert profit_of(cell, schedule, PRICE) - before == pytest.approx(twins, abs=1e-4)


def test_the_rule_of_thumb_never_predicts_more_than_the_twin(rng):
    for _ in range(5):
        cell, schedule, work = without_user_0(rng, 8)
        predicted = moves.best_move(cell, schedule, 0, PRICE, work, np.inf).gain
        assert 0 <= predicted <= scalar_move(cell, schedule) + 1e-4


def test_a_place_that_gains_less_than_predicted_is_caught(rng):
    cell, schedule, _ = without_user_0(rng, 3)
    pairing.check_place(cell, schedule, 0, 0, PRICE, -100.0)
    with pytest.raises(AssertionError):
        pairing.check_place(cell, schedule, 0, 0, PRICE, 100.0)
