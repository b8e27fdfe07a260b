"""One picture of an emulation: allocation grid, throughput CDF, latency and delays."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator
from numpy.typing import NDArray

from mcnoma import plotting
from mcnoma.arrays import Ints
from mcnoma_client.emulator.results.report import scheme_name
from mcnoma_client.emulator.results.run import GRID_SLOTS, Run
from mcnoma_client.figures import plots

_SLOT_PIXELS, _WIDTH_PIXELS = 8, 640
_STYLES: dict[str, dict[str, Any]] = {
    "noma": {"color": "C0"},
    "oma": {"color": "C1", "linestyle": "--"},
    "classic": {"color": "C2", "linestyle": "-."},
}


def styles(schemes: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Each run's line and label. The built-in runs keep theirs, whatever else is run."""
    spare, found = itertools.cycle(range(4, 10)), {}
    for name in schemes:
        line = _STYLES.get(name) or {"color": f"C{next(spare)}", "linestyle": ":", "linewidth": 2}
        found[name] = {"label": plots.as_label(scheme_name(name)), **line}
    return found


def draw(scenario: dict[str, Any], runs: dict[str, Run]) -> Figure:
    """``scenario`` is in a file's form."""
    style, first = styles(runs), next(iter(runs.values()))
    flows = {
        name: flow
        for name, flow in scenario.get("flows", {}).items()
        if any(name in run["delay_tails"] for run in runs.values())
    }
    rows = 3 if flows else 2
    figure = plotting.new_figure(11, 3.4 * rows)
    top, bottom, *last = figure.subfigures(rows, 1, squeeze=False).flat
    for row in last:
        _draw_delays(row, flows, runs)
    cell, cells, layers = scenario["cell"], scenario["cells"], first["grid"]
    titles = ("Strongest user on the subcarrier", "Weaker user above it (white: none)")
    panels = top.subplots(1, len(layers), sharey=True, squeeze=False)[0]
    for axes, grid, title in zip(panels, layers, titles, strict=False):
        plotting.draw_grid(axes, grid, cell["users"], colour_bar=axes is panels[-1])
        axes.set(title=title, xlabel="subcarrier")
    panels[0].set(
        ylabel=f"{style[next(iter(runs))]['label']}: last {layers.shape[1]} slots of cell 0"
    )

    has_rpcs = any(len(run["latency_tail"][0]) or run["report"]["misses"] for run in runs.values())
    throughput, *beside = bottom.subplots(1, 2 if has_rpcs else 1, squeeze=False)[0]
    rates = {name: np.divide(run["report"]["user_throughput"], 1e6) for name, run in runs.items()}
    every = np.concatenate(list(rates.values()))
    most = 1.1 * every.max() or 1.0
    least = max(every.min(where=every > 0, initial=most) / 1.2, most / 1000)
    for name, run in runs.items():
        mean = run["report"]["geometric_mean_throughput"] / 1e6
        label = {"label": f"{style[name]['label']}: {mean:.3g}"}
        throughput.ecdf(np.maximum(rates[name], least), **style[name] | label)
    throughput.set(title="User throughput", xlabel="Mbit/s", ylabel="share of users below")
    throughput.set(xscale="log", xlim=(least, most))
    throughput.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    throughput.xaxis.set_major_formatter("{x:g}")
    throughput.xaxis.set_minor_formatter("{x:g}" if most < 2.5 * least else "")
    throughput.grid(alpha=0.3)
    throughput.legend(loc="lower right", title="geometric mean")
    for latency in beside:
        for name, run in runs.items():
            if len(run["latency_tail"][0]):
                plots.draw_tail(latency, run["latency_tail"], **style[name])
        together = f", {cells} cells at once" if cells > 1 else ""
        latency.set(title=f"RPC latency{together}")
        plots.finish_tail(latency, 1000 * cell["slot_s"], "slot")
    return figure


def _draw_delays(row: SubFigure, flows: dict[str, Any], runs: dict[str, Run]) -> None:
    style, panels = styles(runs), row.subplots(1, len(flows), sharey=True, squeeze=False)[0]
    for axes, (name, flow) in zip(panels, flows.items(), strict=True):
        for scheme, run in runs.items():
            if name in run["delay_tails"]:
                plots.draw_tail(axes, run["delay_tails"][name], **style[scheme])
        if flow["delay_budget_s"] is not None:
            axes.axvline(1e3 * flow["delay_budget_s"], color="C3", linestyle=":", label="budget")
        axes.set(title=plots.as_label(f"Delay of {name}"), xlabel="ms", yscale="log")
        axes.set_xlim(left=0)
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="share of packets slower")
    panels[0].legend(loc="lower left")


def grid_pixels(slots: Sequence[Ints], users: int) -> NDArray[np.uint8]:
    """Height x width x RGB, the newest slot last. Empty places are white."""
    colours = np.vstack([plotting.user_colours(users)(np.arange(users)), np.ones(4)])[:, :3]
    picture = np.full((GRID_SLOTS, _SLOT_PIXELS, _WIDTH_PIXELS), -1)
    for row, layers in zip(picture[GRID_SLOTS - len(slots) :], slots, strict=True):
        columns = layers[:, np.arange(_WIDTH_PIXELS) * layers.shape[1] // _WIDTH_PIXELS]
        row[:] = columns[0]
        if len(layers) > 1:
            row[_SLOT_PIXELS // 2 :] = np.where(columns[1] >= 0, columns[1], columns[0])
    pixels: NDArray[np.uint8] = (255 * colours).astype(np.uint8)[picture.reshape(-1, _WIDTH_PIXELS)]
    return pixels
