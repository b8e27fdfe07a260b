"""What to emulate: presets, and TOML files that change them. docs/emulator.md lists every key."""

import dataclasses
import difflib
import math
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mcnoma import InvalidInputError
from mcnoma.mcs import STANDARD_NAMES
from mcnoma.validate import MAX_SUBCARRIERS, MAX_USERS, MAX_USERS_PER_SUBCARRIER, check_shape
from mcnoma_client.files.text import read_text
from mcnoma_client.radio import paper_cell as paper

T = TypeVar("T")

SITES = 7


def _between(default: T, low: float, high: float = 1e15) -> T:
    return field(default=default, metadata={"range": (low, high)})


def _one_of(*choices: str) -> str:
    return field(default=choices[0], metadata={"choices": choices})


@dataclass(frozen=True)
class Cell:
    users: int = _between(6, 1, MAX_USERS)
    subcarriers: int = _between(64, 1, MAX_SUBCARRIERS)
    subcarrier_bandwidth_hz: float = _between(5e6 / 64, 1)
    slot_s: float = _between(1e-3, 1e-6, 10)
    carrier_hz: float = _between(2.5e9, 1e6)
    power_budget_dbm: float = _between(paper.POWER_BUDGET_DBM, -300, 300)
    noise_power_dbm: float = _between(paper.NOISE_POWER_DBM, -300, 300)
    inner_radius_m: float = _between(paper.INNER_RADIUS_M, 1)
    outer_radius_m: float = _between(paper.OUTER_RADIUS_M, 1)
    layout: str = _one_of("apart", "hexagonal")
    site_distance_m: float = _between(500.0, 1)
    tdd_pattern: str = ""


@dataclass(frozen=True)
class Channel:
    model: str = _one_of("rayleigh", "tdl-a", "tdl-b", "tdl-c", "replay")
    delay_spread_s: float = _between(300e-9, 0, 1e-3)
    speed_m_per_s: float = _between(0.0, 0, 1000)
    path_loss_at_1_m_db: float = _between(paper.PATH_LOSS_AT_1_M_DB, 0, 200)
    path_loss_exponent: float = _between(paper.PATH_LOSS_EXPONENT, 0, 10)
    shadowing_db: float = _between(0.0, 0, 30)
    shadowing_distance_m: float = _between(50.0, 1e-3)
    csi_delay_slots: int = _between(0, 0, 1000)
    residual_interference: float = _between(0.0, 0, 1)
    file: str = ""
    evm: float = _between(0.0, 0, 0.5)
    interference_window_slots: float = _between(20.0, 1)


@dataclass(frozen=True)
class Link:
    mcs_table: str = _one_of("", *STANDARD_NAMES)
    group_size: int = _between(0, 0, MAX_SUBCARRIERS)
    data_elements: int = _between(132, 1, 156)
    harq_transmissions: int = _between(4, 1, 32)
    harq_delay_slots: int = _between(8, 1, 1000)
    target_error_rate: float = _between(0.1, 1e-4, 0.9)


@dataclass(frozen=True)
class Traffic:
    model: str = _one_of("full-buffer", "poisson-file", "constant-rate")
    offered_rate: float = _between(2e6, 0)
    file_bits: float = _between(4e6, 1)
    buffer_bits: float = _between(1e8, 1)
    guaranteed_rate: float = _between(0.0, 0)
    guaranteed_users: int = _between(0, 0, MAX_USERS)


@dataclass(frozen=True)
class Scheduler:
    weights: str = _one_of("distance", "proportional-fair", "max-rate")
    window_slots: float = _between(100.0, 1)
    max_users_per_subcarrier: int = _between(2, 1, MAX_USERS_PER_SUBCARRIER)
    time_limit_us: int = _between(0, 0)
    knows_link: bool = True
    lead_slots: int = _between(0, 0, 100)
    coordination: str = _one_of("none", "prices")
    backhaul_slots: int = _between(4, 0, 1000)
    power: str = _one_of("free", "flat")


@dataclass(frozen=True)
class Scenario:
    seed: int = _between(0, 0, 2**63)
    slots: int = _between(1000, 1)
    cells: int = _between(1, 1, 256)
    cell: Cell = Cell()
    channel: Channel = Channel()
    traffic: Traffic = Traffic()
    scheduler: Scheduler = Scheduler()
    link: Link = Link()
    warm_up_slots: int = _between(0, 0)


def watts(dbm: float) -> float:
    return 10 ** (dbm / 10 - 3)


def is_told(scenario: Scenario, layers: int) -> bool:
    """Whether the scheduler is told of the residual and the EVM. Its model has two users."""
    return scenario.scheduler.knows_link and layers <= 2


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
        cells=SITES,
        cell=dataclasses.replace(single.cell, users=14, layout="hexagonal"),
        channel=dataclasses.replace(
            single.channel, csi_delay_slots=4, residual_interference=0.001, evm=0.03
        ),
        link=Link(mcs_table="nr-256qam"),
    )


PRESETS = {
    "paper": Scenario(),
    "lte-20mhz": _urban(100, 180e3, 1e-3, 2e9, 46.0),
    "nr-100mhz": _urban(273, 360e3, 0.5e-3, 3.5e9, 49.0),
    "nr-macro": _macro(),
}


def _suggestion(word: str, known: list[str]) -> str:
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
    for name, value in dataclasses.asdict(Scenario()).items():
        keys += [name, *(f"{name}.{key}" for key in (value if isinstance(value, dict) else ()))]
    return keys


def _checked(name: str, spec: dataclasses.Field[Any], value: Any) -> Any:
    kind: Any = type(spec.default)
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
    if "choices" in spec.metadata and (value := str(value).lower()) not in spec.metadata["choices"]:
        hint = _suggestion(value, list(spec.metadata["choices"]))
        raise InvalidInputError(f"{name}: unknown value {value!r:.60}. {hint}")
    return kind(value)


def changed(base: Any, table: dict[str, Any], prefix: str = "") -> Any:
    """A scenario, or a section of one, with the checked values of ``table``."""
    specs, changes = {spec.name: spec for spec in dataclasses.fields(base)}, {}
    for key, value in table.items():
        name = prefix + key
        if key not in specs:
            raise InvalidInputError(f"unknown key {name!r:.60}. {_suggestion(name, _all_keys())}")
        if not dataclasses.is_dataclass(getattr(base, key)):
            changes[key] = _checked(name, specs[key], value)
        elif isinstance(value, dict):
            changes[key] = changed(getattr(base, key), value, f"{name}.")
        else:
            raise InvalidInputError(f"{name}: expected a section, [{name}], got {value!r:.60}.")
    return dataclasses.replace(base, **changes)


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
            raise InvalidInputError(f"unknown preset {name!r:.60}. {_suggestion(name, [*PRESETS])}")
        scenario: Scenario = changed(PRESETS[name], table)
    except OSError as error:
        raise InvalidInputError(f"{path}: cannot be read: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, InvalidInputError) as error:
        raise InvalidInputError(f"{path}: {error}" if path else str(error)) from None
    if path is not None and scenario.channel.file:
        scenario = changed(
            scenario, {"channel": {"file": str(path.parent / scenario.channel.file)}}
        )
    for table in overrides:
        scenario = changed(scenario, table)
    _check_together(scenario)
    return scenario


def _check_together(scenario: Scenario) -> None:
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
    if cell.layout == "hexagonal" and (scenario.cells > SITES or channel.file):
        raise InvalidInputError(
            f"cell.layout: 'hexagonal' takes up to {SITES} cells, and no channel to replay."
        )
    if scenario.warm_up_slots >= scenario.slots:
        raise InvalidInputError(
            f"warm_up_slots: expected fewer than slots ({scenario.slots}), which include them, got "
            f"{scenario.warm_up_slots}."
        )
    if cell.tdd_pattern:
        _check_pattern(cell.tdd_pattern, scenario.slots - scenario.warm_up_slots)
    can_price = cell.layout == "hexagonal" and scenario.scheduler.weights == "proportional-fair"
    if scenario.scheduler.coordination == "prices" and not can_price:
        raise InvalidInputError(
            "scheduler.coordination: 'prices' needs cell.layout = 'hexagonal' and "
            "scheduler.weights = 'proportional-fair', as in the preset nr-macro."
        )
    if scenario.link.mcs_table:
        _check_table(scenario)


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
