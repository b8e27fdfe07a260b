"""From queues to a slot's problem, and from its answer back to the queues."""

import math
import warnings
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from mcnoma import Allocation, InvalidInputError, Problem
from mcnoma.arrays import Bools, Floats
from mcnoma.problem import require_problem, reweighted
from mcnoma.validate import HUGE, Rule, check_value, check_values, number, numbers
from mcnoma_client.radio.fairness import FairnessTracker
from mcnoma_client.radio.outer_loop import USUAL_ERROR_RATE
from mcnoma_client.radio.qos.band import Band, band_of, held_shares
from mcnoma_client.radio.qos.bearers import (
    Bearer,
    Columns,
    Slice,
    budget_warnings,
    check_bearer,
    check_slices,
    columns,
)
from mcnoma_client.radio.qos.claims import Claims, Turn, bids, shared_out
from mcnoma_client.radio.qos.guarantees import Guarantees
from mcnoma_client.radio.qos.prices import Seen, exponential_rule, prices
from mcnoma_client.radio.qos.slices import Shares
from mcnoma_client.radio.reindexing import Reindexing
from mcnoma_client.radio.transport_block import bits_to_ask_for

_SLOT = Rule("slot_s", 1e-9, 10, "1e-9 to 10 seconds")
_QUEUED = Rule("queued_bits", 0, math.inf, "0 or more, or infinity for a full buffer")
_HEAD = _QUEUED._replace(field="head_bits")
_WAITED = Rule("waited_s", 0, HUGE, "0 or more seconds", "It is now less the time of arrival.")
_BLOCK, _SENT, _LOST = (
    Rule(name, 0, HUGE, "0 to 1e100") for name in ("block_bits", "sent_bits", "lost_bits")
)
# A budget of fewer slots has no room for four transmissions, after its wait in the queue.
_TIGHT_BUDGET_SLOTS, _TIGHT_ERROR_RATE = 48, 0.01


def error_targets(bearers: Columns, slot_s: float, num_users: int) -> Floats:
    targets = np.full(num_users, USUAL_ERROR_RATE)
    targets[bearers.user[bearers.delay_budget_s < _TIGHT_BUDGET_SLOTS * slot_s]] = _TIGHT_ERROR_RATE
    return targets


class QosTracker:
    """Weights and ceilings that meet deadlines, guaranteed rates and slices' shares.

    Call ``apply``, solve, ``fill`` and ``update`` in each slot. Arrays are by bearer, in the order
    of ``bearers``, unless they are said to be by user. What has no promise is proportionally fair.

    Args:
        bearers: A ``Bearer`` for each queue.
        slot_s: The length of a slot.
        slices: A ``Slice`` for each ``slice_name``.
        window_slots: The time constant of proportional fairness.

    Raises:
        InvalidInputError: A slice is unknown, the least shares exceed 1, or a budget is shorter
            than a slot.

    Example:
        >>> qos = QosTracker([Bearer(0, delay_budget_s=0.05), Bearer(0), Bearer(1)], slot_s=1e-3)
        >>> slot = Problem(
        ...     np.full((2, 4), 15), noise_power_w=1, power_budget_w=4, subcarrier_bandwidth_hz=1e6
        ... )
        >>> result = allocate(qos.apply(slot, queued_bits=[320, np.inf, 0], waited_s=[0.01, 0, 0]))
        >>> sent_bits = qos.fill(result.user_rate * 1e-3)
        >>> sent_bits.round().tolist()  # the voice packet first, and its user's download behind it
        [320.0, 15680.0, 0.0]
        >>> qos.update(result.allocation, sent_bits)
    """

    def __init__(
        self,
        bearers: Iterable[Bearer],
        *,
        slot_s: float,
        slices: Mapping[str, Slice] | None = None,
        window_slots: float = 100.0,
    ) -> None:
        self._slot_s = check_value(_SLOT, number("slot_s", slot_s))
        check_slices(slices := {} if slices is None else slices)
        self._slices, self._shares = dict(slices), Shares(slices.values())
        self._begin_with(self._checked(bearers))
        self._fairness = FairnessTracker(max(len(self._split), 1), window_slots=window_slots)
        self._fairness.reindex(np.full(len(self._split), -1))  # there may be none yet

    def _checked(self, bearers: Iterable[Bearer]) -> Columns:
        if not isinstance(bearers, Iterable):
            raise InvalidInputError(f"bearers: expected a list of Bearer, got {bearers!r:.60}.")
        for index, bearer in enumerate(listed := list(bearers)):
            check_bearer(f"bearers[{index}]", bearer, self._slot_s, self._slices)
            for warning in budget_warnings(f"bearers[{index}]", bearer.delay_budget_s):
                warnings.warn(warning, stacklevel=3)
        return columns(listed, list(self._slices))

    def _begin_with(self, bearers: Columns) -> None:
        self._bearers, self._last_user = bearers, int(bearers.user.max(initial=-1))
        self._num_users = self._last_user + 1
        self._guarantees = Guarantees(bearers.guaranteed_rate * self._slot_s)
        self._guaranteed = np.flatnonzero(bearers.guaranteed_rate)
        self._split = np.zeros(len(bearers.user))  # each one's part of its user's last new block
        # Of the last ``apply``:
        self._turns: list[Turn] | None = None
        self._queued_bits, self._least_bits = np.zeros((2, len(bearers.user)))
        self._width_hz: Floats = np.ones(0)

    @property
    def target_error_rate(self) -> Floats:
        """By user, for an ``OuterLoop``: 1% with a budget of under 48 slots, and otherwise 10%."""
        return error_targets(self._bearers, self._slot_s, self._num_users)

    @property
    def unmet_guarantees(self) -> Bools:
        """Whose guarantee is over 80 slots behind, since the cell cannot carry it."""
        return self._guarantees.is_unmet

    def apply(
        self,
        problem: Problem,
        queued_bits: ArrayLike,
        waited_s: ArrayLike,
        head_bits: ArrayLike | None = None,
    ) -> Problem:
        """The problem with new weights, and with the queues as ceilings below any that it has.

        If you ask ahead, give the queues as they will be in that slot, less what you have booked
        for earlier ones.

        Args:
            problem: The slot. Its own weights are not used.
            queued_bits: Bits that wait, and are in no block. Infinity is a full buffer.
            waited_s: How long the first packet has waited, at the start of the slot.
            head_bits: What is left of that packet. Default: all that is queued.
        """
        self._check_users(problem)
        queued, waited = self._by_bearer(_QUEUED, queued_bits), self._by_bearer(_WAITED, waited_s)
        head = queued if head_bits is None else self._by_bearer(_HEAD, head_bits)
        band, user = band_of(problem, self._slot_s), self._bearers.user
        self._queued_bits, self._least_bits = queued, band.least_share * band.alone_bits[user]
        self._width_hz, self._num_users = problem.subcarrier_bandwidth_hz, problem.num_users

        claims = self._claims(band, waited, head)
        is_live = claims.bits > 0
        if problem.max_rate is not None:
            is_live &= problem.max_rate[claims.user] > 0
        for block in problem.retransmissions:
            is_live &= claims.user != block.user
        weights, bits = bids(claims.only(is_live), band)

        if problem.mcs_table is not None and problem.mcs_table.standard is not None:
            bits = bits_to_ask_for(bits)
        ceiling = bits / self._slot_s
        if problem.max_rate is not None:
            ceiling = np.minimum(ceiling, problem.max_rate)
        return reweighted(problem, weights / (max(weights.tolist()) or 1.0), ceiling)

    def _claims(self, band: Band, waited_s: Floats, head_bits: Floats) -> Claims:
        """Each bearer's queue, but for what its guarantee will pay more for. Sets the turns."""
        bearers, queued_bits, guarantees = self._bearers, self._queued_bits, self._guarantees
        alone_bits, slot_s = band.alone_bits[bearers.user], self._slot_s
        guarantees.limit_to(queued_bits)
        price = prices(
            Seen(
                has_data=queued_bits > 0,
                waited_s=waited_s,
                sending_s=head_bits / alone_bits * slot_s,
                delay_budget_s=bearers.delay_budget_s,
                average_share=self._fairness.average_rate / alone_bits,
                is_owed=bool(np.count_nonzero(guarantees.owed_bits > 0)),
                slot_s=slot_s,
            ),
            self._urgency,
        )
        bearer, bits = np.arange(len(price)), queued_bits
        most_bits = np.full(len(price), np.inf)
        if len(self._guaranteed):
            owed_price = guarantees.prices(alone_bits)
            (owed,) = (owed_price > price).nonzero()
            owed_bits = np.minimum(np.maximum(guarantees.owed_bits, self._least_bits), bits)[owed]
            bearer, price = (
                np.concatenate([bearer, owed]),
                np.concatenate([price, owed_price[owed]]),
            )
            bits, most_bits = (np.concatenate([each, owed_bits]) for each in (bits, most_bits))
            bits[owed] -= owed_bits
        price *= bearers.weight[bearer]
        if self._slices:
            price *= self._shares.factors[bearers.slice_index[bearer]]

        order = (-price).argsort(kind="stable")[: np.count_nonzero(price)]
        user = bearers.user[bearer[order]]
        self._turns = list(
            zip(bearer[order].tolist(), user.tolist(), most_bits[order].tolist(), strict=True)
        )
        return Claims(user, price[order], bits[order])

    def _urgency(self, spent: Floats) -> Floats:
        return exponential_rule(spent)

    def fill(self, block_bits: ArrayLike, queued_bits: ArrayLike | None = None) -> Floats:
        """The bits to take from each queue. The most urgent go first, and the rest fill the block.

        Args:
            block_bits: By user, the size of its new block. 0 for a retransmission.
            queued_bits: The queues now, if they are not those of the last ``apply``.
        """
        if self._turns is None:
            raise InvalidInputError("fill: call apply first, and again after reindex.")
        queued = self._queued_bits if queued_bits is None else self._by_bearer(_QUEUED, queued_bits)
        blocks = _vector(_BLOCK, block_bits, "user", self._num_users)
        return shared_out(self._turns, blocks, queued)

    def update(
        self,
        allocation: Allocation | None = None,
        sent_bits: ArrayLike | None = None,
        lost_bits: ArrayLike | None = None,
    ) -> None:
        """Account for one slot. For an uplink slot, or an idle one, call it with nothing.

        Bits in flight count as delivered, so that a guarantee does not ask for them twice.

        Args:
            allocation: What went on the air, retransmissions included.
            sent_bits: Those in new blocks, as from ``fill``.
            lost_bits: Those of earlier slots that HARQ has now given up. They are owed again.
        """
        sent = (
            np.zeros(len(self._split)) if sent_bits is None else self._by_bearer(_SENT, sent_bits)
        )
        lost = 0.0 if lost_bits is None else self._by_bearer(_LOST, lost_bits)
        if allocation is not None and self._slices:
            self._count_shares(allocation, sent)
        if len(self._guaranteed):
            self._guarantees.update(sent, lost)
        # A trickle of small packets pays for the whole subcarriers that it takes.
        charged_bits = np.where(sent > 0, np.maximum(sent, self._least_bits), 0.0)
        # Without a deadline an average decays while idle, so a packet pays for no earlier download.
        is_counted = np.isinf(self._bearers.delay_budget_s) | (self._queued_bits > 0)
        self._fairness.update(charged_bits, is_counted)

    def _count_shares(self, allocation: Allocation, sent_bits: Floats) -> None:
        """A retransmission counts for the bearers of its user's last new block."""
        user, index, count = self._bearers.user, self._bearers.slice_index, len(self._shares)
        users = np.asarray(getattr(allocation, "users", ()))
        if users.shape[1:2] != self._width_hz.shape:
            raise InvalidInputError(
                "allocation: expected an Allocation of the problem that apply was last given, got "
                f"{allocation!r:.60}."
            )
        block_bits = np.bincount(user, sent_bits)[user]
        np.divide(sent_bits, block_bits, out=self._split, where=block_bits > 0)
        share = held_shares(users, self._width_hz, self._num_users)[user] * self._split
        wants_more = np.bincount(index, self._queued_bits > sent_bits, count) > 0
        self._shares.update(np.bincount(index, share, count).astype(float), wants_more)

    def reindex(self, previous: ArrayLike, bearers: Iterable[Bearer]) -> None:
        """Follow bearers that come, go or change. The others keep their history.

        Args:
            previous: For each bearer from now on, the index that it had, or -1 if it is new.
            bearers: All of them from now on, with their users' rows from now on.
        """
        order, checked = Reindexing(previous, len(self._split)), self._checked(bearers)
        if len(order) != len(checked.user):
            raise InvalidInputError(
                f"previous: expected {len(checked.user)} values, one a bearer, got {len(order)}."
            )
        owed_bits, split = order.of(self._guarantees.owed_bits, 0.0), order.of(self._split, 0.0)
        self._begin_with(checked)
        self._guarantees.owed_bits = np.where(checked.guaranteed_rate > 0, owed_bits, 0.0)
        self._split = split
        self._fairness.reindex(previous)

    def _check_users(self, problem: Problem) -> None:
        require_problem(problem)
        if (last := self._last_user) >= problem.num_users:
            raise InvalidInputError(
                f"problem: has {problem.num_users} users, and a bearer is of user {last}. A "
                "bearer's user is its row, from 0, and not its RNTI."
            )

    def _by_bearer(self, rule: Rule, values: ArrayLike) -> Floats:
        return _vector(rule, values, "bearer", len(self._split))


def _vector(rule: Rule, values: ArrayLike, axis: str, count: int) -> Floats:
    array = np.array(numbers(rule.field, values), float)
    if array.shape != (count,):
        got = array.size if array.ndim == 1 else f"shape {array.shape}"
        raise InvalidInputError(f"{rule.field}: expected {count} values, one a {axis}, got {got}.")
    if count:
        check_values(rule, array, (axis,))
    return array
