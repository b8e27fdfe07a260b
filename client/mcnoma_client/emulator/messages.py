"""What travels between the emulator's parts."""

from dataclasses import dataclass
from typing import NamedTuple

from mcnoma import Allocation
from mcnoma.arrays import Bools, Floats, Indices


@dataclass(slots=True, eq=False)
class Packet:
    """A file, a video frame, a voice packet, or a slot's worth of a constant rate."""

    bearer: int
    arrival_slot: float  # it can first be sent in the next whole one
    bits: float
    is_whole: bool  # none of it has been dropped
    pieces_left: int = 1  # that have been neither delivered nor dropped
    delivered_bits: float = 0.0


class Piece(NamedTuple):
    packet: Packet | None  # a full buffer has no packets
    bits: float
    bearer: int


class Waiting(NamedTuple):
    """A cell's queues at the start of a slot, by bearer, less what other slots have booked."""

    user: Indices
    queued_bits: Floats  # infinite for a full buffer
    waited_s: Floats  # by the first packet
    head_bits: Floats  # that are left of it
    delay_budget_s: Floats  # infinite for none


@dataclass(slots=True, eq=False)
class TransportBlock:
    """Its ``bits`` are those of its pieces, without padding."""

    user: int
    mcs: int  # -1 with Shannon rates
    pieces: list[Piece]
    bits: float
    transmissions: int = 0  # so far, with any that is on the air


class Transmission(NamedTuple):
    """What a station puts on the air in a slot."""

    allocation: Allocation  # by group of PRBs
    blocks: dict[int, TransportBlock]  # by user


class CsiReport(NamedTuple):
    """All of a cell's users' reports."""

    snr_per_w: Floats  # users x groups, over noise and other cells' average interference
    distance_m: Floats
    measured_slot: int  # the last that went into that average


class Feedback(NamedTuple):
    """Each user's answer to what it was sent in ``slot``."""

    slot: int
    failed: Bools
