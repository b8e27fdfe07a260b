"""Each field of a problem: its legal values, and its conversion to linear units."""

import math
import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcnoma.arrays import Floats
from mcnoma.errors import InvalidInputError
from mcnoma.validate import (
    HUGE,
    TINY,
    Rule,
    check_shape,
    check_value,
    check_values,
    extremes,
    frozen,
    number,
    numbers,
    vector,
)

_pack = struct.Struct("d").pack

_LINK = ("user", "subcarrier")
_IN_DB = "If these are dB, use CSI_KIND_POWER_GAIN_DB (gain_db= in Python, --db in commands)."
_NO_ESTIMATE = "If there is no estimate for a link, send it as blocked: gain 0, or -infinity dB."
_NOT_DB = "If this is a linear value, it belongs in the linear field."

GAIN = Rule("csi.values (gain)", 0, HUGE, "a power gain from 0 to 1e100", _IN_DB, "", _NO_ESTIMATE)
GAIN_DB = Rule(
    "csi.values (gain_db)", -math.inf, 1000, "at most 1000 dB", "", _NOT_DB, _NO_ESTIMATE
)
MAGNITUDE = Rule("csi.values (gain)", 0, 1e50, "a magnitude up to 1e50", if_nan=_NO_ESTIMATE)
PATH_GAIN = Rule(
    "csi.path_gain", 0, HUGE, "a linear gain from 0 to 1e100", "If these are dB, convert them."
)
NOISE_W = Rule(
    "noise_power_w", TINY, HUGE, "1e-100 to 1e100 W",
    "If this is dBm, use noise_power_dbm. For gains already divided by the noise, send 1 W.",
)  # fmt: skip
NOISE_DBM = Rule(
    "noise_power_dbm", -960, 1000, "-960 to 1000 dBm", "Noise cannot be zero.", _NOT_DB
)
BUDGET_W = Rule(
    "power_budget_w", TINY, HUGE, "0, or 1e-100 to 1e100 W", "If this is dBm, use power_budget_dbm."
)
BUDGET_DBM = Rule("power_budget_dbm", -960, 1000, "-960 to 1000 dBm, or -infinity", "", _NOT_DB)
WEIGHTS = Rule(
    "weights", 0, 1e280, "a weight from 0 to 1e280", "Weights are linear, not dB or logarithms.",
    "A fairness weight of 1/0 comes from a user with no average rate yet: give that a floor.",
)  # fmt: skip
CAP = Rule(
    "subcarrier_power_cap_w", 0, math.inf, "at least 0 W", "If this is dBm, convert it to watts.",
    one_for_all=True,
)  # fmt: skip
BANDWIDTH = Rule(
    "subcarrier_bandwidth_hz", 1e-6, 1e15, "1e-6 to 1e15 Hz",
    "To blank a subcarrier, set its subcarrier_power_cap_w to 0.", one_for_all=True,
)  # fmt: skip
MIN_RATE = Rule("min_rate", 0, HUGE, "0 to 1e100 bit/s", "No floor is 0.", "No floor is 0.")
MAX_RATE = Rule("max_rate", 0, math.inf, "at least 0 bit/s", "No ceiling is infinity.")


class Gains(NamedTuple):
    linear: Floats  # K x N, path gain included
    largest: float


class RateLimits(NamedTuple):
    """In bit/s. Each is None where it limits nobody."""

    floor: Floats | None
    ceiling: Floats | None


def _watts(dbm: float) -> float:
    return 10 ** (dbm / 10 - 3)


def exactly_one(first: str, second: str, values: tuple[object, object]) -> InvalidInputError:
    got = "neither" if values[0] is None else "both"
    return InvalidInputError(f"{first}, {second}: expected exactly one of the two, got {got}.")


def read_gain(
    gain: ArrayLike | None, gain_db: ArrayLike | None, path_gain: ArrayLike | None
) -> Gains:
    if gain is not None and gain_db is None:
        array = numbers(GAIN.field, gain, "fiubc")
    elif gain_db is not None and gain is None:
        array = numbers(GAIN_DB.field, gain_db)
    else:
        raise exactly_one("gain", "gain_db", (gain, gain_db))
    if array.ndim != 2:
        hint = "One user is shape (1, N)."
        if array.ndim > 2:
            hint = "Pass one slot at a time. If the last axis is antennas, give num_antennas."
        raise InvalidInputError(
            f"{GAIN.field}: expected a matrix, users x subcarriers, got shape {array.shape}. {hint}"
        )
    check_shape(*array.shape)
    if array.dtype.kind == "c":
        array = array.astype(np.complex128)
        with np.errstate(over="ignore"):
            check_values(MAGNITUDE, np.abs(array), _LINK)
        array = array.real**2 + array.imag**2
    power = frozen(array)
    if gain_db is not None:
        check_values(GAIN_DB, power, _LINK)
        power = frozen(10 ** (power / 10))
    largest = check_values(GAIN, power, _LINK)
    if path_gain is not None:
        power = frozen(power * vector(PATH_GAIN, path_gain, "user", power.shape)[:, None])
        largest = check_values(GAIN, power, _LINK)
    return Gains(power, largest)


def read_noise(watts: ArrayLike | None, dbm: ArrayLike | None, shape: tuple[int, int]) -> Floats:
    """Noise in watts, of shape (1, 1), (K, 1) or (K, N)."""
    if watts is not None and dbm is None:
        rule, array = NOISE_W, numbers(NOISE_W.field, watts)
    elif dbm is not None and watts is None:
        rule, array = NOISE_DBM, numbers(NOISE_DBM.field, dbm)
    else:
        raise exactly_one(NOISE_W.field, NOISE_DBM.field, (watts, dbm))
    users, subcarriers = shape
    if array.size == 1:  # the usual case, which needs no array arithmetic
        noise_w = check_value(rule, float(array.item()))
        return np.ndarray((1, 1), float, _pack(noise_w if dbm is None else _watts(noise_w)))
    if array.shape in ((users,), (users, 1), (users * subcarriers,), shape):
        array = array.reshape(users, -1)
    elif array.shape == (1, subcarriers):
        array = np.broadcast_to(array, shape)
    else:
        got = array.size if array.ndim < 2 else f"shape {array.shape}"
        hint = (
            " Is the channel matrix transposed? If the noise varies by subcarrier, repeat it for"
            " each user."
        )
        raise InvalidInputError(
            f"{rule.field}: expected 1, {users} (one a user) or {users} x {subcarriers} = "
            f"{users * subcarriers} values, got {got}.{hint if array.size == subcarriers else ''}"
        )
    noise = frozen(array)
    check_values(rule, noise, _LINK)
    return noise if rule is NOISE_W else frozen(10 ** (noise / 10 - 3))


def read_budget(watts: float | None, dbm: float | None) -> float:
    """The power budget in watts."""
    if (watts is None) == (dbm is None):
        raise exactly_one(BUDGET_W.field, BUDGET_DBM.field, (watts, dbm))
    if dbm is None:
        watts = number(BUDGET_W.field, watts)
        return check_value(BUDGET_W, watts) if watts != 0 else 0.0
    dbm = number(BUDGET_DBM.field, dbm)
    return _watts(check_value(BUDGET_DBM, dbm)) if dbm != -math.inf else 0.0


def read_rate_limits(
    min_rate: ArrayLike | None, max_rate: ArrayLike | None, shape: tuple[int, int]
) -> RateLimits:
    floor = None if min_rate is None else vector(MIN_RATE, min_rate, "user", shape)
    ceiling = None if max_rate is None else vector(MAX_RATE, max_rate, "user", shape)
    if floor is not None and ceiling is not None and np.count_nonzero(floor > ceiling):
        user = int((floor > ceiling).argmax())
        raise InvalidInputError(
            f"min_rate: expected at most max_rate ({ceiling[user]:g} bit/s), got {floor[user]:g} "
            f"at user {user}. A guarantee cannot exceed what is queued: send the smaller of the "
            "two as the floor. No ceiling is infinity, not 0."
        )
    return RateLimits(
        floor if floor is not None and np.count_nonzero(floor) else None,
        ceiling if ceiling is not None and extremes(ceiling)[0] < math.inf else None,
    )
