"""Whether a row or column of numbers looks like a numbering, and not like gains."""

from collections.abc import Sequence

import numpy as np

from mcnoma_client.files.channels import names
from mcnoma_client.files.channels.cells import is_integer, parse_number
from mcnoma_client.files.channels.reading import Choice, Doubt, listed
from mcnoma_client.files.channels.table import Column


def counts(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2... or 1, 2, 3..., written as integers."""
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def all_integers(rows: Sequence[Sequence[str]]) -> bool:
    return all(is_integer(cell) for cells in rows for cell in cells)


def _steps_evenly(cells: Sequence[str]) -> bool:
    """As tone numbers, frequencies and ids do. Tones skip 0, and over many of them the pilots."""
    values = [parse_number(cell) for cell in cells]
    whole = all_integers([cells])
    if len(cells) < (3 if whole else 4) or not all(isinstance(v, float) for v in values):
        return False
    with np.errstate(invalid="ignore"):
        steps = np.diff(np.array(values))
        even = np.isclose(steps, steps[0], rtol=1e-4, atol=0).all()
    about_zero = whole and values[0] == -values[-1] != 0  # type: ignore[operator]
    return bool((steps > 0).all() and (even or about_zero or (whole and len(cells) >= 8)))


def stands_out_as_numbering(cells: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """Whether a row or column may number the ``others``, though it does not count from 0 or 1."""
    if not _steps_evenly(cells) or any(map(_steps_evenly, others)):
        return False
    return len(cells) > 3 or not any(all_integers([other]) for other in others)


def _stands_out_as_ids(cells: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """Whether a column's whole numbers, all different, are unlike the ``others`` beside them."""
    if len(set(cells)) < len(cells) or not all(c.isdecimal() and is_integer(c) for c in cells):
        return False
    rest = [value for each in others for value in map(parse_number, each) if value is not None]
    whole = sum(is_integer(cell) for column in others for cell in column)
    if 2 * whole < len(rest):
        return True
    return len(rest) > 1 and min(map(int, cells)) > 2 * max(map(abs, rest)) and len(cells) > 1


def is_numbering(columns: list[Column], has_header: bool) -> bool:
    """Whether the first column, which has no telling name, numbers the rows."""
    if len(columns) < 2 or (first := columns[0]).is_text:
        return False
    if has_header and (not first.name or names.is_label(first.name)):
        return not first.name
    cells, others = first.head, [each.head for each in columns[1:]]
    if len(cells) > 1 and counts(cells) and not all_integers(others):
        return True
    is_numbered = (len(cells) > 1 and counts(cells)) or stands_out_as_numbering(cells, others)
    if is_numbered or (not has_header and _stands_out_as_ids(cells, others)):
        raise Doubt(
            f"column {first.index + 1} runs {listed(cells, 3)}, so it may not be gains.",
            Choice("it names the rows", row_labels=True),
            Choice("it is gains", row_labels=False),
        )
    return False
