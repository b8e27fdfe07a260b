"""Rate limits at NR size, on slots that were not built to suit the solver."""

import itertools
from pathlib import Path

import numpy as np

from mcnoma import Options, Termination, plotting
from mcnoma_client.figures import plots
from mcnoma_client.radio.paper_cell import paper_slot
from mcnoma_service import allocate
from tests.benchmarks.solver import medians, solving
from tests.benchmarks.timing import header, ratio_header, ratio_row, row, unit_s
from tests.support.greedy import greedy_rates, with_mild_floors
from tests.support.slots import in_subbands, with_buffers, with_fair_weights, with_limits

CHANNELS = {"Rayleigh": 1, "subbands of 16": 16, "flat": 273}
WEIGHTS = {"distance": lambda slot: slot, "fair": with_fair_weights}
LOADS, SLOTS = (1, 2, 4), 24
CURVE_UNITS = 2, 3, 4, 6, 10, 16, 25, 40
PLOT = Path("build/limits.png")


def cut(problem, units):
    """The answer under a limit of so many units, and the time that it took over that limit."""
    limit_us = round(1e6 * units * unit_s(problem.num_users, 273))
    result = allocate(problem, Options(time_limit_us=limit_us))
    return result, 1e6 * result.solve_seconds / limit_us


def measure(rng, problem):
    unit, whole = unit_s(problem.num_users, 273), allocate(problem)
    greedy = problem.weights @ greedy_rates(problem)
    curve = [cut(problem, units) for units in CURVE_UNITS]
    floored, floored_time = cut(with_mild_floors(rng, problem), 4)
    first, first_time = curve[CURVE_UNITS.index(4)]
    return {
        "share": first.weighted_sum_rate / whole.upper_bound,
        "greedy": greedy / whole.upper_bound,
        "below": first.weighted_sum_rate < greedy * (1 - 1e-9),
        "overrun": max(first_time, floored_time),
        "met": floored.termination <= Termination.FEASIBLE,
        "gap": whole.relative_gap,
        "units": whole.solve_seconds / unit,
        "curve": [result.weighted_sum_rate / whole.upper_bound for result, _ in curve],
    }


def draw(curves):
    figure = plotting.new_figure(10, 4)
    for axes, users in zip(figure.subplots(1, 2, sharey=True), (16, 64), strict=True):
        for colour, name in enumerate(CHANNELS):
            ours, greedy = curves[users, name]
            axes.plot(CURVE_UNITS, 100 * ours, f"C{colour}o-", ms=4, label=name)
            axes.axhline(100 * greedy, color=f"C{colour}", ls="--", label=f"{name}: greedy")
        axes.set(
            xscale="log", title=f"{users} users x 273 subcarriers", xlabel="time limit (units)"
        )
        axes.set_xticks(CURVE_UNITS, map(str, CURVE_UNITS))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].set(ylabel="median share of the uncut bound (%)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    PLOT.parent.mkdir(exist_ok=True)
    plots.save(figure, PLOT)


def run():
    rng, curves = np.random.default_rng(0), {}
    header(
        "slots", "weights", "greedy's share", "share at 4 units", "at worst", "below greedy",
        "time over the limit", "at worst", "floors met", "uncut gap", "at worst", "uncut units",
    )  # fmt: skip
    for users in 16, 64:
        for name, width in CHANNELS.items():
            every = []
            for weights, weigh in WEIGHTS.items():
                slots = [weigh(in_subbands(rng, users, 273, width)) for _ in range(SLOTS)]
                loads = itertools.cycle(LOADS)
                found = [measure(rng, with_buffers(rng, each, next(loads))) for each in slots]
                column = {key: np.array([each[key] for each in found]) for key in found[0]}
                every += found
                row(
                    f"{users} × 273, {name}",
                    weights,
                    f"{np.median(column['greedy']):.0%}",
                    f"{np.median(column['share']):.1%}",
                    f"{column['share'].min():.1%}",
                    column["below"].sum(),
                    f"{np.median(column['overrun']):.2f}",
                    f"{column['overrun'].max():.2f}",
                    f"{column['met'].sum()} of {SLOTS}",
                    f"{np.median(column['gap']):.2%}",
                    f"{column['gap'].max():.2%}",
                    f"{np.median(column['units']):.0f}",
                )
            curves[users, name] = [
                np.median([e[key] for e in every], axis=0) for key in ("curve", "greedy")
            ]
    draw(curves)
    print(f"\nDrew {PLOT}.\n")

    ratio_header()
    pairs = [(with_limits(rng, p), p) for p in (paper_slot(rng, 16, 64) for _ in range(60))]
    timed = medians([tuple(map(solving, pair)) for pair in pairs], 5)
    ratio_row("16 × 64, a third of the users limited, over no limits", *timed)
    pairs = [(limited.replace(evm=1e-9), limited) for limited, _ in pairs]
    ratio_row(
        "the same with `evm=1e-9`, over none", *medians([tuple(map(solving, p)) for p in pairs], 5)
    )
