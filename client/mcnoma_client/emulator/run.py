"""The slot loop, in simulated or real time."""

import collections
from collections.abc import Callable

from threadpoolctl import threadpool_limits

from mcnoma.kinds import Kind, kinds_of
from mcnoma_client.emulator.channel import Replay
from mcnoma_client.emulator.clock import SlotClock, Start
from mcnoma_client.emulator.network import Network, make_network
from mcnoma_client.emulator.results import Run
from mcnoma_client.emulator.scenario import Scenario, changed
from mcnoma_client.emulator.schedulers import Answer, Scheduler, scheduler_for
from mcnoma_client.emulator.station import Station
from mcnoma_client.radio.interference_prices import Message
from mcnoma_client.rpc.client import Client


def kinds_sent(scenario: Scenario, layers: int, replay: Replay | None) -> tuple[Kind, ...]:
    station = Station(scenario, 0, layers)
    station.begin_slot(0, make_network(scenario, replay).advance()[0])
    return kinds_of(station.problem(0))


def emulate(
    client: Client | None,
    scenario: Scenario,
    layers: int,
    *,
    replay: Replay | None = None,
    realtime: bool = False,
    on_slot: Callable[[], None] = lambda: None,
    stopped: Callable[[], bool] = lambda: False,
) -> Run:
    """Run the scenario with at most ``layers`` users a subcarrier, or until ``stopped``.

    With no client, the classic scheduler runs. It is not a service, so it keeps no clock.
    """
    if client is None:  # it sends at equal power anyway, and resends whatever the threshold
        scenario = changed(scenario, {"scheduler": {"power": "free"}})
    run = Run(scenario, [Station(scenario, i, layers) for i in range(scenario.cells)])
    network, realtime = make_network(scenario, replay), realtime and client is not None
    if scenario.scheduler.coordination == "prices":
        by_mask = client is None or scenario.scheduler.power == "flat"
        for index, station in enumerate(run.stations):
            station.cooperate(index, network.mean_gain[index], by_mask)
    # The fading model's small products would wake BLAS's threads, which then spin.
    with (
        threadpool_limits(1, "blas"),
        scheduler_for(client, scenario, run.calls, realtime) as scheduler,
    ):
        loop = _Loop(run, network, scheduler, SlotClock(scenario.cell.slot_s) if realtime else None)
        for slot in range(scenario.slots):
            if slot == scenario.warm_up_slots:
                run.restart_counts()
            loop.play(slot)
            on_slot()
            if stopped():
                break
    return run


class _Loop:
    def __init__(
        self, run: Run, network: Network, scheduler: Scheduler, clock: SlotClock | None
    ) -> None:
        self._run, self._network, self._scheduler, self._clock = run, network, scheduler, clock
        self._asked: set[int] = set()
        self._backhaul: collections.deque[list[Message]] = collections.deque()

    def play(self, slot: int) -> None:
        run, stations, states = self._run, self._run.stations, self._network.advance()
        if slot == 0:  # until they have measured it, users expect their neighbours to be busy
            for station, heard_w in zip(stations, self._network.interference_w([]), strict=False):
                station.mean_interference_w = heard_w
        for station, state in zip(stations, states, strict=True):
            station.begin_slot(slot, state)
        self._ask(slot)
        answers = self._collect(slot)

        power_w = [
            station.transmit(slot, *answer)
            for station, answer in zip(stations, answers, strict=True)
        ]
        heard = zip(stations, self._network.interference_w(power_w), strict=True)
        self._pass_on([said for each, heard_w in heard if (said := each.end_slot(slot, heard_w))])
        run.slots += 1
        run.grid.append(stations[0].sent.users)

    def _pass_on(self, messages: list[Message]) -> None:
        """Send this slot's messages, and deliver those that have crossed the backhaul."""
        self._backhaul.append(messages)
        if len(self._backhaul) > self._run.scenario.scheduler.backhaul_slots:
            for message in self._backhaul.popleft():
                for station in self._run.stations:
                    assert station.prices is not None
                    station.prices.receive(*message)

    def _ask(self, slot: int) -> None:
        """Ask for the slot ``lead_slots`` ahead, and at the start for those before it too."""
        run, ahead = self._run, slot + self._run.scenario.scheduler.lead_slots
        start = Start.ON_TIME if self._clock is None else self._clock.begin_slot()
        if slot == 0:
            start = Start.ON_TIME
        for wanted in range(ahead if slot else 0, min(ahead + 1, run.scenario.slots)):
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
