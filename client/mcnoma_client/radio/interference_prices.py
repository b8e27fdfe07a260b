"""Cells that charge each other for the interference that they cause. See docs/cooperation.md.

The aim is the largest sum, over all users, of the logarithm of their average rate R. Take a place
of bandwidth B and power p, whose user has a gain over noise of H and a planned SINR of s. Lowering
that user's noise by a small share d adds v d to the sum, where

    v = B / (R ln 2) x s / (s + Γ) x s / (H p)

The last factor is the share of what disturbs the user that is noise, and not its partner or EVM.
Γ is 1 with Shannon rates, and with a table and margins it is the table's gap times the margin.

1. If the user's mean gain from cell j is G, and its mean noise and interference is I, a watt of j's
   costs it v G / I. The message holds the sum of that over the cell's users.
2. A cell's price on a subcarrier is a running average of all that it is charged there.
3. At the best powers, a place spends price x p = v. So the cell may spend a running average of the
   sum of its own v. If that would buy more watts than it has, all its prices rise by one amount.
4. The priced problem has gains of H / price, that budget, and caps to match. Its powers, divided by
   the prices, are watts.

Outside full buffers, a user whose buffer was emptied charges no more than its own power cost. One
at or below its floor counts for twice what it spent, so the budget grows until the floor fits. An
idle cell keeps its budget, and one that had data but could afford nothing raises it.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcnoma import Allocation, InvalidInputError, Problem, check, link
from mcnoma.arrays import Floats
from mcnoma.validate import HUGE, TINY, Rule, check_values, numbers, vector, whole_number
from mcnoma_client.radio.fairness import FairnessTracker
from mcnoma_client.radio.reindexing import Reindexing

_GAIN = Rule(
    "mean_gain", 0, HUGE, "linear gains of at least 0",
    "If this is RSRP in dBm, convert it, and divide by the reference signal's power.",
)  # fmt: skip
_WATTS = "watts, above 0", "If this is dBm, convert it."
_NOISE = Rule("noise_power_w", TINY, HUGE, *_WATTS, one_for_all=True)
_EQUAL = Rule("equal_power_w", TINY, HUGE, *_WATTS)
_POWER = Rule("power_w", 0, HUGE, "watts, at least 0", _WATTS[1])
_PRICE = Rule("price_per_w", 0, HUGE, "prices of at least 0")

_STEPS = (0, 4, 20), (0.3, 0.1, 0.02)  # of the averages, by the messages' delay in slots
_BUDGET_STEP = 0.1
_MEAN_USE = 0.9  # of the real budget, so that few slots pass it
MEMORY_SLOTS = 100  # for which a message stands, if no newer one comes
_MOST_BOOST = 4.0  # of a subcarrier's power, over equal power
_LEAST_PRICE = 1e-3  # over the mean price
_NEAR = 0.85  # a rate within this share of a limit is taken to be at it
_TABLE_GAP = 1.6  # an MCS table's rates are about Shannon's at so much less SINR
_SCARCITIES = np.r_[0, np.geomspace(1e-3, 1, 64)]  # over the price that alone would do


class Message(NamedTuple):
    """What one cell tells the others after a slot."""

    cell: int
    slot: int
    power_w: Floats  # by subcarrier: what it sent
    price_per_w: Floats  # cells x subcarriers: what each other cell's watt costs its users


class InterferencePrices:
    """One cell's share in a network that maximises the sum of the logarithms of all users' rates.

    Each slot, ``apply`` the prices to the problem, solve it, and turn the answer into watts. Then
    ``update``, and send its message to the other cells, which ``receive`` it.

    Args:
        cell: This cell's index.
        mean_gain: K x cells: each user's linear gain from each cell, without fading, as RSRP gives
            it. This cell's own column is not used. Assign to the attribute as users move.
        noise_power_w: Thermal noise on a subcarrier, with no interference: one value or N.
        equal_power_w: N values: the budget, spread evenly over the band. A cell that has not been
            heard from is taken to send this.
        backhaul_slots: How late the messages usually are. Later ones are averaged for longer.

    Attributes:
        price_per_w: By subcarrier, what a watt of this cell's costs the others.
        worth: By subcarrier, what this cell's own power earned in the last slot, for each neper.

    Example:
        >>> prices = InterferencePrices(0, [[0, 0.5]], noise_power_w=1, equal_power_w=[1, 1])
        >>> problem = Problem([[9, 9]], noise_power_w=1.5, power_budget_w=2)
        >>> priced, in_watts = prices.apply(problem)
        >>> message = prices.update(0, problem, in_watts(allocate(priced).allocation))
        >>> (message.price_per_w > 0).tolist()  # cell 1 is charged on both subcarriers
        [[False, False], [True, True]]
    """

    def __init__(
        self,
        cell: int,
        mean_gain: ArrayLike,
        *,
        noise_power_w: ArrayLike,
        equal_power_w: ArrayLike,
        backhaul_slots: int = 4,
    ) -> None:
        users, cells = self._shape = (gain := _gains(mean_gain)).shape
        self._cell = whole_number("cell", cell, 0, cells - 1)
        self.mean_gain = gain
        self._size = users, numbers(_EQUAL.field, equal_power_w).size
        self._equal_w = vector(_EQUAL, equal_power_w, "subcarrier", self._size)
        self._noise_w = vector(_NOISE, noise_power_w, "subcarrier", self._size)
        late = whole_number("backhaul_slots", backhaul_slots, 0, 10**6)
        self._step = float(np.interp(late, *_STEPS)) * _STEPS[0][-1] / max(late, _STEPS[0][-1])
        self.price_per_w, self.worth = np.zeros((2, self._size[1]))
        self._rates, self._budget = FairnessTracker(users), float(users)
        self._fill = 1.0  # the share of the real budget at which the priced one aims
        # By cell: its power on average, its newest message, and its powers in past slots.
        self._mean_w = np.tile(self._equal_w, (cells, 1))
        self._newest_w, self._charged = self._mean_w.copy(), np.zeros_like(self._mean_w)
        self._heard_slot = np.full(cells, -np.inf)
        self._past_w: dict[int, dict[int, Floats]] = {}

    @property
    def mean_gain(self) -> Floats:
        """Users x cells, with 0 in this cell's own column."""
        return self._gain

    @mean_gain.setter
    def mean_gain(self, given: ArrayLike) -> None:
        if (gain := _gains(given)).shape != self._shape:
            raise InvalidInputError(
                f"mean_gain: expected shape {self._shape}, got {gain.shape}. If users have come or "
                "gone, call reindex."
            )
        gain[:, self._cell] = 0
        self._gain = gain

    def reindex(self, previous: ArrayLike, mean_gain: ArrayLike) -> None:
        """Follow users who arrive, leave or change rows. The prices and the others' history stay.

        Args:
            previous: For each user from now on, the index that it had, or -1 if it is new.
            mean_gain: Those users x cells.
        """
        shape = len(Reindexing(previous, self._shape[0])), self._shape[1]
        gain = _gains(mean_gain) if shape[0] else np.zeros(shape)
        if gain.shape != shape:
            raise InvalidInputError(
                f"mean_gain: expected shape {shape}, a row for each of previous, got {gain.shape}."
            )
        self._rates.reindex(previous)
        self._shape, self._size = shape, (shape[0], self._size[1])
        gain[:, self._cell] = 0
        self._gain = gain

    def apply(self, problem: Problem) -> tuple[Problem, Callable[[Allocation], Allocation]]:
        """The problem to solve instead, and a function that turns its allocation into watts.

        The priced problem's powers are price x watts. Its rates and SINRs are the true ones.
        """
        self._check(problem)
        if problem.grant_format is not None:
            raise InvalidInputError(
                "grant_format: needs flat power, and a priced problem's is free. Set the caps from "
                "price_per_w and worth instead, as the emulator's power mask does."
            )
        if not (self.price_per_w.any() and problem.power_budget_w):
            return problem, functools.partial(_in_watts, problem, 1.0)
        even_w = self._equal_w * (problem.power_budget_w / self._equal_w.sum())
        cap_w = np.minimum(problem.subcarrier_power_cap_w, _MOST_BOOST * even_w)
        cost = self.price_per_w + _LEAST_PRICE * self.price_per_w.mean()
        cost = cost + _scarcity(
            cost, self._budget * even_w / even_w.sum(), cap_w, self._fill * even_w.sum()
        )
        unit = cost.mean()  # so that the numbers stay near those in watts
        priced = problem.replace(
            gain=problem.gain * (unit / cost),
            power_budget_w=self._budget / unit,
            subcarrier_power_cap_w=cap_w * (cost / unit),
        )
        return priced, functools.partial(_in_watts, problem, cost / unit)

    def update(self, slot: int, problem: Problem, sent: Allocation) -> Message:
        """Account for one slot, even an idle one. Returns the message for the other cells.

        Args:
            slot: Its number, which all the cells count alike and which does not wrap around.
            problem: The slot's own problem, and not the priced one.
            sent: What went on the air, in watts, with each subcarrier's strongest user first.
        """
        self._check(problem)
        slot = whole_number("slot", slot, 0, 2**63)
        if sent.users.shape[1] != self._size[1] or sent.users.max() >= self._size[0]:
            raise InvalidInputError("sent: does not fit the problem. Is it another cell's?")
        wanted, rate = self._value_of_less_noise(problem, sent)
        # A user at its floor or its ceiling would turn less noise into less power, not more rate.
        spent, usable = _by_user(sent, sent.power_w, self._size) * self.price_per_w, wanted
        if problem.min_rate is not None:
            lift = 2 * spent * (rate * _NEAR < problem.min_rate)[:, None]  # so the budget can grow
            lift /= np.maximum(lift.sum(axis=1, keepdims=True) / self._size[0], 1)
            usable = wanted = np.maximum(wanted, lift)
        if problem.max_rate is not None:
            is_drained = rate >= _NEAR * problem.max_rate
            usable = np.where(is_drained[:, None], np.minimum(wanted, spent), wanted)
        self.worth = wanted.sum(axis=0)
        if problem.max_rate is None or problem.max_rate.any():
            target = float(self.worth.sum()) or self._size[0]  # nothing was affordable: offer more
            self._budget += _BUDGET_STEP * (target - self._budget)
        if problem.power_budget_w:
            used = float(sent.power_w.sum()) / problem.power_budget_w
            self._fill = min(max(self._fill * (1 + _BUDGET_STEP * (_MEAN_USE - used)), 0.05), 1.0)
        price_per_w = self._gain.T @ (usable / self._interference_w(self._mean_w))

        is_silent = self._heard_slot < slot - MEMORY_SLOTS - 2 / self._step
        self._charged[is_silent], self._newest_w[is_silent] = 0, self._equal_w
        self.price_per_w = self.price_per_w + self._step * (
            self._charged.sum(axis=0) - self.price_per_w
        )
        self._mean_w += self._step * (self._newest_w - self._mean_w)
        for old in [each for each in self._past_w if each < slot - MEMORY_SLOTS]:
            del self._past_w[old]
        return Message(self._cell, slot, sent.power_w.sum(axis=0), price_per_w)

    def receive(self, cell: int, slot: int, power_w: ArrayLike, price_per_w: ArrayLike) -> None:
        """Take in the fields of a message, as in ``receive(*message)``. Our own is ignored."""
        cells = self._shape[1]
        cell, slot = whole_number("cell", cell, 0, cells - 1), whole_number("slot", slot, 0, 2**63)
        if (prices := numbers(_PRICE.field, price_per_w)).shape != self._mean_w.shape:
            raise InvalidInputError(
                f"price_per_w: expected cells x subcarriers, {self._mean_w.shape}, got "
                f"{prices.shape}. All cells must list the same cells and subcarriers."
            )
        charged = vector(_PRICE, prices[self._cell], "subcarrier", self._size)
        sent_w = vector(_POWER, power_w, "subcarrier", self._size)
        if cell != self._cell:
            self._past_w.setdefault(slot, {})[cell] = sent_w
            if slot >= self._heard_slot[cell]:
                self._heard_slot[cell], self._charged[cell] = slot, charged
                self._newest_w[cell] = sent_w

    def noise_change(self, measured_slot: int) -> Floats:
        """K x N: noise and interference as they are expected, over what they were in a past slot.

        Multiply a measurement from that slot by this. It needs that slot's messages, and takes a
        cell whose message has not come to have sent its average.
        """
        then_w = self._mean_w.copy()
        for cell, sent_w in self._past_w.get(measured_slot, {}).items():
            then_w[cell] = sent_w
        return self._interference_w(self._mean_w) / self._interference_w(then_w)

    def _interference_w(self, power_w: Floats) -> Floats:
        return self._noise_w + self._gain @ power_w

    def _value_of_less_noise(self, problem: Problem, sent: Allocation) -> tuple[Floats, Floats]:
        """K x N gains in the sum of log rates, for each neper less noise; and the users' rates."""
        users, place = sent.users, (sent.users, np.arange(self._size[1]))
        strength = (problem.gain / problem.noise_power_w)[place]
        residual = problem.residual_interference
        sinr = link.sinr(
            strength, sent.power_w, 0.0 if residual is None else residual[users], problem.evm
        )
        gap: Floats | float = 1.0
        if problem.sinr_margin_db is not None:
            gap = _TABLE_GAP * 10 ** (problem.sinr_margin_db[users] / 10)
        hz = problem.subcarrier_bandwidth_hz / np.log(2)
        noise_share = sinr / np.maximum(strength * sent.power_w, 1e-300)
        slope = _by_user(sent, hz * sinr / (sinr + gap) * noise_share, self._size)
        rate = _by_user(sent, hz * np.log1p(sinr / gap), self._size).sum(axis=1)
        rate[[block.user for block in problem.retransmissions]] = 0
        self._rates.update(rate, None if problem.max_rate is None else problem.max_rate > 0)
        # No user counts for more than the whole cell, though its average be still near 0.
        least = np.maximum(slope.sum(axis=1) / self._size[0], 1e-300)
        return slope / np.maximum(self._rates.average_rate, least)[:, None], rate

    def _check(self, problem: Problem) -> None:
        if problem.num_antennas:
            raise InvalidInputError("problem: prices are for one antenna, and it has num_antennas.")
        if problem.gain.shape != self._size:
            raise InvalidInputError(
                f"problem: expected {self._size[0]} users x {self._size[1]} subcarriers, as in "
                f"mean_gain and equal_power_w, got {problem.num_users} x {problem.num_subcarriers}."
            )


def _gains(given: ArrayLike) -> Floats:
    gain = numbers(_GAIN.field, given).astype(np.float64)
    if gain.ndim != 2 or gain.size == 0:
        raise InvalidInputError(f"mean_gain: expected users x cells, got shape {gain.shape}.")
    check_values(_GAIN, gain, ("user", "cell"))
    return gain


def _by_user(sent: Allocation, values: Floats, shape: tuple[int, int]) -> Floats:
    """From layers x subcarriers to users x subcarriers."""
    found = np.zeros(shape)
    np.add.at(found, (sent.users, np.arange(shape[1])), values * (sent.users >= 0))
    return found


def _scarcity(price_per_w: Floats, spend: Floats, cap_w: Floats, budget_w: float) -> float:
    """The least addition to the prices at which ``spend`` buys no more than the budget."""
    added = _SCARCITIES * (spend.sum() / budget_w)
    bought_w = np.minimum(spend / (price_per_w + added[:, None]), cap_w).sum(axis=1)
    return float(np.interp(-budget_w, -bought_w, added))


def _in_watts(problem: Problem, cost: Floats | float, priced: Allocation) -> Allocation:
    found = Allocation(priced.users, priced.power_w / cost, priced.sinr, priced.user_mcs)
    if (total_w := float(found.power_w.sum())) > problem.power_budget_w * (1 + 1e-9):
        found.power_w *= problem.power_budget_w / total_w
        found.sinr = check(problem, found).sinr
    return found
