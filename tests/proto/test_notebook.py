"""What a notebook or a scheduler of one's own does with problems, allocations and results."""

import sys

import numpy as np
import pytest

import mcnoma_service
from mcnoma import Allocation, InvalidInputError, McsTable, Options, Problem, Retransmission, check
from tests.support.antennas import fair_slot
from tests.support.slots import masked, nr_slot
from tests.support.wild import wild_slot

TABLE = McsTable(spectral_efficiency=[1, 3, 6], required_sinr_db=[0, 10, 20])
SLOT = Problem(
    [[3, 3, 0.1], [1000, 1000, 1000]], noise_power_w=1, power_budget_w=3, mcs_table=TABLE
)


def test_powers_become_ordered_layers_with_the_best_mcs():
    sent = Allocation.from_power(SLOT, [[0.9, 0.9, 0], [0.1, 0.1, 0]])
    assert sent.users.tolist() == [[1, 1, -1], [0, 0, -1]] and sent.user_mcs.tolist() == [0, 2]
    assert sent.sinr[:, 0] == pytest.approx([100, 2.7 / 1.3]) and check(SLOT, sent).feasible


def test_a_user_who_can_decode_nothing_is_sent_nothing():
    slot = SLOT.replace(residual_interference=0.1)
    sent = Allocation.from_power(slot, [[0, 0, 0.9], [0, 0, 0.1]])
    assert sent.users[:, 2].tolist() == [1, -1] and sent.user_mcs.tolist() == [-1, 2]


@pytest.mark.parametrize(
    ("power_w", "kept"),
    [([1, 0, 0], True), ([1, 1, 0], False), ([0, 1, 0], False), ([0.1, 0, 0], False)],
)
def test_a_retransmission_is_kept_only_on_its_own_subcarriers(power_w, kept):
    problem = SLOT.replace(retransmissions=[Retransmission(0, 0, [0])])
    sent = Allocation.from_power(problem, [power_w, [0, 0, 1]])
    assert sent.user_mcs.tolist() == [0 if kept else -1, 2]
    assert check(problem, sent).feasible == kept == (0 in sent.users)


def test_no_power_is_scaled_and_no_third_user_is_dropped():
    problem = Problem([[1], [2], [3]], noise_power_w=1, power_budget_w=1)
    faults = check(problem, Allocation.from_power(problem, np.ones((3, 1)))).violations
    assert [line.split()[0] for line in faults] == ["power_budget_w", "max_users_per_subcarrier"]


@pytest.mark.parametrize(
    ("power_w", "message"),
    [(np.ones((3, 2)), "transposed"), (-np.ones((2, 3)), "dBm"), ([[np.nan] * 3] * 2, "nan")],
)
def test_bad_powers(power_w, message):
    with pytest.raises(InvalidInputError, match=f"(?i)power_w: .*{message}"):
        Allocation.from_power(SLOT, power_w)


def test_any_answer_survives_its_own_power_matrix(client, rng):
    for _ in range(60):
        problem = wild_slot(rng)
        result = client.allocate(problem)
        assert result.power_matrix_w().sum() == pytest.approx(result.allocation.power_w.sum())
        assert result.rate_matrix(problem).sum(axis=1) == pytest.approx(result.user_rate)
        is_tied = len(np.unique(problem.gain / problem.noise_power_w)) < problem.gain.size
        if not (
            problem.num_antennas or is_tied
        ):  # the matrix does not say who of two equals cancels
            again = check(problem, Allocation.from_power(problem, result.power_matrix_w()))
            assert again.weighted_sum_rate >= result.weighted_sum_rate * (1 - 1e-9)


def test_rates_follow_the_bandwidths(client, rng):
    problem = masked(rng, 4, 6)
    result = client.allocate(problem, Options("oma"))
    snr = result.power_matrix_w() * problem.gain / problem.noise_power_w
    expected = problem.subcarrier_bandwidth_hz * np.log2(1 + snr)
    assert result.rate_matrix(problem) == pytest.approx(expected)
    with pytest.raises(InvalidInputError, match="this result's Problem"):
        result.rate_matrix(SLOT)


@pytest.mark.parametrize("antennas", [0, 4])
def test_a_result_is_short_and_makes_a_frame_and_a_picture(client, rng, antennas):
    problem = fair_slot(rng, 8, 18, 4, False) if antennas else nr_slot(rng, 16, 18)
    result = client.allocate(problem)
    frame = result.to_frame()
    assert len(repr(result)) < 100 and len(frame) == (result.allocation.users >= 0).sum()
    assert list(frame)[-1] == ("beam" if antennas else "mcs")
    assert (frame.power_w == result.power_matrix_w()[frame.user, frame.subcarrier]).all()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_frame_without_pandas_says_what_to_install(client, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ModuleNotFoundError, match="pip install pandas"):
        client.allocate(SLOT).to_frame()


@pytest.mark.parametrize("bare", [[[1.0, 2.0]], np.ones((2, 3))])
def test_a_bare_array_gets_a_clear_error(client, bare):
    result = client.allocate(SLOT)
    with client.allocate_stream() as stream:
        for call in (
            client.allocate,
            client.allocate_batch,
            stream.allocate,
            mcnoma_service.allocate,
        ):
            with pytest.raises(InvalidInputError, match="problem: expected a Problem, got"):
                call(bare)
    for call in check, client.audit, mcnoma_service.audit:
        with pytest.raises(InvalidInputError, match="problem: expected a Problem, got"):
            call(bare, result.allocation)
        with pytest.raises(
            InvalidInputError, match=r"expected an Allocation, got .* Allocation.from_power"
        ):
            call(SLOT, bare)
        with pytest.raises(InvalidInputError, match=r"got Result\. Pass its \.allocation"):
            call(SLOT, result)
    with pytest.raises(InvalidInputError, match="expected a list of Problems"):
        client.allocate_batch(SLOT)
