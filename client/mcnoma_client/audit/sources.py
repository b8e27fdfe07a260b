"""Slots to audit, streamed from traces and from JSON Lines of ``AuditRequest``."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mcnoma import InvalidInputError
from mcnoma.validate import MAX_MESSAGE_BYTES
from mcnoma.wire import trace
from mcnoma_client.files.text import encoding_of

_LONGEST_LINE = 4 * MAX_MESSAGE_BYTES


class Entry(NamedTuple):
    """One slot, still encoded so that workers share the cost of decoding."""

    source: str  # FILE:RECORD or FILE:LINE, counted from 1
    content: trace.Record | trace.Damage | str
    bytes_read: int  # of all the files so far


class _Line(NamedTuple):
    number: int
    text: str


def find_files(paths: Sequence[Path]) -> list[Path]:
    """``paths``, with each folder replaced by the traces in it."""
    files = []
    for path in paths:
        if not path.exists():
            raise InvalidInputError(f"{path}: no such file or folder.")
        found = sorted(path.glob(f"*{trace.SUFFIX}")) if path.is_dir() else [path]
        if not found:
            raise InvalidInputError(f"{path}: holds no {trace.SUFFIX} files.")
        files += found
    return files


def read_entries(files: Sequence[Path]) -> Iterator[Entry]:
    done_bytes = 0
    for path in files:
        try:
            with path.open("rb") as file:
                start = file.peek(len(trace.MAGIC))[: len(trace.MAGIC)]
                is_trace = start == trace.MAGIC or path.suffix.lower() == trace.SUFFIX
                items = enumerate(trace.read(file), 1) if is_trace else _lines(file, start)
                for number, content in items:
                    position = file.tell() if file.seekable() else 0
                    yield Entry(f"{path}:{number}", content, done_bytes + position)
            done_bytes += path.stat().st_size
        except OSError as error:
            raise InvalidInputError(f"{path}: cannot be read: {error.strerror}.") from None
        except InvalidInputError as error:
            raise InvalidInputError(f"{path}: {error}") from None


def _lines(file: BinaryIO, start: bytes) -> Iterator[_Line]:
    text = io.TextIOWrapper(file, encoding_of(start), errors="replace")
    first = True
    for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
        if not (line := line.strip().lstrip("\ufeff")):
            continue
        if first and (not line.startswith("{") or line == "{"):
            raise InvalidInputError(
                "is neither a mcnoma trace nor JSON Lines with one whole AuditRequest a line."
            )
        first = False
        yield _Line(number, line)
    text.detach()
