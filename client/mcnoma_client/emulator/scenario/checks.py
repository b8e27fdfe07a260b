"""Keys that are legal alone, but not together."""

import math

from mcnoma import InvalidInputError
from mcnoma.formats import MAX_FORMAT_SUBCARRIERS
from mcnoma.validate import check_shape
from mcnoma_client.emulator.scenario.carrier import Carrier
from mcnoma_client.emulator.scenario.flows import check_flows
from mcnoma_client.emulator.scenario.keys import BY_BEARER, Cell, Channel, Link, Scenario


def check_together(scenario: Scenario) -> None:
    cell, channel, traffic = scenario.cell, scenario.channel, scenario.traffic
    check_shape(cell.users, cell.subcarriers)
    if cell.outer_radius_m <= cell.inner_radius_m:
        raise InvalidInputError(
            f"cell.outer_radius_m: expected more than inner_radius_m ({cell.inner_radius_m:g}), "
            f"got {cell.outer_radius_m:g}. Are they swapped?"
        )
    if (channel.model == "replay") != bool(channel.file):
        raise InvalidInputError(
            "channel.file: goes with model = 'replay', and each needs the other."
        )
    if (traffic.guaranteed_rate > 0) != (traffic.guaranteed_users > 0):
        raise InvalidInputError("traffic.guaranteed_rate: goes with guaranteed_users; set both.")
    _check_layout(scenario)
    if scenario.warm_up_slots >= scenario.slots:
        raise InvalidInputError(
            f"warm_up_slots: expected fewer than slots ({scenario.slots}), which include them, got "
            f"{scenario.warm_up_slots}."
        )
    if cell.tdd_pattern:
        _check_pattern(cell.tdd_pattern, scenario.slots - scenario.warm_up_slots)
    check_flows(scenario)
    if scenario.scheduler.coordination == "prices" and scenario.scheduler.weights in BY_BEARER:
        raise InvalidInputError(
            "scheduler.coordination: 'prices' needs scheduler.weights = 'proportional-fair'. A "
            "price is what a neighbour's fair rates lose, which says nothing of a deadline, and "
            "it comes too late for one."
        )
    can_price = cell.layout == "hexagonal" and scenario.scheduler.weights == "proportional-fair"
    if scenario.scheduler.coordination == "prices" and not can_price:
        raise InvalidInputError(
            "scheduler.coordination: 'prices' needs cell.layout = 'hexagonal' and "
            "scheduler.weights = 'proportional-fair', as in the preset nr-macro."
        )
    if scenario.link.mcs_table:
        _check_table(scenario)
    _check_grants(scenario)


def _check_layout(scenario: Scenario) -> None:
    cell, channel = scenario.cell, scenario.channel
    if cell.layout == "hexagonal":
        if scenario.cells > (most := cell.sites * cell.sectors) or channel.file:
            raise InvalidInputError(
                f"cell.layout: 'hexagonal' takes up to {most} cells, which is cell.sites times "
                "cell.sectors, and no channel to replay."
            )
        return
    needs_hexagons = {
        "cell.sites": cell.sites != Cell.sites,
        "cell.sectors": cell.sectors != Cell.sectors,
        "cell.least_geometry_db": cell.least_geometry_db is not None,
        "channel.propagation": channel.propagation == "uma",
    }
    if keys := [key for key, is_set in needs_hexagons.items() if is_set]:
        raise InvalidInputError(
            f"{', '.join(keys)}: needs cell.layout = 'hexagonal', as in the preset nr-uma."
        )


def _check_pattern(pattern: str, counted_slots: int) -> None:
    if set(pattern) - set("DSU") or "U" not in pattern or set(pattern) == {"U"}:
        raise InvalidInputError(
            "cell.tdd_pattern: expected the capitals D, S and U, with an uplink slot and a "
            f"downlink one, such as 'DDDSU', got {pattern!r:.60}. Leave it empty for FDD."
        )
    if counted_slots < len(pattern):
        raise InvalidInputError(
            f"slots: expected a whole cell.tdd_pattern of {len(pattern)} after any warm-up, got "
            f"{counted_slots}."
        )


def _check_table(scenario: Scenario) -> None:
    cell, elements = scenario.cell, scenario.link.data_elements
    if elements > (room := cell.subcarrier_bandwidth_hz * cell.slot_s * (1 + 1e-9)):
        raise InvalidInputError(
            f"link.data_elements: {elements} do not fit in a PRB of "
            f"{cell.subcarrier_bandwidth_hz:g} Hz and {cell.slot_s:g} s, which holds "
            f"{math.floor(room)}. With an MCS table, cell.subcarrier_bandwidth_hz is the width of "
            "a PRB, which is 12 subcarriers: 360e3 for a spacing of 30 kHz and a slot of 0.5e-3."
        )
    if scenario.scheduler.max_users_per_subcarrier > 2:
        raise InvalidInputError("scheduler.max_users_per_subcarrier: an MCS table takes 1 or 2.")
    if scenario.scheduler.lead_slots >= scenario.link.harq_delay_slots:
        raise InvalidInputError(
            f"scheduler.lead_slots: expected less than link.harq_delay_slots "
            f"({scenario.link.harq_delay_slots}), since a request must know its retransmissions."
        )


def _check_grants(scenario: Scenario) -> None:
    link = scenario.link
    needs_a_table = {
        "link.grant_format": link.grant_format != Link.grant_format,
        "link.max_scheduled_users": link.max_scheduled_users != Link.max_scheduled_users,
        "link.csi_reports": link.csi_reports != Link.csi_reports,
        "channel.receiver": scenario.channel.receiver != Channel.receiver,
    }
    if not link.mcs_table and (keys := [key for key, is_set in needs_a_table.items() if is_set]):
        raise InvalidInputError(f"{', '.join(keys)}: needs link.mcs_table, such as 'nr-256qam'.")
    if link.superposition and not link.grant_format:
        raise InvalidInputError(
            "link.superposition: needs link.grant_format, 'bitmap' or 'contiguous'."
        )
    if link.csi_reports == "cqi" and link.mcs_table == "nr-1024qam":
        raise InvalidInputError(
            "link.csi_reports: has no CQI table for 'nr-1024qam'. Use another link.mcs_table."
        )
    if link.grant_format and scenario.scheduler.power != "flat":
        raise InvalidInputError(
            "link.grant_format: needs scheduler.power = 'flat'. For free power, set "
            "link.grant_format = ''."
        )
    if link.grant_format and (groups := len(Carrier(scenario).widths)) > MAX_FORMAT_SUBCARRIERS:
        raise InvalidInputError(
            f"link.grant_format: takes up to {MAX_FORMAT_SUBCARRIERS} groups, got {groups}. Raise "
            "link.group_size."
        )
