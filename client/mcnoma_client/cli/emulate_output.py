"""What ``mcnoma emulate`` prints and writes."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mcnoma_client.cli.display import print_json, print_table, say
from mcnoma_client.emulator.results.report import flattened, scheme_name
from mcnoma_client.emulator.results.summary import FAIR_RATE, Row, summarised
from mcnoma_client.emulator.scenario import plausibility
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.files.output import write_csv

if TYPE_CHECKING:
    from mcnoma_client.emulator.results.run import Run

# The table's rows: label, key in the report, scale and format.
_ROWS = (
    ("cell throughput (Mbit/s)", "cell_throughput", 1e-6, ".2f"),
    ("geometric mean of users (Mbit/s)", "geometric_mean_throughput", 1e-6, ".3f"),
    ("5th-percentile user (Mbit/s)", "p5_user_throughput", 1e-6, ".3f"),
    ("Jain's index", "jain_index", 1, ".3f"),
    ("block error rate", "block_error_rate", 1, ".1%"),
    ("share of blocks paired", "paired_share", 1, ".0%"),
    ("resource utilisation", "resource_utilisation", 1, ".0%"),
    ("perceived throughput, mean (Mbit/s)", "perceived_throughput_mean", 1e-6, ".2f"),
    ("perceived throughput, 5% (Mbit/s)", "perceived_throughput_p5", 1e-6, ".2f"),
    ("mean delay (ms)", "mean_delay_s", 1e3, ".2f"),
    ("power used (W)", "mean_power_w", 1, ".3g"),
    ("dropped (Mbit)", "dropped_bits", 1e-6, ".3g"),
    ("slots with floors unmet", "floors_unmet", 1, ".0f"),
    ("guarantees unmet", "guarantees_unmet", 1, ".0f"),
    ("missed slots", "misses", 1, ".0f"),
    ("slots unsent by the emulator", "unsent", 1, ".0f"),
    ("worst proved gap", "worst_gap", 1, ".1e"),
    ("share of mcnoma's answer", "share_of_mcnoma", 1, ".1%"),
    ("share of the proved bound", "share_of_bound", 1, ".1%"),
    ("scheduler's time a slot (ms)", "mean_solve_s", 1e3, ".3g"),
    ("RPC latency p50 (ms)", "rpc_latency_p50_ms", 1, ".2f"),
    ("RPC latency p99 (ms)", "rpc_latency_p99_ms", 1, ".2f"),
)
_FLOW_ROWS = (
    ("a user's throughput (Mbit/s)", "throughput", 1e-6, ".3f"),
    ("packets in time", "in_time_share", 1, ".2%"),
    ("users satisfied", "satisfied_share", 1, ".0%"),
    ("median delay (ms)", "delay_p50_s", 1e3, ".2f"),
    ("99% delay (ms)", "delay_p99_s", 1e3, ".2f"),
)

_MANY = 0.01  # of the slots


class Outputs(NamedTuple):
    json: bool
    csv: Path | None
    plot: Path | None


class _Point(NamedTuple):
    """A sweep's line of JSON or CSV. Throughputs are in bit/s."""

    value: Any
    scheme: str
    seeds: int
    geometric_mean_throughput: float | None
    geometric_mean_ci95: float | None
    cell_throughput: float | None
    gain: float | None  # in the geometric mean, over the last scheme
    gain_ci95: float | None


class Warner:
    """Says each thing once, however many runs it holds for."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def about_scenario(self, scenario: Scenario) -> None:
        self._say(*plausibility.warnings(scenario))

    def about_run(self, name: str, run: "Run", cells: int) -> None:
        self._say(*run["warnings"])
        slots, unsent, misses = (run["report"][key] for key in ("slots", "unsent", "misses"))
        slots *= cells
        if unsent > _MANY * slots:
            self._say(
                f"{name}: the emulator is the limit here, not the service. It was too late to "
                f"send {unsent} of {slots} slots. Use a longer cell.slot_s, or a smaller cell."
            )
        if misses > 0.5 * slots:
            self._say(
                f"{name}: the service missed {misses} of {slots} slots, so its throughput "
                "says little. Raise scheduler.lead_slots, or set scheduler.time_limit_us."
            )

    def _say(self, *warnings: str) -> None:
        for warning in warnings:
            if warning not in self._said:
                self._said.add(warning)
                say(f"warning: {warning}")


def show_runs(scenario: Scenario, runs: dict[str, "Run"], outputs: Outputs) -> None:
    reports = {name: run["report"] for name, run in runs.items()}
    flat = {name: flattened(report) for name, report in reports.items()}
    if outputs.json:
        print_json({"scenario": dataclasses.asdict(scenario), **reports})
    else:
        _print_comparison(scenario, flat)
    if outputs.csv is not None:
        header = ["scheme", *next(iter(flat.values()))]
        write_csv(outputs.csv, header, ([name, *row.values()] for name, row in flat.items()))
    if outputs.plot is not None:
        from mcnoma_client.emulator.results.figure import draw
        from mcnoma_client.figures.plots import save

        save(draw(dataclasses.asdict(scenario), runs), outputs.plot)


def show_sweep(scenario: Scenario, key: str, runs: list[Row], outputs: Outputs) -> None:
    def spread(mean: float | None, half: float | None, scale: float, spec: str) -> str:
        text = "-" if mean is None else format(mean * scale, spec)
        return text if half is None else f"{text} ± {half * scale:{spec.lstrip('+')}}"

    fair, cells = summarised(runs, FAIR_RATE, None), summarised(runs, "cell_throughput", None)
    points = [
        _Point(f.point[0], f.scheme, f.seeds, f.mean, f.ci95, cell.mean, f.gain, f.gain_ci95)
        for f, cell in zip(fair, cells, strict=True)
    ]
    rival = points[-1].scheme
    if outputs.json:
        found = [point._asdict() for point in points]
        print_json({"scenario": dataclasses.asdict(scenario), "key": key, "sweep": found})
    else:
        rows = [
            (
                point.value,
                point.scheme,
                spread(point.geometric_mean_throughput, point.geometric_mean_ci95, 1e-6, ".2f"),
                "" if point.scheme == rival else spread(point.gain, point.gain_ci95, 100, "+.1f"),
            )
            for point in points
        ]
        header = "value", "scheme", "geometric mean (Mbit/s)", f"gain over {rival} (%)"
        print_table(f"{key}, over {points[0].seeds} seeds, with 95% intervals", header, rows)
    if outputs.csv is not None:
        write_csv(outputs.csv, points[0]._fields, points)
    if outputs.plot is not None:
        from mcnoma_client.emulator.results.study_figure import draw
        from mcnoma_client.figures.plots import save

        save(draw([key], FAIR_RATE, fair), outputs.plot)


def _print_comparison(scenario: Scenario, flat: dict[str, dict[str, Any]]) -> None:
    cell, slots = scenario.cell, " and ".join(dict.fromkeys(str(r["slots"]) for r in flat.values()))
    shown = [
        *_ROWS,
        *(
            (f"{name}: {label}", f"flows.{name}.{key}", scale, spec)
            for name in scenario.flows
            for label, key, scale, spec in _FLOW_ROWS
        ),
        *((f"slice {name}: share", f"slices.{name}.share", 1, ".1%") for name in scenario.slices),
    ]
    traffic = " + ".join(scenario.flows) or scenario.traffic.model
    rows = [
        (
            label,
            *("-" if row[key] is None else format(row[key] * scale, spec) for row in flat.values()),
        )
        for label, key, scale, spec in shown
        if any(row[key] is not None for row in flat.values())
    ]
    after = f" after {scenario.warm_up_slots} to warm up" if scenario.warm_up_slots else ""
    priced = ", with prices" if scenario.scheduler.coordination == "prices" else ""
    tdd = f", TDD {cell.tdd_pattern}" if cell.tdd_pattern else ""
    flat_power = ", flat power" if scenario.scheduler.power == "flat" else ""
    title = (
        f"{slots} slots{after}, {scenario.cells} x {cell.users} users, {cell.subcarriers} "
        f"subcarriers, {traffic}, {scenario.scheduler.weights} weights{priced}"
        f"{flat_power}{tdd}"
    )
    print_table(title, ("", *map(scheme_name, flat)), rows)
