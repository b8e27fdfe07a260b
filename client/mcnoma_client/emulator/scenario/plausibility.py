"""Warnings for a scenario that is legal, but looks like a slip."""

import math

from mcnoma.plausibility import THERMAL_NOISE_DBM_PER_HZ
from mcnoma_client.emulator.scenario.keys import BY_BEARER, Cell, Flow, Scenario, Traffic
from mcnoma_client.radio.qos.bearers import budget_warnings

_LONGEST_SLOT_S = 0.1  # NR's shortest, read as milliseconds, is longer
_FEWEST = 1000  # bit/s, bits or Hz: a smaller figure is more likely in thousands or millions
_ROUNDING_DB = 1.0
_OWN_RATE = {"full-buffer": "full buffers", "voice": "voice"}


def warnings(scenario: Scenario) -> list[str]:
    cell, found = scenario.cell, _noise_warnings(scenario.cell)
    if cell.slot_s > _LONGEST_SLOT_S:
        found.append(
            f"cell.slot_s: {cell.slot_s:g} seconds is a very long slot. If it is in ms, write "
            f"{cell.slot_s:g}e-3."
        )
    if 1 < cell.subcarrier_bandwidth_hz < _FEWEST:  # 1 Hz makes rates read as bit/s/Hz
        found.append(
            f"cell.subcarrier_bandwidth_hz: {cell.subcarrier_bandwidth_hz:g} Hz is very narrow. If "
            f"it is in kHz, write {cell.subcarrier_bandwidth_hz:g}e3."
        )
    sections = {f"flows.{name}": flow for name, flow in scenario.flows.items()}
    for name, section in ({"traffic": scenario.traffic} | sections).items():
        found += _traffic_warnings(name, section, cell.subcarrier_bandwidth_hz >= _FEWEST)
    for name, flow in sections.items():
        found += _flow_warnings(name, flow, scenario)
    used = {flow.slice_name for flow in scenario.flows.values()}
    found += [
        f"slices.{name}: has no flow. Name it in a flow's slice_name."
        for name in scenario.slices
        if name not in used
    ]
    return found


def _traffic_warnings(name: str, section: Traffic | Flow, has_real_rates: bool) -> list[str]:
    found, keys = [], vars(section)
    if has_real_rates:
        for key in "offered_rate", "guaranteed_rate":
            if 0 < (rate := keys[key]) < _FEWEST:
                found.append(
                    f"{name}.{key}: {rate:g} bit/s is next to nothing. If it is in Mbit/s, write "
                    f"{rate:g}e6."
                )
        for key in "file_bits", "buffer_bits":
            if (bits := keys.get(key, math.inf)) < _FEWEST / 10:
                found.append(
                    f"{name}.{key}: {bits:g} bits is less than a packet. If it is in Mbit, write "
                    f"{bits:g}e6."
                )
    if section.model in _OWN_RATE and section.offered_rate != Traffic.offered_rate:
        found.append(
            f"{name}.offered_rate: has no effect on {_OWN_RATE[section.model]}. Set {name}.model "
            "to 'poisson-file' or 'constant-rate'."
        )
    return found


def _flow_warnings(name: str, flow: Flow, scenario: Scenario) -> list[str]:
    found = budget_warnings(name, flow.delay_budget_s)
    if flow.weight != Flow.weight and scenario.scheduler.weights not in BY_BEARER:
        found.append(f"{name}.weight: has no effect unless scheduler.weights is 'qos'.")
    return found


def _noise_warnings(cell: Cell) -> list[str]:
    given, paper = (cell.noise_power_dbm, cell.subcarrier_bandwidth_hz), Cell()
    if given == (paper.noise_power_dbm, paper.subcarrier_bandwidth_hz):
        return []  # it is 3 dB below thermal, and is kept so that the paper's figures come out
    thermal_dbm = THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(cell.subcarrier_bandwidth_hz)
    if cell.subcarrier_bandwidth_hz == 1 or cell.noise_power_dbm >= thermal_dbm - _ROUNDING_DB:
        return []
    return [
        f"cell.noise_power_dbm: {cell.noise_power_dbm:g} dBm is below the thermal noise in "
        f"{cell.subcarrier_bandwidth_hz:g} Hz, {thermal_dbm:.1f} dBm. It is the noise on one "
        "subcarrier, and not a density in dBm/Hz."
    ]
