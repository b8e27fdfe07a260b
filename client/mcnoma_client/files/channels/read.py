"""One reader for every channel file, shared by ``allocate``, the emulator's replay and Python."""

import functools
import math
import os
import re
import typing
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma.arrays import Indices
from mcnoma.validate import MAX_SUBCARRIERS, Rule, check_shape, check_value, number, whole_number
from mcnoma_client.files.channels import numpy_files, octave, pasted, sheets
from mcnoma_client.files.channels.advice import Adviser
from mcnoma_client.files.channels.axes import arrange
from mcnoma_client.files.channels.delimited import split_rows
from mcnoma_client.files.channels.layout import find_table
from mcnoma_client.files.channels.reading import (
    Choice,
    Dates,
    Decimal,
    Doubt,
    Layout,
    Numbers,
    Reading,
    Report,
    TimeUnit,
    Values,
    as_given,
    check_size,
)
from mcnoma_client.files.channels.table import Table
from mcnoma_client.files.channels.tables import read_table
from mcnoma_client.files.channels.values import (
    check_name,
    coefficients,
    joined_pairs,
    power_gains,
    typed,
)
from mcnoma_client.files.text import JSON_LOG_ADVICE, decoded

_MOST_TEXT_MIB = 256
_SLOT = Rule("--slot-s", 1e-9, 1e9, "a slot's length in seconds, such as 0.0005")
_STALE = Rule("--stale-s", 1e-9, math.inf, "a time in seconds, such as 0.5, or inf for never")
_JSON = re.compile(r'\s*\[?\s*\{\s*"')
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_CODE_PAGES = {"that": "cp1252", "Chinese": "gbk", "Cyrillic": "cp1251", "Japanese": "cp932"}
_Tables = dict[tuple[object, ...], tuple[Table, Report]]
_HOW_TO_SAVE = {
    ".npy": "numpy.save",
    ".npz": "numpy.savez",
    ".mat": "save -v7 or -v7.3",
    ".xls": "Excel as .xlsx",
}


@dataclass(frozen=True, eq=False)
class Channels:
    """What a file holds.

    Attributes:
        gain: Linear power gains, slots x users x subcarriers, so ``gain[0]`` suits a ``Problem``.
        user_labels: The users' names in the file, as text. Empty if it has none.
        has_slots: Whether the file has a slot axis.
        description: What was read, and what was left out as labels.
        warnings: Doubts about the reading, each with the argument that settles it.
        num_antennas: For the ``Problem``: the transmit antennas that ``axes`` kept, or 0. ``gain``
            then holds complex coefficients, with the antennas as a fourth axis.
        combiners: If users have several antennas and ``num_antennas`` is not 0, their weights, as
            slots x users x subcarriers x receive antennas. A user's ``gain`` is its combiner times
            its channel, with no conjugate, and a bound holds for that reduced channel. Else None.
    """

    gain: NDArray[Any] = field(repr=False)
    user_labels: tuple[str, ...]
    has_slots: bool
    description: str
    warnings: tuple[str, ...]
    num_antennas: int = 0
    combiners: NDArray[Any] | None = field(default=None, repr=False)


def read_channels(
    path: str | os.PathLike[str],
    *,
    db: bool = False,
    values: Values | None = None,
    sinr_at_dbm: float | None = None,
    key: str | None = None,
    axes: str | Sequence[str] | None = None,
    layout: Layout | None = None,
    slots_last: bool = False,
    columns: str | Mapping[str, str] | None = None,
    decimal: Decimal | None = None,
    header: bool | None = None,
    row_labels: bool | None = None,
    missing_as_blocked: bool = False,
    subcarriers: int | None = None,
    where: str | Sequence[str] | Mapping[str, object] | None = None,
    slot_s: float | None = None,
    dates: Dates | None = None,
    encoding: str | None = None,
    time_unit: TimeUnit | None = None,
    stale_s: float | None = None,
    missing_mark: float | str | Sequence[float | str] | None = None,
) -> Channels:
    """Read a channel file as ``mcnoma allocate`` does. Each argument is the flag of that name.

    Args:
        path: NumPy, MATLAB, Octave, HDF5, Excel or Parquet, or a text table or log.
        db: The values are in dB.
        values: What they measure. Default: power gains, or coefficients if they are complex.
        sinr_at_dbm: They are SINRs or CQIs, at this transmit power on one subcarrier. The gains
            are then over the noise, so give a ``Problem`` a noise of 1 W.
        key: The array or sheet, such as ``"channel/H"``.
        axes: An array's axes, such as ``"user,rx,tx,subcarrier"``. ``tx=0`` picks one antenna.
        layout: Whether a matrix's rows are users or subcarriers.
        slots_last: Slots are the last of three axes.
        columns: A table's columns, such as ``{"user": "rnti", "value": "sinr"}``. The user
            may be ``"none"``, for one user's log, and the slot ``"rows"``, for one without times.
        decimal: The decimal mark.
        header: Whether the first row of numbers names the columns.
        row_labels: Whether the first column names the rows.
        missing_as_blocked: Empty cells, NaN and a log's missing rows are blocked links.
        subcarriers: Repeat a wideband report, of one column, over so many subcarriers.
        where: Keep only a table's rows with these values, such as ``{"cell": 1}``.
        slot_s: Group a log's time stamps into slots this long, and hold each last report.
        dates: Whether the day or the month comes first in 01/02/2026.
        encoding: That of a text file which is not Unicode, such as ``"gbk"``.
        time_unit: That of the stamps that ``slot_s`` groups, such as ``"ms"``.
        stale_s: How long ``slot_s`` holds a report. Default: 1 s, or ten of the log's usual
            intervals between reports if that is longer.
        missing_mark: What a table has in place of a value, such as 99. It counts as an empty cell.

    Raises:
        InvalidInputError: The file is damaged or ambiguous. The message says what settles it.

    Warns:
        UserWarning: For each of the result's ``warnings``.

    Example:
        >>> np.save("gains_db.npy", [[-90, -100], [-110, -120]])
        >>> read_channels("gains_db.npy", db=True).gain.shape  # slots x users x subcarriers
        (1, 2, 2)
    """
    reading = as_given(
        db, values, sinr_at_dbm, key, axes, layout, slots_last, columns, decimal, header,
        row_labels, missing_as_blocked, subcarriers, where, slot_s, dates, encoding,
        time_unit, stale_s, missing_mark,
    )  # fmt: skip
    for name, choices in (
        ("values", Values),
        ("layout", Layout),
        ("decimal", Decimal),
        ("dates", Dates),
        ("time_unit", TimeUnit),
    ):
        if (given := getattr(reading, name)) not in (None, *(legal := typing.get_args(choices))):
            raise InvalidInputError(f"{name}: expected one of {', '.join(legal)}, got {given!r}.")
    channels = read(Path(path), reading).channels
    for warning in channels.warnings:
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return channels


class Recording(NamedTuple):
    channels: Channels
    # For a replay, each entry of ``channels.gain`` stands for so many slots. None if for one.
    held_slots: Indices | None


def read(path: Path, reading: Reading, command: Sequence[str] = ()) -> Recording:
    """With the words of the ``command`` that asked, advice is given as whole commands."""
    attempt, report = functools.partial(_read, path, {}), Report()
    adviser = Adviser(attempt, reading, command)
    try:
        channels, held_slots = attempt(reading, report)
    except OSError as error:
        raise InvalidInputError(f"{path}: cannot be read: {error.strerror or error}.") from None
    except InvalidInputError as error:
        cause = adviser.worded(error, is_warning=False) if isinstance(error, Doubt) else error
        raise InvalidInputError(f"{path}: {cause}") from None
    told = tuple(adviser.worded(doubt, is_warning=True) for doubt in report.doubts)
    if held_slots is not None and not reading.playback:
        channels, held_slots = replace(channels, gain=channels.gain.repeat(held_slots, 0)), None
    return Recording(replace(channels, warnings=told), held_slots)


def _read(path: Path, tables: _Tables, reading: Reading, report: Report) -> Recording:
    if reading.slot_s is not None:
        reading = replace(reading, slot_s=check_value(_SLOT, number(_SLOT.field, reading.slot_s)))
    elif reading.time_unit or reading.stale_s is not None:
        raise InvalidInputError("--time-unit and --stale-s need --slot-s.")
    if reading.stale_s is not None:
        stale_s = check_value(_STALE, number(_STALE.field, reading.stale_s))
        reading = replace(reading, stale_s=stale_s)
    numbers = _numbers(path, tables, reading, report)
    if reading.slot_s is not None:  # the gaps that are left have no report to hold
        reading = replace(reading, missing_as_blocked=True)
    if reading.values == "re-im" and "re-im" not in (reading.axes or ()):
        numbers = joined_pairs(numbers)
    values, many, labels = arrange(numbers, reading, report)
    values = _over_the_band(typed(values, reading, report), reading, report)
    slots, users, _, subcarriers, antennas = values.shape
    check_shape(users, subcarriers)
    slots = slots if numbers.held_slots is None else int(numbers.held_slots.sum())
    check_size(() if reading.playback else (slots, *values.shape[1:]))
    check_name(numbers.name, values, reading, report)
    gain: NDArray[Any]
    if antennas > 1:
        gain, combiners = coefficients(values, reading, report)
    else:
        gain, combiners = power_gains(values[..., 0], reading, report), None

    counts = {"slot": slots, "user": users, "subcarrier": subcarriers, "transmit antenna": antennas}
    if not many:
        del counts["slot"]
    if antennas == 1:
        del counts["transmit antenna"]
    size = " x ".join(f"{n} {noun}" if n == 1 else f"{n} {noun}s" for noun, n in counts.items())
    kind = "complex" if values.dtype.kind == "c" else reading.values or "real"
    description = ", ".join([size, f"{kind} in dB" if reading.db else kind, *report.notes])
    kept = counts.get("transmit antenna", 0)
    channels = Channels(gain, tuple(labels), many, description, (), kept, combiners)
    return Recording(channels, numbers.held_slots)


def _over_the_band(values: NDArray[Any], reading: Reading, report: Report) -> NDArray[Any]:
    """A wideband report, repeated as ``--subcarriers`` asks. They are the fourth axis."""
    if reading.subcarriers is None:
        if values.shape[3] == 1 and reading.sinr_at_dbm is not None:
            report.warn(
                "It has one subcarrier, which will get the whole power budget.",
                Choice("these are wideband reports for N PRBs, or N is 1", subcarriers=1),
            )
        return values
    wanted = whole_number("--subcarriers", reading.subcarriers, 1, MAX_SUBCARRIERS)
    if values.shape[3] not in (1, wanted):
        raise Doubt(
            f"--subcarriers: repeats one column, but the file has {values.shape[3]}, and {wanted} "
            "were asked for.",
            Choice("the file is right", subcarriers=None),
        )
    check_size(shape := (*values.shape[:3], wanted, values.shape[4]))
    if shape != values.shape:
        report.notes.append("one report repeated over the band")
    return np.broadcast_to(values, shape)


def _numbers(path: Path, tables: _Tables, reading: Reading, report: Report) -> Numbers:
    """A table is split into cells once, however much advice is tried on it."""
    how = reading.key, reading.encoding, reading.decimal, reading.header, reading.row_labels
    own = Report()
    found, own = tables.get(how) or (_opened(path, reading, own), own)
    report.notes += own.notes
    report.doubts += own.doubts
    if isinstance(found, Numbers):
        return found
    tables[how] = found, own
    numbers = read_table(found, reading, report)
    labels = *numbers.row_labels, *numbers.column_labels
    if found.is_code_page and (odd := next((each for each in labels if not each.isascii()), None)):
        report.warn(
            f"It is not Unicode. Read as Western European, it has the label {odd!r:.40}.",
            *(Choice(f"it is {script}", encoding=name) for script, name in _CODE_PAGES.items()),
        )
    return numbers


def _opened(path: Path, reading: Reading, report: Report) -> Numbers | Table:
    """A file is known by its first bytes, whatever its name."""
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(path, reading, report)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        if sheets.is_workbook(path):
            return sheets.read_xlsx(path, reading, report)
        return numpy_files.read_npz(path, reading, report)
    if start.startswith(b"PAR1"):
        return sheets.read_parquet(path, reading, report)
    if start.startswith((b"MATLAB 7", b"\x89HDF")):
        from mcnoma_client.files.channels.hdf5 import read_hdf5

        return read_hdf5(path, reading, report)
    if start.startswith(b"MATLAB 5"):
        from mcnoma_client.files.channels.matlab import read_mat

        return read_mat(path, reading, report)
    suffix = path.suffix.lower()
    if suffix in _HOW_TO_SAVE and (b"\0" in start or suffix.startswith(".np")):
        raise InvalidInputError(
            f"is not a {suffix} file that can be read. Save it with {_HOW_TO_SAVE[suffix]}."
        )
    text, is_guessed = decoded(path, _MOST_TEXT_MIB, reading.encoding)
    text = text if text.isascii() and "\x1a" not in text else text.translate(_INVISIBLE)
    if _JSON.match(text):
        raise InvalidInputError(f"is JSON, which is read only as a request. {JSON_LOG_ADVICE}")
    if octave.is_octave(text):
        return octave.read_octave(text, reading, report)
    if pasted.is_pasted(text):
        return pasted.read_pasted(text, reading, report)
    table = find_table(split_rows(text, reading.decimal), reading, report)
    return replace(table, is_code_page=is_guessed)
