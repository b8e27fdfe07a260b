"""The flags that must be put into a problem's own terms: noise densities and shared rate limits."""

from typing import Any, NamedTuple

import numpy as np

from mcnoma import InvalidInputError
from mcnoma.fields import BANDWIDTH
from mcnoma.plausibility import THERMAL_NOISE_DBM_PER_HZ
from mcnoma.validate import vector

PAIRED_UNITS = ("noise_power_w", "noise_power_dbm"), ("power_budget_w", "power_budget_dbm")


class Density(NamedTuple):
    """The noise as ``--noise-dbm-per-hz`` and ``--noise-figure-db`` give it."""

    dbm_per_hz: float | None
    figure_db: float | None


def for_shape(
    fields: dict[str, Any], density: Density, shape: tuple[int, int], own_bandwidth_hz: Any = ()
) -> dict[str, Any]:
    """``fields`` for a slot of users x subcarriers, which may have bandwidths of its own."""
    fields = dict(fields)
    for name in "min_rate", "max_rate":
        if len(fields.get(name, ())) == 1:
            fields[name] = fields[name] * shape[0]
    if density == (None, None):
        return fields
    if set(PAIRED_UNITS[0]) & set(fields):
        raise InvalidInputError(
            "--noise-dbm-per-hz and --noise-figure-db work the noise out, so they go with neither "
            "--noise-dbm, --noise-w nor --sinr-at-dbm."
        )
    if not len(stated_hz := fields.get("subcarrier_bandwidth_hz", list(own_bandwidth_hz))):
        raise InvalidInputError(
            "--noise-dbm-per-hz and --noise-figure-db need --subcarrier-bandwidth-hz."
        )
    dbm_per_hz = THERMAL_NOISE_DBM_PER_HZ if density.dbm_per_hz is None else density.dbm_per_hz
    bandwidth_hz = vector(BANDWIDTH, stated_hz, "subcarrier", shape)
    noise_dbm = dbm_per_hz + (density.figure_db or 0.0) + 10 * np.log10(bandwidth_hz)
    alike = (noise_dbm == noise_dbm[0]).all()
    return fields | {"noise_power_dbm": (noise_dbm[:1] if alike else np.tile(noise_dbm, shape[0]))}


def over_noise(fields: dict[str, Any]) -> dict[str, Any]:
    """``fields`` for gains that come from SINRs, which already hold the noise."""
    if "noise_power_dbm" in fields or fields.get("noise_power_w", [1]) != [1]:
        raise InvalidInputError("--sinr-at-dbm: an SINR holds the noise, so drop the noise flags.")
    return fields | {"noise_power_w": [1.0]}


def require(fields: dict[str, Any]) -> None:
    names = (
        "--noise-dbm or --noise-w (1 for gains over noise), or else --noise-dbm-per-hz",
        "--power-dbm or --power-w",
    )
    for pair, name in zip(PAIRED_UNITS, names, strict=True):
        if sum(unit in fields for unit in pair) != 1:
            raise InvalidInputError(f"Give exactly one of {name}.")
