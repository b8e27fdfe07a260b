"""A scenario's stations and the channel between them, a slot at a time."""

import collections
from collections.abc import Sequence

from mcnoma_client.emulator.channel.network import make_network
from mcnoma_client.emulator.channel.one_cell import Replay
from mcnoma_client.emulator.scenario.frame import Frame
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.schedulers.service import Answer
from mcnoma_client.emulator.station.station import Station
from mcnoma_client.radio.interference_prices import Message


class Air:
    """Between ``begin`` and ``end``, a downlink slot's stations have problems to be solved."""

    def __init__(self, scenario: Scenario, layers: int, replay: Replay | None) -> None:
        self.stations = [Station(scenario, i, layers) for i in range(scenario.cells)]
        self.frame = Frame(scenario.cell.tdd_pattern)
        self._network = make_network(scenario, replay)
        self._backhaul: collections.deque[list[Message]] = collections.deque()
        self._backhaul_slots = scenario.scheduler.backhaul_slots
        if scenario.scheduler.coordination == "prices":
            for index, station in enumerate(self.stations):
                station.cooperate(index, self._network.mean_gain[index])

    def begin(self, slot: int) -> None:
        stations, states = self.stations, self._network.advance()
        if slot == 0:  # until they have measured it, users expect their neighbours to be busy
            for station, heard_w in zip(stations, self._network.interference_w([]), strict=False):
                station.mean_interference_w = heard_w
        for station, state in zip(stations, states, strict=True):
            station.begin_slot(slot, state)

    def end(self, slot: int, answers: Sequence[Answer]) -> None:
        """An uplink slot takes no ``answers``."""
        if not self.frame.is_downlink(slot):
            self._pass_on([])
            return
        power_w = [
            station.transmit(slot, *answer)
            for station, answer in zip(self.stations, answers, strict=True)
        ]
        heard = zip(self.stations, self._network.interference_w(power_w), strict=True)
        self._pass_on([said for each, heard_w in heard if (said := each.end_slot(slot, heard_w))])

    def _pass_on(self, messages: list[Message]) -> None:
        """Send this slot's messages, and deliver those that have crossed the backhaul."""
        self._backhaul.append(messages)
        if len(self._backhaul) > self._backhaul_slots:
            for message in self._backhaul.popleft():
                for station in self.stations:
                    assert station.prices is not None
                    station.prices.receive(*message)
