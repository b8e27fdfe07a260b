"""The two result figures of Sun et al.: throughput against power, and against users."""

import contextlib
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcnoma import Method, Options, Problem, SolverError, plotting
from mcnoma.arrays import Floats
from mcnoma_client import plugins
from mcnoma_client.figures import plots
from mcnoma_client.figures.intervals import half_width
from mcnoma_client.files.output import write_csv
from mcnoma_client.radio.paper_cell import paper_slot
from mcnoma_client.rpc.backend import Backend

POWERS_DBM = (10, 16, 22, 28, 34, 40, 46)
USER_COUNTS = (2, 4, 6, 8, 10)
USERS_IN_POWER_SWEEP, POWER_IN_USER_SWEEP_DBM = 6, 45
POINTS = (
    *((USERS_IN_POWER_SWEEP, power_dbm) for power_dbm in POWERS_DBM),
    *((users, POWER_IN_USER_SWEEP_DBM) for users in USER_COUNTS),
)
_SUBCARRIERS = 64
_TIME_LIMIT_US = 120_000_000  # never reached, so that a slow machine draws the same figure

# Each method's label and line. The first is the optimum; the top four nearly coincide.
_MARK = {"mfc": "none", "ls": ""}
_CURVES: dict[Method, tuple[str, dict[str, Any]]] = {
    Method.MONOTONIC: ("Optimal (monotonic)", {"color": "black", "linewidth": 1.2}),
    Method.SCA: ("Online SCA", {"color": "C0", "marker": "o", "ms": 10, **_MARK}),
    Method.PENALTY_SCA: ("Algorithm 3", {"color": "C3", "marker": "x", **_MARK}),
    Method.DYNAMIC_PROGRAMMING: (
        "Baseline 1: power-grid DP",
        {"color": "C2", "marker": "s", "ms": 13, **_MARK},
    ),
    Method.RANDOM_PAIRING: ("Baseline 2: random pairs", {"color": "C4", "marker": "v", "ls": ":"}),
    Method.OMA: ("Baseline 3: OMA", {"color": "C1", "marker": "^", "ls": "--"}),
}
METHODS = tuple(_CURVES)
NAMES = tuple(method.name.lower() for method in METHODS)


class Task(NamedTuple):
    """One drop at one point. Its points share their users and fading, as far as they can."""

    seed: int
    drop: int
    point: int
    path_loss_at_1_m_db: float
    with_penalty_sca: bool
    own: tuple[str, ...] = ()  # each as FILE.py:NAME or MODULE:NAME


def throughputs(backend: Backend, task: Task) -> list[float]:
    """Each method's weighted sum rate a subcarrier; NaN where it was not run, or failed."""
    users, power_dbm = POINTS[task.point]
    rng = np.random.default_rng([task.seed, task.drop])
    everyone = paper_slot(
        rng,
        max(USER_COUNTS),
        _SUBCARRIERS,
        power_budget_dbm=power_dbm,
        path_loss_at_1_m_db=task.path_loss_at_1_m_db,
    )
    weights = everyone.weights[:users]
    problem = everyone.replace(gain=everyone.gain[:users], weights=weights / weights.max())
    values, seed = [np.nan] * len(METHODS), int(rng.integers(2**63))
    for column, method in enumerate(METHODS):
        if method != Method.PENALTY_SCA or task.with_penalty_sca:
            options = Options(method, seed=seed, time_limit_us=_TIME_LIMIT_US)
            with contextlib.suppress(SolverError):  # shows in the count of drops
                values[column] = backend.allocate(problem, options).weighted_sum_rate / _SUBCARRIERS
    with contextlib.redirect_stdout(sys.stderr):  # or a scheduler's prints would spoil the results
        return values + [_own_throughput(text, problem, task) for text in task.own]


def _own_throughput(text: str, problem: Problem, task: Task) -> float:
    plugin, (users, power_dbm) = plugins.load(text), POINTS[task.point]
    where = f"scheduler {plugin.name}, drop {task.drop}, {users} users at {power_dbm} dBm"
    (_, judged), _ = plugins.timed_call(plugin.start(), problem, where)
    return judged.report.weighted_sum_rate / _SUBCARRIERS


class Estimate(NamedTuple):
    users: int
    power_dbm: float
    method: str
    drops: int
    throughput: float
    throughput_ci95: float
    share_of_optimum: float
    share_ci95: float


class _Sweeps(NamedTuple):
    by_power: list[Estimate]
    by_users: list[Estimate]


def estimates(samples: Floats, own: Sequence[str] = ()) -> list[Estimate]:
    """Means and 95% intervals from drops x points x (methods, then ``own``) of throughputs.

    A method's share of the optimum is a ratio of means over the drops that it ran, and its
    throughput that share of the optimum's mean over all drops. That is its plain mean if it ran
    them all, and lets the slow Algorithm 3 run fewer without adding their luck to its curve.
    """
    rows = []
    for (users, power_dbm), at_point in zip(POINTS, samples.swapaxes(0, 1), strict=True):
        optimum = at_point[:, 0]
        for name, values in zip((*NAMES, *own), at_point.T, strict=True):
            if not (ran := ~np.isnan(values)).any():
                continue
            share = values[ran].sum() / optimum[ran].sum()
            share_ci = half_width(values[ran] - share * optimum[ran]) / optimum[ran].mean()
            interval = half_width(np.where(ran, values, share * optimum))
            mean = share * optimum.mean()
            rows.append(
                Estimate(users, power_dbm, name, int(ran.sum()), mean, interval, share, share_ci)
            )
    return rows


def _curve(rows: Iterable[Estimate], name: str) -> list[Estimate]:
    return [row for row in rows if row.method == name]


def _lines(rows: Iterable[Estimate]) -> dict[str, tuple[str, dict[str, Any]]]:
    """Each curve's label and style, with users' own schedulers last."""
    lines = dict(zip(NAMES, _CURVES.values(), strict=True))
    for index, name in enumerate(dict.fromkeys(r.method for r in rows if r.method not in NAMES)):
        colour = f"C{5 + index % 5}"
        lines[name] = plots.as_label(name), {"color": colour, "marker": "D", "ms": 5, "ls": "-."}
    return lines


def _sweeps(rows: Sequence[Estimate]) -> _Sweeps:
    return _Sweeps(
        [row for row in rows if row.power_dbm != POWER_IN_USER_SWEEP_DBM],
        [row for row in rows if row.power_dbm == POWER_IN_USER_SWEEP_DBM],
    )


def gains(rows: Sequence[Estimate]) -> list[dict[str, Any]]:
    """At the highest power: the optimum's gain over each method, and the power that it saves."""
    by_power = _sweeps(rows).by_power
    optimum = [row.throughput for row in _curve(by_power, NAMES[0])]
    return [
        {
            "method": row.method,
            "drops": row.drops,
            "gain": 1 / row.share_of_optimum - 1,
            "gain_ci95": row.share_ci95 / row.share_of_optimum**2 if row.drops > 1 else None,
            "power_saved_db": row.power_dbm - float(np.interp(row.throughput, optimum, POWERS_DBM)),
        }
        for row in by_power
        if row.power_dbm == POWERS_DBM[-1] and row.method != "monotonic" and row.throughput > 0
    ]


def write(rows: Sequence[Estimate], folder: Path) -> list[Path]:
    by_power, by_users = _sweeps(rows)
    paths = []
    for name, sweep, axis, label, title in (
        ("power", by_power, "power_dbm", "power budget (dBm)", f"{USERS_IN_POWER_SWEEP} users"),
        ("users", by_users, "users", "users", f"{POWER_IN_USER_SWEEP_DBM} dBm"),
    ):
        paths += [folder / f"throughput_vs_{name}{suffix}" for suffix in (".csv", ".png")]
        write_csv(paths[-2], Estimate._fields, sweep)
        figure = plotting.new_figure(7.5, 5)
        axes = figure.subplots()
        for method, (legend, style) in _lines(sweep).items():
            if curve := _curve(sweep, method):
                x = [getattr(row, axis) for row in curve]
                mean, half = np.array([(row.throughput, row.throughput_ci95) for row in curve]).T
                fewer = f", scaled from {curve[0].drops}" * (curve[0].drops < sweep[0].drops)
                axes.plot(x, mean, label=legend + fewer, **style)
                if style.get("ls") != "":
                    axes.fill_between(
                        x, mean - half, mean + half, color=style["color"], alpha=0.15, lw=0
                    )
                axes.set_xticks(x)
        axes.set(xlabel=label, ylabel="weighted throughput (bit/s/Hz)")
        axes.set_title(f"{title}, {_SUBCARRIERS} subcarriers, {sweep[0].drops} drops, 95% bands")
        axes.grid(alpha=0.3)
        figure.legend(loc="outside lower center", ncols=3, labelspacing=0.9, fontsize=9)
        plots.save(figure, paths[-1])
    return paths
