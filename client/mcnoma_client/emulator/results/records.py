"""What a cell says has happened, and the tables that keep it."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mcnoma import Allocation
from mcnoma.arrays import Bools, Floats
from mcnoma_client.emulator.messages import TransportBlock

Table = dict[str, NDArray[Any]]  # by column

# Each kind's columns, after ``cell``.
COLUMNS: dict[str, dict[str, type]] = {
    "users": {"user": int, "coupling_loss_db": float, "geometry_db": float, "throughput": float},
    "transport_blocks": {
        "user": int, "slot": int, "transmission": int, "mcs": int, "prbs": int, "bits": float,
        "partner": int, "power_share": float, "effective_sinr_db": float, "decoded": bool,
    },
    "packets": {
        "user": int, "arrival_s": float, "bits": float, "delivered_bits": float, "delay_s": float,
        "flow": object,
    },
}  # fmt: skip


class SlotRecord(NamedTuple):
    """One cell's downlink slot. The arrays are by user."""

    slot: int
    by_prb: Allocation
    blocks: dict[int, TransportBlock]
    failed: Bools
    effective_sinr: Floats
    decoded_bits: Floats


class PacketRecord(NamedTuple):
    """Made once: when its last bit arrives or is dropped, or else at the end of the run."""

    user: int
    arrival_s: float
    bits: float
    delivered_bits: float
    age_s: float
    has_arrived: bool  # all of it
    bearer: int
    flow: str


class Listener(Protocol):
    def add_slot(self, record: SlotRecord) -> None: ...

    def add_packet(self, record: PacketRecord) -> None: ...


class Keeper:
    """Keeps every record of one cell, as rows of ``COLUMNS``."""

    def __init__(self) -> None:
        self.rows: dict[str, list[tuple[Any, ...]]] = {kind: [] for kind in COLUMNS}

    def add_slot(self, record: SlotRecord) -> None:
        users, power_w = record.by_prb.users, record.by_prb.power_w
        with np.errstate(divide="ignore"):
            sinr_db = (10 * np.log10(record.effective_sinr)).tolist()
        for k, block in sorted(record.blocks.items()):
            own = users == k
            held = own.any(axis=0)
            others = users[(users >= 0) & ~own & held]
            partner = int(np.bincount(others).argmax()) if len(others) else -1
            share = float(power_w[own].sum() / power_w[:, held].sum()) if held.any() else 0.0
            sent = record.slot, block.transmissions, block.mcs, int(held.sum()), block.bits
            row = k, *sent, partner, share, sinr_db[k], not record.failed[k]
            self.rows["transport_blocks"].append(row)

    def add_packet(self, record: PacketRecord) -> None:
        user, arrival_s, bits, delivered_bits, age_s, has_arrived, _, flow = record
        delay_s = age_s if has_arrived else np.nan
        self.rows["packets"].append((user, arrival_s, bits, delivered_bits, delay_s, flow))


def tables(keepers: list[Keeper]) -> dict[str, Table]:
    """Of all the cells, by kind."""
    found = {}
    for kind, columns in COLUMNS.items():
        rows = [(cell, *row) for cell, each in enumerate(keepers) for row in each.rows[kind]]
        array = np.array(rows, list({"cell": int, **columns}.items()))
        found[kind] = {name: array[name].copy() for name in ("cell", *columns)}
    return found
