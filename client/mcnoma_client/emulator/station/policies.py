"""How a station values its queues: the weights and limits of a slot, and who fills a block."""

import warnings
from typing import Any, NamedTuple, Protocol

import numpy as np

from mcnoma import Allocation, Problem
from mcnoma.arrays import Bools, Floats
from mcnoma_client.emulator.messages import Waiting
from mcnoma_client.emulator.scenario.flows import Plan
from mcnoma_client.emulator.scenario.frame import Frame
from mcnoma_client.emulator.scenario.keys import BY_BEARER, Scenario
from mcnoma_client.emulator.traffic.queues import Queues
from mcnoma_client.radio.fairness import FairnessTracker
from mcnoma_client.radio.qos.claims import shared_out
from mcnoma_client.radio.qos.guarantees import Guarantees
from mcnoma_client.radio.qos.tracker import QosTracker


class _MLwdf(QosTracker):
    """Modified largest weighted delay first. Only the rule for deadlines is not the tracker's."""

    def _urgency(self, spent: Floats) -> Floats:
        return spent


_TRACKERS = {"qos": QosTracker, "exp-pf": QosTracker, "m-lwdf": _MLwdf}


class Served(NamedTuple):
    """A downlink slot. The bits are by bearer."""

    allocation: Allocation
    sent_bits: Floats  # in new blocks
    lost_bits: Floats  # that HARQ has given up since the last
    had_data: Bools  # by user


class Policy(Protocol):
    def problem(self, fields: dict[str, Any], waiting: Waiting, distance_m: Floats) -> Problem:
        """Any ``max_rate`` among the fields is kept to."""

    def fill(self, block_bits: Floats, queued_bits: Floats) -> Floats:
        """From each user's block to its bearers' bits."""

    def update(self, served: Served | None) -> None:
        """None is an uplink slot."""


def policy_for(scenario: Scenario, plan: Plan, queues: Queues) -> Policy:
    if scenario.scheduler.weights in BY_BEARER:
        return ByBearer(scenario, plan)
    return ByUser(scenario, queues)


class ByBearer:
    """The tracker, whose own rule for deadlines is EXP/PF."""

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        with warnings.catch_warnings(action="ignore"):  # the scenario's own name their keys
            self._tracker = _TRACKERS[scenario.scheduler.weights](
                plan.bearers,
                slot_s=scenario.cell.slot_s,
                slices=plan.slices,
                window_slots=scenario.scheduler.window_slots,
            )

    def problem(self, fields: dict[str, Any], waiting: Waiting, distance_m: Floats) -> Problem:
        _, queued_bits, waited_s, head_bits, _ = waiting
        return self._tracker.apply(Problem(**fields), queued_bits, waited_s, head_bits)

    def fill(self, block_bits: Floats, queued_bits: Floats) -> Floats:
        return self._tracker.fill(block_bits, queued_bits)

    def update(self, served: Served | None) -> None:
        if served is None:
            self._tracker.update()
        else:
            self._tracker.update(served.allocation, served.sent_bits, served.lost_bits)


class ByUser:
    """One weight a user, which knows nothing of its queues. A guarantee is a floor in each slot.

    A block is filled by the shortest budget first, and then by the largest guarantee.
    """

    def __init__(self, scenario: Scenario, queues: Queues) -> None:
        cell, bearers = scenario.cell, queues.bearers
        self._kind, self._slot_s, self._queues = scenario.scheduler.weights, cell.slot_s, queues
        self._fairness = FairnessTracker(cell.users, window_slots=scenario.scheduler.window_slots)
        # A guarantee must be met in the slots that are scheduled.
        self._least_rate = bearers.guaranteed_rate / Frame(cell.tdd_pattern).downlink_share()
        self._guarantees = Guarantees(self._least_rate * cell.slot_s)
        self._has_floors = bool(self._least_rate.any())
        order = np.lexsort((-bearers.guaranteed_rate, bearers.delay_budget_s)).tolist()
        self._turns = [(b, bearers.user.item(b), np.inf) for b in order]

    def problem(self, fields: dict[str, Any], waiting: Waiting, distance_m: Floats) -> Problem:
        ceiling, floor = fields.pop("max_rate", None), None
        if self._queues.is_finite:
            emptying = self._queues.by_user(waiting.queued_bits) / self._slot_s
            ceiling = emptying if ceiling is None else np.minimum(ceiling, emptying)
        if self._has_floors:
            floor = self._floor(waiting.queued_bits)
            floor = floor if ceiling is None else np.minimum(floor, ceiling)
        return Problem(
            **fields, weights=self._weights(distance_m), min_rate=floor, max_rate=ceiling
        )

    def _weights(self, distance_m: Floats) -> Floats | None:
        if self._kind == "distance":
            return distance_m / float(distance_m.max())
        return self._fairness.weights if self._kind == "proportional-fair" else None

    def _floor(self, queued_bits: Floats) -> Floats:
        """It is up to twice as high while a guarantee catches up, unless that is beyond hope."""
        guarantees = self._guarantees
        guarantees.limit_to(queued_bits)
        is_catching_up = (guarantees.owed_bits >= 1) & ~guarantees.is_unmet
        extra = np.minimum(guarantees.owed_bits / self._slot_s, self._least_rate)
        rate = np.where(is_catching_up, self._least_rate + extra, self._least_rate)
        return self._queues.by_user(np.minimum(rate, queued_bits / self._slot_s))

    def fill(self, block_bits: Floats, queued_bits: Floats) -> Floats:
        return shared_out(self._turns, block_bits, queued_bits)

    def update(self, served: Served | None) -> None:
        if served is None:
            return
        if self._has_floors:
            self._guarantees.update(served.sent_bits, served.lost_bits)
        if self._kind == "proportional-fair":
            rate = self._queues.by_user(served.sent_bits) / self._slot_s
            self._fairness.update(rate, served.had_data)
