"""What the figures share. They use no pyplot, and so need no display."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from mcnoma import Result
from mcnoma.arrays import Ints
from mcnoma_client.files.output import replacing
from mcnoma_client.loadtest.latency import Latencies


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure(figsize=(width_in, height_in), dpi=110, layout="constrained")


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())


def scheme_name(scheme: str) -> str:
    return scheme if scheme == "classic" else scheme.upper()


def user_colours(users: int) -> ListedColormap:
    if users <= 20:
        return ListedColormap(mpl.colormaps["tab10" if users <= 10 else "tab20"](np.arange(users)))
    return ListedColormap(mpl.colormaps["turbo"](np.linspace(0, 1, users)))


def draw_grid(axes: Axes, grid: Ints, users: int, colour_bar: bool = True) -> None:
    """Rows x subcarriers of user indices, each user in its colour and empty places white."""
    image = axes.imshow(
        np.ma.masked_less(grid, 0),
        cmap=user_colours(users),
        vmin=-0.5,
        vmax=users - 0.5,
        aspect="auto",
        interpolation="nearest",
        origin="lower",
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if colour_bar:
        axes.figure.colorbar(
            image, ax=axes, label="user", ticks=MaxNLocator(integer=True), pad=0.01
        )


def plot_result(result: Result, rate_unit: str, path: Path) -> None:
    """One slot: who is where, the stacked powers, and each user's rate and MCS."""
    users, power_w, count = (
        result.allocation.users,
        result.allocation.power_w,
        len(result.user_rate),
    )
    colours, figure = user_colours(count), new_figure(10, 6.5)
    grid, power, rate = figure.subplots(3, height_ratios=(users.ndim - 1, 2, 1.5))
    figure.suptitle(
        f"Slot {result.slot}: weighted sum rate {result.weighted_sum_rate:.5g} {rate_unit}, "
        f"proved gap {result.relative_gap:.1e}"
    )
    if users.ndim == 3:  # a row for each place, with each beam's layers together
        layers, beams = len(users), 1 + int(np.nonzero(users >= 0)[2].max(initial=0))
        users = users.transpose(2, 0, 1)[:beams].reshape(beams * layers, -1)
        power_w = power_w.transpose(2, 0, 1)[:beams].reshape(users.shape)
        draw_grid(grid, users, count, colour_bar=False)
        named = np.arange(0, beams, 1 + beams // 9)
        grid.set_yticks(layers * named + (layers - 1) / 2, map(str, named))
        grid.set(ylabel="beam\n(a weak user is above\nits partner)")
    else:
        draw_grid(grid, users, count, colour_bar=False)
        grid.set(ylabel="layer\n(0 is strongest)")
    power.sharex(grid)
    for layer, top_w, own_w in zip(users, power_w.cumsum(axis=0), power_w, strict=True):
        width = 0.9 if len(layer) <= 64 else 1.0  # thinner gaps than a pixel would shimmer
        power.bar(np.arange(len(layer)), own_w, width, top_w - own_w, color=colours(layer.clip(0)))
    if power_w.any() and result.allocation.precoders is None:
        power.set_yscale("log")  # a strong user often needs a thousandth of its partner's power
        power.set_ylim(power_w[power_w > 0].min() / 3, power_w.sum(axis=0).max() * 1.5)
    power.set(xlabel="subcarrier", ylabel="stacked power (W)")
    bars = rate.bar(np.arange(count), result.user_rate, color=colours(np.arange(count)))
    if (user_mcs := result.allocation.user_mcs) is not None:
        rate.bar_label(
            bars, [mcs if mcs >= 0 else "" for mcs in user_mcs], size=9 if count < 32 else 6
        )
        rate.margins(y=0.15)
        rate.set_title("The number on a bar is the user's MCS", loc="right", size=9)
    rate.xaxis.set_major_locator(MaxNLocator(20, integer=True))
    rate.set(
        xlabel="user (colours as above)", ylabel=f"rate ({rate_unit})", xlim=(-0.6, count - 0.4)
    )
    save(figure, path)


def draw_tail(axes: Axes, latencies: Latencies, label: str, **style: Any) -> None:
    axes.plot(*latencies.tail_ms(), drawstyle="steps-pre", label=label, **style)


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
    draw_tail(axes, latencies, "answered, from when due")
    draw_tail(axes, lateness, "sent, from when due", color="grey", linestyle="--")
    axes.set_title(title)
    finish_tail(axes, deadline_ms, "deadline")
    save(figure, path)
