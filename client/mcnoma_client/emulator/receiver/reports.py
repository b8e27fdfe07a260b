"""What the users measure, and when their base station hears of it."""

import collections
import functools
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma.nr_tables import cqi_sinr_db
from mcnoma_client.emulator.channel.one_cell import State
from mcnoma_client.emulator.messages import CsiReport
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.keys import Scenario, knows_past_powers, watts

_OUT_OF_RANGE_DB = 3.0  # CQI 0 is taken to be this far under CQI 1


class _Measured(NamedTuple):
    state: State
    noise_w: Floats | float  # with other cells' average interference
    slot: int  # the last that went into that average


@functools.cache
def _cqi_steps(table: str) -> tuple[Floats, Floats]:
    """The least SNR of CQI 1 to 15, and what a station takes CQI 0 to 15 for: its middle."""
    least_db = cqi_sinr_db(table)
    step_db = np.diff(least_db)
    middle_db = np.r_[least_db[0] - _OUT_OF_RANGE_DB, least_db + np.r_[step_db, step_db[-1]] / 2]
    return 10 ** (least_db / 10), 10 ** (middle_db / 10)


def as_cqi_tells(snr: Floats, table: str) -> Floats:
    least, middle = _cqi_steps(table)
    return middle[np.searchsorted(least, snr, side="right")]


class Reporter:
    """A report is ``csi_delay_slots`` old when it is sent, and can be sent only on the uplink."""

    def __init__(self, scenario: Scenario, carrier: Carrier) -> None:
        self._carrier, self._has_groups = carrier, bool(scenario.link.mcs_table)
        self._cqi_table = scenario.link.mcs_table if scenario.link.csi_reports == "cqi" else ""
        self._noise_w = watts(scenario.cell.noise_power_dbm)
        self._measured: collections.deque[_Measured] = collections.deque(
            maxlen=scenario.channel.csi_delay_slots + 1
        )
        # One slot's measurement is better than an average if the station knows its causes.
        window_slots = scenario.channel.interference_window_slots
        self._window_slots = 1.0 if knows_past_powers(scenario) else window_slots
        self.mean_interference_w: Floats | float = 0.0
        self._slot = -1

    def report(self, slot: int, state: State) -> CsiReport | None:
        """Measure this slot's channel. Returns any report that reaches the station at its start."""
        noise_w, carrier = self._noise_w + self.mean_interference_w, self._carrier
        self._measured.append(_Measured(state, noise_w, self._slot))
        if slot > 0 and not carrier.frame.is_uplink(slot - 1):
            return None
        (gain, distance_m), noise_w, measured_slot = self._measured[0]
        if not self._has_groups:
            return CsiReport(gain / noise_w, distance_m, measured_slot)
        equal_w = carrier.budget_w / len(carrier.group)
        snr = carrier.by_group(gain * (equal_w / noise_w))
        if self._cqi_table:
            snr = as_cqi_tells(snr, self._cqi_table)
        return CsiReport(snr / (equal_w * carrier.widths), distance_m, measured_slot)

    def hear(self, slot: int, interference_w: Floats | float) -> Floats:
        """Take the other cells into the average. Returns the true gains over noise and those."""
        step = (interference_w - self.mean_interference_w) / self._window_slots
        self.mean_interference_w, self._slot = self.mean_interference_w + step, slot
        return self._measured[-1].state.gain / (self._noise_w + interference_w)
