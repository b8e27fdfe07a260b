"""Excel and Parquet files, as rows of cells."""

import contextlib
import itertools
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcnoma import InvalidInputError
from mcnoma_client.files.channels.arrays import damage_as_bad_input
from mcnoma_client.files.channels.cells import UNSAVED, Row
from mcnoma_client.files.channels.delimited import Source
from mcnoma_client.files.channels.layout import find_table
from mcnoma_client.files.channels.reading import Choice, Doubt, Reading, Report, check_size, listed
from mcnoma_client.files.channels.table import Table

_MOST_UNPACKED_BYTES = 2**28


def _check_unpacked(size_bytes: int) -> None:
    if size_bytes > _MOST_UNPACKED_BYTES:
        raise InvalidInputError(
            f"expected at most 256 MiB once unpacked, got {size_bytes / 2**20:.0f}. Split it."
        )


def _cells(values: Iterable[object]) -> list[str]:
    return ["" if value is None else str(value).replace("\0", "").strip() for value in values]


def is_workbook(path: Path) -> bool:
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()
    return path.suffix.lower() == ".xlsx"


def _sheet_rows(values: Iterable[Iterable[object]]) -> Iterator[Row]:
    """From its first filled row to its last."""
    last = None
    for line, row in enumerate(values, 1):
        if any(cells := _cells(row)):
            yield from (Row(empty, [""]) for empty in range((last or line) + 1, line))
            yield Row(last := line, cells, cells[0].startswith(("# ", "% ")) and not any(cells[1:]))


def _saved_values(saved: Any, written: Any, is_stale: bool) -> Iterator[list[object]]:
    """A sheet's values. A program that cannot work formulas out saves no value for them, or 0."""
    for values, formulas in zip(saved.iter_rows(), written.iter_rows(), strict=True):
        yield [
            UNSAVED
            if formula.data_type == "f"
            and ((cell.value is None and cell.data_type == "n") or (is_stale and cell.value == 0))
            else cell.value
            for cell, formula in zip(values, formulas, strict=True)
        ]


def read_xlsx(path: Path, reading: Reading, report: Report) -> Table:
    import openpyxl

    with damage_as_bad_input(".xlsx"), path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it leaves out
        archive = zipfile.ZipFile(file)
        _check_unpacked(sum(each.file_size for each in archive.infolist()))
        is_stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        saved, written = (
            openpyxl.load_workbook(file, read_only=True, data_only=only, keep_links=False)
            for only in (True, False)
        )
        for sheet in *saved.worksheets, *written.worksheets:
            sheet.reset_dimensions()  # what a file states of them is often wrong
        filled = [each.title for each in written.worksheets if any(_sheet_rows(each.values))]
        if not filled:
            raise InvalidInputError("holds no rows of numbers.")
        name = filled[0] if reading.key is None and len(filled) == 1 else reading.key
        if name not in filled:
            choices = (Choice(f"it is {each!r:.40}", key=each) for each in filled[:8])
            raise Doubt(f"has the sheets {listed(map(repr, filled), 20)}.", *choices)
        report.notes.append(f"sheet {name!r}")
        rows = _sheet_rows(_saved_values(saved[name], written[name], is_stale))
        return find_table(Source(rows, ""), reading, report)


def read_parquet(path: Path, reading: Reading, report: Report) -> Table:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InvalidInputError("is a Parquet file: install the extra, mcnoma[parquet].") from None

    with damage_as_bad_input("Parquet"), parquet.ParquetFile(path) as file:
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
        values = sum(g.column(i).num_values for g in groups for i in range(g.num_columns))
        check_size((values,))
        _check_unpacked(sum(group.total_byte_size for group in groups))
        batches = (batch.columns for batch in file.iter_batches(1024))
        records = (row for b in batches for row in zip(*(c.to_pylist() for c in b), strict=True))
        lines = enumerate(itertools.chain([file.schema_arrow.names], records), 1)
        rows = (Row(line, _cells(record)) for line, record in lines)
        return find_table(Source(rows, ""), replace(reading, header=True), report)
