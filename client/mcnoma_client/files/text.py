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


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes show."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) > 1 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: Path, most_mib: int = 64) -> str:
    """A file's text. What is not Unicode is taken as Western European, as only labels would be."""
    with path.open("rb") as file:
        content = b"".join(itertools.islice(iter(lambda: file.read(2**20), b""), most_mib + 1))
    if len(content) > most_mib * 2**20:
        raise InvalidInputError(f"expected at most {most_mib} MiB of text. Save it as .npy.")
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        unmarked = encoding == "utf-8-sig" and not content.startswith(codecs.BOM_UTF8)
        text = content.decode("cp1252" if unmarked else encoding, errors="replace")
    if "\0" in text:
        raise InvalidInputError("is neither text nor a format that can be read. Is it compressed?")
    return re.sub(r"\r+\n|\r", "\n", text)
