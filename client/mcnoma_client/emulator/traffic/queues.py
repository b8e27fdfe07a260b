"""Arrivals and queues, in bits."""

import numpy as np

from mcnoma.arrays import Bools, Floats
from mcnoma.fields import RateLimits
from mcnoma_client.emulator.scenario.keys import Traffic


class Queues:
    """Offered = delivered + queued + in HARQ + dropped. A full buffer offers what it sends."""

    def __init__(
        self,
        rng: np.random.Generator,
        traffic: Traffic,
        users: int,
        slot_s: float,
        duty: float = 1.0,
    ) -> None:
        """``duty`` is the share of slots that are scheduled, in which a guarantee must be met."""
        self._rng, self._traffic, self._slot_s = rng, traffic, slot_s
        self.finite = traffic.model != "full-buffer"
        self.offered_bits, self.delivered_bits = np.zeros(users), np.zeros(users)
        self.queued_bits, self.dropped_bits = np.zeros(users), np.zeros(users)
        self.harq_bits, self.waited_bit_s = np.zeros(users), 0.0
        guaranteed = np.arange(users) < traffic.guaranteed_users
        rate: Floats = np.where(guaranteed, traffic.guaranteed_rate / duty, 0.0)
        self._guarantee = rate if rate.any() else None

    @property
    def has_data(self) -> Bools:
        return (self.queued_bits > 0) | (not self.finite)

    def restart_counts(self) -> None:
        """Forget the past. What is queued or in HARQ counts as offered now."""
        self.offered_bits, self.waited_bit_s = self.queued_bits + self.harq_bits, 0.0
        self.delivered_bits[:] = self.dropped_bits[:] = 0

    def arrive(self) -> None:
        if not self.finite:
            return
        traffic, users = self._traffic, len(self.queued_bits)
        mean_bits = traffic.offered_rate * self._slot_s
        if traffic.model == "constant-rate":
            bits = np.full(users, mean_bits)
        else:
            bits = traffic.file_bits * self._rng.poisson(mean_bits / traffic.file_bits, users)
        admitted = np.clip(traffic.buffer_bits - self.queued_bits, 0, bits)
        self.offered_bits += bits
        self.dropped_bits += bits - admitted
        self.queued_bits += admitted
        self.waited_bit_s += float((self.queued_bits + self.harq_bits).sum()) * self._slot_s

    def rate_limits(self) -> RateLimits:
        """Guarantees as floors, and the rates that would empty the queues as ceilings."""
        if not self.finite:
            return RateLimits(self._guarantee, None)
        ceiling = self.queued_bits / self._slot_s
        floor = None if self._guarantee is None else np.minimum(self._guarantee, ceiling)
        return RateLimits(floor, ceiling)

    def take(self, room_bits: Floats) -> Floats:
        """The bits that go on the air in blocks of these sizes. They stay in HARQ until settled."""
        bits = room_bits
        if self.finite:
            all_but_a_fraction = (bits > 0) & (bits > self.queued_bits - 1)
            bits = np.where(all_but_a_fraction, self.queued_bits, bits)
            self.queued_bits -= bits
        else:
            self.offered_bits += bits
        self.harq_bits += bits
        return bits

    def settle(self, delivered: Floats, lost: Floats | float = 0.0) -> None:
        self.harq_bits -= delivered + lost
        self.delivered_bits += delivered
        self.dropped_bits += lost
