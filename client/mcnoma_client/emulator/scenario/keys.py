"""A scenario's keys, with their defaults and ranges. docs/emulator.md lists them."""

from dataclasses import dataclass, field
from typing import TypeVar

from mcnoma.link_fields import CHOICES
from mcnoma.mcs import STANDARD_NAMES
from mcnoma.validate import MAX_SUBCARRIERS, MAX_USERS, MAX_USERS_PER_SUBCARRIER
from mcnoma_client.radio import paper_cell as paper
from mcnoma_client.radio.interference_prices import MEMORY_SLOTS

T = TypeVar("T")


def _between(default: T, low: float, high: float = 1e15) -> T:
    return field(default=default, metadata={"range": (low, high)})


def _one_of(*choices: T) -> T:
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
    sites: int = _one_of(7, 19)
    sectors: int = _one_of(1, 3)
    tilt_deg: float = _between(12.0, -90, 90)
    least_geometry_db: float | None = _between(None, -300, 300)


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
    propagation: str = _one_of("power-law", "uma")
    indoor_share: float = _between(0.8, 0, 1)
    high_loss_share: float = _between(0.2, 0, 1)
    receiver: str = _one_of("ideal", "codeword", "symbol")


@dataclass(frozen=True)
class Link:
    mcs_table: str = _one_of("", *STANDARD_NAMES)
    group_size: int = _between(0, 0, MAX_SUBCARRIERS)
    data_elements: int = _between(132, 1, 156)
    harq_transmissions: int = _between(4, 1, 32)
    harq_delay_slots: int = _between(8, 1, 1000)
    target_error_rate: float = _between(0.1, 1e-4, 0.9)
    harq_processes: int = _between(16, 1, 10_000)
    grant_format: str = _one_of("", *CHOICES["grant_format"])
    superposition: str = _one_of("", *CHOICES["superposition"])
    max_scheduled_users: int = _between(0, 0, MAX_USERS)
    csi_reports: str = _one_of("exact", "cqi")


@dataclass(frozen=True)
class Traffic:
    model: str = _one_of("full-buffer", "poisson-file", "constant-rate")
    offered_rate: float = _between(2e6, 0)
    file_bits: float = _between(4e6, 1)
    buffer_bits: float = _between(1e8, 1)
    guaranteed_rate: float = _between(0.0, 0)
    guaranteed_users: int = _between(0, 0, MAX_USERS)


@dataclass(frozen=True)
class Flow:
    model: str = _one_of("", "full-buffer", "poisson-file", "constant-rate", "video", "voice")
    users: int = _between(0, 0, MAX_USERS)
    users_of: str = ""
    offered_rate: float = _between(Traffic.offered_rate, 0)
    file_bits: float = _between(Traffic.file_bits, 1)
    frame_rate: float = _between(60.0, 1e-3, 1e4)
    delay_budget_s: float | None = _between(None, 1e-9)
    guaranteed_rate: float = _between(0.0, 0)
    weight: float = _between(1.0, 1e-6, 1e6)
    slice_name: str = ""


@dataclass(frozen=True)
class Share:
    """A slice's keys."""

    min_share: float = _between(0.0, 0, 1)
    max_share: float = _between(1.0, 0, 1)


BY_BEARER = "qos", "m-lwdf", "exp-pf"  # the weights that know of deadlines


@dataclass(frozen=True)
class Scheduler:
    weights: str = _one_of("distance", "proportional-fair", "max-rate", *BY_BEARER)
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
    flows: dict[str, Flow] = field(default_factory=dict, metadata={"each": Flow()})
    slices: dict[str, Share] = field(default_factory=dict, metadata={"each": Share()})


def watts(dbm: float) -> float:
    return 10 ** (dbm / 10 - 3)


def is_told(scenario: Scenario, layers: int) -> bool:
    """Whether the scheduler is told of the residual and the EVM. Its model has two users."""
    return scenario.scheduler.knows_link and layers <= 2


def knows_past_powers(scenario: Scenario) -> bool:
    """Whether a station has heard what the other cells sent when its users measured them."""
    scheduler, age_slots = scenario.scheduler, scenario.channel.csi_delay_slots
    return (
        scheduler.coordination == "prices" and scheduler.backhaul_slots <= age_slots < MEMORY_SLOTS
    )
