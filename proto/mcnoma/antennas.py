"""The fields of a problem with several transmit antennas, and their legal values."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcnoma import fields
from mcnoma.arrays import Complexes, Floats
from mcnoma.errors import InvalidInputError
from mcnoma.validate import check_shape, check_values, numbers, vector, whole_number

MAX_ANTENNAS = 64
MAX_BEAMS, DEFAULT_MAX_BEAMS = 32, 16
MAX_USERS, MAX_LINKS, MAX_PLACES = 128, 24_576, 8192  # K, K N, and N x beams


def read_coefficients(
    gain: ArrayLike | None, gain_db: ArrayLike | None, path_gain: ArrayLike | None, antennas: int
) -> Complexes:
    """K x N x T, with the path gain in them."""
    if gain_db is not None:
        raise real_values()
    if gain is None:
        raise fields.exactly_one("gain", "gain_db", (gain, gain_db))
    if not are_coefficients(array := numbers(fields.GAIN.field, gain, "fiubc")):
        raise real_values()
    if array.ndim == 2 and antennas == 1:
        array = array[..., None]
    if array.ndim != 3 or array.shape[2] != antennas:
        hint = " Antennas must be the last axis." if antennas in array.shape else ""
        raise InvalidInputError(
            f"num_antennas: is {antennas}, so expected users x subcarriers x {antennas} "
            f"coefficients, got shape {array.shape}.{hint}"
        )
    check_size(*array.shape[:2])
    coefficients = array.astype(np.complex128, order="C")
    with np.errstate(over="ignore"):
        check_values(fields.MAGNITUDE, np.abs(coefficients), ("user", "subcarrier", "antenna"))
    if path_gain is not None:
        mean = vector(fields.PATH_GAIN, path_gain, "user", array.shape[:2])
        coefficients *= np.sqrt(mean)[:, None, None]
    coefficients.setflags(write=False)
    return coefficients


def are_coefficients(values: NDArray[Any]) -> bool:
    """Real values of one sign may be power gains, linear or in dB."""
    return values.dtype.kind == "c" or bool((values < 0).any() and (values > 0).any())


def real_values() -> InvalidInputError:
    return InvalidInputError(
        "csi.values: expected complex coefficients (CSI_KIND_COEFFICIENT) with num_antennas, got "
        "real values. A precoder needs each antenna's phase, which a power gain has lost. If "
        "these are coefficients, give them as complex numbers."
    )


def check_size(users: int, subcarriers: int) -> None:
    check_shape(users, subcarriers)
    if users > MAX_USERS or users * subcarriers > MAX_LINKS:
        raise InvalidInputError(
            f"num_antennas: takes up to {MAX_USERS} users, and users x subcarriers up to "
            f"{MAX_LINKS}, got {users} x {subcarriers}. Send only the slot's candidates, or "
            "group subcarriers."
        )


def summed_power(coefficients: Complexes) -> Floats:
    parts = coefficients.view(np.float64)
    power: Floats = np.einsum("...t,...t->...", parts, parts)
    return power


def check_fields(problem: dict[str, Any]) -> None:
    """Refuse what cannot be honoured with antennas. ``problem`` holds its attributes."""
    for name in (
        "min_rate",
        "max_scheduled_users",
        "retransmissions",
        "grant_format",
        "sinr_mapping",
    ):
        if name in problem and problem[name] is not None and np.size(problem[name]):
            raise InvalidInputError(
                f"{name}: is not taken with num_antennas. Leave it out, or apply your own "
                "precoder and send the channel that results."
            )
    cap_w = problem["subcarrier_power_cap_w"]
    if len(finite := cap_w[(cap_w > 0) & (cap_w < np.inf)]):
        raise InvalidInputError(
            "subcarrier_power_cap_w: expected 0 (blanked) or infinity with num_antennas, got "
            f"{finite[0]:g} W."
        )
    if (layers := problem["max_users_per_subcarrier"]) > 2:
        raise InvalidInputError(
            f"max_users_per_subcarrier: expected 1 or 2 with num_antennas, got {layers}. It counts "
            "the users on one beam; max_beams counts the beams on a subcarrier."
        )


def read_max_beams(given: int | None, shape: tuple[int, ...]) -> int:
    users, subcarriers, antennas = shape
    most = DEFAULT_MAX_BEAMS if given is None else whole_number("max_beams", given, 1, MAX_BEAMS)
    if subcarriers * min(most, users, antennas) > MAX_PLACES:
        raise InvalidInputError(
            f"max_beams: expected subcarriers x beams up to {MAX_PLACES}, got {subcarriers} x "
            f"{min(most, users, antennas)}. Lower it, or group subcarriers."
        )
    return most
