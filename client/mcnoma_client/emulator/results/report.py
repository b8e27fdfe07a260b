"""A run's report. docs/studies.md says what each key means."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_client.emulator.results.flows import (
    PERCEIVED,
    FlowTotals,
    flow_reports,
    perceived,
    slice_reports,
)
from mcnoma_client.emulator.results.totals import Backlog, Totals
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.schedulers.service import Calls

_MET = 0.99  # of a guarantee


class Played(NamedTuple):
    """What the loop itself counts, after any warm-up. Misses are counted for each cell."""

    slots: int
    misses: int  # the service's fault
    unsent: int  # the emulator's
    calls: Calls
    outage_share: float


def report_of(
    scenario: Scenario,
    played: Played,
    cells: Sequence[Totals],
    flows: Sequence[FlowTotals],
    backlogs: Sequence[Backlog],
) -> dict[str, Any]:
    """``backlogs`` are the cells' at the end. Throughputs are in bit/s."""

    def total(name: str) -> Any:
        return sum(getattr(cell, name) for cell in cells)

    calls, seconds = played.calls, played.slots * scenario.cell.slot_s
    before, now = (Backlog(*np.hstack(each)) for each in ([c.before for c in cells], backlogs))
    offered = now.offered_bits - before.offered_bits + before.queued_bits + before.in_flight_bits
    delivered = np.concatenate([cell.delivered_bits for cell in cells])
    rate, plan = delivered / seconds, flows[0].plan
    full = [own for flow, own in plan.flows.values() if flow.model == "full-buffer" and own]
    wanted = offered.reshape(len(cells), -1).copy()  # cells x bearers
    for own in full:
        wanted[:, own] = np.inf
    served = rate[np.concatenate([np.bincount(flows[0].bearers.user, each) > 0 for each in wanted])]
    return {
        "cell_throughput": float(rate.sum()) / len(cells),
        "p5_user_throughput": float(np.percentile(rate, 5)),
        "jain_index": _ratio(rate.sum() ** 2, len(rate) * float(rate @ rate)),
        # By Little's law:
        "mean_delay_s": None if full else _ratio(total("waited_bit_s"), delivered.sum()),
        "mean_power_w": total("energy_j") / seconds / len(cells),
        "offered_bits": float(offered.sum()),
        "delivered_bits": float(delivered.sum()),
        "queued_bits": float(now.queued_bits.sum()),
        "dropped_bits": float((now.dropped_bits - before.dropped_bits).sum()),
        "misses": played.misses,
        "floors_unmet": calls.floors_unmet,
        "worst_gap": calls.worst_gap if calls.is_mcnoma else None,
        "rpc_latency_ms": calls.latencies.summary_ms(),
        "user_throughput": rate.tolist(),
        "geometric_mean_throughput": (
            float(np.exp(np.log(served).mean())) if len(served) and served.all() else 0.0
        ),
        "block_error_rate": _ratio(total("first_failures"), total("first_transmissions")),
        "paired_share": _ratio(total("paired_subcarriers"), total("used_subcarriers")),
        "harq_bits": float(now.in_flight_bits.sum()),
        "unsent": played.unsent,
        "slots": played.slots,
        "mean_solve_s": calls.solve_s.value(),
        "share_of_mcnoma": calls.share_of_mcnoma.value(),
        "share_of_bound": calls.share_of_bound.value(),
        "resource_utilisation": _ratio(total("used_subcarriers"), total("subcarriers")),
        "outage_share": played.outage_share,
        "perceived_throughput": perceived(flows, list(plan.flows)),
        "guarantees_unmet": _unmet(flows, wanted.ravel(), now.in_flight_bits, scenario.cell.slot_s),
        "flows": flow_reports(flows, seconds),
        "slices": slice_reports(flows),
    }


def _unmet(cells: Sequence[FlowTotals], offered: Floats, in_flight: Floats, slot_s: float) -> int:
    """A bearer is due its rate while it has bits waiting, and at most what it was offered."""
    due = np.concatenate([c.bearers.guaranteed_rate * c.busy_slots * slot_s for c in cells])
    sent = np.concatenate([cell.delivered_bits for cell in cells]) + in_flight
    return int(np.count_nonzero(sent < _MET * np.minimum(due, offered)))


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def flattened(report: dict[str, Any]) -> dict[str, Any]:
    """A report as one row of a table."""
    scalars = {key: value for key, value in report.items() if not isinstance(value, dict | list)}
    latency = report["rpc_latency_ms"]
    percentiles = {f"rpc_latency_{name}_ms": latency.get(name) for name in ("p50", "p99")}
    columns = list(scalars.items())
    after = list(scalars).index("worst_gap") + 1  # so that older columns keep their places
    row = dict(columns[:after]) | percentiles | dict(columns[after:])
    if "perceived_throughput" in report:  # an old report has none
        row |= _perceived_columns(report)
    for name, flow in report.get("flows", {}).items():
        own = {key: value for key, value in flow.items() if not isinstance(value, dict)}
        row |= {f"flows.{name}.{k}": v for k, v in (own | _perceived_columns(flow)).items()}
    return row | {f"slices.{k}.share": v["share"] for k, v in report.get("slices", {}).items()}


def _perceived_columns(report: dict[str, Any]) -> dict[str, float | None]:
    rates = report["perceived_throughput"]
    return {f"perceived_throughput_{name}": rates.get(name) for name in PERCEIVED}


def scheme_name(scheme: str) -> str:
    return scheme.upper() if scheme in ("noma", "oma") else scheme
