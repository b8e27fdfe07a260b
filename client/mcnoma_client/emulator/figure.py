"""One picture of an emulation: allocation grid, throughput CDF and latency."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import LogLocator

from mcnoma import plotting
from mcnoma_client.emulator.results import Run
from mcnoma_client.figures import plots

STYLES = {
    "noma": {"color": "C0"},
    "oma": {"color": "C1", "linestyle": "--"},
    "classic": {"color": "C2", "linestyle": "-."},
}


def draw(runs: dict[str, Run], path: Path) -> None:
    figure, first = plotting.new_figure(11, 6.8), next(iter(runs.values()))
    top, bottom = figure.subfigures(2, 1, squeeze=False).flat
    cell = first.scenario.cell
    shape = first.grid[-1].shape  # before the first answer there may be fewer layers
    slots = [users for users in first.grid if users.shape == shape]
    layers = np.stack(slots, axis=1)[:2]
    titles = ("Strongest user on the subcarrier", "Weaker user above it (white: none)")
    panels = top.subplots(1, len(layers), sharey=True, squeeze=False)[0]
    for axes, grid, title in zip(panels, layers, titles, strict=False):
        plotting.draw_grid(axes, grid, cell.users, colour_bar=axes is panels[-1])
        axes.set(title=title, xlabel="subcarrier")
    panels[0].set(ylabel=f"last {len(slots)} slots of cell 0")

    throughput, latency = bottom.subplots(1, 2)
    rates = {name: run.user_throughput() / 1e6 for name, run in runs.items()}
    every = np.concatenate(list(rates.values()))
    most = 1.1 * every.max() or 1.0
    least = max(every.min(where=every > 0, initial=most) / 1.2, most / 1000)
    for name, run in runs.items():
        mean = run.report()["geometric_mean_throughput"] / 1e6
        label = f"{plots.scheme_name(name)}: {mean:.3g}"
        throughput.ecdf(np.maximum(rates[name], least), label=label, **STYLES[name])
        if run.calls.latencies.count:
            plots.draw_tail(latency, run.calls.latencies, plots.scheme_name(name), **STYLES[name])
    throughput.set(title="User throughput", xlabel="Mbit/s", ylabel="share of users below")
    throughput.set(xscale="log", xlim=(least, most))
    throughput.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    throughput.xaxis.set_major_formatter("{x:g}")
    throughput.xaxis.set_minor_formatter("{x:g}" if most < 2.5 * least else "")
    throughput.grid(alpha=0.3)
    throughput.legend(loc="lower right", title="geometric mean")
    together = f", {len(first.stations)} cells at once" if len(first.stations) > 1 else ""
    latency.set(title=f"RPC latency{together}")
    plots.finish_tail(latency, 1000 * cell.slot_s, "slot")
    plots.save(figure, path)
