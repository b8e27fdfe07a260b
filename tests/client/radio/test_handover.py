"""Users who come and go, against helpers that never saw them."""

import numpy as np
import pytest

from mcnoma import Allocation, InvalidInputError, Problem
from mcnoma_client import FairnessTracker, InterferencePrices, OuterLoop

GAIN = np.array([[0, 0.5], [0, 0.1], [0, 2.0]])
BAND = {"noise_power_w": 1, "equal_power_w": [1, 1]}


def test_the_others_keep_their_averages_and_margins(rng):
    (fairness, loop), (twin, twin_loop) = ((FairnessTracker(n), OuterLoop(n)) for n in (3, 2))
    stay, columns = [2, 0], [0, 1, 2]
    for slot in range(300):
        rate, sent = rng.exponential(size=3), rng.random(3) < [0.005, 0.5, 0.5]
        if slot == 150:
            for helper in fairness, loop:
                helper.reindex([2, -1, 0])
            assert fairness.average_rate[1] == 0 and loop.sinr_margin_db[1] == 0.5
            columns = [2, 1, 0]
        fairness.update(rate[columns])
        loop.update((rate > 1)[columns], sent[columns])
        twin.update(rate[stay])
        twin_loop.update((rate > 1)[stay], sent[stay])
    assert (fairness.average_rate[[0, 2]] == twin.average_rate).all()
    assert (loop.sinr_margin_db[[0, 2]] == twin_loop.sinr_margin_db).all()


def play(prices, rows, slots):
    """Users 0 and 2 have a subcarrier each."""
    problem = Problem(np.array([[9, 9], [5, 5], [2, 2]])[rows], noise_power_w=1, power_budget_w=2)
    sent = Allocation.from_power(problem, np.array([[1, 0], [0, 0], [0, 1]])[rows])
    for slot in slots:
        prices.receive(1, slot, [1, 1], [[0.3, 0.6], [0, 0]])
        message = prices.update(slot, problem, sent)
    return message.price_per_w, prices.apply(problem)[0].subcarrier_power_cap_w


def test_prices_go_on_as_if_a_user_who_left_had_never_been():
    prices, twin = (InterferencePrices(0, GAIN[rows], **BAND) for rows in ([0, 1, 2], [2, 0]))
    play(prices, [0, 1, 2], range(150))
    before = prices.price_per_w
    prices.reindex([2, 0], GAIN[[2, 0]])
    assert (prices.price_per_w == before).all() and before.all()
    ours, theirs = play(prices, [2, 0], [150]), play(twin, [2, 0], range(151))
    assert ours[0] == pytest.approx(theirs[0]) and ours[1] == pytest.approx(theirs[1], rel=1e-3)


def test_a_cell_may_empty_and_fill_again():
    fairness, loop, prices = FairnessTracker(1), OuterLoop(1), InterferencePrices(0, GAIN, **BAND)
    for previous, gain in ([], []), ([-1, -1], GAIN[[0, 2]]):
        fairness.reindex(previous), loop.reindex(previous), prices.reindex(previous, gain)
        assert (
            len(fairness.weights)
            == len(loop.sinr_margin_db)
            == len(prices.mean_gain)
            == len(previous)
        )
    assert play(prices, [0, 2], [0])[0][1].all()


@pytest.mark.parametrize("previous", [[0, 3], [0, 0], [True, False, True], [[0]], [0.5], [-2]])
def test_a_mistake_changes_nothing(previous):
    fairness = FairnessTracker(3)
    fairness.update([1, 2, 3])
    with pytest.raises(InvalidInputError, match="previous: expected"):
        fairness.reindex(previous)
    assert fairness.average_rate.tolist() == [1, 2, 3]


def test_gains_must_match_the_users():
    prices = InterferencePrices(0, GAIN, **BAND)
    with pytest.raises(InvalidInputError, match="call reindex"):
        prices.mean_gain = GAIN[:2]
    with pytest.raises(InvalidInputError, match="a row for each"):
        prices.reindex([0, 1], GAIN)
    assert play(prices, [0, 1, 2], [0])[0][1].all()
