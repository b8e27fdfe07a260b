"""A study's means and gains, against its first key."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcnoma import plotting
from mcnoma_client.emulator.results.figure import styles
from mcnoma_client.emulator.results.summary import Summary
from mcnoma_client.figures.plots import as_label

_APART = 0.04  # of a step, so that the schemes' bars do not hide each other


def draw(keys: Sequence[str], measure: str, found: Sequence[Summary]) -> Figure:
    """There is a row of panels for each combination of the other keys."""
    others = list(dict.fromkeys(each.point[1:] for each in found))
    ticks = list(dict.fromkeys(each.point[:1] for each in found))
    lines = styles(dict.fromkeys(each.scheme for each in found))
    rivals = " or ".join(dict.fromkeys(styles([e.baseline])[e.baseline]["label"] for e in found))
    figure, (name, scale) = plotting.new_figure(10, 0.5 + 3.5 * len(others)), _axis(measure)
    panels = figure.subplots(len(others), 2, sharex=True, squeeze=False)
    for rest, (level, gain) in zip(others, panels, strict=True):
        for index, (scheme, line) in enumerate(lines.items()):
            own = [each for each in found if each.scheme == scheme and each.point[1:] == rest]
            shift = _APART * (index - len(lines) // 2)
            x = [ticks.index(each.point[:1]) + shift for each in own]
            _bars(level, x, [(each.mean, each.ci95) for each in own], scale, line)
            if any(each.baseline != scheme for each in own):
                _bars(gain, x, [(each.gain, each.gain_ci95) for each in own], 100, line)
        gain.axhline(0, color="grey", linewidth=1)
        level.set(ylabel=name)
        gain.set(ylabel=f"gain over {rivals} (%)")
        title = ", ".join(f"{key} = {value}" for key, value in zip(keys[1:], rest, strict=True))
        for axes in level, gain:
            axes.set_xticks(range(len(ticks)), [as_label(_tick(*tick)) for tick in ticks])
            axes.set_title(as_label(title))
            axes.grid(alpha=0.3)
    for axes in panels[-1]:
        axes.set_xlabel("".join(keys[:1]))
    panels[0, 0].legend()
    figure.suptitle(f"Means over {max(each.seeds for each in found)} seeds, with 95% intervals")
    return figure


def _bars(
    axes: Axes, x: list[float], means: list[tuple[Any, Any]], scale: float, line: dict[str, Any]
) -> None:
    mean, half_width = scale * np.array(means, float).reshape(-1, 2).T
    axes.errorbar(x, mean, half_width, marker="o", ms=4, capsize=3, **line)


def _axis(measure: str) -> tuple[str, float]:
    """Its label, and the factor from the report's unit to the label's."""
    if "throughput" in measure:
        return f"{measure.replace('_', ' ')} (Mbit/s)", 1e-6
    return measure, 1.0


def _tick(value: Any = "") -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
