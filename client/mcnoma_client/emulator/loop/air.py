"""A scenario's cells and the channel between them, a slot at a time."""

import collections
from collections.abc import Sequence

from mcnoma_client.emulator.channel.network import make_network
from mcnoma_client.emulator.channel.one_cell import Replay
from mcnoma_client.emulator.loop.cell import Cell
from mcnoma_client.emulator.messages import Waiting
from mcnoma_client.emulator.scenario.frame import Frame
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.schedulers.service import Answer
from mcnoma_client.radio.interference_prices import Message


class Air:
    """A slot goes one way, and each step is done in every cell before the next.

    ``begin`` has the arrivals, and the reports and feedback that are due. In a downlink slot each
    station then has a problem for its scheduler. ``end`` fills the blocks, works out the
    interference, decodes, sends the feedback on its way, and keeps the records.
    """

    def __init__(self, scenario: Scenario, layers: int, replay: Replay | None) -> None:
        self.frame, self.network = Frame(scenario.cell.tdd_pattern), make_network(scenario, replay)
        gains = self.network.mean_gain
        self.cells = [Cell(scenario, i, layers, gains[i]) for i in range(scenario.cells)]
        self._backhaul: collections.deque[list[Message]] = collections.deque()
        self._backhaul_slots = scenario.scheduler.backhaul_slots

    def begin(self, slot: int) -> None:
        states = self.network.advance()
        if slot == 0:  # until they have measured it, users expect their neighbours to be busy
            for cell, heard_w in zip(self.cells, self.network.interference_w([]), strict=False):
                cell.reporter.mean_interference_w = heard_w
        for cell, state in zip(self.cells, states, strict=True):
            cell.begin(slot, state)

    def waiting(self, cell: int) -> Waiting:
        """The queues of that cell's last problem."""
        return self.cells[cell].station.waiting

    def end(self, slot: int, answers: Sequence[Answer]) -> None:
        """An uplink slot takes no ``answers``."""
        if not self.frame.is_downlink(slot):
            for cell in self.cells:
                cell.pass_uplink()
            self._pass_on([])
            return
        power_w = [
            cell.transmit(slot, each) for cell, each in zip(self.cells, answers, strict=True)
        ]
        heard = zip(self.cells, self.network.interference_w(power_w), strict=True)
        self._pass_on([said for cell, heard_w in heard if (said := cell.receive(slot, heard_w))])

    def _pass_on(self, messages: list[Message]) -> None:
        """Send this slot's messages, and deliver those that have crossed the backhaul."""
        self._backhaul.append(messages)
        if len(self._backhaul) > self._backhaul_slots:
            for message in self._backhaul.popleft():
                for cell in self.cells:
                    assert cell.station.cooperation is not None
                    cell.station.cooperation.prices.receive(*message)
