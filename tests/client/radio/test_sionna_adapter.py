import numpy as np
import pytest

from mcnoma import InvalidInputError
from mcnoma_client import problems_from_sionna
from mcnoma_service import allocate

UNITS = {"noise_power_w": 1, "power_budget_w": 1}


def test_each_axis_goes_where_it_belongs(rng):
    h = rng.normal(size=(2, 3, 1, 4, 1, 5, 6)) * np.exp(1j)
    first, second = problems_from_sionna(h, transmitter=2, subcarriers_per_block=2, **UNITS)
    assert first.gain.shape == (3, 3)
    assert second.gain[2, 1] == pytest.approx(np.mean(abs(h[1, 2, 0, 2, 0, :, 2:4]) ** 2))


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ((1, 3, 2, 1, 1, 1, 6), {}, "1 transmit and 2 receive antennas"),
        ((1, 3, 1, 1, 4, 1, 6), {}, "4 transmit and 1 receive antennas"),
        ((1, 1, 1, 3, 1, 1, 6), {}, "3 transmitters.*uplink"),
        ((3, 6), {}, "7 axes"),
        ((1, 3, 1, 1, 1, 1, 6), {"subcarriers_per_block": 4}, "divisor of 6"),
    ],
)
def test_it_refuses_to_guess(shape, settings, message):
    with pytest.raises(InvalidInputError, match=message):
        problems_from_sionna(np.ones(shape, complex), **settings, **UNITS)


def test_receive_antennas_are_combined_by_maximum_ratio_when_asked():
    h = np.array([3, 4j]).reshape(1, 1, 2, 1, 1, 1, 1)
    (problem,) = problems_from_sionna(h, combine_antennas=True, noise_power_w=1, power_budget_w=1)
    assert problem.gain.tolist() == [[25]]


def test_transmit_antennas_are_kept_when_asked_whatever_the_phases_do(rng):
    steering = rng.normal(size=(2, 3, 2, 8)).view(complex)  # batch, user, block, antenna
    turns = np.exp(2j * np.pi * rng.random((2, 3, 2, 1, 1, 5, 6)))
    h = turns * steering.repeat(3, axis=2).transpose(0, 1, 3, 2)[:, :, None, None, :, None]
    kept = {"keep_antennas": True, "combine_antennas": True, "subcarriers_per_block": 3}
    found = problems_from_sionna(h, **kept, **UNITS)[1].coefficients
    ratio = found / steering[1]
    assert abs(ratio) == pytest.approx(2**0.5) and ratio / ratio[..., :1] == pytest.approx(1)


def test_sionna_rts_six_axes_are_one_batch_entry(rng):
    h = rng.normal(size=(3, 1, 1, 1, 2, 12)).view(complex)
    (problem,) = problems_from_sionna(h, **UNITS)
    assert problem.gain == pytest.approx((abs(h[:, 0, 0, 0]) ** 2).mean(axis=1))


@pytest.mark.parametrize("width", [1, 3])
def test_polarised_users_get_a_polarisation_each_and_the_combiners_give_those_rates(rng, width):
    turns = np.exp(2j * np.pi * rng.random((1, 2, 1, 1, 1, 2, 3)))
    h = turns * np.eye(2)[:, None, :, None, None]
    kept = {"keep_antennas": True, "combine_antennas": True, "subcarriers_per_block": width}
    units = {"noise_power_w": 1, "power_budget_w": 200 * 3 / width}
    (problem,), combiners = problems_from_sionna(h, **kept, **units, return_combiners=True)
    result = allocate(problem)
    assert result.user_rate == pytest.approx(3 / width * np.log2([101, 101]))
    assert "reduced channel" in result.warnings[0]

    assert combiners.shape == (1, 2, 2, 2, 3)
    heard = np.einsum("krsn,krtsn->sknt", combiners[0], h[0, :, :, 0])
    beams = result.allocation.precoders.repeat(width, axis=0)
    power = abs(np.einsum("sknt,nbt->sknb", heard, beams)) ** 2
    assert np.sort(power)[..., 0].max() < 1e-9 and power.max(axis=-1) == pytest.approx(1)
