"""Warnings for a problem that is legal, but looks like a mix-up of units."""

import math

import numpy as np

from mcnoma.arrays import Floats
from mcnoma.errors import InvalidInputError
from mcnoma.validate import extremes

PLAUSIBLE_SNR = 1e-4, 1e15  # of the best link at full power
THERMAL_NOISE_DBM_PER_HZ = -174.0  # at 290 K

_THERMAL_W_PER_HZ = 10 ** (THERMAL_NOISE_DBM_PER_HZ / 10 - 3)
_ROUNDING = 10 ** (-1 / 10)  # people round a thermal noise to whole dB


def snr_warnings(
    gain: Floats, largest_gain: float, noise_w: Floats, budget_w: float, cap_w: Floats | None
) -> tuple[str, ...]:
    """Judge the best link's SNR at full power, which is where mixed-up units show."""
    if largest_gain == 0 or budget_w == 0:
        return ()
    best = largest_gain / noise_w.item() if noise_w.size == 1 else extremes(gain / noise_w)[1]
    if best * budget_w > 1e100:
        raise InvalidInputError(
            f"csi.values: expected an SNR of at most 1000 dB, got {_db(best, budget_w):.0f} dB on "
            "the best link. Check the units of the gains, the noise power and the power budget."
        )
    if cap_w is not None and np.count_nonzero(cap_w) < len(cap_w):
        if not gain[:, cap_w > 0].any():
            return ()
        best = float((gain / noise_w)[:, cap_w > 0].max())
    if PLAUSIBLE_SNR[0] <= best * budget_w <= PLAUSIBLE_SNR[1]:
        return ()
    snr_db = _db(best, budget_w)
    cause = (
        "Is csi.values a path loss instead of a gain, or already divided by the noise?"
        if snr_db > 0
        else "Is the noise power in the right unit? 1 W is only for gains already divided by it."
    )
    return (f"The best link's SNR at full power is {snr_db:.0f} dB, which no radio sees. {cause}",)


def _db(strength: float, power_w: float) -> float:
    return 10 * (math.log10(max(strength, 1e-323)) + math.log10(power_w))


def thermal_warnings(noise_w: Floats, bandwidth_hz: Floats, cap_w: Floats) -> tuple[str, ...]:
    """A normalised noise, such as 1 W, is above the thermal noise of any legal bandwidth."""
    least_w_per_hz = _ROUNDING * _THERMAL_W_PER_HZ
    if extremes(noise_w)[0] >= least_w_per_hz * extremes(bandwidth_hz)[1]:
        return ()
    judged = (cap_w > 0) & (bandwidth_hz != 1)  # 1 Hz is the default, and states no bandwidth
    density = np.where(judged, noise_w.min(axis=0) / bandwidth_hz, np.inf)
    if density[i := density.argmin()] >= least_w_per_hz:
        return ()
    noise_dbm = 30 + _db(density[i], bandwidth_hz[i])
    thermal_dbm = 30 + _db(_THERMAL_W_PER_HZ, bandwidth_hz[i])
    return (
        f"The noise, {noise_dbm:.1f} dBm, is below the thermal noise in {bandwidth_hz[i]:g} Hz, "
        f"{thermal_dbm:.1f} dBm. Is it a density in dBm/Hz (--noise-dbm-per-hz in commands), or "
        "for a narrower subcarrier?",
    )


def floor_warnings(
    gain: Floats, noise_w: Floats, budget_w: float, bandwidth_hz: Floats, floor: Floats
) -> tuple[str, ...]:
    """For floors in bit/s on subcarriers that were left at 1 Hz."""
    subcarriers = len(bandwidth_hz)
    if extremes(bandwidth_hz) != (1, 1) or extremes(floor)[1] <= subcarriers:
        return ()
    most = subcarriers * np.log2(1 + (gain / noise_w).max(axis=1) * budget_w / subcarriers)
    if floor[k := int((floor - most).argmax())] <= most[k]:
        return ()
    return (
        f"min_rate: user {k} cannot get {floor[k]:g} bit/s, or more than {most[k]:.3g}, since "
        "subcarrier_bandwidth_hz is at its default of 1 Hz. Set it, or give floors in bit/s/Hz.",
    )
