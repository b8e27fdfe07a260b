"""From a preset, a TOML file and changes to a scenario."""

import dataclasses
import difflib
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from mcnoma import InvalidInputError
from mcnoma_client.emulator.scenario.checks import check_together
from mcnoma_client.emulator.scenario.flows import following_flows
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.scenario.presets import PRESETS
from mcnoma_client.files.text import read_text

_NAMED_SECTIONS = [spec for spec in dataclasses.fields(Scenario) if "each" in spec.metadata]
_NETWORK_KEYS = {
    "cells", "cell.layout", "cell.sites", "cell.sectors", "cell.least_geometry_db",
    "channel.propagation",
}  # fmt: skip


def suggestion(word: str, known: list[str]) -> str:
    """The nearest of the dotted names ``known``, judged mostly by its last part."""
    leaves = {name.rpartition(".")[2]: name for name in reversed(known)}
    section, _, leaf = word.lower().rpartition(".")
    starts = sorted((name for name in leaves if name.startswith(leaf) and leaf), key=len)
    if not (near := starts or difflib.get_close_matches(leaf, leaves, 1)):
        return f"Known: {', '.join(k for k in known if k.rpartition('.')[0] == section)}."
    own = f"{section}.{near[0]}"
    return f"Did you mean {own if own in known else leaves[near[0]]!r}?"


def _all_keys() -> list[str]:
    keys = ["preset"]
    named = {f"{spec.name}.NAME": vars(spec.metadata["each"]) for spec in _NAMED_SECTIONS}
    for name, value in (dataclasses.asdict(Scenario()) | named).items():
        keys += [name, *(f"{name}.{key}" for key in (value if isinstance(value, dict) else ()))]
    return keys


def _checked(name: str, spec: dataclasses.Field[Any], value: Any) -> Any:
    kind: Any = type(spec.default)
    if spec.default is None:  # a number that may be left out; TOML has no null
        if str(value).lower() == "none":
            return None
        kind = float
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Path):
        value = str(value)
    if kind is int and type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not kind and not (kind is float and type(value) is int):
        expected = {
            int: "a whole number",
            float: "a number",
            str: "text in quotes",
            bool: "true or false",
        }[kind]
        raise InvalidInputError(f"{name}: expected {expected}, got {value!r:.60}.")
    if "range" in spec.metadata:
        low, high = spec.metadata["range"]
        if not low <= value <= high:
            raise InvalidInputError(f"{name}: expected {low:g} to {high:g}, got {value!r:.60}.")
    choices = spec.metadata.get("choices", ())
    if choices and kind is int and value not in choices:
        raise InvalidInputError(f"{name}: expected {' or '.join(map(str, choices))}, got {value}.")
    if choices and kind is str and (value := str(value).lower()) not in choices:
        hint = suggestion(value, list(choices))
        raise InvalidInputError(f"{name}: unknown value {value!r:.60}. {hint}")
    return kind(value)


def changed(base: Any, table: dict[str, Any], prefix: str = "") -> Any:
    """A scenario, or a section of one, with the checked values of ``table``."""
    specs, changes = {spec.name: spec for spec in dataclasses.fields(base)}, {}
    for key, value in table.items():
        name = prefix + key
        if key not in specs:
            known = [prefix + each for each in specs] if prefix.count(".") > 1 else _all_keys()
            raise InvalidInputError(f"unknown key {name!r:.60}. {suggestion(name, known)}")
        if "each" in specs[key].metadata:
            changes[key] = _named(getattr(base, key), specs[key].metadata["each"], name, value)
        elif dataclasses.is_dataclass(getattr(base, key)):
            changes[key] = changed(getattr(base, key), _section(name, value), f"{name}.")
        else:
            changes[key] = _checked(name, specs[key], value)
    return dataclasses.replace(base, **changes)


def _section(name: str, value: Any, form: str = "") -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InvalidInputError(f"{name}: expected a section, [{form or name}], got {value!r:.60}.")
    return value


def _named(base: dict[str, Any], new: Any, kind: str, tables: Any) -> dict[str, Any]:
    """The flows or the slices, with those of ``tables`` changed or added."""
    found, form = dict(base), f"{kind}.NAME"
    for name, table in _section(kind, tables, form).items():
        if not (isinstance(name, str) and name.isprintable() and name.strip()) or "." in name:
            raise InvalidInputError(f"{kind}: expected a name with no dot, got {name!r:.60}.")
        where = f"{kind}.{name}"
        found[name] = changed(found.get(name, new), _section(where, table, form), f"{where}.")
    return found


def stated_keys(tables: Iterable[dict[str, Any]]) -> set[str]:
    """The sections that they change, and those sections' dotted keys."""
    keys = set()
    for table in tables:
        for name, value in table.items():
            keys |= {name, *(f"{name}.{key}" for key in (value if isinstance(value, dict) else ()))}
    return keys


def value_at(scenario: Scenario, key: str) -> Any:
    value: Any = scenario
    for name in key.split("."):
        value = value[name] if isinstance(value, dict) else getattr(value, name)
    return value


def setting(key: str, text: str) -> dict[str, Any]:
    """``section.key`` and its value, as typed on a command line, in a scenario file's form."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            value = float(text)  # TOML does not take .5
        except ValueError:
            value = text
    return nested(key, value)


def nested(key: str, value: Any) -> dict[str, Any]:
    """``section.key`` and its value, in a scenario file's form."""
    for name in reversed(key.strip().split(".")):
        value = {name: value}
    return dict(value)


def load(path: Path | None, preset: str | None, *overrides: dict[str, Any]) -> Scenario:
    """The preset, then the file, then the command line's ``overrides``."""
    try:
        table = {} if path is None else tomllib.loads(read_text(path))
        if path is not None and not table:
            raise InvalidInputError("sets nothing. Was it saved?")
        in_file = table.pop("preset", "paper")
        if (name := str(preset or in_file).lower()) not in PRESETS:
            raise InvalidInputError(f"unknown preset {name!r:.60}. {suggestion(name, [*PRESETS])}")
        scenario: Scenario = changed(PRESETS[name], table)
    except OSError as error:
        raise InvalidInputError(f"{path}: cannot be read: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, InvalidInputError) as error:
        raise InvalidInputError(f"{path}: {error}" if path else str(error)) from None
    if path is not None and scenario.channel.file:
        scenario = changed(
            scenario, {"channel": {"file": str(path.parent / scenario.channel.file)}}
        )
    for override in overrides:
        scenario = changed(scenario, override)
    stated = stated_keys([table, *overrides])
    scenario = following_flows(scenario, stated)
    if (
        scenario.channel.file
        and scenario.cell.layout == "hexagonal"
        and "cell.layout" not in stated
    ):
        for key in _NETWORK_KEYS - stated:  # a recording takes the place of the preset's network
            scenario = changed(scenario, nested(key, value_at(Scenario(), key)))
    check_together(scenario)
    return scenario
