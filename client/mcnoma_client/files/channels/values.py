"""From what a file's numbers measure to linear power gains."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma.antennas import MAX_ANTENNAS, are_coefficients, check_size
from mcnoma.arrays import Complexes, Floats
from mcnoma.fields import GAIN, GAIN_DB
from mcnoma.nr_tables import cqi_sinr_db
from mcnoma.validate import Rule, check_values
from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.reading import Numbers, Reading, Report
from mcnoma_client.radio.combiners import choose_combiners, combined

_PLACE = "slot", "user", "antenna", "subcarrier"
_GAPS = "To treat gaps as blocked links, pass --missing-as-blocked."
_NEGATIVE = (
    "If these are dB, pass --db; if they are real and imaginary parts in turn, --values re-im; if "
    "they are real coefficients, --values coefficient."
)
_RULES = {
    "gain": Rule("values", 0, GAIN.high, GAIN.expected, _NEGATIVE, "", _GAPS),
    "amplitude": Rule("values", 0, 1e50, "an amplitude from 0 to 1e50", _NEGATIVE, "", _GAPS),
    "path-loss": Rule("values", 1e-100, math.inf, "a loss above 0", _NEGATIVE, "", _GAPS),
    "db": Rule("values", -math.inf, 1000, GAIN_DB.expected, "", "If linear, drop --db.", _GAPS),
}


def joined_pairs(numbers: Numbers) -> Numbers:
    """For ``--values re-im``: the last axis holds real and imaginary parts in turn."""
    values = numbers.values
    if values.dtype.kind == "c":
        return numbers
    if not values.ndim or values.shape[-1] % 2:
        raise InvalidInputError(
            f"--values re-im: expected an even number of columns, got shape {values.shape}. If the "
            "parts lie along another axis, name that re-im in --axes instead."
        )
    values = values[..., 0::2] + 1j * values[..., 1::2]
    own_axis = values.ndim > 2 and values.shape[-1] == 1 and not numbers.is_log
    values = values[..., 0] if own_axis else values
    return replace(numbers, values=values, column_labels=numbers.column_labels[::2])


def typed(values: NDArray[Any], reading: Reading, report: Report) -> NDArray[Any]:
    """Real coefficients as complex numbers. The last axis is the transmit antennas."""
    if values.dtype.kind == "c":
        return values
    is_unstated = reading.values is None and not reading.db
    if is_unstated and values.shape[-1] > 1 and are_coefficients(values):
        report.notes.append("real values of both signs taken as coefficients")
    elif reading.values != "coefficient":
        return values
    return values.astype(np.complex128)


def coefficients(
    values: NDArray[Any], reading: Reading, report: Report
) -> tuple[Complexes, Complexes | None]:
    """Takes slots x users x receive antennas x subcarriers x transmit antennas.

    Gives each user's one stream and, if it has several antennas, the combiners that make it.
    """
    _, users, receivers, subcarriers, antennas = values.shape
    if values.dtype.kind != "c" or antennas > MAX_ANTENNAS:
        raise InvalidInputError(
            f"has {antennas} transmit antennas, and a precoder needs complex coefficients from up "
            f"to {MAX_ANTENNAS}. If the parts lie along an axis, name it re-im in --axes. If they "
            "are real coefficients, and not gains, pass --values coefficient. Or pick one antenna "
            "with tx=0."
        )
    check_size(users, subcarriers)
    _check_complex(reading)
    h: Complexes = np.array(values, np.complex128)
    if reading.missing_as_blocked:
        h[np.isnan(h)] = 0
    with np.errstate(over="ignore"):
        check_values(_RULES["amplitude"], np.abs(h), (*_PLACE, "transmit antenna"))
    h /= math.sqrt(_measured_at_w(reading, report))
    if receivers == 1:
        return h[:, :, 0], None
    report.notes.append(
        f"{receivers} receive antennas reduced to the strongest direction that other users leave, "
        "so the bound is for this reduced channel"
    )
    by_subcarrier = h.transpose(0, 3, 1, 2, 4)
    combiners = choose_combiners(by_subcarrier)
    return combined(combiners, by_subcarrier).swapaxes(1, 2), combiners.swapaxes(1, 2)


def _check_complex(reading: Reading) -> None:
    if reading.db or reading.values not in (None, "gain", "re-im", "coefficient"):
        flag = "--db" if reading.db else f"--values {reading.values}"
        raise InvalidInputError(f"holds complex coefficients, so drop {flag}.")


def _measured_at_w(reading: Reading, report: Report) -> float:
    if reading.sinr_at_dbm is None:
        return 1.0
    if not -300 <= reading.sinr_at_dbm <= 300:
        raise InvalidInputError(f"--sinr-at-dbm: expected dBm, got {reading.sinr_at_dbm:g}.")
    report.notes.append(f"as SINRs at {reading.sinr_at_dbm:g} dBm a subcarrier")
    return 10 ** (reading.sinr_at_dbm / 10 - 3)


def power_gains(values: NDArray[Any], name: str, reading: Reading, report: Report) -> Floats:
    """Takes slots x users x receive antennas x subcarriers, and combines the antennas."""
    kind, is_complex = reading.values or "gain", values.dtype.kind == "c"
    if is_complex:
        _check_complex(reading)
    gaps = np.isnan(values) if reading.missing_as_blocked else None
    values = np.array(values, complex if is_complex else float)
    if gaps is not None:
        values[gaps] = 1
    if kind.startswith("cqi") or (
        names.quantity(name) == "cqi" and not reading.db and (values.real < 0).any()
    ):
        hint = "If these are SINRs in dB, pass --db and drop --values."
        if names.quantity(name) == "cqi":
            hint = "If it marks a missing report, empty that cell."
        check_values(Rule("values", 0, 15, "a CQI from 0 to 15", hint, hint, _GAPS), values, _PLACE)
    with np.errstate(over="ignore"):
        if is_complex:
            gain: Floats = _checked("gain", values.real**2 + values.imag**2)
        elif kind.startswith("cqi"):
            gain = _cqi_sinr(values, reading)
        elif reading.db:  # in which an amplitude and its power are the same number
            gain = 10 ** (_checked("db", -values if kind == "path-loss" else values) / 10)
        else:
            gain = _checked(kind, values) ** {"gain": 1, "amplitude": 2, "path-loss": -1}[kind]
    if gaps is not None:
        gain[gaps] = 0
    gain /= _measured_at_w(reading, report)
    if gain.shape[2] == 1:
        return gain[:, :, 0]
    if kind.startswith("cqi"):
        raise InvalidInputError(
            "--axes: a CQI is for all of a user's antennas. Pick one with rx=0."
        )
    report.notes.append(f"{gain.shape[2]} receive antennas combined by maximum ratio")
    return gain.sum(axis=2)  # type: ignore[no-any-return]


def _checked(kind: str, values: Floats) -> Floats:
    check_values(_RULES[kind], values, _PLACE)
    return values


def _cqi_sinr(values: Floats, reading: Reading) -> Floats:
    if reading.db:
        raise InvalidInputError("a CQI is an index, so drop --db.")
    if reading.sinr_at_dbm is None:
        raise InvalidInputError(
            "a CQI holds for one transmit power. Give that, for one subcarrier, with --sinr-at-dbm."
        )
    sinr_db = cqi_sinr_db(str(reading.values).replace("cqi", "nr"))
    # An average of CQIs lies between two thresholds. CQI 0 is out of range.
    sinr: Floats = 10 ** (np.interp(values, np.arange(1, 16), sinr_db) / 10) * np.minimum(values, 1)
    return sinr


def check_name(name: str, values: NDArray[Any], reading: Reading, report: Report) -> None:
    """Warn where a column's or an array's name contradicts the flags."""
    if names.is_uplink(name):
        report.warnings.append(
            f"The name {name!r:.40} suggests an uplink. It is scheduled as if it were the downlink."
        )
    if values.dtype.kind == "c":
        return
    words, kind = set(names.words(name)), reading.values or "gain"
    said = names.quantity(name) or ""
    said = "gain" if said == "sinr" or "gain" in words else said if said != "gain" else ""
    advice = []
    if words & {"db", "dbm", "snrdb", "sinrdb", "gaindb"} and not reading.db:
        advice.append("dB: pass --db")
    if words & {"lin", "linear", "w", "mw", "watt"} and reading.db:
        advice.append("a linear value: drop --db")
    if said == "cqi" and not kind.startswith("cqi"):
        advice.append("CQI indices: pass --values cqi-64qam or cqi-256qam, and --sinr-at-dbm")
    elif said in ("gain", "amplitude", "path-loss") and said != kind:
        is_the_same = reading.db and {said, kind} == {"gain", "amplitude"}
        if not (is_the_same or _sign_belies(name, said, values, reading)):
            advice.append(f"a {said} value: pass --values {said}".replace("a ampl", "an ampl"))
    elif names.part(name) and len(name) > 1:
        advice.append("one part of a complex number: both are needed")
    report.warnings.extend(f"The name {name!r:.40} suggests {each}." for each in advice)


def _sign_belies(name: str, said: str, values: NDArray[Any], reading: Reading) -> bool:
    """A path never amplifies. Some tools write a loss as negative dB, or a gain as positive."""
    nothing_lost = 0 if reading.db else 1
    if said == "path-loss":
        return not (values > nothing_lost).any()
    is_path = reading.values == "path-loss" and names.quantity(name) != "sinr"
    return is_path and not (values < nothing_lost).any()
