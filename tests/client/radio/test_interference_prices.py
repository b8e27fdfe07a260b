"""Two cells of one user each, where the right prices are known."""

import numpy as np
import pytest

from mcnoma import Allocation, InvalidInputError, Problem, check
from mcnoma_client import InterferencePrices
from tests.support.slots import nr_slot

EVEN = Allocation(np.zeros((1, 2), np.int32), np.ones((1, 2)))
LONE = Problem([[30.0, 5.0]], noise_power_w=3, power_budget_w=2)  # 1 W of noise and 2 of the other


def prices_of(cell, mean_gain=((2, 2),), subcarriers=2, **more):
    fields = {"noise_power_w": 1, "equal_power_w": np.ones(subcarriers), "backhaul_slots": 0}
    return InterferencePrices(cell, mean_gain, **fields | more)


def test_a_price_is_what_a_watt_takes_from_the_logarithm_of_the_neighbours_rate():
    def log_rate(other_w):
        return np.log(np.log2(1 + LONE.gain / (1 + 2 * other_w)).sum())

    message = prices_of(0).update(0, LONE, EVEN)
    loss = [(log_rate(np.ones(2)) - log_rate(1 + step)) / 1e-6 for step in 1e-6 * np.eye(2)]
    assert message.price_per_w == pytest.approx(np.array([[0, 0], loss]), rel=1e-4)
    assert (message.cell, message.slot, message.power_w.tolist()) == (0, 0, [1, 1])


def test_two_cells_that_hear_each_other_well_share_out_the_band(client):
    gain, power_w = np.array([[[110.0, 100]], [[100, 110]]]), np.ones((2, 2))
    cells = [prices_of(cell, [[60, 60]]) for cell in (0, 1)]
    for slot in range(150):
        messages = []
        for cell, prices in enumerate(cells):
            problem = Problem(
                gain[cell], noise_power_w=1 + 60 * power_w[[1 - cell]], power_budget_w=2
            )
            priced, in_watts = prices.apply(problem)
            messages.append(
                prices.update(slot, problem, in_watts(client.allocate(priced).allocation))
            )
        for prices, message in zip(cells, messages[::-1], strict=True):
            prices.receive(*message)
        power_w = np.array([message.power_w for message in messages])
    # 7.5 bit/s/Hz each, against 2.9 if both used both.
    assert power_w == pytest.approx(1.8 * np.eye(2), abs=0.1)


def test_a_priced_answer_holds_in_watts_and_keeps_the_budget_and_the_blanks(client, rng):
    scaled = 0
    for scale in np.geomspace(1e-6, 1e3, 20):
        problem = nr_slot(rng, 6, 8)
        problem = problem.replace(subcarrier_power_cap_w=[0] + [np.inf] * 7)
        prices = prices_of(0, np.ones((6, 2)), 8)
        prices.receive(1, 0, np.ones(8), scale * rng.exponential(size=(2, 8)))
        prices.update(0, problem, client.allocate(problem).allocation)
        priced, in_watts = prices.apply(problem)
        result = client.allocate(priced)
        sent = in_watts(result.allocation)
        report = check(problem, sent)
        assert sent.sinr == pytest.approx(report.sinr) and not sent.power_w[:, 0].any()
        assert sent.power_w.sum() <= problem.power_budget_w * (1 + 1e-9)
        if sent.sinr is result.allocation.sinr:
            assert report.feasible and report.user_rate == pytest.approx(result.user_rate)
        else:
            scaled += 1
    assert 0 < scaled < 20


def test_a_silent_neighbour_is_forgotten_and_an_overtaken_message_is_ignored():
    prices = prices_of(0)
    prices.receive(1, 5, [1, 1], [[3, 4], [0, 0]])
    prices.receive(1, 4, [1, 1], [[9, 9], [0, 0]])
    prices.receive(0, 6, [1, 1], [[9, 9], [0, 0]])
    for slot in range(6, 200):
        prices.update(slot, LONE, EVEN)
        if slot == 80:
            assert prices.price_per_w == pytest.approx([3, 4])
    assert prices.price_per_w.max() < 1e-9


def test_a_past_measurement_is_corrected_for_what_the_neighbour_sent_then():
    prices = prices_of(0)
    prices.receive(1, 7, [0, 4], np.zeros((2, 2)))
    assert prices.noise_change(7) == pytest.approx(np.array([[3 / 1, 3 / 9]]))
    prices.mean_gain = [[5, 1]]
    assert prices.noise_change(7) == pytest.approx(np.array([[2 / 1, 2 / 5]]))
    assert (prices.noise_change(8) == 1).all()


def test_a_cell_that_could_afford_nothing_or_was_idle_still_has_a_budget():
    silence = Allocation(np.full((1, 2), -1, np.int32), np.zeros((1, 2)))
    for problem in LONE, LONE.replace(max_rate=[0]):
        prices = prices_of(0)
        for slot in range(300):
            prices.receive(1, slot, [1, 1], np.ones((2, 2)))
            assert not prices.update(slot, problem, silence).price_per_w.any()
        assert prices.apply(LONE)[0].power_budget_w == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: prices_of(0, [[-80, -95]]), "mean_gain: .*RSRP in dBm"),
        (lambda: prices_of(0, [1, 2]), "mean_gain: expected users x cells"),
        (lambda: prices_of(2), "cell: .*0 to 1"),
        (lambda: prices_of(0, noise_power_w=-114), "noise_power_w: .*dBm"),
        (lambda: prices_of(0, subcarriers=3).apply(LONE), "expected 1 users x 3 subcarriers"),
        (lambda: prices_of(0).receive(1, 0, [1, 1], [1, 1]), "price_per_w: expected cells x"),
        (lambda: prices_of(0).receive(1, 0, [1, np.nan], np.ones((2, 2))), "power_w"),
        (lambda: setattr(prices_of(0), "mean_gain", np.ones((2, 2))), "mean_gain: expected shape"),
        (lambda: prices_of(0).update(0, LONE, Allocation(EVEN.users + 1, EVEN.power_w)), "sent: "),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InvalidInputError, match=message):
        call()
