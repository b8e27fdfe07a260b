"""From what a file's numbers measure to linear power gains."""

import math
from collections.abc import Sequence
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
from mcnoma_client.files.channels.reading import BLOCKED, Choice, Doubt, Numbers, Reading, Report
from mcnoma_client.radio.combiners import choose_combiners, combined

_PLACE = "slot", "user", "antenna", "subcarrier"
_IN_DB, _LINEAR = Choice("they are in dB", db=True), Choice("they are linear", db=False)
_SIGNED = (
    _IN_DB,
    Choice("they are real and imaginary parts in turn", values="re-im"),
    Choice("they are real coefficients", values="coefficient"),
)
_CQIS = [
    Choice(f"they are CQIs up to {name.upper()}", values=f"cqi-{name}")
    for name in ("64qam", "256qam")
]
_RULES = {
    "gain": Rule("values", 0, GAIN.high, GAIN.expected, if_nan=""),
    "amplitude": Rule("values", 0, 1e50, "an amplitude from 0 to 1e50", if_nan=""),
    "path-loss": Rule("values", 1e-100, math.inf, "a loss above 0", if_nan=""),
    "db": Rule("values", -math.inf, 1000, GAIN_DB.expected, if_nan=""),
    "cqi": Rule("values", 0, 15, "a CQI from 0 to 15", if_nan=""),
}
_WEAKEST_SINR_DB = -50


def joined_pairs(numbers: Numbers) -> Numbers:
    """For ``--values re-im``: the last axis holds real and imaginary parts in turn."""
    values = numbers.values
    if values.dtype.kind == "c":
        return numbers
    if not values.ndim or values.shape[-1] % 2:
        raise InvalidInputError(
            f"--values re-im: expected an even number of columns, got shape {values.shape}. An "
            "array's parts may also lie along an axis that is named re-im."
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
        raise Doubt(
            f"has {antennas} transmit antennas, and a precoder needs complex coefficients from up "
            f"to {MAX_ANTENNAS}.",
            Choice("they are real coefficients", values="coefficient"),
            Choice("one antenna will do", axes=(reading.axes or "").lower().replace("tx", "tx=0")),
        )
    check_size(users, subcarriers)
    _check_complex(reading)
    h: Complexes = np.array(values, np.complex128)
    if reading.missing_as_blocked:
        h[np.isnan(h)] = 0
    with np.errstate(over="ignore"):
        _checked("amplitude", np.abs(h), (*_PLACE, "transmit antenna"))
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
        kind = None if reading.values not in ("re-im", "coefficient") else reading.values
        raise Doubt("holds complex coefficients.", Choice("that is right", db=False, values=kind))


def _measured_at_w(reading: Reading, report: Report) -> float:
    if reading.sinr_at_dbm is None:
        return 1.0
    if not -300 <= reading.sinr_at_dbm <= 300:
        raise InvalidInputError(f"--sinr-at-dbm: expected dBm, got {reading.sinr_at_dbm:g}.")
    report.notes.append(f"as SINRs at {reading.sinr_at_dbm:g} dBm a subcarrier")
    return 10 ** (reading.sinr_at_dbm / 10 - 3)


def power_gains(values: NDArray[Any], reading: Reading, report: Report) -> Floats:
    """Takes slots x users x receive antennas x subcarriers, and combines the antennas."""
    kind, is_complex = reading.values or "gain", values.dtype.kind == "c"
    if is_complex:
        _check_complex(reading)
    gaps = np.isnan(values) if reading.missing_as_blocked else None
    values = np.array(values, complex if is_complex else float)
    if gaps is not None:
        values[gaps] = 1
    place = _PLACE if reading.slot_s is None else ("change", *_PLACE[1:])
    with np.errstate(over="ignore"):
        if is_complex:
            gain: Floats = _checked("gain", values.real**2 + values.imag**2, place)
        elif reading.is_cqi:
            gain = _cqi_sinr(_checked("cqi", values, place), reading)
        elif reading.db:  # in which an amplitude and its power are the same number
            gain = 10 ** (_checked("db", -values if kind == "path-loss" else values, place) / 10)
        else:
            gain = (
                _checked(kind, values, place) ** {"gain": 1, "amplitude": 2, "path-loss": -1}[kind]
            )
    if gaps is not None:
        gain[gaps] = 0
    gain /= _measured_at_w(reading, report)
    if gain.shape[2] == 1:
        return gain[:, :, 0]
    if reading.is_cqi:
        one = Choice("one will do", axes=(reading.axes or "").lower().replace("rx", "rx=0"))
        raise Doubt("--axes: a CQI is for all of a user's antennas.", one)
    report.notes.append(f"{gain.shape[2]} receive antennas combined by maximum ratio")
    return gain.sum(axis=2)  # type: ignore[no-any-return]


def _checked(kind: str, values: Floats, place: tuple[str, ...]) -> Floats:
    try:
        check_values(_RULES[kind], values, place)
    except InvalidInputError as error:
        choices: Sequence[Choice] = _SIGNED if (values < 0).any() else ()
        if np.isnan(values).any():
            choices = [BLOCKED]
        elif kind == "cqi":
            choices = [Choice("they are SINRs in dB", db=True, values=None)]
        elif kind == "db" and np.isfinite(values).all():
            choices = [_LINEAR]
        raise Doubt(str(error), *choices) from None
    return values


def _cqi_sinr(values: Floats, reading: Reading) -> Floats:
    if reading.db:
        raise Doubt("a CQI is an index, and not in dB.", Choice("they are CQIs", db=False))
    if reading.sinr_at_dbm is None:
        known = Choice("that is DBM on one subcarrier", sinr_at_dbm=30.0)
        raise Doubt("a CQI holds for one transmit power.", known)
    sinr_db = cqi_sinr_db(str(reading.values).replace("cqi", "nr"))
    # An average of CQIs lies between two thresholds. CQI 0 is out of range.
    sinr: Floats = 10 ** (np.interp(values, np.arange(1, 16), sinr_db) / 10) * np.minimum(values, 1)
    return sinr


def check_name(name: str, values: NDArray[Any], reading: Reading, report: Report) -> None:
    """Warn where a column's or an array's name contradicts the flags."""
    suggests = f"The name {name!r:.40} suggests"
    if names.is_uplink(name):
        report.warn(f"{suggests} an uplink. It is scheduled as if it were the downlink.")
    if values.dtype.kind == "c":
        return
    words, kind = set(names.words(name)), reading.values or "gain"
    said = names.quantity(name) or ""
    said = "gain" if said == "sinr" or "gain" in words else said if said != "gain" else ""
    if reading.db and reading.sinr_at_dbm is not None and kind == "gain":
        are_weak = 2 * (values < _WEAKEST_SINR_DB).sum() > np.isfinite(values).sum()
        if are_weak or "dbm" in words:
            report.warn(f"{name or 'values'!r:.40} looks like a power in dBm, and not an SINR.")
    if words & {"db", "dbm", "snrdb", "sinrdb", "gaindb"} and not reading.db:
        report.warn(f"{suggests} dB.", _IN_DB)
    if words & {"lin", "linear", "w", "mw", "watt"} and reading.db:
        report.warn(f"{suggests} a linear value.", _LINEAR)
    if said == "cqi" and not reading.is_cqi:
        report.warn(f"{suggests} CQI indices.", *_CQIS)
    elif said in ("gain", "amplitude", "path-loss") and said != kind:
        is_the_same = reading.db and {said, kind} == {"gain", "amplitude"}
        if not (is_the_same or _sign_belies(name, said, values, reading)):
            report.warn(f"{suggests} another kind of value.", Choice("that is right", values=said))
    elif names.part(name) and len(name) > 1:
        report.warn(f"{suggests} one part of a complex number: both are needed.")


def _sign_belies(name: str, said: str, values: NDArray[Any], reading: Reading) -> bool:
    """A path never amplifies. Some tools write a loss as negative dB, or a gain as positive."""
    nothing_lost = 0 if reading.db else 1
    if said == "path-loss":
        return not (values > nothing_lost).any()
    is_path = reading.values == "path-loss" and names.quantity(name) != "sinr"
    return is_path and not (values < nothing_lost).any()
