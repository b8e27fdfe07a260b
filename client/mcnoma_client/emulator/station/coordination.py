"""How a station uses its interference prices: in the service's problem, or in a power mask."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcnoma import Allocation, Problem
from mcnoma.arrays import Floats
from mcnoma_client.emulator.messages import CsiReport
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.keys import Scenario, knows_past_powers, watts
from mcnoma_client.radio.interference_prices import InterferencePrices, Message

# By the messages' delay in slots: the mask's step, and its pull towards its own mean.
_DELAYS, _STEPS, _LEAKS = (0, 4, 20), (0.25, 0.15, 0.03), (0.05, 0.04, 0.005)
_LEAST, _MOST = 0.01, 4.0  # over equal power


class _Asked(NamedTuple):
    problem: Problem  # without its prices
    in_watts: Callable[[Allocation], Allocation] | None


class PowerMask:
    """Powers for a scheduler that sets none. Each follows what it earns, less what it costs."""

    def __init__(self, prices: InterferencePrices, equal_w: Floats, backhaul_slots: int) -> None:
        self._prices, self._equal_w, self._mask = prices, equal_w, np.ones(len(equal_w))
        self._step = float(np.interp(backhaul_slots, _DELAYS, _STEPS))
        self._leak = float(np.interp(backhaul_slots, _DELAYS, _LEAKS))

    @property
    def cap_w(self) -> Floats:
        return self._mask * self._equal_w

    def update(self, sent_w: Floats) -> None:
        prices, share = self._prices, self._equal_w / self._equal_w.sum()
        if not (prices.worth.any() and prices.price_per_w.any()):
            return
        profit = (prices.worth - prices.price_per_w * sent_w) / (prices.worth.sum() * share)
        step = self._step * np.clip(profit, -2, 2)
        step -= self._leak * np.log(self._mask / self._mask.mean())
        self._mask = np.clip(self._mask * np.exp(step), _LEAST, _MOST)
        self._mask /= max(float(self._mask @ share), 1.0)


class Cooperation:
    """A station's prices with the other cells. At flat power, a mask follows them."""

    def __init__(self, scenario: Scenario, carrier: Carrier, index: int, mean_gain: Floats) -> None:
        late, self._knows_past_powers = (
            scenario.scheduler.backhaul_slots,
            knows_past_powers(scenario),
        )
        self.prices = InterferencePrices(
            index,
            mean_gain,
            noise_power_w=watts(scenario.cell.noise_power_dbm) * carrier.widths,
            equal_power_w=carrier.equal_w,
            backhaul_slots=late,
        )
        is_flat = scenario.scheduler.power == "flat"
        self._mask = PowerMask(self.prices, carrier.equal_w, late) if is_flat else None
        self._asked: dict[int, _Asked] = {}
        self._newest: Problem | None = None  # of the slots that have been answered

    def adjust(self, fields: dict[str, Any], report: CsiReport) -> None:
        """A problem's fields, for the mask and for what the others have sent since the report."""
        if self._mask is not None:
            fields["subcarrier_power_cap_w"] = self._mask.cap_w
        if self._knows_past_powers:
            fields["gain"] = fields["gain"] / self.prices.noise_change(report.measured_slot)

    def priced(self, slot: int, problem: Problem) -> Problem:
        posed, in_watts = (problem, None) if self._mask else self.prices.apply(problem)
        self._asked[slot] = _Asked(problem, in_watts)
        return posed

    def in_watts(self, slot: int, answer: Allocation | None) -> Allocation | None:
        if slot not in self._asked:
            return answer
        self._newest, convert = self._asked.pop(slot)
        return convert(answer) if answer and convert else answer

    def message(self, slot: int, sent: Allocation) -> Message | None:
        """For the other cells."""
        if self._newest is None:
            return None
        message = self.prices.update(slot, self._newest, sent)
        if self._mask is not None:
            self._mask.update(message.power_w)
        return message
