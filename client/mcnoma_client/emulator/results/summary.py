"""A study's runs, and their means and gains over seeds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcnoma import InvalidInputError
from mcnoma_client.emulator.scenario.loading import suggestion

FAIR_RATE = "geometric_mean_throughput"


class Row(NamedTuple):
    """One run."""

    point: tuple[Any, ...]  # the swept keys' values
    seed: int
    scheme: str
    scalars: dict[str, Any]  # of its report


class Summary(NamedTuple):
    """One scheme at one point. An interval is a half width, at 95%, and needs two seeds."""

    point: tuple[Any, ...]
    scheme: str
    seeds: int
    mean: float | None
    ci95: float | None
    baseline: str
    gain: float | None  # seed by seed
    gain_ci95: float | None


def summarised(rows: Sequence[Row], measure: str, baseline: str | None) -> list[Summary]:
    """Without a ``baseline``, each point's is its last scheme."""
    if measure not in rows[0].scalars:
        hint = suggestion(str(measure), list(rows[0].scalars))
        raise InvalidInputError(f"measure: unknown, {measure!r:.60}. {hint}")
    schemes = list(dict.fromkeys(row.scheme for row in rows))
    if baseline is not None and baseline not in schemes:
        raise InvalidInputError(f"baseline: expected {', '.join(schemes)}, got {baseline!r:.60}.")
    values: dict[tuple[Any, ...], dict[str, dict[int, float]]] = {}  # by point, scheme and seed
    for point, seed, scheme, scalars in rows:
        by_seed = values.setdefault(point, {}).setdefault(scheme, {})
        if scalars[measure] is not None:
            by_seed[seed] = scalars[measure]
    found = []
    for point, by_scheme in values.items():
        rival = baseline or list(by_scheme)[-1]
        for scheme, own in by_scheme.items():
            mean, gain = _mean(list(own.values())), _mean(_gains(own, by_scheme.get(rival, {})))
            found.append(Summary(point, scheme, len(own), *mean, rival, *gain))
    return found


def _gains(own: dict[int, float], rival: dict[int, float]) -> list[float]:
    """On the seeds that both have. There are none if the rival ever had 0."""
    if not all(rival.values()):
        return []
    return [own[seed] / rival[seed] - 1 for seed in own if seed in rival]


def _mean(samples: list[float]) -> tuple[float | None, float | None]:
    from mcnoma_client.figures.intervals import half_width

    if not samples:
        return None, None
    return float(np.mean(samples)), half_width(np.array(samples)) if len(samples) > 1 else None
