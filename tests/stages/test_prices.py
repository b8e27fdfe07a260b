"""The bracket for the price of power, and the bundle method for all prices."""

import numpy as np
import pytest

from mcnoma_service.solvers.prices import bracket as b
from mcnoma_service.solvers.prices.demand import Demand, aim, floors_cost, limit_terms
from mcnoma_service.solvers.prices.offers import add_offer, curvature, mix, no_offers
from mcnoma_service.solvers.prices.step import RADIUS, first_trust, learn, next_prices
from tests.support.stages import floats, ints


def test_two_tangents_cross_where_their_bounds_are_equal():
    both = b.narrowed(b.narrowed(b.open_bracket(2.0), b.Tangent(4, 1, 0.5)), b.Tangent(1, 4, -1))
    assert b.crossing(both) == (2, 2) and b.next_price(both) == 2  # 1 + 2 / 2 = 4 - 2


@pytest.mark.parametrize("price", [1e-30, 0.7, 1e30])
def test_the_bracket_finds_the_price_of_one_link_from_anywhere(price):
    """ln(1 + P / 0.25) has the slope 0.8 at P = 1."""
    bracket = b.open_bracket(2.0)
    for _ in range(40):
        power = max(1 / price - 0.25, 0)
        bracket = b.narrowed(bracket, b.Tangent(price, np.log1p(4 * power), 1 - power))
        price = b.next_price(bracket)
    assert price == pytest.approx(0.8) and b.crossing(bracket).least_bound == pytest.approx(
        np.log(5)
    )


def test_what_limits_add_to_the_bound():
    demand, price = Demand(floats([1, 1]), floats([0, 2]), floats([3, np.inf])), floats([0.5, 4, 9])
    assert limit_terms(demand, price, True) == 0.5 * 3 - 3 * 2
    assert limit_terms(demand, price, False) == 0.5 * 3
    assert floors_cost(demand, price) == pytest.approx(8, rel=2e-6)
    assert [aim(demand, k, 1.0, rate).rate for k, rate in ((0, 5), (0, 1), (1, 1))] == [3, 1, 2]


def rivals(price):
    """One subcarrier, on which either user would get 2 nats for the whole budget."""
    offers = no_offers(floats([1]), 2, 1)
    for k in range(2):
        add_offer(offers, 0, ints([k]), floats([2]), 1.0, price)
    return offers


def test_offers_are_mixed_by_their_profits_and_the_curvature_is_the_mixs():
    price = floats([1, 1 - np.log(3) / 20, 0.5])
    offers = rivals(price)
    assert mix(offers, price, 0.1) == pytest.approx(2 + 0.1 * np.log(4 / 3))
    assert offers.used == pytest.approx([1.5, 0.5, 1])
    slopes = 2 * price[:2] * [1, -1]  # the variance of a coin of 3/4, over the smoothing
    expected = np.outer(slopes, slopes) * 3 / 16 / 0.1
    assert curvature(offers, price, 0.1, ints([0, 1, 2]), 2)[:2, :2] == pytest.approx(expected)


def test_a_full_subcarrier_replaces_a_like_offer_or_else_its_worst():
    offers, price = no_offers(floats([1]), 1, 1), floats([1, 0])
    room = offers.power.shape[1]
    for rate in [*2.0 ** np.arange(room), 2.02, 0.5]:
        add_offer(offers, 0, ints([0]), floats([rate]), 1.0, price)
    assert offers.held[0] == room and offers.rate[0, :3, 0].tolist() == [0.5, 2.02, 4]


def test_steps_lower_a_full_users_price_to_its_rivals():
    """User 0 can use only half of the subcarrier, so the least bound is 1 x 1 + 0.5 x 1."""
    demand, price = (
        Demand(floats([1, 0.5]), floats([0, 0]), floats([1, np.inf])),
        floats([1, 0.5, 1]),
    )
    offers, trust = rivals(price), first_trust(price, 1.0)
    for _ in range(12):
        learn(trust, price, bound := 2 * price[:2].max() + limit_terms(demand, price, True))
        price = next_prices(offers, demand, trust, bound - 1.5).price
    assert trust.centre[:2] == pytest.approx([0.5, 0.5], rel=5e-3)
    radius = trust.state[RADIUS]
    learn(trust, price, 99.0)
    assert trust.state[RADIUS] < radius
