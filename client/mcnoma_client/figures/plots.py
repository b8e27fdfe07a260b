"""What the figures share. They use no pyplot, and so need no display."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from mcnoma.arrays import Floats
from mcnoma.plotting import new_figure
from mcnoma_client.files.output import replacing
from mcnoma_client.loadtest.latency import Latencies


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())


def as_label(text: str) -> str:
    """matplotlib would read dollars as mathematics, and leave out a label with a leading _."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if text.startswith("_") else escaped


def draw_tail(axes: Axes, tail_ms: tuple[Floats, Floats], label: str, **style: Any) -> None:
    axes.plot(*tail_ms, drawstyle="steps-pre", label=label, **style)


def finish_tail(axes: Axes, limit_ms: float, limit_name: str) -> None:
    """Axes, a line at the time allowed, and a legend, for curves from ``draw_tail``."""
    axes.axvline(limit_ms, color="C3", linestyle=":", label=f"{limit_name}, {limit_ms:.3g} ms")
    if not any(len(line.get_xdata()) for line in axes.lines[:-1]):  # type: ignore[arg-type]
        axes.set(xlim=(limit_ms / 10, limit_ms * 10), ylim=(1e-3, 1))
    axes.set(xscale="log", yscale="log", xlabel="ms", ylabel="share of slots slower")
    low_ms, high_ms = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high_ms < 300 * low_ms else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend()


def plot_load(
    title: str, latencies: Latencies, lateness: Latencies, deadline_ms: float, path: Path
) -> None:
    figure = new_figure(7.5, 4.5)
    axes = figure.subplots()
    draw_tail(axes, latencies.tail_ms(), "answered, from when due")
    draw_tail(axes, lateness.tail_ms(), "sent, from when due", color="grey", linestyle="--")
    axes.set_title(title)
    finish_tail(axes, deadline_ms, "deadline")
    save(figure, path)
