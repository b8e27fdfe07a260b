"""One scenario over several values of a key, with intervals over seeds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcnoma import plotting
from mcnoma_client.emulator.results.figure import styles
from mcnoma_client.figures import plots
from mcnoma_client.figures.intervals import half_width

MEASURE = "geometric_mean_throughput"


class Point(NamedTuple):
    """One scheme at one value. Throughputs are in bit/s; an interval is None with one seed."""

    value: Any
    scheme: str
    seeds: int
    geometric_mean_throughput: float
    geometric_mean_ci95: float | None
    cell_throughput: float
    gain: float | None  # in the geometric mean, over the last scheme, seed by seed
    gain_ci95: float | None


def points(value: Any, reports: Sequence[dict[str, dict[str, Any]]]) -> list[Point]:
    """``reports`` holds each seed's report for each scheme."""
    rival, found = np.array([[*each.values()][-1][MEASURE] for each in reports]), []
    for scheme in reports[0]:
        own = np.array([each[scheme][MEASURE] for each in reports])
        cell = float(np.mean([each[scheme]["cell_throughput"] for each in reports]))
        gain, several = own / rival - 1 if rival.all() else None, len(reports) > 1
        found.append(
            Point(
                value, scheme, len(reports), float(own.mean()),
                half_width(own) if several else None, cell,
                None if gain is None else float(gain.mean()),
                half_width(gain) if several and gain is not None else None,
            )
        )  # fmt: skip
    return found


def draw(key: str, found: Sequence[Point], path: Path) -> None:
    figure = plotting.new_figure(10, 4)
    level, gain = figure.subplots(1, 2, sharex=True)
    values = list(dict.fromkeys(point.value for point in found))
    schemes = list(dict.fromkeys(point.scheme for point in found))
    lines = styles(schemes)
    for index, scheme in enumerate(schemes):
        own = [point for point in found if point.scheme == scheme]
        x = np.array([values.index(point.value) for point in own]) + 0.04 * (
            index - len(schemes) // 2
        )
        style = {"marker": "o", "ms": 4, "capsize": 3, **lines[scheme]}
        mean = np.array([(p.geometric_mean_throughput, p.geometric_mean_ci95) for p in own], float)
        level.errorbar(x, *(mean.T / 1e6), **style)
        if scheme != schemes[-1]:
            gain.errorbar(
                x, *(100 * np.array([(p.gain, p.gain_ci95) for p in own], float).T), **style
            )
    gain.axhline(0, color="grey", linewidth=1)
    level.set(ylabel="geometric mean of user throughput (Mbit/s)")
    gain.set(ylabel=f"gain over {lines[schemes[-1]]['label']} (%)")
    for axes in level, gain:
        axes.set_xticks(range(len(values)), [str(value) for value in values], parse_math=False)
        axes.set_xlabel(key)
        axes.grid(alpha=0.3)
    level.legend()
    figure.suptitle(f"Means over {found[0].seeds} seeds, with 95% intervals")
    plots.save(figure, path)
