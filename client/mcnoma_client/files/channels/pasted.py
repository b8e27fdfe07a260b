"""A matrix as MATLAB's or Octave's prompt shows it: scaled, in blocks of columns, and in pages."""

import functools
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcnoma import InvalidInputError
from mcnoma_client.files.channels.arrays import Stored, choose
from mcnoma_client.files.channels.cells import parse_number, split_at_spaces
from mcnoma_client.files.channels.reading import Numbers, Reading, Report

_NAME = re.compile(r"^ *([\w.]+)(?:\(:, ?:((?:, ?\d+)+)\))? =(?: *\d+[x×][\d×x]+.*)? *$", re.M)
_FACTOR = re.compile(r"^[ \t]*(?:(\d[\d.e+-]*) +\*|Common scale factor is (\S+)) *$", re.M)
_BLOCK = re.compile(r"^ *Columns? (\d+)(?: (?:through|and|to) (\d+))?:? *$", re.M)
_PROMPT = re.compile(r"\s*(>>|octave:\d+>)")
_ASIDE = re.compile(r" *(>>|octave:\d+>|[#%]|\d+[x×][\d×x]+ [a-z]|$)")


def is_pasted(text: str) -> bool:
    """A lone ``G =`` is only a title, unless the prompt stands above it."""
    start = text[: 2**20]
    titles = _NAME.findall(start)
    if titles and _PROMPT.match(start):
        return True
    return bool(
        _FACTOR.search(start) or _BLOCK.search(start) or titles[1:] or ":,:," in start[:200]
    )


@dataclass
class _Page:
    factor: float = 1.0
    blocks: list[list[list[complex | float]]] = field(default_factory=lambda: [[]])
    last_column: int | None = None  # as the blocks' headings say

    def matrix(self, name: str) -> NDArray[Any]:
        blocks = [block for block in self.blocks if block]
        try:
            matrix = np.hstack([np.array(block) for block in blocks]) * self.factor
        except ValueError:
            raise InvalidInputError(
                f"{name}: its rows differ in length. Is it cut short?"
            ) from None
        if self.last_column not in (None, matrix.shape[1]):
            raise InvalidInputError(
                f"{name}: expected {self.last_column} columns, got {matrix.shape[1]}. Is a block "
                "of them missing?"
            )
        return matrix


def _pages(text: str) -> dict[str, dict[tuple[int, ...], _Page]]:
    variables: dict[str, dict[tuple[int, ...], _Page]] = {"": {(): (page := _Page())}}
    shown = ""
    for number, line in enumerate(text.split("\n"), 1):
        if found := _NAME.match(line):
            index = tuple(map(int, re.findall(r"\d+", found[2] or "")))
            shown = shown if index and shown and found[1] == "ans" else found[1]  # as Octave does
            if any(variables.setdefault(shown, {}).get(index, _Page()).blocks):
                shown = f"{shown}_{number}"  # it is shown a second time
            variables.setdefault(shown, {})[index] = page = _Page()
        elif found := _FACTOR.match(line):
            if any(page.blocks) or (factor := parse_number(found[1] or found[2])) is None:
                raise InvalidInputError(f"line {number}: this factor belongs to no matrix.")
            page.factor = factor.real
        elif found := _BLOCK.match(line):
            page.blocks.append([])
            page.last_column = int(found[2] or found[1])
        elif not _ASIDE.match(line):
            row = [parse_number(cell) for cell in split_at_spaces(line)]
            if None in row:
                raise InvalidInputError(
                    f"line {number}: expected numbers, got {line.strip()!r:.60}."
                )
            page.blocks[-1].append([value for value in row if value is not None])
    return variables


def _array(name: str, pages: dict[tuple[int, ...], _Page]) -> NDArray[Any]:
    matrices = [page.matrix(name or "the matrix") for page in pages.values()]
    counts = [len(set(axis)) for axis in zip(*pages, strict=False)]
    try:
        return np.stack(matrices, 2).reshape((*matrices[0].shape, *counts), order="F")
    except ValueError:
        raise InvalidInputError(f"{name}: its pages differ in shape, or one is missing.") from None


def read_pasted(text: str, reading: Reading, report: Report) -> Numbers:
    arrays, scaled = {}, False
    for name, every in _pages(text).items():
        if pages := {index: page for index, page in every.items() if any(page.blocks)}:
            values = _array(name, pages)
            arrays[name] = Stored(values.shape, functools.partial(np.asarray, values))
            scaled |= any(page.factor != 1 for page in pages.values())
    numbers = choose(arrays, reading, report, vectors_count=True)
    report.notes.append("pasted from a prompt" + ", times its common factor" * scaled)
    if not reading.db and (zeros := int((numbers.values == 0).sum())):
        report.warn(
            f"{zeros} values are shown as 0, which blocks those links. If the prompt has only "
            "rounded them, use save or format long e."
        )
    return numbers
