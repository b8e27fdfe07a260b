"""What each flow and slice got: sums for one cell, and the report over all of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcnoma.arrays import Bools, Floats
from mcnoma_client.emulator.results.records import PacketRecord, SlotRecord
from mcnoma_client.emulator.scenario.flows import Plan
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.loadtest.distribution import Distribution, merged
from mcnoma_client.radio.qos.band import held_shares
from mcnoma_client.radio.qos.bearers import Columns

PERCEIVED = "mean", "p5", "p50", "p95"
_RATE_STEP, _DELAY_STEP_S = 1e-3, 1e-7
_SATISFIED = 0.99  # of a user's packets, by 3GPP TR 38.838


class FlowTotals:
    """Of one cell. The arrays are by bearer, but for ``held_slots``, which is by slice."""

    def __init__(self, scenario: Scenario, plan: Plan, bearers: Columns) -> None:
        self.plan, self.bearers = plan, bearers
        self._end_s = scenario.slots * scenario.cell.slot_s
        self.delivered_bits, self.busy_slots = np.zeros((2, len(plan.bearers)))
        self.judged, self.in_time = np.zeros((2, len(plan.bearers)))
        self.delays_s = {name: Distribution(_DELAY_STEP_S) for name in plan.flows}
        files = [name for name, each in plan.flows.items() if each.flow.model == "poisson-file"]
        self.perceived = {name: Distribution(_RATE_STEP) for name in files}
        self.perceived_sum = dict.fromkeys(files, 0.0)
        self.held_slots, self.downlink_slots = np.zeros(len(plan.slices) + 1), 0

    def add_backlog(self, has_data: Bools) -> None:
        self.busy_slots += has_data

    def add_slot(self, record: SlotRecord) -> None:
        for k, block in record.blocks.items():
            for piece in () if record.failed[k] else block.pieces:
                self.delivered_bits[piece.bearer] += piece.bits
        if self.plan.slices:
            self._add_shares(record)

    def _add_shares(self, record: SlotRecord) -> None:
        """A block's places count for its bearers by their bits."""
        users = record.by_prb.users
        share = held_shares(users, np.ones(users.shape[1]), len(record.failed))
        self.downlink_slots += 1
        for k, block in record.blocks.items():
            for _, bits, bearer in block.pieces:
                self.held_slots[self.bearers.slice_index[bearer]] += share[k] * bits / block.bits

    def add_packet(self, record: PacketRecord) -> None:
        """One that never arrives counts up to its dropping for lateness, or the end of the run."""
        if record.flow in self.perceived:
            self.perceived[record.flow].record(rate := record.delivered_bits / record.age_s)
            self.perceived_sum[record.flow] += rate
        budget_s = self.bearers.delay_budget_s.item(record.bearer) * (1 + 1e-9)
        delay_s = record.age_s
        if not record.has_arrived and delay_s <= budget_s:
            delay_s = self._end_s - record.arrival_s
            if delay_s <= budget_s < np.inf:
                return  # it could still be in time
        self.delays_s[record.flow].record(delay_s)
        self.judged[record.bearer] += 1
        self.in_time[record.bearer] += delay_s <= budget_s


def flow_reports(cells: Sequence[FlowTotals], seconds: float) -> dict[str, dict[str, Any]]:
    reports = {}
    for name, (flow, own) in cells[0].plan.flows.items():
        bits, judged, in_time = np.hstack(
            [(c.delivered_bits[own], c.judged[own], c.in_time[own]) for c in cells]
        )
        delays_s = merged([cell.delays_s[name] for cell in cells])
        is_judged = flow.delay_budget_s is not None and judged.any()
        is_satisfied = (in_time >= _SATISFIED * judged)[judged > 0]
        reports[name] = {
            "throughput": float(bits.mean()) / seconds if len(own) else None,
            "in_time_share": float(in_time.sum() / judged.sum()) if is_judged else None,
            "satisfied_share": float(is_satisfied.mean()) if is_judged else None,
            "delay_p50_s": delays_s.percentile(50) if delays_s.count else None,
            "delay_p99_s": delays_s.percentile(99) if delays_s.count else None,
            "perceived_throughput": perceived(cells, [name]),
        }
    return reports


def perceived(cells: Sequence[FlowTotals], names: Sequence[str]) -> dict[str, float]:
    """Of the files of these flows. It is empty if there were none."""
    own = [(cell, name) for cell in cells for name in names if name in cell.perceived]
    if not own or not (rates := merged([cell.perceived[name] for cell, name in own])).count:
        return {}
    mean = sum(cell.perceived_sum[name] for cell, name in own) / rates.count
    return dict(zip(PERCEIVED, (mean, *map(rates.percentile, (5, 50, 95))), strict=True))


def slice_reports(cells: Sequence[FlowTotals]) -> dict[str, dict[str, float]]:
    slots = max(sum(cell.downlink_slots for cell in cells), 1)
    held = np.sum([cell.held_slots for cell in cells], axis=0)
    return {name: {"share": held.item(i) / slots} for i, name in enumerate(cells[0].plan.slices)}


def delay_tails(cells: Sequence[FlowTotals]) -> dict[str, tuple[Floats, Floats]]:
    """By flow that had packets: delays in ms, and the share of packets at or above each."""
    tails = {name: merged([c.delays_s[name] for c in cells]).tail() for name in cells[0].delays_s}
    return {name: (1e3 * delay_s, share) for name, (delay_s, share) in tails.items() if len(share)}
