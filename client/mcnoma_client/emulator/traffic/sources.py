"""When packets arrive."""

from typing import NamedTuple, Protocol

import numpy as np

from mcnoma_client.emulator.scenario.flows import Placed
from mcnoma_client.emulator.scenario.keys import Flow

# 3GPP TR 38.838, section 5.1.1: a frame's size over the mean, and its jitter. Both are cut off.
_SIZE_DEVIATION, _MOST_SIZE_CHANGE = 0.105, 0.5
_JITTER_S, _MOST_JITTER_S = 2e-3, 4e-3
_VOICE_BITS, _VOICE_PERIOD_S = 320.0, 0.02


class Arrival(NamedTuple):
    slot: float
    bearer: int
    bits: float


class Source(Protocol):
    def arrivals(self, slot: int) -> list[Arrival]:
        """Since the start of the slot before, and up to the start of this one."""


def sources(rng: np.random.Generator, placed: Placed, slot_s: float) -> list[Source]:
    """A full buffer has no packets."""
    flow, bearers = placed
    if flow.model == "voice":
        return [_Voice(rng, flow, b, slot_s) for b in bearers]
    if flow.model == "full-buffer" or flow.offered_rate == 0:
        return []
    if flow.model == "video":
        own = zip(rng.spawn(len(bearers)), bearers, strict=True)
        return [_Video(each, flow, b, slot_s) for each, b in own]
    if flow.model == "poisson-file":
        return [_Files(rng, bearers, flow.offered_rate * slot_s / flow.file_bits, flow.file_bits)]
    return [_ConstantRate(bearers, flow.offered_rate * slot_s)]


class _ConstantRate(NamedTuple):
    bearers: range
    bits: float

    def arrivals(self, slot: int) -> list[Arrival]:
        return [Arrival(slot, b, self.bits) for b in self.bearers]


class _Files(NamedTuple):
    rng: np.random.Generator
    bearers: range
    files_a_slot: float
    bits: float

    def arrivals(self, slot: int) -> list[Arrival]:
        files = self.rng.poisson(self.files_a_slot, len(self.bearers))
        return [Arrival(slot, b, self.bits) for b in np.repeat(self.bearers, files).tolist()]


class _Periodic:
    """One bearer's packets, from a random phase."""

    def __init__(self, rng: np.random.Generator, flow: Flow, bearer: int, slot_s: float) -> None:
        self._rng, self._flow, self._bearer, self._slot_s = rng, flow, bearer, slot_s
        self._periods, self._next = rng.uniform(), Arrival(0.0, bearer, 0.0)
        self._draw_next()

    def arrivals(self, slot: int) -> list[Arrival]:
        due = []
        while self._next.slot <= slot:
            due.append(self._next)
            self._draw_next()
        return due

    def _draw_next(self) -> None:
        """A packet never overtakes the one before it."""
        arrival_s, bits = self._packet(self._periods)
        self._next = Arrival(max(arrival_s / self._slot_s, self._next.slot), self._bearer, bits)
        self._periods += 1

    def _packet(self, periods: float) -> tuple[float, float]:
        """The time and the bits of the one that is due after so many periods."""
        raise NotImplementedError


class _Voice(_Periodic):
    def _packet(self, periods: float) -> tuple[float, float]:
        return periods * _VOICE_PERIOD_S, _VOICE_BITS


class _Video(_Periodic):
    def _packet(self, periods: float) -> tuple[float, float]:
        jitter_s, flow = self._cut_normal(_JITTER_S, _MOST_JITTER_S), self._flow
        size = 1 + self._cut_normal(_SIZE_DEVIATION, _MOST_SIZE_CHANGE)
        bits = max(round(size * flow.offered_rate / flow.frame_rate), 1)
        return periods / flow.frame_rate + jitter_s, float(bits)

    def _cut_normal(self, deviation: float, most: float) -> float:
        while abs(value := self._rng.normal(0, deviation)) > most:
            pass
        return value
