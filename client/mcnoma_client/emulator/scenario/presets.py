"""The scenarios that have names."""

import dataclasses
import math

from mcnoma_client.emulator.scenario.keys import Cell, Channel, Flow, Link, Scenario, Scheduler


def _urban(blocks: int, block_hz: float, slot_s: float, carrier_hz: float, dbm: float) -> Scenario:
    """Pedestrians in a macro cell, with a 7 dB noise figure."""
    return Scenario(
        cell=Cell(
            users=16,
            subcarriers=blocks,
            subcarrier_bandwidth_hz=block_hz,
            slot_s=slot_s,
            carrier_hz=carrier_hz,
            power_budget_dbm=dbm,
            noise_power_dbm=-174 + 10 * math.log10(block_hz) + 7,
            outer_radius_m=400.0,
        ),
        channel=Channel(
            model="tdl-c",
            speed_m_per_s=3 / 3.6,
            path_loss_at_1_m_db=20 * math.log10(carrier_hz) - 147.55,  # free space
            path_loss_exponent=3.2,
            shadowing_db=6.0,
        ),
        scheduler=Scheduler(weights="proportional-fair"),
    )


def _macro() -> Scenario:
    """``nr-100mhz`` among six neighbours, with real receivers and a real link."""
    single = _urban(273, 360e3, 0.5e-3, 3.5e9, 49.0)
    return dataclasses.replace(
        single,
        slots=600,
        cells=7,
        cell=dataclasses.replace(single.cell, users=14, layout="hexagonal"),
        channel=dataclasses.replace(
            single.channel, csi_delay_slots=4, residual_interference=0.001, evm=0.03
        ),
        link=Link(mcs_table="nr-256qam"),
    )


def _uma() -> Scenario:
    """``nr-macro`` in TR 38.901's urban macro network, as a real base station could run it."""
    macro = _macro()
    return dataclasses.replace(
        macro,
        cells=21,
        cell=dataclasses.replace(
            macro.cell, sectors=3, inner_radius_m=35.0, least_geometry_db=-6.0
        ),
        channel=dataclasses.replace(macro.channel, propagation="uma", receiver="codeword"),
        link=dataclasses.replace(macro.link, grant_format="bitmap"),
        scheduler=dataclasses.replace(macro.scheduler, power="flat"),
    )


def _xr() -> Scenario:
    """TR 38.838's video, beside voice and files, in one cell with ``nr-macro``'s link."""
    macro = _macro()
    return dataclasses.replace(
        macro,
        slots=2000,
        cells=1,
        cell=dataclasses.replace(macro.cell, layout="apart", outer_radius_m=250.0),
        scheduler=dataclasses.replace(macro.scheduler, weights="qos", power="flat"),
        flows={
            "xr": Flow("video", 6, offered_rate=30e6, delay_budget_s=0.01),
            "voice": Flow("voice", 6, delay_budget_s=0.05),
            "files": Flow("poisson-file", 2, offered_rate=8e6),
        },
    )


PRESETS = {
    "paper": Scenario(),
    "lte-20mhz": _urban(100, 180e3, 1e-3, 2e9, 46.0),
    "nr-100mhz": _urban(273, 360e3, 0.5e-3, 3.5e9, 49.0),
    "nr-macro": _macro(),
    "nr-uma": _uma(),
    "nr-xr": _xr(),
}
