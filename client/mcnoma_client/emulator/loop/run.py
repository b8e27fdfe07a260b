"""The slot loop, in simulated or real time."""

import collections
import contextlib
from collections.abc import Callable

from threadpoolctl import threadpool_limits

from mcnoma.arrays import Ints
from mcnoma.kinds import Kind, kinds_of
from mcnoma_client.emulator.channel.one_cell import Replay
from mcnoma_client.emulator.loop.air import Air
from mcnoma_client.emulator.loop.clock import SlotClock, Start
from mcnoma_client.emulator.results.flows import delay_tails
from mcnoma_client.emulator.results.records import Keeper, Table, tables
from mcnoma_client.emulator.results.report import Played, report_of
from mcnoma_client.emulator.results.run import GRID_SLOTS, Run, grid_of
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.scenario.loading import changed
from mcnoma_client.emulator.schedulers.own import OwnScheduler
from mcnoma_client.emulator.schedulers.service import (
    Answer,
    Calls,
    Checked,
    Classic,
    Scheduler,
    Service,
    calling,
)
from mcnoma_client.plugins import Plugin


def kinds_sent(scenario: Scenario, layers: int, replay: Replay | None) -> tuple[Kind, ...]:
    air = Air(scenario, layers, replay)
    air.begin(0)
    return kinds_of(air.cells[0].station.problem(0))


def emulate(
    service: Service | None,
    scenario: Scenario,
    layers: int,
    *,
    own: Plugin | None = None,
    replay: Replay | None = None,
    realtime: bool = False,
    is_foreign: bool = False,
    records: bool = False,
    on_slot: Callable[[], None] = lambda: None,
    stopped: Callable[[], bool] = lambda: False,
) -> Run:
    """Run the scenario with at most ``layers`` users a subcarrier, or until ``stopped``.

    With no service, the classic scheduler runs. With ``own``, that one does, and the service is its
    yardstick. Neither keeps a clock. The answers of a service that ``is_foreign`` are checked.
    """
    if service is None:  # it sets no powers
        scenario = changed(scenario, {"scheduler": {"power": "flat"}})
    realtime, calls = realtime and service is not None and own is None, Calls()
    # The fading model's small products would wake BLAS's threads, which then spin.
    with threadpool_limits(1, "blas"), contextlib.ExitStack() as stack:
        air = Air(scenario, layers, replay)
        scheduler: Scheduler
        if service is None:
            scheduler = Classic(calls)
        elif own is not None:
            scheduler = OwnScheduler(own, service, scenario, calls, air.waiting)
        else:
            scheduler = stack.enter_context(calling(service, scenario, calls, realtime))
            scheduler = Checked(scheduler) if is_foreign else scheduler
        clock = SlotClock(scenario.cell.slot_s) if realtime else None
        loop = _Loop(scenario, air, scheduler, calls, clock)
        for slot in range(scenario.slots):
            if slot in (0, scenario.warm_up_slots):
                loop.start_counting(slot, records)
            loop.play(slot)
            on_slot()
            if stopped():
                break
    return loop.finish(slot)


class _Loop:
    def __init__(
        self,
        scenario: Scenario,
        air: Air,
        scheduler: Scheduler,
        calls: Calls,
        clock: SlotClock | None,
    ) -> None:
        self._scenario, self._air, self._scheduler = scenario, air, scheduler
        self._calls, self._clock = calls, clock
        self._asked: set[int] = set()  # slots whose answers have not been read
        self._early: dict[int, list[Answer]] = {}  # by slot
        self._grid: collections.deque[Ints] = collections.deque(maxlen=GRID_SLOTS)

    def start_counting(self, slot: int, keeps_records: bool) -> None:
        self._first_slot, self._misses, self._unsent = slot, 0, 0
        self._calls.restart_counts()
        self._keepers = [Keeper() for _ in self._air.cells if keeps_records]
        for index, cell in enumerate(self._air.cells):
            cell.start_counting(slot)
            cell.listeners += self._keepers[index : index + 1]

    def play(self, slot: int) -> None:
        self._air.begin(slot)
        self._ask(slot)
        self._air.end(slot, self._collect(slot))
        if self._air.frame.is_downlink(slot):
            self._grid.append(self._air.cells[0].by_prb.users)

    def finish(self, last_slot: int) -> Run:
        cells, calls, slots = self._air.cells, self._calls, last_slot + 1 - self._first_slot
        for cell in cells:
            cell.finish(last_slot)
        outage_share = self._air.network.placement.outage_share
        played = Played(slots, self._misses, self._unsent, calls, outage_share)
        totals, backlogs = [cell.totals for cell in cells], [cell.backlog() for cell in cells]
        flows = [cell.flow_totals for cell in cells]
        report = report_of(self._scenario, played, totals, flows, backlogs)
        return Run(
            report=report,
            grid=grid_of(self._grid),
            latency_tail=calls.latencies.tail_ms()[:],
            delay_tails=delay_tails(flows),
            records=self._tables(report["user_throughput"]) if self._keepers else None,
            warnings=calls.warnings,
        )

    def _tables(self, throughput: list[float]) -> dict[str, Table]:
        (loss_db, geometry_db, _), users = self._air.network.placement, self._scenario.cell.users
        for i, keeper in enumerate(self._keepers):
            own = throughput[i * users : (i + 1) * users]
            keeper.rows["users"] = list(
                zip(range(users), loss_db[i], geometry_db[i], own, strict=True)
            )
        return tables(self._keepers)

    def _ask(self, slot: int) -> None:
        """Ask for the slot ``lead_slots`` ahead, and at the start for those before it too."""
        cells, ahead = self._air.cells, slot + self._scenario.scheduler.lead_slots
        start = Start.ON_TIME if self._clock is None else self._clock.begin_slot()
        if slot == 0:
            start = Start.ON_TIME
        slots = range(ahead if slot else 0, min(ahead + 1, self._scenario.slots))
        for wanted in filter(self._air.frame.is_downlink, slots):
            if start == Start.ON_TIME:
                self._scheduler.ask(wanted, [cell.station.problem(wanted) for cell in cells])
                self._asked.add(wanted)
                if ahead > slot and self._clock is None:
                    self._read_early(wanted)
            elif start == Start.AWAITING_SERVICE:
                self._misses += len(cells)
            else:
                self._unsent += len(cells)

    def _read_early(self, slot: int) -> None:
        """In simulated time, an answer is there before the next slot is asked for."""
        answers = self._early[slot] = self._collect(slot)
        for cell, answer in zip(self._air.cells, answers, strict=True):
            cell.station.expect(slot, answer.allocation)

    def _collect(self, slot: int) -> list[Answer]:
        if slot in self._early:
            return self._early.pop(slot)
        if slot not in self._asked:
            return [Answer(None, False)] * len(self._air.cells)
        self._asked.remove(slot)
        answers = self._scheduler.answers()
        late = sum(not answer.on_time for answer in answers)
        self._misses += late
        if late and self._clock is not None:
            self._clock.waited()
        return answers
