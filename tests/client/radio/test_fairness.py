import numpy as np
import pytest

from mcnoma import InvalidInputError, Problem
from mcnoma_client import FairnessTracker
from mcnoma_service import allocate


def test_it_shares_a_constant_channel_equally_in_time():
    tracker, delivered = FairnessTracker(2), np.zeros(2)
    for _ in range(1000):
        problem = Problem(
            [[255], [3]],
            noise_power_w=1,
            power_budget_w=1,
            weights=tracker.weights,
            max_users_per_subcarrier=1,
        )
        tracker.update(rate := allocate(problem).user_rate)
        delivered += rate / 1000
    assert delivered == pytest.approx([8 / 2, 2 / 2], rel=0.02)


def test_averages_worked_by_hand():
    tracker = FairnessTracker(2, window_slots=2)
    for rates in [4, 1], [2, 1], [7, 1]:
        tracker.update(rates)
    assert tracker.average_rate.tolist() == [5, 1] and tracker.weights.tolist() == [0.2, 1]


def test_new_starved_and_idle_users_keep_finite_weights():
    tracker = FairnessTracker(3, window_slots=1.5)
    assert tracker.weights.tolist() == [1, 1, 1]
    tracker.update([1e6, 1e6, 1e6])
    for _ in range(2000):
        tracker.update([1e6, 0, 0], active=[True, True, False])
    assert tracker.weights == pytest.approx([1e-6, 1, 1e-6]), "the idle user has hoarded nothing"
    tracker.reset(2)
    assert tracker.weights[2] == 1
    for _ in range(2000):
        tracker.update([0, 0, 0])
    assert (tracker.weights > 0).all() and tracker.weights.max() == 1


@pytest.mark.parametrize("rates", [[1, np.nan], [1, -1], [1]])
def test_a_bad_rate_is_refused_and_changes_nothing(rates):
    tracker = FairnessTracker(2)
    with pytest.raises(InvalidInputError, match="user_rate"):
        tracker.update(rates)
    tracker.update([1, 2])
    assert tracker.average_rate.tolist() == [1, 2]
