"""HARQ: which blocks await feedback, and when and where a failed one is sent again."""

import collections
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Ints
from mcnoma_client.emulator.messages import TransportBlock
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.station.signalling import keep_to_format


@dataclass(slots=True, eq=False)
class HarqProcess:
    """It holds a block from its first transmission until that is acknowledged or given up."""

    block: TransportBlock
    first_w: Floats  # by group: the powers of the first transmission


class Places(NamedTuple):
    """Some blocks of one slot, at most one a user, and their places."""

    users: Ints  # 2 x groups
    power_w: Floats
    processes: dict[int, HarqProcess]  # by user


class Harq:
    """The blocks that fail in one slot are all sent again in one later slot, ahead of new data.

    A process is free, unanswered, due for a retransmission, or resting: answered for the last
    time, while the station takes the rest of the round trip to act on that.
    """

    def __init__(self, scenario: Scenario, carrier: Carrier) -> None:
        self._link, self._carrier = scenario.link, carrier
        self._lead_slots = scenario.scheduler.lead_slots
        self._shape = 2, len(carrier.widths)
        self._unanswered: dict[int, Places] = {}  # by slot, as is the next
        self._due: dict[int, Places] = {}
        self._resting: collections.deque[tuple[int, list[int]]] = (
            collections.deque()
        )  # until, users
        self._free = np.full(scenario.cell.users, scenario.link.harq_processes)

    def free_processes(self, slot: int) -> Ints:
        """By user, in that slot, as far as is known now."""
        free: Ints = self._free.copy()
        for ready, users in self._resting:
            if ready <= slot:
                free[users] += 1
        return free

    def start(self, places: Places, process: HarqProcess) -> None:
        """Add a new block to the slot. Its user must have a free process."""
        places.processes[process.block.user] = process
        self._free[process.block.user] -= 1

    def blocks(self) -> list[TransportBlock]:
        held = *self._unanswered.values(), *self._due.values()
        return [process.block for places in held for process in places.processes.values()]

    def due(self, slot: int) -> Places | None:
        return self._due.get(slot)

    def begin(self, slot: int) -> Places:
        """The slot's retransmissions, each where it first was. The caller adds the new blocks."""
        while self._resting and self._resting[0][0] <= slot:
            self._free[self._resting.popleft()[1]] += 1
        empty = Places(np.full(self._shape, -1, np.int32), np.zeros(self._shape), {})
        places = self._unanswered[slot] = self._due.pop(slot, empty)
        return places

    def answered(self, slot: int, failed: Bools) -> dict[int, TransportBlock]:
        """Act on the feedback for a slot. Returns the blocks that are given up, by user."""
        places, again, given_up = self._unanswered.pop(slot), {}, {}
        for k, process in places.processes.items():
            if failed[k] and process.block.transmissions < self._link.harq_transmissions:
                again[k] = process
            elif failed[k]:
                given_up[k] = process.block
        if done := [k for k in places.processes if k not in again]:
            self._resting.append((self._ready_slot(slot), done))
        if again:
            due = self._due[self._resending_slot(slot)] = _as_first_sent(places.users, again)
            if self._link.grant_format:
                keep_to_format(due.users, due.power_w, self._link.grant_format)
                is_shared = (due.users >= 0).all(axis=0)  # so it has the split that it last had
                due.power_w[:, is_shared] = places.power_w[:, is_shared]
        return given_up

    def _ready_slot(self, slot: int) -> int:
        """The first that can act on a slot's feedback, which the user sends halfway there."""
        delay, carrier = self._link.harq_delay_slots, self._carrier
        ready = carrier.frame.next_uplink(slot + delay // 2) + delay - delay // 2
        return max(ready, carrier.feedback_slot(slot) + self._lead_slots)

    def _resending_slot(self, slot: int) -> int:
        """A block needs a slot as long as its first."""
        ready, frame = self._ready_slot(slot), self._carrier.frame
        alike = (each for each in itertools.count(ready) if frame.kind(each) == frame.kind(slot))
        return next(each for each in alike if each not in self._due)


def _as_first_sent(last_users: Ints, processes: dict[int, HarqProcess]) -> Places:
    """Each block has its first places back, but for groups that another of them now holds."""
    users = np.where(np.isin(last_users, list(processes)), last_users, -1)
    power_w = np.zeros(users.shape)
    for k, process in sorted(processes.items()):
        if process.block.transmissions > 1:
            users[0, (process.first_w > 0) & (users < 0).all(axis=0)] = k
        power_w += process.first_w * (users == k)
    return Places(users, power_w, processes)
