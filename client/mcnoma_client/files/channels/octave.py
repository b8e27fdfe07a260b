"""The text that Octave's ``save`` writes by default."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcnoma_client.files.channels.arrays import DEEPEST, SPARSE, Stored, choose, damage_as_bad_input
from mcnoma_client.files.channels.reading import Numbers, Reading, Report

# A variable's name and type, and all that follows up to the next one.
_VARIABLE = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_NUMERIC = re.compile(r"(float |u?int\d+ )?(complex )?(matrix|scalar)")


def is_octave(text: str) -> bool:
    return _VARIABLE.search(text[:4096]) is not None


def _shape(body: str) -> tuple[int, ...]:
    if found := re.match(r"[#%] ndims: \d+\n(.*)", body):
        return tuple(map(int, found[1].split()))
    found = re.match(r"[#%] rows: (\d+)\n[#%] columns: (\d+)", body)
    return (int(found[1]), int(found[2])) if found else (1, 1)


def _values(kind: str, body: str) -> NDArray[Any]:
    """A matrix is written row by row, and an array with ``ndims`` column by column."""
    numbers = re.sub(r"^[#%] ndims:.*\n.*|^[#%].*|[(),]", " ", body, flags=re.MULTILINE)
    values = np.array(re.sub(r"\bNA\b", "nan", numbers).split(), float)
    values = values.view(complex) if "complex" in kind else values
    return values.reshape(_shape(body), order="F" if " ndims:" in body[:16] else "C")


def _variable(
    name: str, kind: str, body: str, rest: Iterator[tuple[str, str, str]]
) -> Iterator[tuple[str, Stored]]:
    """A variable's arrays. Its fields or elements, if it has any, are taken from ``rest``."""
    if _NUMERIC.fullmatch(kind):
        yield name, Stored(_shape(body), lambda: _values(kind, body))
    elif "matrix" in kind and ("sparse" in kind or "diagonal" in kind):
        yield name, SPARSE
    elif "string" not in kind and name.count("/") < DEEPEST:
        fields = re.search(r"^[#%] length: (\d+)", body, re.MULTILINE)
        count = math.prod(_shape(body)) if kind == "cell" else int(fields[1]) if fields else 0
        for number in range(1, count + 1):
            field, inner_kind, inner_body = next(rest)
            part = number if kind == "cell" else field
            yield from _variable(f"{name}/{part}", inner_kind, inner_body, rest)


def read_octave(text: str, reading: Reading, report: Report) -> Numbers:
    with damage_as_bad_input("Octave text"):
        pieces = iter(_VARIABLE.split(text)[1:])
        variables = zip(pieces, pieces, pieces, strict=True)
        arrays = dict(found for each in variables for found in _variable(*each, variables))
        return choose(arrays, reading, report, vectors_count=True)
