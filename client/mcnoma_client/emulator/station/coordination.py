"""How a station uses its interference prices: in the service's problem, or in a power mask."""

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_client.radio.interference_prices import InterferencePrices

# By the messages' delay in slots: the mask's step, and its pull towards its own mean.
_DELAYS, _STEPS, _LEAKS = (0, 4, 20), (0.25, 0.15, 0.03), (0.05, 0.04, 0.005)
_LEAST, _MOST = 0.01, 4.0  # over equal power


class PowerMask:
    """Powers for a scheduler that sets none. Each follows what it earns, less what it costs."""

    def __init__(self, prices: InterferencePrices, equal_w: Floats, backhaul_slots: int) -> None:
        self._prices, self._equal_w, self._mask = prices, equal_w, np.ones(len(equal_w))
        self._step = float(np.interp(backhaul_slots, _DELAYS, _STEPS))
        self._leak = float(np.interp(backhaul_slots, _DELAYS, _LEAKS))

    @property
    def cap_w(self) -> Floats:
        return self._mask * self._equal_w

    def update(self, sent_w: Floats) -> None:
        prices, share = self._prices, self._equal_w / self._equal_w.sum()
        if not (prices.worth.any() and prices.price_per_w.any()):
            return
        profit = (prices.worth - prices.price_per_w * sent_w) / (prices.worth.sum() * share)
        step = self._step * np.clip(profit, -2, 2)
        step -= self._leak * np.log(self._mask / self._mask.mean())
        self._mask = np.clip(self._mask * np.exp(step), _LEAST, _MOST)
        self._mask /= max(float(self._mask @ share), 1.0)
