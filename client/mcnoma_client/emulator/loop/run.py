"""The slot loop, in simulated or real time."""

import contextlib
from collections.abc import Callable

from threadpoolctl import threadpool_limits

from mcnoma.kinds import Kind, kinds_of
from mcnoma_client.emulator.channel.one_cell import Replay
from mcnoma_client.emulator.loop.air import Air
from mcnoma_client.emulator.loop.clock import SlotClock, Start
from mcnoma_client.emulator.results.report import Run
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.scenario.loading import changed
from mcnoma_client.emulator.schedulers.own import OwnScheduler
from mcnoma_client.emulator.schedulers.service import (
    Answer,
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
    return kinds_of(air.stations[0].problem(0))


def emulate(
    service: Service | None,
    scenario: Scenario,
    layers: int,
    *,
    own: Plugin | None = None,
    replay: Replay | None = None,
    realtime: bool = False,
    is_foreign: bool = False,
    on_slot: Callable[[], None] = lambda: None,
    stopped: Callable[[], bool] = lambda: False,
) -> Run:
    """Run the scenario with at most ``layers`` users a subcarrier, or until ``stopped``.

    With no service, the classic scheduler runs. With ``own``, that one does, and the service is its
    yardstick. Neither keeps a clock. The answers of a service that ``is_foreign`` are checked.
    """
    if service is None:  # it sets no powers
        scenario = changed(scenario, {"scheduler": {"power": "flat"}})
    air = Air(scenario, layers, replay)
    run, realtime = Run(scenario, air.stations), realtime and service is not None and own is None
    # The fading model's small products would wake BLAS's threads, which then spin.
    with threadpool_limits(1, "blas"), contextlib.ExitStack() as stack:
        scheduler: Scheduler
        if service is None:
            scheduler = Classic(run.calls)
        elif own is not None:
            scheduler = OwnScheduler(own, service, scenario, run.calls)
        else:
            scheduler = stack.enter_context(calling(service, scenario, run.calls, realtime))
            scheduler = Checked(scheduler) if is_foreign else scheduler
        loop = _Loop(run, air, scheduler, SlotClock(scenario.cell.slot_s) if realtime else None)
        for slot in range(scenario.slots):
            if slot == scenario.warm_up_slots:
                run.restart_counts()
            loop.play(slot)
            on_slot()
            if stopped():
                break
    return run


class _Loop:
    def __init__(self, run: Run, air: Air, scheduler: Scheduler, clock: SlotClock | None) -> None:
        self._run, self._air, self._scheduler, self._clock = run, air, scheduler, clock
        self._asked: set[int] = set()

    def play(self, slot: int) -> None:
        self._air.begin(slot)
        self._ask(slot)
        self._air.end(slot, self._collect(slot))
        self._run.slots += 1
        if self._air.frame.is_downlink(slot):
            self._run.grid.append(self._run.stations[0].sent.users)

    def _ask(self, slot: int) -> None:
        """Ask for the slot ``lead_slots`` ahead, and at the start for those before it too."""
        run, ahead = self._run, slot + self._run.scenario.scheduler.lead_slots
        start = Start.ON_TIME if self._clock is None else self._clock.begin_slot()
        if slot == 0:
            start = Start.ON_TIME
        slots = range(ahead if slot else 0, min(ahead + 1, run.scenario.slots))
        for wanted in filter(self._air.frame.is_downlink, slots):
            if start == Start.ON_TIME:
                self._scheduler.ask(wanted, [station.problem(wanted) for station in run.stations])
                self._asked.add(wanted)
            elif start == Start.AWAITING_SERVICE:
                run.misses += len(run.stations)
            else:
                run.unsent += len(run.stations)

    def _collect(self, slot: int) -> list[Answer]:
        if slot not in self._asked:
            return [Answer(None, False)] * len(self._run.stations)
        self._asked.remove(slot)
        answers = self._scheduler.answers()
        late = sum(not answer.on_time for answer in answers)
        self._run.misses += late
        if late and self._clock is not None:
            self._clock.waited()
        return answers
