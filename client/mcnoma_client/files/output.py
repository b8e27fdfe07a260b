"""Writing files: whole or not at all, and with users' text kept as text."""

import contextlib
import csv
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from mcnoma import InvalidInputError, McnomaError, Result
from mcnoma.arrays import Complexes, Ints
from mcnoma.result import place_columns
from mcnoma_client.radio.combiners import REDUCED

RESULT_SUFFIXES = ".csv", ".npz", ".mat"
FIGURE_SUFFIXES = ".png", ".svg", ".pdf"


def check_target(flag: str, path: Path | None, suffixes: Sequence[str], *inputs: Path) -> None:
    """Refuse a file that could not be written, before the work that would fill it."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise InvalidInputError(
            f"{flag}: expected a name ending in {', '.join(suffixes)}, got {path}."
        )
    if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InvalidInputError(f"{flag}: cannot write {path}. Does its folder exist?")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InvalidInputError(f"{flag}: {path} is an input, and would be overwritten.")


@contextlib.contextmanager
def replacing(path: Path, mode: str = "wb") -> Iterator[IO[Any]]:
    """A file that takes the place of ``path`` only once it is complete."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with (
            draft.open(mode)
            if "b" in mode
            else draft.open(mode, encoding="utf-8", newline="") as file
        ):
            yield file
        draft.replace(path)
    except McnomaError:
        raise
    except OSError as error:
        raise McnomaError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)


def csv_row(values: Iterable[object]) -> list[object]:
    """``values``, with a quote mark before any text that a spreadsheet would run as a formula."""
    risky = ("=", "+", "-", "@", "\t", "\r")
    return [
        f"'{v}" if isinstance(v, str) and v.lstrip(" ").startswith(risky) else v for v in values
    ]


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path, "w") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(map(csv_row, rows))


def write_results(
    path: Path,
    results: Sequence[Result],
    many: bool,
    user_labels: Sequence[str],
    combiners: Complexes | None = None,
) -> None:
    """One row a scheduled user as CSV, or the results' arrays as ``.npz`` or ``.mat``."""
    has_mcs = any(result.allocation.user_mcs is not None for result in results)
    has_beams = any(result.allocation.precoders is not None for result in results)
    if path.suffix.lower() == ".csv":
        header = ["cell_id", "slot", "subcarrier", "layer", "user", "power_w", "sinr"]
        header += ["mcs"] * has_mcs + ["beam"] * has_beams
        rows = (
            (*(place[name] for name in header), *user_labels[place["user"] : place["user"] + 1])
            for result in results
            for place in _places(result)
        )
        write_csv(path, header + ["label"] * bool(user_labels), rows)
        return
    shapes = {
        (r.allocation.users.shape, r.user_rate.shape, getattr(r.allocation.precoders, "shape", ()))
        for r in results
    }
    if len(shapes) > 1:
        raise InvalidInputError("--output: slots of different shapes can only be written as .csv.")
    arrays: dict[str, Any] = {}
    for name in "users", "power_w", "sinr", *["precoders"] * has_beams:
        arrays[name] = np.array([getattr(result.allocation, name) for result in results])
    for name in "slot", "user_rate", "weighted_sum_rate", "upper_bound", "relative_gap":
        arrays[name] = np.array([getattr(result, name) for result in results])
    arrays["termination"] = np.array([int(result.termination) for result in results])
    arrays["rate_shortfall"] = np.array(
        [0 * r.user_rate if r.rate_shortfall is None else r.rate_shortfall for r in results]
    )
    if has_mcs:
        arrays["user_mcs"] = np.array([_user_mcs(result) for result in results])
    if combiners is not None:
        arrays["combiners"] = combiners
    if not many:
        arrays = {name: array[0] for name, array in arrays.items()}
    if combiners is not None:
        arrays["note"] = REDUCED
    with replacing(path) as file:
        if path.suffix.lower() == ".npz":
            np.savez_compressed(file, **arrays)
        else:
            from scipy import io

            io.savemat(file, arrays, do_compression=True)


def _user_mcs(result: Result) -> Ints:
    user_mcs = result.allocation.user_mcs
    return np.full(len(result.user_rate), -1, np.int32) if user_mcs is None else user_mcs


def _places(result: Result) -> Iterator[dict[str, Any]]:
    columns = place_columns(result.allocation)
    shared = {"cell_id": result.cell_id, "slot": result.slot, "mcs": -1, "beam": 0}
    for values in zip(*columns.values(), strict=True):
        yield shared | dict(zip(columns, values, strict=True))
