"""A scenario, with the channel file that it replays."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mcnoma import InvalidInputError
from mcnoma_client.emulator.channel.one_cell import SLOTS_FOR_A_MEAN, Replay
from mcnoma_client.emulator.scenario import loading
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.files.channels.reading import Playback, Reading

if TYPE_CHECKING:
    from mcnoma_client.files.channels.read import Recording

Described = str | os.PathLike[str] | Mapping[str, Any]


class Setup(NamedTuple):
    scenario: Scenario
    recording: Replay | None


def with_recording(
    scenario: Scenario,
    changes: Sequence[dict[str, Any]],
    reading: Reading,
    read: Callable[[Path, Reading], "Recording"],
) -> Setup:
    """The file sets the users and subcarriers, which the scenario's ``changes`` may not gainsay."""
    recording = None
    if scenario.channel.file:
        asked = loading.stated_keys(changes)
        if "cell.subcarriers" in asked:
            reading = dataclasses.replace(reading, subcarriers=scenario.cell.subcarriers)
        playback = Playback(scenario.cell.slot_s, max(scenario.slots, SLOTS_FOR_A_MEAN))
        slot_s = None if reading.slot_s is None else playback.slot_s
        reading = dataclasses.replace(reading, slot_s=slot_s, playback=playback)
        channels, held_slots = read(Path(scenario.channel.file), reading)
        if (gain := channels.gain).ndim > 3:
            raise InvalidInputError("--axes: the emulator has one antenna. Pick one with tx=0.")
        shape = {"users": gain.shape[1], "subcarriers": gain.shape[2]}
        if scenario.flows and scenario.cell.users != shape["users"]:
            raise InvalidInputError(
                f"flows: the file has {shape['users']} users, and the flows have "
                f"{scenario.cell.users}. Set each flow's users."
            )
        if "cell.users" in asked and scenario.cell.users != shape["users"]:
            raise InvalidInputError(
                f"--users: the file has {shape['users']}, and {scenario.cell.users} were asked "
                "for. Leave it out."
            )
        scenario = loading.changed(scenario, {"cell": shape})
        recording = Replay(gain, None if held_slots is None else held_slots.cumsum())
    elif reading != Reading(slot_s=reading.slot_s):
        raise InvalidInputError("--db and the other channel file flags need --replay.")
    if scenario.traffic.guaranteed_users > scenario.cell.users:
        raise InvalidInputError(
            f"traffic.guaranteed_users: expected at most the {scenario.cell.users} users, got "
            f"{scenario.traffic.guaranteed_users}."
        )
    return Setup(scenario, recording)


def described(scenario: Described, changes: Mapping[str, Any], *last: dict[str, Any]) -> Setup:
    """From a preset's name, a TOML file or such a file's tables; then ``changes``, and ``last``."""
    path, preset, tables = None, None, [changes]
    if isinstance(scenario, Mapping):
        preset = scenario.get("preset")
        tables.insert(0, {key: value for key, value in scenario.items() if key != "preset"})
    elif not isinstance(scenario, str | os.PathLike):
        raise InvalidInputError(
            f"scenario: expected a preset's name, a file or a dict, got {type(scenario).__name__}."
        )
    elif isinstance(scenario, str) and not (Path(scenario).suffix or Path(scenario).is_file()):
        preset = scenario
    else:
        path = Path(scenario)
    nested = [loading.nested(key, value) for table in tables for key, value in table.items()]
    return with_recording(loading.load(path, preset, *nested, *last), nested, Reading(), _read)


def _read(path: Path, reading: Reading) -> "Recording":
    from mcnoma_client.files.channels.read import read

    recording = read(path, reading)
    for warning in recording.channels.warnings:
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return recording
