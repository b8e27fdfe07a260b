"""One slot as a picture. It uses no pyplot, and so needs no display."""

import contextlib
import io
from typing import Any, Protocol

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcnoma.arrays import Floats, Ints
from mcnoma.errors import InvalidInputError
from mcnoma.grants import Grant

_MOST_GRANTS_DRAWN = 40


class _Drawn(Protocol):
    """What a figure needs of a ``Result``, which calls this module."""

    allocation: Any
    user_rate: Floats
    slot: int
    weighted_sum_rate: float
    relative_gap: float


class _ShownFigure(Figure):
    """A notebook shows a plain ``Figure`` only once pyplot has been loaded."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def new_figure(width_in: float, height_in: float) -> Figure:
    return _ShownFigure(figsize=(width_in, height_in), dpi=110, layout="constrained")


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


def _draw_grants(axes: Axes, grants: list[Grant], users: int) -> None:
    """A row for each grant, with a pair's two next to each other."""
    colours, labels = user_colours(users), []
    for at, grant in enumerate(grants):
        held = [(i - 0.5, 1) for i in grant.subcarriers]
        axes.broken_barh(held, (at - 0.45, 0.9), color=colours(grant.user), linewidth=0)
        labels.append(f"user {grant.user}, MCS {grant.mcs}")
        if grant.partner is not None:
            labels[-1] += f", {'strong' if grant.is_strong else 'weak'}, {grant.power_share:.1%}"
    axes.set_yticks(range(len(grants)), labels, size=8 if len(grants) <= 16 else 5)
    axes.set_ylim(len(grants) - 0.4, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title("Grants. A pair's two show their shares of the power", loc="right", size=9)


def _grants_of(result: _Drawn) -> list[Grant]:
    """None of them, unless grants describe the allocation and are few enough to read."""
    with contextlib.suppress(InvalidInputError):
        grants: list[Grant] = result.allocation.grants()
        return grants if len(grants) <= _MOST_GRANTS_DRAWN else []
    return []


def draw_result(result: _Drawn, rate_unit: str) -> Figure:
    """One slot: its grants or its layers, the stacked powers, and each user's rate and MCS."""
    users, power_w, count = (
        result.allocation.users,
        result.allocation.power_w,
        len(result.user_rate),
    )
    colours, grants = user_colours(count), _grants_of(result)
    figure = new_figure(10, 8 if grants else 6.5)
    top = 3 if grants else users.ndim - 1
    grid, power, rate = figure.subplots(3, height_ratios=(top, 2, 1.5))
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
        grid.set_yticks(layers * named, map(str, named))
        grid.set(ylabel="beam\n(a weak user is above\nits partner)")
    elif grants:
        _draw_grants(grid, grants, count)
        grid.set_xlim(-0.5, users.shape[1] - 0.5)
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
    elif power_w.any():
        power.set_ylim(0, power_w.sum(axis=0).max() * 1.05)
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
    return figure
