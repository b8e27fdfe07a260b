"""Text as people save it, in any usual encoding and with any line ending."""

import codecs
import itertools
import re
from pathlib import Path

from mcnoma import InvalidInputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
JSON_LOG_ADVICE = (
    "If it is a log, such as srsRAN's metrics, write it as CSV with a row for each report and "
    "columns such as time,rnti,cqi."
)


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes show."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) > 1 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: Path) -> str:
    return decoded(path, 64, None)[0]


def decoded(path: Path, most_mib: int, stated: str | None) -> tuple[str, bool]:
    """A file's text, and whether it was taken for Western European since it is not Unicode."""
    with path.open("rb") as file:
        content = b"".join(itertools.islice(iter(lambda: file.read(2**20), b""), most_mib + 1))
    if len(content) > most_mib * 2**20:
        raise InvalidInputError(f"expected at most {most_mib} MiB of text. Save it as .npy.")
    encoding, unmarked = stated or encoding_of(content), False
    try:
        text = content.decode(encoding)
    except (LookupError, ValueError) as error:
        if stated:
            raise InvalidInputError(f"--encoding: cannot be read as {stated!r}: {error}.") from None
        unmarked = encoding == "utf-8-sig" and not content.startswith(codecs.BOM_UTF8)
        text = content.decode("cp1252" if unmarked else encoding, errors="replace")
    if "\0" in text:
        raise InvalidInputError("is neither text nor a format that can be read. Is it compressed?")
    return re.sub(r"\r+\n|\r", "\n", text), unmarked
